"""Everything that commit 7973ced released, against the files that it stored and the examples that it shipped."""

import inspect
import pkgutil
import runpy
import sys
import tarfile
from pathlib import Path

import pytest
import yaml

import pipeline
from pipeline.files.nbest_file import read_lists
from pipeline.files.paths import CONF
from pipeline.settings.base import flatten
from tests.compatibility.signatures import assert_arguments_remain
from tests.compatibility.upgrading import assert_same_metrics, with_upgrade_steps
from tests.support import resolved, sealed, table, texts_in

SAME_LISTS = ["paper", "filter", "guard", "own", "search", "perturbation", "select"]
MAY_IMPROVE = ["recommended", "translate", "sweep"]
ONCE_NULL = {"search.epsilon", "search.temperature", "search.options", "retrieval.least_coverage"}  # for their defaults


@pytest.fixture(autouse=True)
def facts(in_scratch_folder, monkeypatch):
    with tarfile.open(Path(__file__).with_name("release-3.tar.gz")) as archive:
        archive.extractall(filter="data")
    monkeypatch.setattr(sys, "path", [str(Path("examples").resolve()), str(Path.cwd()), *sys.path])
    modules = ["own", *(path.stem for path in Path("examples").glob("*.py"))]
    for name in modules:  # other tests have modules of these names
        monkeypatch.delitem(sys.modules, name, raising=False)
    # The recipe that was recommended then has a name of its own now.
    yield with_upgrade_steps(Path("facts.json").read_text().replace("=recommended", "=epsilon_knn_spread"))
    for name in modules:
        sys.modules.pop(name, None)


def test_every_key_preset_and_target_remains(facts):
    then, now = flatten(yaml.safe_load(Path("config.yaml").read_text())), flatten(resolved("tuned=null")[1])
    changed = {key for key, value in then.items() if "${" not in str(value) and now[key] != value}
    assert len(then) > 120 and changed == {"tuned", "output_format", "keep_literals", "search.max_len_a", *ONCE_NULL}
    assert resolved(f"output_format={then['output_format']}")[0].output_format == "jsonl"  # as its configs have it
    for command in ("method=epsilon_knn", "method=stochastic_beam_knn"):
        null = resolved(command, "retrieval=subset", *(f"{key}=null" for key in ONCE_NULL))
        assert null[0].method == resolved(command, "retrieval=subset")[0].method
    assert all((CONF / name).exists() for name in facts["presets"])
    assert len(facts["targets"]) > 30 and all(inspect.isclass(pkgutil.resolve_name(t)) for t in facts["targets"])


def test_every_public_function_keeps_its_arguments_in_their_order(facts):
    assert set(facts["names"]) <= set(pipeline.__all__) and len(facts["arguments"]) > 50
    assert_arguments_remain(facts["arguments"])


@pytest.mark.parametrize("name", SAME_LISTS + MAY_IMPROVE)
@pytest.mark.slow
def test_its_commands_and_classes_give_the_same_results_from_an_empty_cache(pknn, facts, name):
    assert "no effect" not in pknn(*facts["commands"][name], "cache_dir=empty", f"output_dir=new/{name}").ok().err
    paths = list(Path("runs", name).rglob("nbest*.jsonl"))
    for path in paths:
        new = Path("new", *path.parts[1:-1])
        assert [texts[0] for texts in texts_in(new, path.name)] == [nbest.texts[0] for nbest in read_lists(path)]
        if name in SAME_LISTS:
            assert texts_in(new, path.name) == texts_in(path.parent, path.name)
            assert_same_metrics(path.parent, new)
    assert paths


def test_its_calls_give_the_same_results_from_its_stores_and_key_files(facts):
    key_files = {path: path.stat().st_ino for path in Path("keys").rglob("*") if path.is_file()}
    assert runpy.run_path("calls.py")["found"] == facts["found"]
    assert key_files and {path: path.stat().st_ino for path in key_files} == key_files


@pytest.mark.slow
def test_its_runs_are_repeated_from_their_folders(pknn):
    pknn("repeat", "runs/paper", "output_dir=again").ok()
    assert texts_in("again") == texts_in("runs/paper")


def test_the_papers_cached_lists_are_still_used(pknn, facts):
    before = {kind: sealed("cache", kind) for kind in ("corpus", "datastore", "nbest")}
    pknn(*facts["commands"]["paper"], "output_dir=new").ok()
    assert {kind: sealed("cache", kind) for kind in before} == before


@pytest.mark.slow
def test_its_runs_share_rows_with_new_ones_and_its_sweep_is_read(pknn, facts):
    pknn(*facts["commands"]["paper"], "seed=2", "output_dir=runs/again").ok()
    pknn("stage=report", "report.runs=[runs/paper,runs/again,runs/recommended]", "output_dir=out").ok()
    rows = table("out/report/main.csv")
    assert len(rows.keys() - {"baseline", "knn"}) == 3 and rows["dbs_knn_randomize"]["dp_sd"]
    chosen = yaml.safe_load(Path("runs/sweep/tuned.yaml").read_text())["methods"]["recommended"]
    method = resolved("tuned=runs/sweep/tuned.yaml", "method=recommended")[0].method
    assert method.puts_exact_first is chosen["weighting.exact_first"] is False
    assert "Logged 2 runs" in pknn("sync", "runs/sweep").ok().out
