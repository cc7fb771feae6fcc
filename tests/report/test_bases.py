"""What each row is measured against."""

import csv
import json
import shutil
from pathlib import Path

import pytest
import torch

from benchmarks.plain_metrics import plain_metrics
from pipeline.runs.records import RunRecord
from pipeline.runs.run_files import read_references
from tests.support import DEMO_MODEL, SMALL, metrics_in, table, texts_in, write_lines

pytestmark = pytest.mark.slow
# Settings under which the methods lose RefBLEU, and so have a DEQ.
LOSING = ("search.strength=5", "weighting.most=0.01")


@pytest.fixture
def run(pknn, quick, seen):
    return lambda *overrides: pknn(*quick, *seen, "domain.max_test=12", "knn.weight=0.3", *overrides).ok()


def assert_deq_follows_from_the_rows(rows):
    checked = 0
    for row in (row for row in rows.values() if row["deq"]):
        base = rows[row["deq_base"]]
        gained, lost = float(row["dp"]) - float(base["dp"]), float(base["ref_bleu"]) - float(row["ref_bleu"])
        assert float(row["deq"]) == pytest.approx(gained / lost)
        checked += 1
    assert checked


def test_a_run_has_one_deq_and_its_base_is_a_row(run):
    run("-m", "method=knn,recommended,dbs_knn", *LOSING, "output_dir=out")
    rows, of_subsets = table("out/report/main.csv"), "knn retrieval=subset"
    assert list(rows) == ["baseline", of_subsets, "knn", "recommended", "dbs_knn"]
    assert [rows[name]["deq_base"] for name in ("recommended", "dbs_knn")] == [of_subsets, "knn"]
    assert_deq_follows_from_the_rows(rows)
    for folder in ("01-recommended", "02-dbs_knn"):
        assert float(rows[folder[3:]]["deq"]) == pytest.approx(metrics_in(f"out/{folder}")["deq"])
    assert table("out/report/significance.csv")["recommended"]["against"] == "knn"
    assert "knn: plain kNN-MT with retrieval=subset knn.k=8" in run("method=recommended").out


def test_no_other_knn_mt_stands_in_for_a_base_that_was_not_run(run):
    printed = run("-m", "method=knn,recommended,dbs_knn", *LOSING, "metrics.companions=false", "output_dir=out").out
    rows = table("out/report/main.csv")
    assert rows["dbs_knn"]["deq"] and not rows["recommended"]["deq"]
    assert "There is no DEQ for recommended, whose own knn is no row here." in printed


def test_bases_that_no_job_ran_become_rows(run):
    run("-m", "method=dbs_knn", "knn.k=2,8", *LOSING, "output_dir=out")
    rows = table("out/report/main.csv")
    assert list(rows) == ["baseline", "knn knn.k=2", "knn knn.k=8", "dbs_knn knn.k=2", "dbs_knn knn.k=8"]
    assert_deq_follows_from_the_rows(rows)
    row, folder = rows["dbs_knn knn.k=8"], Path("out/01-knn.k=8")
    assert (row["deq_base"], row["merged_bleu_base"]) == ("knn knn.k=8", "baseline")
    assert float(row["deq"]) == pytest.approx(metrics_in(folder)["deq"])
    (references,) = read_references(RunRecord.read(folder / "run.json"))
    expected = plain_metrics(texts_in(folder), references, baseline=texts_in(folder, "companion.baseline.jsonl"))
    assert float(row["merged_bleu"]) == pytest.approx(expected["merged_bleu"])
    assert table("out/report/significance.csv")["dbs_knn knn.k=8"]["against"] == "knn knn.k=8"


def test_a_row_that_is_called_knn_but_is_not_plain_is_no_base(run):
    run("-m", "method=knn", "search=nucleus", "seed=1,2", "output_dir=out")
    rows = table("out/report/main.csv")
    tests = table("out/report/significance.csv")
    assert rows["knn search=nucleus"]["deq_base"] == tests["knn search=nucleus"]["against"] == "knn search=beam"
    assert_deq_follows_from_the_rows(rows)
    assert "\nNucleus+kNN-MT &" in Path("out/report/main.tex").read_text(encoding="utf-8")


def test_an_earlier_releases_deq_says_that_its_base_is_missing(pknn, run):
    run("method=dbs_knn", *LOSING, "output_dir=out")
    record = json.loads(Path("out/run.json").read_text())
    Path("out/run.json").write_text(json.dumps({key: record[key] for key in record.keys() - {"bases"}} | {"format": 3}))
    assert "For dbs_knn, DEQ is against a knn that is no row here." in pknn("stage=report", "output_dir=out").ok().out
    assert float(table("out/report/main.csv")["dbs_knn"]["deq"]) == metrics_in("out")["deq"]


def test_two_models_are_kept_apart_in_tests_bold_and_curves(pknn, run):
    for name, scale in (("one", 1), ("two", 0.8)):
        (checkpoint,) = Path(shutil.copytree(DEMO_MODEL, name)).glob("*.pt")
        stored = torch.load(checkpoint, weights_only=False)
        stored["model"]["decoder.layers.0.fc2.weight"] *= scale
        torch.save(stored, checkpoint)
    grids = "sweep.grids=['method=baseline','method=dbs search.strength=0.2,1']"
    given = ("-m", grids, "model.path=one,two", "metrics.companions=false", "report.against=baseline")
    run(*given, "rerank=mbr_chrf", "output_dir=out")
    tested = {label: row["against"] for label, row in table("out/report/significance.csv").items() if row["against"]}
    assert len(tested) == 10 and all(base == f"baseline {label.split()[1]}" for label, base in tested.items())

    with Path("out/report/frontier.csv").open(encoding="utf-8") as stream:
        points = [row for row in csv.DictReader(stream) if row["y_key"] == "bleu_at_n"]
    curves = {
        name: [row["method"] for row in points if row["series"] == name]
        for name in ("DBS (one)", "DBS +MBR-chrF (two)")
    }
    assert curves["DBS (one)"] == [f"dbs model.path=one search.strength={strength}" for strength in (0.2, 1)]
    assert curves["DBS +MBR-chrF (two)"] == [f"dbs model.path=two search.strength={s} + mbr_chrf" for s in (0.2, 1)]
    blocks = Path("out/report/main.tex").read_text(encoding="utf-8").split("\\midrule")[1:]
    assert len(blocks) == 2 and all("\\textbf" in block for block in blocks) and "(two" not in blocks[0]

    pknn("stage=report", "output_dir=out", "report.against=model.path=one").ok()
    against = table("out/report/significance.csv")["dbs model.path=two search.strength=1"]["against"]
    assert against == "dbs model.path=one search.strength=1"


def test_scored_lists_join_the_table_of_a_run_with_their_references(pknn, quick, corpus):
    pknn(*quick, "method=knn", "output_dir=runs/ours").ok()
    theirs = write_lines(Path("marian.txt"), [texts[-1] for texts in texts_in("runs/ours") for _ in range(4)])
    files = f"score.nbest={theirs}", f"score.references={corpus / 'test.en'}"
    pknn("stage=score", *files, *SMALL, "output_dir=runs/theirs").ok()
    pknn("stage=report", "output_dir=runs").ok()
    row = table("runs/report/significance.csv")["marian"]
    assert row["against"] == "knn" and float(row["dp_gain"]) == pytest.approx(-metrics_in("runs/ours")["dp"])
