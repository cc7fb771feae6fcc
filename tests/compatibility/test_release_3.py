"""Everything that commit 7973ced released, against the files that it stored and the examples that it shipped."""

import json
import sys
import tarfile
from pathlib import Path

import pytest
import yaml

import pipeline
from tests.compatibility.upgrading import with_upgrade_steps
from tests.support import resolved, table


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


@pytest.mark.parametrize(("store", "method"), [("full", "dbs_knn_randomize"), ("subset", "recommended")])
def test_its_datastores_open_with_their_changes(facts, store, method):
    options = {"knn.k": 4, "search.beam": 4, "search.max_len_b": 12, "cache_dir": "keys"}
    translator = pipeline.Translator("demo", store, options=options)
    lists = translator.translate(["Die Datei wurde gelöscht.", "Der Ordner wurde nicht geöffnet."], method)
    if store == "full":
        assert [nbest.texts for nbest in lists] == facts["found"][method]
    else:
        assert [lists[0].texts[0], lists[0].candidates[0].origin] == facts["found"][method]
        assert json.dumps(translator.added()) == facts["found"]["added"]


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
