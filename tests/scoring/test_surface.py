"""The surface metrics against plain sacrebleu calls."""

import itertools
from pathlib import Path

import numpy as np
import pytest
import sacrebleu
from hypothesis import given
from hypothesis import strategies as st
from sacrebleu.tokenizers.tokenizer_13a import Tokenizer13a

from benchmarks.plain_metrics import plain_metrics
from pipeline import Candidate, Context, NBestList
from pipeline.scoring.bleu import pairwise_bleu, pairwise_chrf, signature, tokenizer
from pipeline.scoring.lexical import Chrf
from pipeline.scoring.surface import ListStatistics, deq
from tests.support import SMALL, metrics_in, write_lines, write_lists

sentences = st.lists(st.sampled_from(["a", "b", "c,", "the", "3.5"]), max_size=9).map(" ".join)


@st.composite
def corpora(draw):
    count, size = draw(st.integers(1, 4)), draw(st.integers(2, 4))
    lists = st.lists(st.lists(sentences, min_size=size, max_size=size), min_size=count, max_size=count)
    return draw(lists), draw(lists), draw(st.lists(sentences.filter(bool), min_size=count, max_size=count))


@given(corpora())
def test_every_metric_equals_sacrebleu(corpus):
    lists, baseline, references = corpus
    ours = ListStatistics(lists, [references], "en").summary(ListStatistics(baseline, [references], "en"))
    expected = plain_metrics(lists, references, baseline=baseline)
    assert {key: ours[key] for key in expected} == pytest.approx(expected)


@pytest.mark.parametrize("language", ["ja", "zh"])
def test_the_tokeniser_follows_the_target_language(language):
    lists = [
        ["今日は調査の進め方について話します。", "今日は調査について話す。"],
        ["それは良い考えですね。", "良い考えです。"],
    ]
    references = ["今日は調査の進め方について説明します。", "それは良い考えです。"]
    ours, expected = ListStatistics(lists, [references], language).summary(), plain_metrics(lists, references, language)
    assert ours["bleu_at_1"] > 30 and ours["bleu_at_1"] == pytest.approx(expected["bleu_at_1"])
    assert ours["dp"] == pytest.approx(expected["dp"])
    assert f"tok:{language}" in signature(language)


@given(
    st.lists(st.sampled_from([*"a1.,- \t\n$'", "&amp;", "&lt;", "<skipped>", "\u2028", "\xa0"]), max_size=14).map(
        "".join
    )
)
def test_tokenising_word_by_word_equals_13a(text):
    assert tokenizer("en")(text) == Tokenizer13a()(text.rstrip()).split()


@given(st.lists(sentences, min_size=1, max_size=4))
def test_pairwise_utilities_equal_sacrebleu(texts):
    for ours, metric in (
        (pairwise_bleu(texts, "en"), sacrebleu.BLEU(smooth_method="add-k", effective_order=True)),
        (pairwise_chrf(texts), sacrebleu.CHRF()),
    ):
        assert ours == pytest.approx(np.array([[metric.sentence_score(a, [b]).score for b in texts] for a in texts]))


def test_a_second_reference_gets_its_part_keys():
    lists, first, second = [["a b c d e", "a b c d f"]], ["a b c d e"], ["x b c d f"]
    both, alone = (ListStatistics(lists, references, "en").summary() for references in ([first, second], [second]))
    assert both["bleu_at_1"] == pytest.approx(100)
    assert both["bleu_at_n_ref2"] == alone["bleu_at_n"] < 100


def test_a_short_list_repeats_to_fill_its_ranks():
    full, references = ["a b c d e", "a b c d f", "g b c d e"], [["a b c d e", "p q r s t"]]
    short = ListStatistics([full, ["p q r s u", "p q r s t"]], references, "en").summary()
    filled = ListStatistics([full, ["p q r s u", "p q r s t", "p q r s u"]], references, "en").summary()
    assert [short[key] for key in ("dp", "ref_bleu", "bleu_at_n")] == [
        filled[key] for key in ("dp", "ref_bleu", "bleu_at_n")
    ]
    assert short["distinct_1"] == pytest.approx(100 * 13 / 25)


def test_weights_resample_sentences():
    lists, references = [["a b c d e", "a b c d f"], ["p q r s", "p q x s"]], ["a b c d f", "p q r s t"]
    resampled = ListStatistics(lists, [references], "en").scores(np.array([[2.0, 1.0]]))
    expected = plain_metrics([lists[0], *lists], [references[0], *references])
    assert {key: values[0] for key, values in resampled.items()} == pytest.approx(
        {key: expected[key] for key in resampled}
    )


def test_deq():
    knn_mt = {"dp": 30.0, "ref_bleu": 40.0}
    assert deq({"dp": 50.0, "ref_bleu": 36.0}, knn_mt) == {"deq": 5.0}
    assert deq({"dp": 50.0, "ref_bleu": 40.0}, knn_mt) == {"deq": None}


@given(corpora())
def test_chrf_equals_sacrebleu(corpus):
    lists, _, references = corpus
    metric, context = sacrebleu.CHRF(), Context("en", None, 0, [references])
    found = Chrf().measure([NBestList("", list(map(Candidate, texts))) for texts in lists], context)
    pairs = zip(lists, references, strict=True)
    best = [max(texts, key=lambda text: round(metric.sentence_score(text, [gold]).score, 9)) for texts, gold in pairs]
    expected = [
        metric.corpus_score(texts, [references]).score for texts in ([candidates[0] for candidates in lists], best)
    ]
    assert [found["chrf_at_1"], found["chrf_at_n"]] == pytest.approx(expected)


@given(st.lists(sentences, min_size=1, max_size=4))
def test_identical_candidates_are_not_diverse_however_short(texts):
    assert ListStatistics([[text] * 3 for text in texts], [], "en").summary()["dp"] == 0


@given(corpora())
def test_wherever_there_are_4_grams_dp_is_the_papers(corpus):
    lists = [*corpus[0], ["the a b the"] * len(corpus[0][0])]
    papers = sacrebleu.BLEU(smooth_method="none", effective_order=False)
    between = [papers.corpus_score(a, [b]).score for a, b in itertools.permutations(zip(*lists, strict=True), 2)]
    assert ListStatistics(lists, [], "en").summary()["dp"] == pytest.approx(100 - np.mean(between), abs=1e-6)


def test_a_run_on_short_texts_says_which_orders_it_used(pknn):
    files = write_lists(Path("short.jsonl"), [["Save file"] * 2]), write_lines(Path("ref"), ["Save file"])
    said = pknn("stage=score", f"score.nbest={files[0]}", f"score.references={files[1]}", *SMALL, "output_dir=out").ok()
    assert (metrics_in("out")["dp"], metrics_in("out")["bleu_at_1"]) == pytest.approx((0, 100))
    assert "orders that exist" in said.err and "|eff:yes|" in Path("out/run.json").read_text()
