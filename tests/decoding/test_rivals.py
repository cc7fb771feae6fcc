"""The searches and selectors from outside the paper, against worked examples and exhaustive answers."""

import itertools
import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import sacrebleu
import torch
from hypothesis import given
from hypothesis import strategies as st

from pipeline import Candidate
from pipeline.decoding.batch import Batch, Slots, first_lineages
from pipeline.decoding.forced import score_targets
from pipeline.decoding.loop import decode
from pipeline.models.model import StepOutput
from pipeline.selection.selectors import DiverseMbr, best_set
from tests.support import method

EOS, A, B = 2, 4, 5
FIRST, NEXT = {A: 0.7, B: 0.26, 6: 0.04}, {EOS: 0.6, A: 0.4}


class TableEngine:
    """A first token from FIRST, a second from NEXT, and then the end."""

    device, target_positions = torch.device("cpu"), 9

    def start(self, sources, key):
        self.tables = iter([FIRST, NEXT, {EOS: 1}])
        return self

    def step(self, parents, tokens):
        probs = torch.zeros(len(parents), 8)
        for token, value in next(self.tables).items():
            probs[:, token] = value
        return StepOutput(probs.log(), probs)


def draws(model, name, **options):
    batch = Batch(replace(model, engine=TableEngine()))
    lists = decode(batch, method(name, knn__enabled=False, **options), [[number] for number in range(3000)])
    return [[hypothesis.tokens for hypothesis in found] for found in lists]


def test_epsilon_sampling_renormalises_what_is_likely_enough(model):
    firsts = Counter(found[0][0] for found in draws(model, "epsilon_knn", search__beam=1, search__epsilon=0.05))
    assert firsts.keys() == {A, B} and firsts[A] / 3000 == pytest.approx(0.7 / 0.96, abs=0.025)


def test_stochastic_beam_search_samples_without_replacement(model):
    probs = {(a, b, EOS)[: 2 + (b != EOS)]: p * q for (a, p), (b, q) in itertools.product(FIRST.items(), NEXT.items())}
    lists = draws(model, "stochastic_beam_knn", search__beam=2, search__temperature=1)
    seen = Counter(frozenset(found) for found in lists)
    assert all(len(pair) == 2 for pair in seen)
    for (one, p), (other, q) in itertools.combinations(probs.items(), 2):
        assert seen[frozenset((one, other))] / 3000 == pytest.approx(p * q / (1 - p) + p * q / (1 - q), abs=0.025)


@given(st.integers(0, 1000), st.floats(0, 3), st.integers(1, 5))
def test_no_exchange_improves_diverse_mbrs_set(seed, diversity, count):
    random = np.random.default_rng(seed)
    expected, likeness = random.random(8), random.random((8, 8))

    def objective(members):  # of Jinnai et al., with means as in mbrs
        pairs = [likeness[pair] for pair in itertools.permutations(members, 2)]
        return expected[members].mean() - diversity * np.mean(pairs or 0)

    chosen = best_set(expected, likeness, count, diversity)
    swaps = (
        [new if member == old else member for member in chosen] for old in chosen for new in {*range(8)} - {*chosen}
    )
    assert len(set(chosen)) == count and all(objective(chosen) >= objective(swap) - 1e-9 for swap in swaps)


def test_diverse_mbr_counts_repeats_and_starts_with_plain_mbrs_choice():
    texts = ["open the red file now", "open the red file", *["close this folder first"] * 3, "open a red file now"]
    bleu = sacrebleu.BLEU(smooth_method="add-k", effective_order=True)
    expected = {text: sum(bleu.sentence_score(text, [other]).score for other in texts) for text in texts}
    chosen = DiverseMbr(diversity=0).select(list(map(Candidate, texts)), 3, "en")
    assert [candidate.text for candidate in chosen] == sorted(expected, key=expected.get, reverse=True)[:3]


def test_consensus_prefers_what_the_pool_agrees_on_and_then_what_differs():
    scores = {"No": -0.5, "open the red file now": -0.6, "open the red file now !": -0.7, "show me that document": -1}
    pool = [Candidate(*entry) for entry in scores.items()]
    assert [candidate.text for candidate in method("knn", select="consensus").select.select(pool, 2, "en")] == [
        "open the red file now",
        "show me that document",
    ]


def test_a_lineage_keeps_its_draw_of_the_pairs():
    lineages, pairs = first_lineages(1, [[5]], 2)[:, [0, 1, 0]], torch.arange(4000).expand(3, -1)
    slots = Slots(np.ones((1, 3), bool), np.zeros((1, 3), int), [], torch.device("cpu"), None, lineages)
    one, other, heir = slots.hashed_uniform(pairs) < 0.5
    assert (one == heir).all() and [one.float().mean(), (one & other).float().mean()] == pytest.approx(
        [0.5, 0.25], abs=0.03
    )


@pytest.mark.parametrize("name", ["dbs_cumulative_knn_random_pairs", "nucleus_knn_adaptive_uniquify"])
def test_rescoring_in_the_loop_equals_forced_decoding(batch, sources, name):
    chosen = method(name, search__beam=4, search__max_len_b=16, knn__k=8)
    lists, as_searched = decode(batch, chosen, sources, rescore=True), decode(batch, chosen, sources)
    forced = score_targets(
        batch, chosen.unperturbed(), sources, [[hypothesis.tokens for hypothesis in found] for found in lists]
    )
    for found, scores, before in zip(lists, forced, as_searched, strict=True):
        assert [hypothesis.score for hypothesis in found] == pytest.approx(scores, abs=1e-4) and all(
            map(math.isfinite, scores)
        )
        assert (
            sorted(hypothesis.tokens for hypothesis in found) == sorted(hypothesis.tokens for hypothesis in before)
            and found != before
        )
