import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.nbest import Candidate
from pipeline.selection.filter import Filter, lost_literals
from pipeline.selection.mmr import MaximalMarginalRelevance


@pytest.mark.parametrize(
    ("source", "translation", "lost"),
    [
        ("1.000,5 Einträge in ${folder}", "1,000.5 items in $ {folder}", 0),
        ("3 von 12", "3 of 2", 1),
        ("%s hat %(count)d Dateien", "% s has files", 1),
        ("１２月", "month 12", 0),
        ("Zu 100% sicher", "100 percent sure", 0),
    ],
)
def test_lost_numbers_and_placeholders(source, translation, lost):
    assert lost_literals(source, translation) == lost


def test_the_filter_never_empties_a_list():
    candidates = [Candidate(text) for text in ("7 days", "days", "7 of 9 days", "week")]

    def kept(source, scores):
        return [each.text for each in Filter(margin=1).keep(source, candidates, scores)]

    assert kept("7 Tage", [-1, -0.5, -1.6, -1]) == ["7 days"]
    assert kept("8 Tage", [-1, -0.5, -1.6, -1]) == ["7 days", "days", "week"]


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
