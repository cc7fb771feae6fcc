"""Methods that are translated together give the lists that each gives alone."""

import itertools

import pytest

import pipeline
from pipeline.datastore.store import Datastore
from pipeline.translation.translate import translate, translate_together
from tests.support import method, plone_pairs

TEXTS = [source for source, _ in plone_pairs("test", 5)]
KNN = [{"knn__k": k, "knn__weight": weight} for k, weight in itertools.product((2, 16), (0.1, 0.9))]


@pytest.fixture(scope="module")
def with_pair_keys(datastore_folder):
    translator = pipeline.Translator("demo", datastore_folder)
    return translator._system(method("knn"), translator._settings("knn"))


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("knn", KNN),
        ("knn", [{"knn__k": 4}, {"knn__k": 4, "guard__name": "likelihood"}]),
        ("dbs_knn_randomize", [{"perturbation__h": h, "knn__k": 4} for h in (1.5, 4)]),
        ("nucleus_knn_adaptive", [{"search__p": 0.3}, {"search__p": 0.9, "perturbation__h_m": 0.2}]),
        ("nucleus", [{"search__p": 0.3}, {"search__p": 0.9}]),
    ],
)
def test_lists_stay_as_they_are_though_some_reach_the_length_limit(with_pair_keys, name, changes):
    system = with_pair_keys
    methods = [method(name, search__beam=4, search__max_len_b=7, search__min_len=3, **change) for change in changes]
    together = translate_together(system, methods, TEXTS)
    for lists, alone in zip(together, (translate(system, each, TEXTS) for each in methods), strict=True):
        assert [nbest.texts for nbest in lists] == [nbest.texts for nbest in alone]
        scores = ([candidate.score for nbest in found for candidate in nbest.candidates] for found in (lists, alone))
        assert next(scores) == pytest.approx(next(scores), abs=1e-4)
    assert [nbest.texts for nbest in together[0]] != [nbest.texts for nbest in together[1]]
    assert any(len(candidate.token_ids) == 8 for nbest in together[0] for candidate in nbest.candidates)


def test_a_prefix_is_retrieved_for_once(system, monkeypatch):
    queries, retrieve = [], Datastore.retrieve
    monkeypatch.setattr(
        Datastore, "retrieve", lambda self, rows, k: queries.append(len(rows)) or retrieve(self, rows, k)
    )
    methods = [method("knn", search__beam=4, search__max_len_b=7, knn__k=k, knn__weight=0) for k in (2, 16, 8)]
    translate(system, methods[0], TEXTS)
    alone, queries[:] = sum(queries), []
    translate_together(system, methods, TEXTS)
    assert sum(queries) == alone > 0


def test_only_methods_with_the_same_limits_and_retrieval_have_a_common_part():
    plain = method("knn").common_part
    assert method("nucleus_knn_static", knn__k=2, seed=5).common_part == plain
    others = (method("baseline"), method("knn", search__max_len_b=9), method("knn", retrieval__name="subset"))
    assert all(other.common_part != plain for other in others)
