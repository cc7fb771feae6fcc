"""The Makefile, with a stand-in for Python that records what pip is asked to do."""

import os
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from pipeline.errors import InputError, import_extra
from tests.support import ROOT, write_lines


@pytest.fixture
def make():
    """Runs a target, where pip fails at any call that has the `failing` words. Returns its error and pip's calls."""
    for name in ("Makefile", "pyproject.toml", "requirements.lock", "requirements-gpu.lock"):
        shutil.copy(ROOT / name, name)

    def run(target, failing="nothing"):
        script = ["#!/bin/sh", 'echo "$*" >> calls', f'case "$*" in *"{failing}"*) exit 1;; esac']
        write_lines(Path(".venv/bin/python"), script).chmod(0o755)
        Path("calls").write_text("")
        for stamp in Path(".venv").glob(".[ceu]*"):  # as if the project's files had changed since
            os.utime(stamp, (0, 0))
        made = subprocess.run(["make", target], capture_output=True, text=True)
        assert (made.returncode == 0) == (failing == "nothing"), made.stderr
        return made.stderr, [call for call in Path("calls").read_text().splitlines() if "-m pip" in call]

    return run


def test_a_gpu_install_has_the_metrics_and_survives_later_targets(make):
    def torch_pins():
        return [pin for pin in Path(".venv/constraints.txt").read_text().split() if pin.startswith("torch==")]

    assert "faiss" not in "".join(make("install")[1]) and torch_pins() == ["torch==2.13.0"]
    for target in ("install-gpu", "install", ".venv/.extras"):
        *earlier, removal, addition = make(target)[1]
        assert "uninstall" in removal and "faiss-cpu" in removal and addition.endswith(" faiss-gpu")
        assert "--no-index" in addition and torch_pins() == ["torch==2.10.0"]
        assert ("bertscore,comet" in "".join(earlier)) == (target != "install")


def test_a_machine_without_gpu_builds_is_left_as_it_was(make):
    make("install")
    said, calls = make("install-gpu", failing="requirements-gpu.lock")
    assert "Linux on x86-64" in said and len(calls) == 1 and "--dry-run" in calls[0]
    assert "faiss" not in "".join(make("install")[1])


@pytest.mark.parametrize("failing", ["download", "constraints.txt faiss-gpu"])
def test_faiss_is_not_removed_before_its_replacement_is_there(make, failing):
    said, calls = make("install-gpu", failing)
    assert "delete .venv" in said and "uninstall" not in "".join(calls)


@pytest.mark.parametrize(("version", "fits"), [((3, 11, 3), False), ((3, 12, 9), True), ((3, 13, 0), False)])
def test_a_python_that_the_lock_has_no_wheels_for_is_refused_before_anything_is_made(make, version, fits):
    pretending = (
        f"import sys; sys.version_info = {version}; exec(sys.argv[2]) if sys.argv[1] == '-c' else open('made', 'w')"
    )
    write_lines(Path("python"), [f"#!{sys.executable}", pretending]).chmod(0o755)
    made = subprocess.run(["make", "PYTHON=./python", "environment"], capture_output=True, text=True)
    assert (made.returncode == 0) == Path("made").exists() == fits != ("PYTHON=python3.12" in made.stderr)


@pytest.mark.parametrize("extra", ["comet", "bertscore", "ja", "optuna", "fairseq"])
def test_the_advice_on_a_missing_extra_does_not_install_the_project_and_its_faiss_again(extra):
    with pytest.raises(InputError) as error:
        import_extra("no_such_module", extra)
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"][extra]
    assert sorted(shlex.split(str(error.value).partition(" -m pip install ")[2])) == sorted(wanted)
