"""The guard, against a worked example and the model's own forced decoding."""

import math

import numpy as np
import pytest
import torch

import pipeline
from pipeline.datastore.keys import extract_keys
from pipeline.decoding.batch import Batch
from pipeline.decoding.distribution import NextToken
from pipeline.decoding.forced import force
from pipeline.decoding.loop import decode
from pipeline.models import teacher_forcing
from tests.support import method, plone_pairs

STORED, SOURCE = ("Geben Sie 5 Tropfen in ein Glas.", "Put 5 drops in a glass."), "Geben Sie 8 Tropfen in ein Glas."


@pytest.fixture(scope="module")
def translator(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guard") / "store"
    pipeline.build_datastore("demo", [*plone_pairs("train", 5), STORED], folder, source_lang="de", target_lang="en")
    return pipeline.Translator("demo", folder, options={"search.beam": 4, "search.max_len_b": 20})


@torch.inference_mode()
def test_stored_log_probs_are_those_of_forced_decoding(model):
    pairs = [(model.source.encode(source), model.target.encode(target)) for source, target in plone_pairs("test", 5)]
    sources, targets = zip(*pairs, strict=True)
    steps = (force(Batch(model), method("baseline"), [source], [[target]]) for source, target in pairs)
    expected = [float(step.distribution.log_prob(step.tokens)) for walk in steps for step in walk]
    found = extract_keys(model, sources, targets, "ffn_input", 64, with_log_probs=True)
    np.testing.assert_allclose(found[:, -1], expected, atol=1e-4)
    np.testing.assert_allclose(found[:, :-1], model.keys(sources, targets, "ffn_input"), atol=1e-4)
    np.testing.assert_allclose(teacher_forcing._step_by_step(model, sources, targets, "ffn_input"), found, atol=1e-4)


@pytest.mark.parametrize("retrieval", ["full", "subset"])
def test_a_vote_shrinks_by_the_formula_and_the_model_gets_the_rest(translator, retrieval):
    options = {"retrieval": retrieval, "knn.k": 1, "knn.weight": 0.8}
    guard = {"guard": "likelihood", "guard.slack": 0.25, "guard.exponent": 0.7}
    there, plain = (translator.explain(source, STORED[1], "knn", options) for source in (STORED[0], SOURCE))
    guarded, keeps = translator.explain(SOURCE, STORED[1], "knn", options | guard), []
    for before, stored, here, token in zip([there[-1], *there], there, plain, guarded, strict=False):
        if here.knn_probability == 1:  # its one neighbour is this very token of the stored pair
            keep = min(1, math.exp(0.25) * here.model_probability / stored.model_probability**0.8) ** 0.7
            keeps.append(1 if before.token.endswith("@@") and before.model_probability < 0.05 else keep)
            share = 0.8 * keeps[-1]
            assert token.probability == pytest.approx(share + (1 - share) * here.model_probability, abs=1e-3)
    assert min(keeps) < 0.05 and max(keeps) == 1


@pytest.mark.parametrize("name", ["knn", "dbs_knn_randomize", "dbs_knn_adaptive"])
def test_it_keeps_the_sources_number_under_the_papers_methods(translator, name):
    options = {"knn.weight": 0.9, "knn.k": 2, "perturbation.h": 1.5, "keep_literals": False}
    plain, guarded = (translator.translate([SOURCE], name, options | {"guard": g})[0] for g in ("none", "likelihood"))
    assert "5" in "".join(plain.texts) and "5" not in "".join(guarded.texts)
    assert guarded.texts[0] == "Put 8 drops in a glass."


def test_a_neighbour_that_loses_its_vote_takes_no_share_of_the_others():
    pairs = [STORED, (SOURCE.replace("Glas", "Bad"), "Put 8 drops in a bath.")]
    store = pipeline.build_datastore("demo", pairs, "store", source_lang="de", target_lang="en")
    translator = pipeline.Translator("demo", store, options={"knn.k": 2, "knn.temperature": 1e6})
    plain, guarded = (
        next(token for token in translator.explain(SOURCE, STORED[1], "knn", {"guard": guard}) if token.token == "5")
        for guard in ("none", "likelihood")
    )
    assert plain.knn_probability == pytest.approx(0.5, abs=0.01) and guarded.knn_probability < 0.05


def test_the_floor_rules_out_tokens_far_below_the_best():
    log_probs, _ = NextToken(torch.tensor([[0.6, 0.3, 0.07, 0.03]]).log(), torch.tensor([0]), 0, floor=0.1).top(4)
    assert np.exp(log_probs[0]).tolist() == pytest.approx([0.6, 0.3, 0.07, 0])


@torch.inference_mode()
def test_the_margin_ends_only_hypotheses_that_are_far_behind(model, sources):
    loose, tight = (method("nucleus", search__p=1, search__beam=8, search__max_len_b=20, margin=m) for m in (None, 4))
    whole, kept = (decode(Batch(model), decoding, sources) for decoding in (loose, tight))
    assert len(sources) <= sum(map(len, kept)) < sum(map(len, whole)) / 2
    assert (
        min(hypothesis.score for found in whole for hypothesis in found)
        < min(hypothesis.score for found in kept for hypothesis in found) - 1
    )
