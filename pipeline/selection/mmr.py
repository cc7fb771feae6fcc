"""Choosing N different, good candidates from a pool."""

from collections.abc import Sequence

import numpy as np

from pipeline.nbest import Candidate
from pipeline.scoring.bleu import pairwise_bleu
from pipeline.selection.base import Selector
from pipeline.settings.base import Magnitude, setting


class MaximalMarginalRelevance(Selector):
    """Keep the first, then always the highest score - diversity * (its greatest BLEU to those kept, on 0 to 1).

    From Carbonell and Goldstein (1998). It costs the sentence BLEU of every pair in the pool.
    """

    name = "mmr"
    uses_judge = True
    magnitudes = {"diversity": (0, 0.75, 1.5, 4, 16)}
    diversity: Magnitude = setting(
        1.5, "The selector penalises likeness to the candidates already chosen with this weight."
    )

    def select(self, pool: Sequence[Candidate], count: int, language: str) -> list[Candidate]:
        similarity = pairwise_bleu([candidate.text for candidate in pool], language) / 100
        judgements = np.array([candidate.judgement for candidate in pool])
        relevance = np.array([candidate.score for candidate in pool], dtype=float) + judgements
        first = int(relevance.argmax()) if judgements.any() else 0
        return [pool[place] for place in self.after(first, relevance, similarity, count)]

    def after(self, first: int, relevance: np.ndarray, similarity: np.ndarray, count: int) -> list[int]:
        """The places of those that are kept, from `first` on."""
        chosen = [first]
        while len(chosen) < min(count, len(relevance)):
            merit = relevance - self.diversity * self.likeness(similarity[:, chosen])
            merit[chosen] = -np.inf
            chosen.append(int(merit.argmax()))
        return chosen

    def likeness(self, to_kept: np.ndarray) -> np.ndarray:
        """Each candidate's penalty, from its likeness to each kept one: [pool, kept] to [pool]."""
        return to_kept.max(1)
