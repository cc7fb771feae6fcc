"""How often a decoding step waits for a GPU, counted on the simulated one."""

import pytest

import pipeline
from pipeline.models.transformer import _IncrementalDecoder
from tests.simulation import simulated_cards


@pytest.mark.parametrize(
    ("name", "options", "waits"),
    [
        ("baseline", {}, 1),
        ("knn", {}, 1),
        ("dbs_knn_randomize", {}, 1),
        ("dbs_knn_adaptive", {"retrieval": "subset", "weighting": "distance"}, 1),
        ("stochastic_beam_knn", {}, 1),
        ("dbs_cumulative_knn_random_pairs", {}, 2),
    ],
)
def test_a_step_waits_once_for_its_best_tokens(datastore_folder, monkeypatch, name, options, waits):
    so_far, step = [], _IncrementalDecoder.step
    monkeypatch.setattr(_IncrementalDecoder, "step", lambda *given: so_far.append(cards.waits) or step(*given))
    with simulated_cards(1) as cards:
        limits = {"search.beam": 4, "search.min_len": 5, "search.max_len_b": 5, "device": "cuda"}
        pipeline.Translator("demo", datastore_folder, options=limits).translate(["Die Datei", "Ordner"], name, options)
    assert so_far[-1] - so_far[-4] == 3 * waits
