"""Helpers that several test modules share."""

import contextlib
import csv
import functools
import http.server
import json
import os
import shutil
import subprocess
import sys
import threading
import time
from dataclasses import dataclass
from pathlib import Path

import pytest
import torch
import yaml
from hydra import compose, initialize_config_dir

from pipeline.cli.config import forget_fairseqs_schema, resolving, settings_of
from pipeline.config.resolver import config_for
from pipeline.corpus.readers import locate
from pipeline.files.paths import CONF, SHIPPED
from pipeline.models.folder import find_model
from pipeline.models.loading import load_model
from pipeline.settings.inputs import Domain, ModelSettings
from pipeline.translation.method import parse_method

ROOT = Path(__file__).resolve().parent.parent
DEMO_MODEL = SHIPPED / "demo" / "small-de-en"
DEMO_MLM = SHIPPED / "demo" / "small-mlm-en"
SMALL = ("search.beam=4", "search.max_len_b=16", "knn.k=8", "metrics=surface", "mlflow.enabled=false")
needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex and pdftotext on PATH")
needs_browser = pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on PATH")


def plone_pairs(split, count=None, languages=("de", "en")):
    domain = Domain(source_lang=languages[0], target_lang=languages[1], train=f"plone:{split}")
    pairs = [(record.source, record.references[0]) for record in locate(domain, "train")]
    # From the end, since the held-out splits took the first full sentences.
    return [pair for pair in reversed(pairs) if all(pair) and len(pair[0]) < 90][:count]


def write_lines(path, lines):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8", newline="")
    return path


def write_pairs(prefix, pairs, languages=("de", "en")):
    for language, side in zip(languages, zip(*pairs, strict=True), strict=True):
        write_lines(Path(f"{prefix}.{language}"), side)
    return prefix


def write_lists(path, lists, sources=None):
    records = (
        {"id": number, "source": sources[number] if sources else "", "candidates": [{"text": text} for text in texts]}
        for number, texts in enumerate(lists)
    )
    return write_lines(path, map(json.dumps, records))


def method(name, **overrides):
    """A preset, with search__beam=4 for search.beam=4."""
    return parse_method(config_for(name, {key.replace("__", "."): value for key, value in overrides.items()}))


def texts_in(folder, name="nbest.jsonl"):
    lines = (Path(folder) / name).read_text(encoding="utf-8").splitlines()
    return [[candidate["text"] for candidate in json.loads(line)["candidates"]] for line in lines]


def tuned_values(folder):
    """The winners' values by method, from a tuned.yaml with one system."""
    (system,) = yaml.safe_load(Path(folder, "tuned.yaml").read_text())["systems"]
    return {winner["method"]: winner["values"] for winner in system["winners"]}


def metrics_in(folder):
    return json.loads((Path(folder) / "metrics.json").read_text())


@dataclass
class Finished:
    code: int
    out: str
    err: str

    def ok(self):
        assert self.code == 0, self.err
        return self

    def refused(self, *fragments):
        assert self.code != 0
        assert "Traceback" not in self.err, self.err
        for fragment in fragments:
            assert str(fragment) in self.err, self.err
        return self


def start(*arguments, environment=None, host=(), **options):
    """The command as a process of its own. `host` is a command that runs it elsewhere."""
    command = [*host, sys.executable, str(ROOT / "run.py"), *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | (environment or {})
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=environment, **options
    )


def finish(process, timeout=400):
    try:
        out, err = process.communicate(timeout=timeout)
    finally:
        process.kill()
    return Finished(process.returncode, out, err)


def wait_until(condition, timeout=200, pause=0.005):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(pause)
    return result


def sealed(cache, kind, label=""):
    """The finished artifacts of a kind, with their inode numbers, which change when one is built again."""
    found = {}
    for path in Path(cache, kind).glob("*/manifest.json"):
        with contextlib.suppress(FileNotFoundError):
            if not path.parent.suffix and label in json.loads(path.read_text())["label"]:
                found[path.parent] = (path.stat().st_ino, path.parent.stat().st_ctime_ns)
    return found


@contextlib.contextmanager
def file_server(files, cut_after=None):
    """Serves `files` by name on loopback, with ranges. With `cut_after`, no response carries more bytes."""
    requests = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            name, first = self.path.lstrip("/"), int(self.headers.get("Range", "bytes=0-")[6:-1])
            requests.append((name, first))
            if name not in files:
                return self.send_error(404)
            if first and first >= len(files[name]):
                return self.send_error(416)
            self.send_response(206 if first else 200)
            self.send_header("Content-Length", str(len(files[name]) - first))
            self.end_headers()
            self.wfile.write(files[name][first:][:cut_after])

        do_HEAD = do_GET

        def log_message(self, *arguments):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.02}, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", requests
        finally:
            server.shutdown()


def fake_driver(monkeypatch, answer):
    """An nvidia-smi that prints this answer, or fails if it is None."""
    script = write_lines(Path("bin/nvidia-smi"), ["#!/bin/sh", f"echo '{answer}'" if answer else "exit 9"])
    script.chmod(0o755)
    monkeypatch.setenv("PATH", f"{script.parent.resolve()}{os.pathsep}{os.environ['PATH']}")


def resolved(*overrides):
    """The settings and the config that these overrides give."""
    forget_fairseqs_schema()
    with resolving(), initialize_config_dir(str(CONF), version_base="1.3"):
        config = compose("config", list(overrides), return_hydra_config=True)
    return settings_of(config, config.hydra)


def table(path):
    """A report's CSV, by row."""
    with Path(path).open(encoding="utf-8") as stream:
        return {row.pop("method"): row for row in csv.DictReader(stream)}


@functools.cache
def hub_model(name, weights=True):
    """The folder of a real model, downloaded if need be. All other code in the tests is offline."""
    return fetch_from_hub(name, modules=name.startswith("sentence-transformers/"), weights=weights)


def fetch_from_hub(name, environment=None, **parts):
    script = "from pipeline.models.huggingface.hub import *; "
    script += f"print(huggingface_folder({name!r}, 'model', wanted=Parts(**{parts})))"
    environment = os.environ | {"HF_HUB_OFFLINE": "0", "PYTHONPATH": str(ROOT)} | (environment or {})
    fetched = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert fetched.returncode == 0, fetched.stderr
    return Path(fetched.stdout.strip())


def load_hf(folder, languages=("de", "en"), device="cpu", **options):
    settings = ModelSettings(format="hf", path=str(folder), **options)
    return load_model(find_model(settings, languages), settings, languages, torch.device(device))


def pdf_text(path):
    """What a reader of the PDF sees, on one line."""
    return " ".join(subprocess.check_output(["pdftotext", "-layout", path, "-"], text=True).split())
