"""Learned combiners against their formulas, and the step that fits components."""

import logging
import math
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from safetensors import safe_open
from safetensors.numpy import save_file

import pipeline
from pipeline.datastore.store import Neighbours
from pipeline.decoding.combiners.base import Knn
from pipeline.decoding.combiners.designs import GateDesign, MetaKDesign
from pipeline.decoding.combiners.learned import MetaK
from pipeline.decoding.distribution import Votes
from tests.support import ROOT, plone_pairs, sealed, table, texts_in

SHORT = {"search.beam": 3, "search.max_len_b": 12, "knn.k": 4}


def step_with(neighbours):
    """One slot's (distance, token) pairs, at temperature 10 and spread 100."""
    distances, tokens = (torch.tensor([column]) for column in zip(*neighbours, strict=True))
    found = Neighbours(distances.float(), tokens, tokens.masked_fill(distances.isinf(), -1))
    return SimpleNamespace(neighbours=found, spread=100.0, slots=SimpleNamespace(sentences=None), knn=Knn(), batch=None)


def test_meta_k_reads_the_distances_in_order_and_the_counts_of_different_tokens():
    features = MetaKDesign().inputs(step_with([(30, 7), (10, 5), (math.inf, 0), (20, 5), (40, 5)])).features
    assert features[0].tolist() == pytest.approx([0.1, 0.2, 0.3, 0.4, 2, 1, 1, 2, 2, 2])


@given(st.lists(st.tuples(st.integers(0, 60), st.integers(1, 3)), min_size=4, max_size=4, unique_by=lambda n: n[0]))
def test_meta_k_is_the_mixture_of_knn_mt_with_0_1_2_and_4_neighbours(neighbours):
    chances = np.array([0.1, 0.2, 0.3, 0.4], np.float32)
    shapes = {"mean": 8, "hidden.weight": (2, 8), "hidden.bias": 2, "output.weight": (4, 2)}
    weights = {name: np.zeros(shape, np.float32) for name, shape in shapes.items()}
    combiner = MetaK().with_weights(weights | {"deviation": np.ones(8, np.float32), "output.bias": np.log(chances)})
    weight, scores = combiner.combine(step := step_with(neighbours))
    expected = np.zeros(4)
    for size, chance in zip((1, 2, 4), chances[1:], strict=True):
        nearest = sorted(neighbours)[:size]
        for distance, token in nearest:
            expected[token] += chance * math.exp(-distance / 10) / sum(math.exp(-d / 10) for d, _ in nearest)
    votes = Votes.count(step.neighbours.tokens, scores, uniquify=False)
    assert [float(weight * votes.of(torch.tensor([token]))) for token in range(4)] == pytest.approx(expected, abs=1e-6)


def test_the_gate_adds_the_exponential_of_each_score_to_the_models_probability():
    scores = GateDesign().scores(torch.tensor([[[2.0], [3.0], [9.0]]]).log(), torch.tensor([[True, True, False]]))
    assert scores.softmax(1)[0].tolist() == pytest.approx([1 / 6, 2 / 6, 3 / 6, 0])


@pytest.mark.parametrize("name", ["knn_meta_k", "knn_gate"])
@pytest.mark.slow
def test_fitting_learns_to_follow_a_right_memory_and_to_ignore_a_wrong_one(name):
    pairs = plone_pairs("train", 60)
    shuffled = [(source, other) for (source, _), (_, other) in zip(pairs, pairs[30:] + pairs[:30], strict=True)]
    store = pipeline.build_datastore("demo", shuffled, "store", source_lang="de", target_lang="en")
    translator, (source, stored) = pipeline.Translator("demo", store, options=SHORT), shuffled[0]
    with pytest.raises(pipeline.InputError, match=r"needed for combiner=\w+\. Call calibrate"):
        translator.translate([source], name)
    means = []
    for validation in (shuffled[1:], pairs[1:]):
        translator.calibrate([(f"{text} OK", target) for text, target in validation])  # a stored source would not vote
        means.append(np.mean([token.probability for token in translator.explain(source, stored, name)]))
    assert means[0] > 0.8 and means[1] < 0.5


@pytest.mark.slow
def test_validation_pairs_that_are_few_bring_a_warning(datastore_folder, caplog):
    translator = pipeline.Translator("demo", datastore_folder, options=SHORT)
    translator.calibrate(plone_pairs("train", 3))
    with caplog.at_level(logging.WARNING, "pipeline"):
        translator.translate(["Datei"], "knn_meta_k")
    assert "fitted on only" in caplog.text


@pytest.mark.slow
def test_one_fit_serves_a_sweep_and_its_file_serves_a_run_without_validation_pairs(pknn, small):
    chosen = (*small, "method=knn_meta_k", "metrics.companions=false", "domain.max_test=4")
    grid = ("search=beam,nucleus", "perturbation=none,randomize", "rerank=knn_score", "explain=1")
    pknn("-m", *chosen, *grid, "output_dir=out").ok()
    assert len(sealed("cache", "measures", "calibration")) == 1 and len(table("out/report/main.csv")) == 8
    first = next(Path("out").glob("00-*"))
    with safe_open(first / "combiner.safetensors", "numpy") as stored:
        about = stored.metadata()
        assert len(about.pop("fitted_on").split()) == 8
        assert about == {"format": "1", "made_by": "combiner=meta_k version 1"}
        assert stored.get_tensor("output.weight").shape == (5, 32)  # for 0, 1, 2, 4 and 8 neighbours

    reusing = (*chosen, "domain.valid=null", f"combiner.weights={first}/combiner.safetensors")
    pknn(*reusing, "output_dir=again").ok()
    assert texts_in("again") == texts_in(first)
    pknn(*reusing, "knn.k=4").refused("was fitted with another knn.k")
    pknn(*reusing, "combiner=gate").refused("is for combiner=meta_k version 1, not combiner=gate")
    save_file({}, "later", {"format": "2", "made_by": "combiner=meta_k version 1"})
    Path("broken").write_text("weights")
    for file, message in (("later", "format version 2"), ("broken", "cannot read"), ("absent", "is not a file")):
        pknn(*chosen, f"combiner.weights={file}").refused(file, message)
    pknn(*chosen, "domain.valid=null").refused("domain.valid is not set")
    assert "no effect" in pknn(*chosen, "knn.weight=0.3", "stage=generate", "output_dir=lists").ok().err
    pknn(*chosen, "output_dir=again").ok()
    pknn(*chosen, "combiner=interpolation", "output_dir=again").ok()
    pknn(*reusing, f"output_dir={first}").ok()
    assert not Path("again/combiner.safetensors").exists() and (first / "combiner.safetensors").exists()


@pytest.mark.slow
def test_a_users_combiner_is_fitted_once_beside_static_noise_and_its_weights_are_kept(pknn, small):
    chosen = ("--config-dir", ROOT / "examples", *small, "method=dbs_knn_static", "combiner=agreement")
    pknn("-m", *chosen, "perturbation.h_m=0.1,0.2", "domain.max_test=4", "stage=generate", "output_dir=out").ok()
    (folder,) = sealed("cache", "measures", "calibration")
    assert "d_mean" in (folder / "value.json").read_text()
    with safe_open(folder / "combiner.safetensors", "numpy") as stored:
        assert stored.get_tensor("trust")[8] > stored.get_tensor("trust")[0] == 0
