"""Makes release-1.tar.gz, the files that commit 3e69cc0 stored. To run it, check that commit out in FOLDER:

PYTHONPATH=FOLDER python make_release_files.py
"""

import contextlib
import inspect
import itertools
import json
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import pipeline

ROOT = Path(pipeline.__file__).parent.parent
THINGS = {"Die Datei": "The file", "Der Ordner": "The folder", "Die Seite": "The page", "Das Bild": "The image"}
THINGS |= {"Die Gruppe": "The group", "Der Eintrag": "The entry", "Die Liste": "The list"}
EVENTS = {"gelöscht": "deleted", "gespeichert": "saved", "kopiert": "copied", "geöffnet": "opened"}
EVENTS |= {"gesperrt": "locked", "geändert": "changed", "erstellt": "created"}
PAIRS = [(f"{a} wurde {b}.", f"{THINGS[a]} has been {EVENTS[b]}.") for a, b in itertools.product(THINGS, EVENTS)]
COMMON = "domain=custom domain.source_lang=de domain.target_lang=en domain.train=train domain.valid=test "
COMMON += "domain.test=test search.beam=4 search.max_len_b=12 knn.k=4 metrics=surface mlflow.enabled=false"
COMMANDS = {
    "knn": "method=knn rerank=[mbr_chrf,knn_score] explain=1",
    "static": "method=dbs_knn_static_uniquify search.groups=2",
    "topk": "method=nucleus_knn_adaptive search.name=topk search.k=3 filter.enabled=true",
    "recommended": "method=recommended select.diversity=1",
    "ivfpq": "method=dbs_knn index=ivfpq index.code_bytes=8 index.probes=2",
    "target": "method=nucleus_knn perturbation._target_=pipeline.decoding.perturbations.Randomize",
    "own": "method=dbs_knn perturbation._target_=own.Skip +perturbation.count=2",
    "unsplit": "method=knn model.split_hyphens=false stage=all",
    "sweep": "-m +sweep=randomize perturbation.h=1.5,3 sweep.max_loss=100",
}
OWN = """from pipeline.decoding.perturbations import Perturbation


class Skip(Perturbation):
    count: int = 1
    version: int = 3

    def neighbours(self, search, queries, k, slots):
        found = search(queries, k + self.count).rows(slots.rows)
        return found.columns(slots.uniform(k + self.count).topk(k).indices)
"""


def pknn(*arguments):
    command = [sys.executable, "-c", "from pipeline.cli.main import main; main()", *arguments]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def run_commands(users_code, commands):
    for split, pairs in (("train", PAIRS[4:]), ("test", PAIRS[:4])):
        for language, side in zip(("de", "en"), zip(*pairs, strict=True), strict=True):
            Path(f"{split}.{language}").write_text("\n".join(side) + "\n", encoding="utf-8")
    Path("own.py").write_text(users_code)
    commands = {name: f"{COMMON} {command}".split() for name, command in commands.items()}
    for name, command in commands.items():
        pknn(*command, f"output_dir=runs/{name}")
    for needless in ("cache/keys", "cache/quantizer", "runs/sweep/report", "__pycache__"):
        shutil.rmtree(needless, ignore_errors=True)
    return commands


def public_surface():
    presets = sorted((ROOT / "conf").glob("*/*.yaml"))
    public = {name: getattr(pipeline, name) for name in pipeline.__all__}
    functions = {name: member for name, member in public.items() if inspect.isfunction(member)}
    for name in filter(lambda name: inspect.isclass(public[name]), public):
        for key, function in inspect.getmembers(public[name], inspect.isfunction):
            if function.__module__.startswith("pipeline") and (key == "__init__" or key[0] != "_"):
                functions[f"{name}.{key}"] = function
    return {
        "presets": [str(path.relative_to(ROOT / "conf")) for path in presets],
        "targets": sorted({t for path in presets for t in re.findall(r"_target_: (pipeline\S+)", path.read_text())}),
        "names": pipeline.__all__,
        "arguments": {name: list(inspect.signature(function).parameters) for name, function in functions.items()},
    }


def make():
    commands, lists = run_commands(OWN, COMMANDS), {}
    for index in ("flat", "ivfpq", "fastscan"):
        options = {"index.name": index, "index.code_bytes": 8, "knn.k": 4, "search.beam": 3}
        pipeline.build_datastore("demo", PAIRS[4:], index, source_lang="de", target_lang="en", options=options)
        lists[index] = pipeline.Translator("demo", index, options=options).translate([PAIRS[0][0]], "knn")[0].texts
    presets = sorted(str(path.relative_to(ROOT / "conf")) for path in (ROOT / "conf").glob("*/*.yaml"))
    Path("facts.json").write_text(json.dumps({"commands": commands, "lists": lists, "presets": presets}))
    Path("config.yaml").write_text(pknn("--cfg", "job"))


if __name__ == "__main__":
    archive = tarfile.open(Path(__file__).with_name("release-1.tar.gz"), "w:gz")  # noqa: SIM115
    with archive, tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        make()
        archive.add(".")
