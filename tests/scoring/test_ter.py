"""TER against sacrebleu's."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sacrebleu import TER

from pipeline import Candidate, Context, NBestList
from pipeline.scoring.lexical import Ter

TEXTS = st.lists(st.sampled_from(["a", "A", "b", "c", "d.", "e's", "日本", "語。"]), max_size=7).map(" ".join)
SENTENCES = st.lists(st.tuples(st.lists(TEXTS, min_size=1, max_size=5), TEXTS), min_size=1, max_size=4)


def measured(lists, references, language="en"):
    lists = [NBestList("", list(map(Candidate, texts))) for texts in lists]
    return Ter().measure(lists, Context(language, lambda: None, 1, references))


@given(SENTENCES, st.sampled_from(["en", "zh"]))
def test_it_equals_sacrebleus_on_rank_1_and_on_the_nearest_candidates(sentences, language):
    ter = TER(normalized=language == "zh", asian_support=language == "zh")
    lists, references = zip(*sentences, strict=True)
    nearest = [min(texts, key=lambda text: ter.sentence_score(text, [gold]).num_edits) for texts, gold in sentences]
    wanted = [ter.corpus_score(texts, [references]).score for texts in ([texts[0] for texts in lists], nearest)]
    assert list(measured(lists, [references], language).values()) == pytest.approx(wanted)


def test_a_worked_example_with_a_shift_and_a_second_reference():
    found = measured([["x y c d", "c d a b"]], [["a b c d"], ["x y c d"]])
    assert found == {"ter_at_1": 50, "ter_at_n": 25, "ter_at_1_ref2": 0, "ter_at_n_ref2": 0}
