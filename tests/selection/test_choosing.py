import pytest
from hypothesis import given
from hypothesis import strategies as st

import pipeline
from pipeline.nbest import Candidate
from pipeline.selection.selectors import MaximalMarginalRelevance
from tests.support import method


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


def careful(**options):
    return method("knn", select="careful", **options).select


def in_a_pool(text, score, model_score=-0.5):
    return Candidate(text, score, tuple(range(len(text.split()))), model_score=model_score)


def test_the_models_own_score_orders_the_later_ranks_but_does_not_overrule_the_memorys_terms():
    pool = [in_a_pool("Erase it", -0.1, -3.0), in_a_pool("Wipe out", -0.5, -2.0), in_a_pool("Drop all", -0.6, -0.2)]
    assert careful().select(pool, 3, "en") == [pool[0], pool[2], pool[1]]


def test_careful_selection_takes_a_real_alternative_before_a_near_copy():
    texts = [
        "we open the red file for you today",
        "we open a red file for you today",
        "we open the red file for us now",
    ]
    pool = [in_a_pool(text, score) for text, score in zip(texts, (-0.1, -0.2, -0.3), strict=True)]
    assert [careful(select__diversity=diversity).select(pool, 2, "en")[1] for diversity in (0, 0.7)] == pool[1:]


@given(st.lists(st.text("ab ", max_size=9), min_size=1, max_size=8, unique=True), st.integers(1, 9), st.floats(0, 9))
def test_careful_selection_fills_the_list_and_repeats_none(texts, count, diversity):
    pool = [in_a_pool(text, -rank / 7) for rank, text in enumerate(texts)]
    chosen = careful(select__diversity=diversity).select(pool, count, "en")
    assert len(set(chosen)) == len(chosen) == min(count, len(pool))


@pytest.mark.parametrize("size", [5, 10, 20])
def test_rank_1_keeps_the_noun_that_a_stored_phrase_lacks(size):
    languages = {"source_lang": "de", "target_lang": "en"}
    store = pipeline.build_datastore("demo", "plone:train", "store", options={"retrieval": "subset"}, **languages)
    translator = pipeline.Translator("demo", store, options={"search.beam": size})
    (nbest,) = translator.translate(["Der Ordner konnte nicht gelöscht werden."])
    assert "folder" in nbest.texts[0]


def test_the_presets_keep_their_names_and_their_grids():
    selectors = {name: method("knn", select=name).select for name in ("mmr", "consensus", "spread", "careful")}
    assert [next(found.described())[:2] for found in selectors.values()] == [("name", name) for name in selectors]
    assert [found.magnitudes["diversity"][2] for found in selectors.values()] == [1.5, 1.5, 2, 1.1]
    assert [found.uses_model_scores for found in selectors.values()] == [False, False, False, True]


def test_a_term_can_be_weighted_and_an_unknown_one_is_refused():
    pool = [in_a_pool("a", -0.1), in_a_pool("a b c d e f g", -0.2)]
    for weight, first in ((0, pool[0]), (1, pool[1])):
        selector = method("knn", select="mmr", select__keeps_first=False, select__terms__brevity=weight).select
        assert selector.select(pool, 1, "en") == [first]
    with pytest.raises(pipeline.InputError, match=r"select\.terms.*'brevity'"):
        method("knn", select="mmr", select__terms__brevty=1)
