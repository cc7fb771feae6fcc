import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from pipeline.decoding.combiners.base import Knn
from pipeline.decoding.distribution import NextToken, Votes

MODEL = [0.1, 0.2, 0.3, 0.4]


def distribution(model, neighbours, **options):
    knn = Knn(**options)
    distances, tokens = (torch.tensor([column]) for column in zip(*neighbours, strict=True))
    votes = Votes.count(tokens, distances / -knn.temperature, knn.uniquify)
    return NextToken(torch.tensor([model]).log(), torch.tensor([0]), 0, votes, knn.weight)


def probabilities(*arguments, **options):
    mixed = distribution(*arguments, **options)
    return [math.exp(mixed.log_prob(torch.tensor([token]))) for token in range(len(arguments[0]))]


def test_sum_against_max():
    half = 10 * math.log(2)  # at temperature 10, this distance halves a neighbour's weight
    neighbours = [(0, 1), (half, 1), (half, 3)]
    assert probabilities(MODEL, neighbours, weight=0.8) == pytest.approx([0.02, 0.04 + 0.6, 0.06, 0.08 + 0.2])
    assert probabilities(MODEL, neighbours, weight=0.6, uniquify=True) == pytest.approx([0.04, 0.48, 0.12, 0.36])


def test_missing_neighbours_carry_no_probability():
    assert probabilities(MODEL, [(5, 2), (math.inf, 0)]) == pytest.approx([0.05, 0.1, 0.65, 0.2])
    assert probabilities(MODEL, [(math.inf, 0), (math.inf, 1)], weight=1) == pytest.approx(MODEL)


@pytest.mark.parametrize(("weight", "expected"), [(0, MODEL), (1, [0, 1, 0, 0])])
def test_extreme_settings_give_no_nan(weight, expected):
    neighbours = [(1000, 1), (2000, 2)]
    assert probabilities(MODEL, neighbours, weight=weight, temperature=1) == pytest.approx(expected, abs=1e-6)


def test_neighbours_cannot_bring_back_a_token_that_is_ruled_out():
    log_probs, tokens = distribution([0.5, 0.0, 0.3], [(1, 1)]).top(2)
    assert tokens.tolist() == [[0, 2]] and log_probs[0] == pytest.approx([math.log(0.25), math.log(0.15)])


@given(
    st.lists(st.floats(0.01, 1), min_size=12, max_size=12),
    st.lists(st.tuples(st.floats(-0.1, 60) | st.just(math.inf), st.integers(0, 11)), min_size=1, max_size=9),
    st.floats(0, 0.99),
    st.booleans(),
    st.integers(1, 15),
)
def test_the_sparse_best_tokens_are_the_dense_ones(model, neighbours, weight, uniquify, count):
    votes = [
        (max if uniquify else sum)([0, *(math.exp(-distance / 10) for distance, value in neighbours if value == token)])
        for token in range(12)
    ]
    dense = [
        weight * vote / sum(votes) + (1 - weight) * p if sum(votes) else p for vote, p in zip(votes, model, strict=True)
    ]
    log_probs, tokens = distribution(model, neighbours, weight=weight, uniquify=uniquify).top(count)
    assert log_probs[0] == pytest.approx([math.log(p) for p in sorted(dense, reverse=True)[:count]], abs=1e-4)
    assert log_probs[0] == pytest.approx([math.log(dense[token]) for token in tokens[0]], abs=1e-4)
    assert len(set(tokens[0])) == len(tokens[0])
