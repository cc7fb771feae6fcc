"""Choosing candidates that agree with the pool, and differ from each other."""

from collections.abc import Sequence

import numpy as np

from pipeline.nbest import Candidate
from pipeline.scoring.bleu import pairwise_bleu, tokenizer
from pipeline.selection.mmr import MaximalMarginalRelevance

_SCORE_WEIGHT, _BREVITY_WEIGHT = 0.5, 0.6  # chosen on validation data


class Consensus(MaximalMarginalRelevance):
    """Maximal marginal relevance, where a candidate's relevance is its expected BLEU against the pool plus its score.

    Likely translations tend to be too short, so one that is shorter than the pool's mean loses some. The most relevant
    is rank 1. It costs the sentence BLEU of every pair in the pool.
    """

    name = "consensus"

    def select(self, pool: Sequence[Candidate], count: int, language: str) -> list[Candidate]:
        texts = [candidate.text for candidate in pool]
        utility = pairwise_bleu(texts, language) / 100
        scores = np.array([candidate.score for candidate in pool], dtype=float)
        shares = np.exp(scores - np.logaddexp.reduce(scores))
        lengths = np.array([1 + len(tokenizer(language)(text)) for text in texts])
        brevity = np.log(lengths / (lengths @ shares)).clip(max=0)
        relevance = utility @ shares + _SCORE_WEIGHT * scores + _BREVITY_WEIGHT * brevity
        relevance += [candidate.judgement for candidate in pool]
        similarity = (utility + utility.T) / 2
        return [pool[place] for place in self.after(int(relevance.argmax()), relevance, similarity, count)]
