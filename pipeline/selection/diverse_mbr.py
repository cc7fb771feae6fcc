"""Diverse minimum Bayes risk decoding."""

from collections.abc import Sequence

import numpy as np

from pipeline.nbest import Candidate
from pipeline.scoring.bleu import pairwise_bleu
from pipeline.selection.base import Selector
from pipeline.settings.base import Magnitude, setting


class DiverseMbr(Selector):
    """The set with the highest mean expected BLEU - diversity * (its mean pairwise BLEU), from Jinnai et al. (2024).

    The pool's samples stand for the reference. It costs the sentence BLEU of every pair in the pool.
    """

    name = "diverse_mbr"
    counts_repeats = uses_judge = True
    magnitudes = {"diversity": (0, 0.3, 0.6, 1, 4)}
    diversity: Magnitude = setting(0.5, "The penalty for a candidate's likeness to the others that are kept.")

    def select(self, pool: Sequence[Candidate], count: int, language: str) -> list[Candidate]:
        by_text = {candidate.text: candidate for candidate in pool}
        draws = np.array([sum(sample.text == text for sample in pool) for text in by_text])
        utility = pairwise_bleu(list(by_text), language) / 100
        expected = utility @ draws / len(pool) + [candidate.judgement for candidate in by_text.values()]
        chosen = best_set(expected, utility, min(count, len(by_text)), self.diversity)
        candidates = list(by_text.values())
        return [candidates[place] for place in sorted(chosen, key=lambda place: -expected[place])]


def best_set(expected: np.ndarray, likeness: np.ndarray, count: int, diversity: float) -> list[int]:
    """Members are added greedily, and then exchanged one at a time for as long as that helps."""
    both_ways = likeness + likeness.T

    def gains(others: list[int]) -> np.ndarray:
        gain = expected - diversity * both_ways[:, others].sum(1) / max(len(others), 1)
        gain[others] = -np.inf
        return gain

    chosen: list[int] = []
    while len(chosen) < count:
        chosen.append(int(gains(chosen).argmax()))
    unchanged = 0
    while unchanged < count:
        member, *others = chosen
        gain = gains(others)
        better = gain.max() > gain[member] + 1e-12
        chosen, unchanged = [*others, int(gain.argmax()) if better else member], 0 if better else unchanged + 1
    return chosen
