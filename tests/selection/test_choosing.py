from hypothesis import given
from hypothesis import strategies as st

from pipeline.nbest import Candidate
from pipeline.selection.mmr import MaximalMarginalRelevance


def test_selection_trades_score_for_difference():
    pool = [
        Candidate("open the red file now", -0.1),
        Candidate("open the red file", -0.2),
        Candidate("show that document", -0.6),
    ]
    assert [MaximalMarginalRelevance(diversity=diversity).select(pool, 2, "en")[1] for diversity in (0, 8)] == pool[1:]


@given(st.lists(st.text("ab ", max_size=9), min_size=1, max_size=8, unique=True), st.integers(1, 9), st.floats(0, 9))
def test_selection_keeps_the_first_and_repeats_none(texts, count, diversity):
    pool = [Candidate(text, -rank / 7) for rank, text in enumerate(texts)]
    chosen = MaximalMarginalRelevance(diversity=diversity).select(pool, count, "en")
    assert chosen[0] == pool[0] and len(set(chosen)) == len(chosen) == min(count, len(pool))
