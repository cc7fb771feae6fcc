"""A password in an address reaches its server, and nothing else."""

import base64
import http.server
import os
import shutil
import threading
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from omegaconf import OmegaConf

from pipeline.corpus import testsets
from pipeline.credentials import through_environment, without_credentials
from pipeline.errors import InputError
from tests.support import finish, start, write_lines

SECRET = "hunter2"


def leaks(*texts):
    files = [str(path) for path in Path().rglob("*") if path.is_file() and SECRET.encode() in path.read_bytes()]
    return files + [str(path) for path in Path().rglob(f"*{SECRET}*")] + [text for text in texts if SECRET in text]


@pytest.fixture(autouse=True)
def with_own_environment(monkeypatch):
    monkeypatch.setattr(os, "environ", dict(os.environ))


@pytest.fixture
def server():
    """Refuses everything, and notes who asked."""
    logins = set()

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            logins.add(base64.b64decode(self.headers.get("Authorization", "")[6:]).decode())
            self.send_error(404)

        do_POST = do_GET

        def log_message(self, *arguments):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as listener:
        threading.Thread(target=listener.serve_forever, kwargs={"poll_interval": 0.02}, daemon=True).start()
        yield f"http://me:{SECRET}@127.0.0.1:{listener.server_port}", logins
        listener.shutdown()


@pytest.mark.parametrize(
    ("address", "stored"),
    [
        ("https://me:pw@host/a", "https://host/a"),
        ("https://token@host", "https://host"),
        ("postgresql+psycopg2://me:p@s/s@host:5432/db", "postgresql+psycopg2://host:5432/db"),
        ("mysql://me:a/b@host/db", "mysql://host/db"),
        ("postgresql://host/db?user=me&password=pw&x=1", "postgresql://host/db?user=me&password=&x=1"),
        ("https://host/f.tgz?X-Amz-Signature=abc", "https://host/f.tgz?X-Amz-Signature="),
        ("see 'ftp://a:b@c' and me@host", "see 'ftp://c' and me@host"),
        ("sqlite:////home/me@work/mlflow.db", None),
        ("http://host:8080/@me/a?id=1", None),
    ],
)
def test_only_the_credentials_are_taken_out(address, stored):
    assert without_credentials({"a": [address]}) == {"a": [stored or address]}


@given(st.text("aZ9:@%!*#?", min_size=1, max_size=8))
def test_hydra_gets_a_password_back_from_the_environment(password):
    address = f"http://me:{password}@host/?token=abc"
    hidden = through_environment(address)
    assert "me:" not in hidden and "abc" not in hidden and through_environment(hidden) == hidden
    assert OmegaConf.create({"a": hidden}).a == address


def test_mlflow_and_a_mirror_get_it_and_no_file_or_message_does(pknn, quick, server):
    address, logins = server
    logged = pknn(*quick, "method=baseline", "mlflow.enabled=true", f"mlflow.tracking_uri={address}").ok()
    assert logins == {f"me:{SECRET}"} and "MLflow missed this" in logged.err
    logins.clear()
    fetched = pknn("+experiment=deen_it", f"mirror={address}/m").refused("404")
    mistyped = pknn(f"mlflow.traking_uri={address}").refused()
    assert logins == {f"me:{SECRET}"} and not leaks(logged.out, logged.err, fetched.err, mistyped.err)


def test_a_mirror_of_sacrebleus_test_sets_gets_it_too(server, monkeypatch):
    monkeypatch.setattr("urllib.request._opener", None)
    monkeypatch.setattr(
        "sacrebleu.DATASETS", {"wmt19": (dataset := testsets._dataset("sacrebleu:wmt19", ("de", "en")))}
    )
    for name in ("_outdir", "_rawdir"):
        monkeypatch.setattr(dataset, name, str(Path(name).absolute()))
    with pytest.raises(InputError, match="404") as error:
        testsets.testset_files("sacrebleu:wmt19", ("de", "en"), server[0])
    assert server[1] == {f"me:{SECRET}"} and not leaks(str(error.value))


@pytest.mark.slow
def test_launched_jobs_get_it_and_the_launchers_files_do_not(quick, server, tmp_path_factory):
    address, logins = server
    presets = tmp_path_factory.mktemp("presets")
    write_lines(presets / "experiment/mine.yaml", ["# @package _global_", f"mirror: {address}/m"])
    sweep = ("+experiment=mine", "hydra/launcher=local", "method=baseline", "stage=generate", "seed=1,2")
    logging = ("mlflow.enabled=true", f"mlflow.tracking_uri={address}")
    done = finish(start(f"--config-dir={presets}", *quick, *sweep, *logging, "output_dir=out")).ok()
    assert logins == {f"me:{SECRET}"} and list(Path("out").rglob("*.pkl")) and not leaks(done.out, done.err)


def test_one_that_a_run_has_stored_is_not_uploaded(pknn, quick, empty_mlflow):
    pknn(*quick, "method=baseline", "mirror=http://HOST/m", "output_dir=out").ok()
    for path in (Path("out/run.json"), Path("out/config.yaml")):
        path.write_text(path.read_text().replace("HOST", f"me:{SECRET}@host"))
    pknn("sync", "out", "--tracking-uri", shutil.copy(empty_mlflow, "mlflow.db")).ok()
    assert sorted(leaks()) == ["out/config.yaml", "out/run.json"] and len(list(Path().rglob("config.yaml"))) == 2
