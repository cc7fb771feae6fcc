"""Each example runs, sweeps and appears in the report, from a folder of the user's."""

import shutil
import sys
from pathlib import Path

import pytest

from pipeline.config.tuned import Tuned
from pipeline.runs.records import find_records
from tests.support import ROOT, finish, metrics_in, sealed, start, table, texts_in, write_lines

EXAMPLES = ("--config-dir", ROOT / "examples")
SWEEPS = {
    "method=knn search=min_p search.share=0.01,0.3": "knn search=MinPSampling search.share={}",
    "method=dbs_knn perturbation=dropout perturbation.rate=0.1,0.9": "dbs_knn perturbation=NeighbourDropout rate={}",
    "method=recommended select=new_words select.bonus=0,5": "recommended select=NewWords select.bonus={}",
    "method=knn +check=negation check.negation.target_words=the,not": (
        "knn check.negation=KeepNegation check.negation.target_words={}"
    ),
    "method=recommended judge=same_length judge.ratio=0.3,3": "recommended judge=SameLength judge.ratio={}",
    "method=knn combiner=agreement combiner.most=0,1": "knn combiner=Agreement combiner.most={}",
    "method=knn index=hnsw index.breadth=1,64": "knn index=Hnsw index.breadth={}",
    "+reranker=length_match reranker.length_match.ratio=0.1,3": "{0} reranker.length_match.ratio={{}} + length_match",
    "+metric=word_f1 metric.word_f1.letters=1,9": "{0} metric.word_f1.letters={{}}",
    "+metric=word_recall metric.word_recall.top=1,4": "{0} metric.word_recall.top={{}}",
}


@pytest.fixture(autouse=True)
def own_import_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.mark.parametrize("sweep", SWEEPS)
@pytest.mark.slow
def test_an_example_sweeps_and_reaches_the_report(pknn, quick, sweep):
    pknn("-m", *quick, *EXAMPLES, *sweep.split(), "output_dir=out").ok()
    label = SWEEPS[sweep].format("dbs_knn_randomize") if sweep.startswith("+") else SWEEPS[sweep]
    low, high = (table("out/report/main.csv")[label.format(value)] for value in sweep.rpartition("=")[2].split(","))
    assert low != high


def test_every_example_is_short_and_is_tested():
    files = list((ROOT / "examples").glob("*.py"))
    assert len(files) == len(SWEEPS) and all(len(path.read_text().splitlines()) <= 40 for path in files)


def test_a_metric_gives_its_worked_value_and_its_heading(pknn):
    write_lines(Path("lists.jsonl"), ['{"candidates": [{"text": "a x"}, {"text": "b"}]}'])
    files = ("stage=score", "score.nbest=lists.jsonl", f"score.references={write_lines(Path('ref'), ['a b c d'])}")
    pknn(*EXAMPLES, *files, "metrics=surface", "+metric=word_recall", "mlflow.enabled=false", "output_dir=out").ok()
    assert metrics_in("out")["word_recall"] == 50
    assert "Recall" in pknn("stage=report", "output_dir=out").ok().out  # which is not told of the class


@pytest.mark.slow
def test_a_users_search_has_its_own_winner_and_replaces_no_other_row(pknn, quick):
    sweep = ("method=knn", "search=min_p", "search.share=0.01,0.9", "split=valid", "sweep.rule=most_diverse")
    pknn("-m", *EXAMPLES, *quick, *sweep, "sweep.max_loss=100", "output_dir=a").ok()
    assert not any(winner.shared for winner in Tuned.read(Path("a/tuned.yaml")).systems[0].winners)
    tuned = (*EXAMPLES, *quick, "method=knn", "split=valid", "tuned=a/tuned.yaml")
    pknn(*tuned, "search=min_p", "output_dir=b").ok()
    assert texts_in("b") == texts_in("a/00-search.share=0.01")
    pknn(*tuned, "output_dir=plain").ok()
    assert find_records([Path("plain")])[0].parameters["search.name"] == "beam"


@pytest.mark.slow
def test_editing_a_class_or_its_helper_makes_new_lists(small):
    shutil.copytree(ROOT / "examples", "mine")
    path = Path("mine/min_p_sampling.py")
    path.write_text(
        path.read_text()
        .replace("self.share", "FLOOR")
        .replace("import numpy", "from limits import FLOOR\nimport numpy")
    )
    command = ("-cd", "mine", *small, "method=baseline", "search=min_p", "metrics.companions=false")
    for name, floor, comparison in (("a", "0.9", ">="), ("b", "0.001", ">="), ("c", "0.001", "> 900 *")):
        write_lines(Path("mine/limits.py"), [f"FLOOR = {floor}"])
        path.write_text(path.read_text().replace(">=", comparison))
        finish(start(*command, f"output_dir=runs/{name}")).ok()
    assert texts_in("runs/a") != texts_in("runs/b") != texts_in("runs/c") and len(sealed("cache", "nbest")) == 3
    finish(start("stage=report", "output_dir=runs")).ok()
    assert [label.count("search._source=") for label in table("runs/report/main.csv")] == [1, 1, 1]


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("search._target_=nowhere.Search", "No module named 'nowhere'"),
        ("search._target_=broken.Search", "ZeroDivisionError"),
        ("search._target_=pipeline.Metric", "subclass of Search"),
        ("search.name=greedy", "there is no search.name=greedy"),
        ("rerank=mbr_meteor", "there is no rerank=mbr_meteor"),
        ("+metric._target_=word_recall.WordRecall", "go under its name"),
    ],
)
def test_a_wrong_class_is_refused_and_never_replaced(pknn, small, override, message):
    write_lines(Path("broken.py"), ["1 / 0"])
    pknn(*small, override).refused(message)
