"""Intervals and tests, against a bootstrap that scores each resampled corpus anew."""

import json
import random
from pathlib import Path

import numpy as np
import pytest
import sacrebleu
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.plain_metrics import plain_metrics
from pipeline import Candidate, Context, NBestList, per_sentence
from pipeline.report.bootstrap import holm, resampling_weights
from pipeline.scoring.lexical import Chrf, Ter
from pipeline.scoring.metrics import Measured
from pipeline.scoring.surface import Surface
from tests.support import DEMO_MLM, ROOT, SMALL, metrics_in, plone_pairs, table, write_lines, write_lists

PAIRS = [pair for pair in plone_pairs("test", 100) if len(pair[1].split()) > 5][:30]
SOURCES, REFERENCES = map(list, zip(*PAIRS, strict=True))


def damaged(share, seed=0):
    """Lists of two, which lack this share of the references' words."""
    draw = random.Random(seed).random
    return [[" ".join(word for word in text.split() if draw() > share) for _ in range(2)] for text in REFERENCES]


def score(pknn, name, lists, *overrides):
    files = write_lists(Path(f"{name}.jsonl"), lists, SOURCES), write_lines(Path("ref"), REFERENCES)
    given = f"score.nbest={files[0]}", f"score.references={files[1]}", f"output_dir=runs/{name}"
    pknn("stage=score", *SMALL, *given, *overrides).ok()


@pytest.mark.parametrize("metric", [Chrf(), Ter(), Surface()], ids=lambda metric: metric.name)
def test_a_resampled_value_is_that_of_the_resampled_corpus(metric):
    def measure(drawn):
        lists = [NBestList(f"{n} {SOURCES[n]}", [Candidate(f"{n % 4} {text}") for text in texts[n]]) for n in drawn]
        references = [[REFERENCES[n] for n in drawn], [others[n][0] for n in drawn]]
        return metric.measure(lists, Context("en", None, 0, references, source_language="de"))

    texts, others, weights = damaged(0.2), damaged(0.1, seed=1), resampling_weights(len(PAIRS), 2)
    values = {key: value for key, value in measure(range(len(PAIRS))).items() if isinstance(value, Measured)}
    assert len(values) == 4
    for number, counts in enumerate(weights):
        anew = measure(np.repeat(range(len(PAIRS)), counts.astype(int)))
        assert {key: value.resampled(weights)[number] for key, value in values.items()} == pytest.approx(
            {key: anew[key] for key in values}
        )


def test_per_sentence_leaves_out_what_is_undefined():
    assert per_sentence([1, None, 4, float("nan")]) == 2.5 and per_sentence([1, 3], [2, 6]) == 0.5
    assert per_sentence([None]) is None and per_sentence([0], [0]) is None and type(per_sentence([1]) * 2) is float


def test_holms_correction_by_a_worked_example():
    assert holm([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])


@given(st.lists(st.floats(0, 1), max_size=8), st.floats(0.01, 0.5))
def test_corrected_p_values_reject_what_holms_steps_reject(p_values, level):
    rejected = []
    for rank, p in enumerate(sorted(p_values)):
        if p * (len(p_values) - rank) >= level:
            break
        rejected.append(p)
    assert sorted(p for p, corrected in zip(p_values, holm(p_values), strict=True) if corrected < level) == rejected


