"""Traces, against the candidates' scores, the formula of kNN-MT and what a user's perturbation saw."""

import dataclasses
import math

import numpy as np
import pandas as pd
import pytest
import torch

import pipeline
from examples.neighbour_dropout import NeighbourDropout
from pipeline import Candidate, InputError, Perturbation
from tests.support import plone_pairs

K = 8
OPTIONS = {"search.beam": 4, "search.max_len_b": 14, "knn.k": K, "keep_literals": False}
SOURCES = [source for source, _ in plone_pairs("test", 3)]
STORED = plone_pairs("train", 400)


@pytest.fixture(scope="module")
def translator(datastore_folder):
    translator = pipeline.Translator("demo", datastore_folder, options=OPTIONS)
    translator.calibrate(plone_pairs("valid", 4))
    return translator


def traces(translator, method, options=None, source=SOURCES[0]):
    """The source is translated in a batch with others, and traced alone."""
    nbest = translator.translate([*SOURCES[1:], source], method, options)[-1]
    return [(candidate, translator.trace(source, candidate)) for candidate in nbest.candidates]


def votes_in(traced):
    return [vote for _, steps in traced for step in steps for vote in step.votes]


def mixture(step):
    voted = sum(vote.weight for vote in step.votes if vote.token == step.token)
    return (1 - step.knn_weight) * step.model_probability + voted


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("baseline", {}),
        ("knn", {}),
        ("nucleus_knn_randomize", {}),
        ("nucleus_knn_adaptive_uniquify", {}),
        ("dbs_knn_static", {"search.strength": 0}),
        ("stochastic_beam_knn", {"perturbation": "randomize"}),
        ("knn", {"perturbation._target_": NeighbourDropout}),
        ("recommended", {"select.enabled": False}),
    ],
)
def test_the_votes_of_a_trace_give_the_candidates_score(translator, model, method, options):
    for candidate, steps in traces(translator, method, options):
        assert [step.token for step in steps] == model.target.pieces(candidate.token_ids)
        assert [step.step for step in steps] == list(range(len(steps)))
        assert [step.probability for step in steps] == pytest.approx(list(map(mixture, steps)), abs=1e-5)
        assert np.log(list(map(mixture, steps))).mean() == pytest.approx(candidate.score, abs=1e-3)


def test_unperturbed_votes_are_the_k_nearest_and_follow_the_formula(translator, model):
    ((_, steps), *_) = traces(translator, "knn", {"knn.weight": 0.6, "knn.temperature": 20})
    for step in steps:
        assert sorted(vote.rank for vote in step.votes) == list(range(1, K + 1))
        shares = np.exp([-vote.distance / 20 for vote in step.votes])
        assert [vote.weight for vote in step.votes] == pytest.approx(0.6 * shares / shares.sum(), abs=1e-5)
        for vote in step.votes:
            assert not vote.brought_in and (vote.source, vote.target) in STORED
            assert vote.token in model.target.pieces(model.target.encode(vote.target))


def test_randomize_brings_in_neighbours_from_the_ranks_k_to_hk(translator):
    traced = traces(translator, "dbs_knn_randomize", {"perturbation.h": 3})
    assert {len(step.votes) for _, steps in traced for step in steps} == {K}
    votes = votes_in(traced)
    assert {vote.rank for vote in votes if vote.brought_in} == set(range(K + 1, 3 * K + 1))
    assert {vote.rank for vote in votes if not vote.brought_in} == set(range(1, K + 1))


def test_noise_brings_in_neighbours_at_their_distances_from_the_noised_query(translator):
    (_, plain), *_ = traces(translator, "knn")
    traced = traces(translator, "dbs_knn_adaptive", {"perturbation.h_m": 0.1})
    assert {vote.brought_in for vote in votes_in(traced)} == {True, False}
    assert all(vote.brought_in == (vote.rank is None or vote.rank > K) for vote in votes_in(traced))
    assert all(steps[0].votes[0].distance != plain[0].votes[0].distance for _, steps in traced)


def test_a_trace_has_the_very_neighbours_that_a_users_perturbation_gave_that_hypothesis(translator):
    given = {}

    class Watched(NeighbourDropout):
        def neighbours(self, retrieve, queries, k, slots):
            found = super().neighbours(retrieve, queries, k, slots)
            for source, prefix, distances in zip(slots.sources, slots.prefixes.tolist(), found.distances, strict=True):
                given.setdefault((source, *prefix), []).append(sorted(distances[distances < torch.inf].tolist()))
            return found

    (nbest,) = translator.translate(SOURCES[:1], "dbs_knn", {"perturbation._target_": Watched})
    in_the_run = dict(given)
    given.clear()
    for candidate in nbest.candidates:
        for step in translator.trace(nbest.source, candidate):
            drawn = in_the_run[(step.sentence, *candidate.token_ids[: step.step])]
            assert [vote.distance for vote in step.votes] in drawn


