"""The mean over test sets joins rows by what their runs are."""

import statistics
from pathlib import Path

import pytest

from pipeline.report.mean import distinct, join
from pipeline.report.results import Comparison, _systems, compare
from pipeline.runs.records import begin_record, find_records
from tests.support import metrics_in, resolved, table, write_lines

TUNED = "format: 1\nmethods: {{dbs_knn_randomize: {{perturbation.h: {}}}}}"


def joined(*test_sets):
    """From each test set's commands, the commands of each row of the mean, and the notes."""
    comparisons, commands = [], {}
    for number, runs in enumerate(test_sets):
        records = [begin_record(*resolved(*command.split())) for command in runs]
        commands |= {record.uid: command for record, command in zip(records, runs, strict=True)}
        comparisons.append(Comparison(f"set {number}", _systems(records)))
    parts, notes = join(comparisons)
    rows = zip(*(part.systems for part in parts), strict=True)
    return {row[0].label: [commands[system.records[0].uid] for system in row] for row in rows}, " ".join(notes)


def test_a_stray_run_is_named_and_takes_nothing_with_it():
    rows, notes = joined(["method=knn", "perturbation.h=2"], ["method=knn", "perturbation.h=3", "perturbation.h=2"])
    assert rows == {"knn": ["method=knn"] * 2, "dbs_knn_randomize h=2": ["perturbation.h=2"] * 2}
    assert "dbs_knn_randomize h=3 of set 1" in notes


def test_tuned_rows_are_joined_whatever_their_values_and_apart_from_untuned_ones():
    for name, h in (("a", 1.5), ("b", 2.5)):
        write_lines(Path(name), [TUNED.format(h)])
    rows, notes = joined(["tuned=a", "tuned=null"], ["tuned=null", "tuned=b", "tuned=b perturbation.h=1.5"])
    assert rows["dbs_knn_randomize h=tuned"] == ["tuned=a", "tuned=b"] and "its own h" in notes
    assert rows["dbs_knn_randomize h=2"] == ["tuned=null"] * 2


def test_each_experiments_own_values_are_joined():
    it, law = "+experiment=deen_it method=knn", "+experiment=deen_law method=knn"
    assert joined([it], [f"{law} knn.weight=0.1", law])[0] == {"knn knn.weight=preset": [it, law]}


@pytest.mark.parametrize("other", ["search=nucleus", "search.beam=5", "retrieval=subset", "knn.uniquify=true"])
def test_rows_of_one_label_are_not_joined_if_they_ran_different_methods(other):
    rows, notes = joined(["method=knn"], [f"method=knn {other}"])
    assert not rows and "knn of set 0" in notes and "knn of set 1" in notes


@pytest.mark.slow
def test_a_report_has_the_mean_despite_a_stray_run_and_a_short_trial(pknn, quick):
    for split in ("test", "valid"):
        domain = (f"domain.name={split}", f"domain.test=plone:{split}", "domain.max_test=6")
        pknn(*quick, *domain, "output_dir=runs/" + split).ok()
    pknn(*quick, *domain, "perturbation.h=4", "output_dir=runs/stray").ok()
    pknn(*quick, *domain, "domain.max_test=2", "method=baseline", "output_dir=runs/trial").ok()
    pknn("stage=report", "output_dir=runs").ok()
    row = table("runs/report/mean-test-main.csv")["dbs_knn_randomize h=2"]
    assert float(row["dp"]) == pytest.approx(statistics.mean(metrics_in(f"runs/{s}")["dp"] for s in ("test", "valid")))
    assert row["deq_base"] == "knn" and len(distinct(compare(find_records([Path("runs")])))[0]) == 2
    caption = Path("runs/report/mean-test-main.md").read_text()
    assert "h=4 of valid test" in caption and "repeats sentences of valid test" in caption
