"""Everything that commit b425c8a released, against the files that it stored."""

import inspect
import pkgutil
import sys
import tarfile
from pathlib import Path

import pytest
import yaml

import pipeline
from pipeline.files.paths import CONF
from pipeline.settings.base import flatten
from tests.compatibility.signatures import assert_arguments_remain
from tests.compatibility.upgrading import assert_same_metrics, with_upgrade_steps
from tests.support import resolved, sealed, table, texts_in

RUNS = ["recommended", "subset", "rival", "own", "sweep"]
FOLLOW_THE_LANGUAGE = {"metrics.bertscore_model", "metrics.bertscore_layer"}  # and are as they were for English
ONCE_NULL = {"search.epsilon", "search.temperature", "search.options"}  # and now shown with their defaults


@pytest.fixture(autouse=True)
def facts(in_scratch_folder, monkeypatch):
    with tarfile.open(Path(__file__).with_name("release-2.tar.gz")) as archive:
        archive.extractall(filter="data")
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.delitem(sys.modules, "own", raising=False)  # each release has a module of this name
    # The recipe that was recommended then has a name of its own now.
    yield with_upgrade_steps(Path("facts.json").read_text().replace("=recommended", "=dbs_cumulative_knn_consensus"))
    sys.modules.pop("own", None)


def test_every_key_preset_and_target_remains(facts):
    then, now = flatten(yaml.safe_load(Path("config.yaml").read_text())), flatten(resolved("tuned=null")[1])
    changed = {key for key, value in then.items() if "${" not in str(value) and (now[key] or None) != (value or None)}
    assert len(then) > 110 and changed == {"tuned", "output_format", *FOLLOW_THE_LANGUAGE, *ONCE_NULL}
    assert resolved(f"output_format={then['output_format']}")[0].output_format == "jsonl"  # as its configs have it
    assert all((CONF / name).exists() for name in facts["presets"])
    assert len(facts["targets"]) > 30 and all(inspect.isclass(pkgutil.resolve_name(t)) for t in facts["targets"])


def test_every_public_function_keeps_its_arguments_in_their_order(facts):
    assert set(facts["names"]) <= set(pipeline.__all__) and len(facts["arguments"]) > 50
    assert_arguments_remain(facts["arguments"])


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.slow
def test_its_commands_give_the_same_results_from_an_empty_cache(pknn, facts, name):
    as_it_ran = ["retrieval.pairs=32"] * (name == "own")  # whose class's default of 3 was wrongly passed over
    pknn(*facts["commands"][name], *as_it_ran, "cache_dir=empty", f"output_dir=new/{name}").ok()
    for path in Path("runs", name).rglob("nbest*.jsonl"):
        new = Path("new", *path.parts[1:-1])
        assert texts_in(new, path.name) == texts_in(path.parent, path.name)
        if '"fuzzy"' in (new / path.name).read_text():  # which its metrics counted
            continue
        assert_same_metrics(path.parent, new)


def test_its_cache_is_still_used(pknn, facts):
    before = {kind: sealed("cache", kind) for kind in ("corpus", "datastore", "nbest")}
    for name in ("subset", "rival"):
        pknn(*facts["commands"][name], f"output_dir=new/{name}").ok()
    after = {kind: sealed("cache", kind) for kind in before}
    assert (
        all(after[kind].items() >= before[kind].items() for kind in before)
        and after["datastore"] == before["datastore"]
    )
    assert len(after["nbest"]) - len(before["nbest"]) == 3  # the subset's, its plain kNN-MT's, and the selector's


@pytest.mark.parametrize("kind", ["full", "subset"])
def test_its_datastores_open_with_their_changes(facts, kind):
    translator = pipeline.Translator("demo", kind, options={"knn.k": 4, "search.beam": 3})
    sources = [*Path("test.de").read_text().splitlines(), *Path("train.de").read_text().splitlines()[:3]]
    assert [nbest.texts[0] for nbest in translator.translate(sources, "knn")] == [t[0] for t in facts["lists"][kind]]
    assert translator.added() == [(sources[0], "That file is gone.")]
    assert translator.translate(sources[:1])[0].texts[0] == "That file is gone."
    translator.remove(translator.added())
    assert translator.translate(sources[:1])[0].texts[0] == "An older one."


@pytest.mark.slow
def test_its_runs_share_rows_with_new_ones_and_its_sweep_is_read(pknn, facts, monkeypatch):
    pknn(*facts["commands"]["rival"], "seed=2", "output_dir=runs/again").ok()
    pknn("stage=report", "report.runs=[runs/rival,runs/again,runs/own]", "output_dir=out").ok()
    assert {f"diverse_mbr_knn selection._version={number}" for number in (1, 2)} < table("out/report/main.csv").keys()
    monkeypatch.setattr("pipeline.translation.method._SELECTION_VERSION", 1)  # had the selector's pool not changed
    pknn(*facts["commands"]["rival"], "seed=2", "output_dir=runs/again").ok()
    pknn("stage=report", "report.runs=[runs/rival,runs/again,runs/own]", "output_dir=out").ok()
    rows = table("out/report/main.csv")
    assert (
        len(rows.keys() - {"baseline", "knn retrieval=full"}) == 2
        and sum(bool(row["dp_sd"]) for row in rows.values()) == 1
    )
    chosen = yaml.safe_load(Path("runs/sweep/tuned.yaml").read_text())["methods"]["recommended"]["weighting.reach"]
    assert resolved("tuned=runs/sweep/tuned.yaml", "method=recommended")[0].method.weighting.reach == chosen
    assert "Logged 2 runs" in pknn("sync", "runs/sweep").ok().out