def test_a_selectors_candidates_tell_which_search_found_them(translator):
    traced = traces(translator, "recommended", {"search.beam": 6})
    kinds = {(step.search, step.perturbation) for _, steps in traced for step in steps}
    assert kinds == {("beam", "none"), ("epsilon_sampling", "random_pairs")}
    for candidate, steps in traced:
        assert [step.probability for step in steps] == pytest.approx(list(map(mixture, steps)), abs=1e-5)
        if steps[0].search == "beam" and any(step.votes for step in steps):  # whose own score is the unperturbed one
            assert np.log([step.probability for step in steps]).mean() == pytest.approx(candidate.score, abs=1e-3)
            assert not any(vote.brought_in for step in steps for vote in step.votes)


def test_a_text_is_traced_sentence_by_sentence_through_markup_and_literals(translator):
    source = "<p>Die <b>Datei</b> %s fehlt heute. Der Ordner ist sehr leer.</p>"
    for candidate, steps in traces(translator, "nucleus_knn_randomize", {"keep_literals": True}, source):
        starts = [step.sentence for step in steps if step.step == 0]
        assert starts == ["Die Datei %s fehlt heute.", "Der Ordner ist sehr leer."]
        assert np.log(list(map(mixture, steps))).mean() == pytest.approx(candidate.score, abs=1e-3)


def test_a_completed_prefix_and_a_reranked_list_can_be_traced(translator):
    (nbest,) = translator.translate(SOURCES[:1], "nucleus_knn_randomize", prefixes=["Plea"])
    steps = translator.trace(nbest.source, nbest.candidates[1], prefix="Plea")
    assert np.log(list(map(mixture, steps))).mean() == pytest.approx(nbest.candidates[1].score, abs=1e-3)
    for candidate, steps in traces(translator, "dbs_knn_randomize", {"rerank": "knn_score"}):
        assert len(steps) == len(candidate.token_ids)


def test_a_candidate_from_elsewhere_needs_its_method(translator):
    ((candidate, steps), *_) = traces(translator, "dbs_knn_randomize", {"seed": 5})
    bare = Candidate(candidate.text, candidate.score)
    assert translator.trace(SOURCES[0], bare, "dbs_knn_randomize", {"seed": 5}) == steps
    with pytest.raises(InputError, match="does not give"):
        translator.trace(SOURCES[0], bare, "dbs_knn_randomize", {"seed": 6})
    with pytest.raises(InputError, match="does not give"):
        translator.trace(SOURCES[1], candidate)
    for foreign in (bare, candidate.text):
        with pytest.raises(InputError, match="one with its method"):
            translator.trace(SOURCES[0], foreign)


def test_a_stored_translation_has_no_trace(translator):
    (nbest,) = translator.translate([STORED[0][0]])
    assert nbest.candidates[0].origin == "exact"
    with pytest.raises(InputError, match="no search wrote it"):
        translator.trace(nbest.source, nbest.candidates[0])


def test_a_trace_is_plain_data_and_translating_records_nothing(translator):
    ((candidate, steps), *_) = traces(translator, "dbs_knn_randomize")
    table = pd.DataFrame({"step": step.step, **dataclasses.asdict(vote)} for step in steps for vote in step.votes)
    assert table.groupby("step").weight.sum().tolist() == pytest.approx([0.5] * len(steps))
    assert pd.DataFrame(steps).token.iloc[-1] == "</s>" and candidate.history == ()


def test_a_hypothesis_without_neighbours_has_no_votes(translator):
    class Deaf(Perturbation):
        def neighbours(self, retrieve, queries, k, slots):
            found = retrieve(queries, k).rows(slots.rows)
            return found._replace(distances=found.distances + math.inf, ids=found.ids * 0 - 1)

    ((_, steps), *_) = traces(translator, "knn", {"perturbation._target_": Deaf})
    assert all((step.votes, step.knn_weight) == ([], 0) for step in steps)


def test_a_trace_on_a_gpu_is_the_cpus(translator, datastore_folder, cards):
    on_gpu = pipeline.Translator("demo", datastore_folder, options=OPTIONS | {"device": "cuda"})
    ours, expected = (votes_in(traces(one, "dbs_knn_randomize")[:1]) for one in (on_gpu, translator))
    assert [(vote.token, vote.brought_in) for vote in ours[:K]] == [(v.token, v.brought_in) for v in expected[:K]]
    assert [vote.weight for vote in ours[:K]] == pytest.approx([vote.weight for vote in expected[:K]], abs=1e-3)
