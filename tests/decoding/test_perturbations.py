"""Each perturbation against its definition."""

import math

import numpy as np
import pytest
import torch

from pipeline.datastore.store import Neighbours
from pipeline.decoding.batch import Slots
from pipeline.decoding.perturbations import AdaptiveNoise, Randomize, StaticNoise

DRAWS = 4000
QUERY = torch.arange(8.0)[None]


def slots():
    """Many hypotheses with one prefix."""
    live = np.ones((1, DRAWS), dtype=bool)
    return Slots(live, np.zeros(live.shape, dtype=np.int64), [np.random.default_rng(0)], torch.device("cpu"))


class Recording:
    """A search that finds these distances, then nothing, and keeps its queries."""

    def __init__(self, distances):
        self.distances, self.calls = distances, []

    def __call__(self, queries, k):
        self.calls.append((queries, k))
        distances = torch.tensor([*self.distances, *[math.inf] * k][:k], dtype=torch.float32).repeat(len(queries), 1)
        ids = torch.arange(k).repeat(len(queries), 1).masked_fill(distances.isinf(), -1)
        return Neighbours(distances, ids, ids)

    def noise(self):
        return self.calls[-1][0] - QUERY


def test_static_noise_has_the_stated_norm_and_a_uniform_direction():
    search = Recording([1])
    StaticNoise(h_m=0.5, h_s=0.25, d_mean=20, d_std=4).neighbours(search, QUERY, 1, slots())
    norms = search.noise().norm(dim=1)
    assert (norms.mean(), norms.std()) == pytest.approx((10, 1), abs=0.06)
    directions = search.noise() / norms[:, None]
    assert directions.mean(0).abs().max() < 0.025
    torch.testing.assert_close(directions.T @ directions / DRAWS, torch.eye(8) / 8, atol=0.012, rtol=0)
    assert directions.pow(4).mean() == pytest.approx(3 / (8 * 10), rel=0.03)  # a sphere's, not a cube's


def test_the_norm_is_the_absolute_value_of_the_draw():
    search = Recording([1])
    StaticNoise(h_m=0, h_s=1, d_mean=20, d_std=3).neighbours(search, QUERY, 1, slots())
    assert search.noise().norm(dim=1).mean() == pytest.approx(3 * math.sqrt(2 / math.pi), rel=0.04)


@pytest.mark.parametrize(("distance", "d_max", "d_std"), [("squared", 100, 32), ("euclidean", 10, 2)])
def test_adaptive_noise_scales_with_the_querys_own_distances(distance, d_max, d_std):
    search = Recording([36, 100])  # the third neighbour is missing, and must not count
    AdaptiveNoise(h_m=0.5, h_s=0.25, distance=distance).neighbours(search, QUERY, 3, slots())
    norms = search.noise().norm(dim=1)
    assert torch.equal(search.calls[0][0], QUERY)
    assert (norms.mean(), norms.std()) == pytest.approx((0.5 * d_max, 0.25 * d_std), rel=0.04)


def test_adaptive_noise_survives_no_neighbours_and_negative_distances():
    for distances in ([], [-1e-3, -1e-4]):
        search = Recording(distances)
        AdaptiveNoise(distance="euclidean").neighbours(search, QUERY, 2, slots())
        assert search.noise().abs().max() == 0


def test_calibration_takes_all_neighbours_that_were_found():
    noise = StaticNoise().calibrated(Recording([1, 3, 8]), QUERY.repeat(1500, 1), 4)
    assert (noise.d_mean, noise.d_std) == pytest.approx((4, np.std([1, 3, 8])))


@pytest.mark.parametrize(("h", "k", "pool"), [(2.3, 100, 230), (1.1, 64, 70), (1, 8, 8), (4.1, 30, 123)])
def test_randomize_retrieves_the_floor_of_the_decimal_product(h, k, pool):
    search = Recording([1] * 300)
    Randomize(h=h).neighbours(search, QUERY, k, slots())
    assert [size for _, size in search.calls] == [pool]


def test_randomize_chooses_uniformly_without_replacement():
    kept = Randomize(h=2.5).neighbours(Recording(range(5)), QUERY, 2, slots())
    subsets, counts = kept.ids.sort().values.unique(dim=0, return_counts=True)
    assert subsets.tolist() == torch.combinations(torch.arange(5)).tolist()
    assert (counts / DRAWS).tolist() == pytest.approx([0.1] * 10, abs=0.015)
    assert torch.equal(kept.distances, kept.ids.float())


def test_randomize_never_prefers_a_missing_neighbour():
    assert Randomize(h=4).neighbours(Recording([1, 2, 3]), QUERY, 2, slots()).found.all()


def test_noise_drawn_on_several_threads_is_each_sentences_own_stream(cards, monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    live = np.random.default_rng(0).random((7, 20)) < 0.8
    streams = [np.random.default_rng(seed) for seed in range(7)]
    drawn = Slots(live, np.zeros(live.shape, dtype=np.int64), streams, torch.device("cuda")).normal(1025)
    expected = np.stack([np.random.default_rng(seed).standard_normal((20, 1025), np.float32) for seed in range(7)])
    assert np.array_equal(drawn.cpu().numpy(), expected[live])