@pytest.mark.slow
def test_every_metric_and_every_reranked_row_has_intervals_and_tests(pknn):
    metrics = ("--config-dir", ROOT / "examples", "+metric=[word_recall,ter,pll]", f"metrics.pll_model={DEMO_MLM}")
    systems = {"knn": damaged(0.05), "worse": damaged(0.35)}
    for name, lists in systems.items():
        score(pknn, name, lists, *metrics, "rerank=mbr_chrf", "score.baseline=knn.jsonl")
    pknn("stage=report", "output_dir=runs", "report.resamples=40").ok()
    rows = table("runs/report/significance.csv")
    keys = ["dp", "chrf_at_1", "ter_at_n", "pll_mean", "word_recall", "ref_bleu", "merged_bleu", "different_candidates"]
    assert all(rows[label][key + end] for label in list(rows)[1:] for key in keys for end in ("_low", "_p"))
    assert list(rows) == ["knn", "knn + mbr_chrf", "worse", "worse + mbr_chrf"]

    drawn = {"chrf_at_1": [], "ter_at_1": [], "merged_bleu": []}
    for counts in resampling_weights(len(PAIRS), 40):
        places = np.repeat(range(len(PAIRS)), counts.astype(int))
        lists, baseline, golds = ([side[n] for n in places] for side in (systems["worse"], systems["knn"], REFERENCES))
        drawn["chrf_at_1"].append(sacrebleu.corpus_chrf([texts[0] for texts in lists], [golds]).score)
        drawn["ter_at_1"].append(sacrebleu.corpus_ter([texts[0] for texts in lists], [golds]).score)
        drawn["merged_bleu"].append(plain_metrics(lists, golds, baseline=baseline)["merged_bleu"])
    for key, values in drawn.items():
        ends = [float(rows["worse"][key + end]) for end in ("_low", "_high")]
        assert ends == pytest.approx(np.percentile(values, [2.5, 97.5]))
    assert float(rows["worse"]["word_recall_gain"]) == pytest.approx(
        metrics_in("runs/worse")["word_recall"] - metrics_in("runs/knn")["word_recall"]
    )


@pytest.mark.slow
def test_holms_correction_states_its_count_and_has_resamples_enough_to_find_a_difference(pknn):
    for name, share in (("knn", 0.05), ("worse", 0.4), ("worst", 0.6)):
        score(pknn, name, damaged(share))
    columns = "report.columns=[bleu_at_1,dp,chrf_at_n]"
    pknn("stage=report", "output_dir=runs", columns, "report.correction=holm", "report.resamples=10").ok()
    rows = table("runs/report/significance.csv")
    tests = [
        (float(row[key]), float(row[f"{key}_holm"]))
        for row in rows.values()
        for key in row
        if key.endswith("_p") and row[key]
    ]
    raw, corrected = zip(*tests, strict=True)
    assert len(tests) == 6 and list(corrected) == holm(raw) and max(corrected) < 0.05
    assert "Holm's correction for 6 comparisons" in Path("runs/report/significance.md").read_text(encoding="utf-8")
    first = ["bleu_at_1", "dp", "chrf_at_n", "tuned", "tuned_on", "preset"]
    assert list(table("runs/report/main.csv")["knn"])[:6] == first
    pknn("stage=report", "output_dir=runs", "report.columns=[comet_at_1]").refused("no value of comet_at_1", "dp")


@pytest.mark.slow
def test_no_interval_is_shown_for_a_value_that_the_lists_do_not_give(pknn):
    score(pknn, "knn", damaged(0.1))
    record = json.loads(Path("runs/knn/run.json").read_text())
    record["metrics"]["dp"] = 100  # as an earlier release had it for short texts
    Path("runs/knn/run.json").write_text(json.dumps(record))
    Path("runs/knn/statistics.json").unlink()
    pknn("stage=report", "output_dir=runs").ok()
    row = table("runs/report/intervals.csv")["knn"]
    assert "dp_low" not in row and float(row["chrf_at_1_low"]) < float(row["chrf_at_1"])
    assert "Some values of DP, " in Path("runs/report/intervals.md").read_text(encoding="utf-8")


def test_a_metric_must_give_a_value_for_each_list(pknn):
    code = ["from pipeline import Metric, per_sentence", "class Few(Metric):", "    def measure(self, lists, context):"]
    write_lines(Path("few_values.py"), [*code, "        return {'few': per_sentence([1.0])}"])
    files = write_lists(Path("a.jsonl"), damaged(0.1)), write_lines(Path("ref"), REFERENCES)
    given = f"score.nbest={files[0]}", f"score.references={files[1]}", "+metric.few._target_=few_values.Few"
    pknn("stage=score", *SMALL, *given).refused("1 values for 30 lists")
