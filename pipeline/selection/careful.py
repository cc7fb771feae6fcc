"""Choosing the candidates that are likeliest to be right, with a preference for real alternatives."""

from collections.abc import Sequence

import numpy as np

from pipeline.metrics.bleu import pairwise_bleu, pairwise_chrf
from pipeline.nbest import Candidate
from pipeline.selection.mmr import MaximalMarginalRelevance
from pipeline.text.wording import really_differ, words_of

# Rounded from a regression on model-labelled validation candidates of T5-small and T5-base.
_WEIGHTS = {"score": 0.5, "log-probability": 0.03, "model's score": 0.4, "agreement": 1.3, "brevity": 0.6}
_FLATTENING = 0.3  # of the probabilities by which the pool votes, or its likeliest would outvote all others
_NEAR_COPY = 0.4  # what a near-copy of a kept candidate adds to the mean BLEU against those


class Careful(MaximalMarginalRelevance):
    """Each next candidate has the highest worth - diversity * (its likeness to those that are kept).

    Worth adds signs of a right translation to a judge's say: the unperturbed score, per token and in all; the model's
    score without neighbours, which exposes a stored phrase that leaves something out; expected chrF against the pool;
    and not being shorter than the pool. It costs the sentence BLEU and chrF of every pair in the pool.
    """

    name = "careful"
    uses_model_scores = True
    magnitudes = {"diversity": (0, 0.5, 1.1, 2.5, 16)}

    def select(self, pool: Sequence[Candidate], count: int, language: str) -> list[Candidate]:
        texts, worth = [candidate.text for candidate in pool], _worth(pool)
        bleu, words = pairwise_bleu(texts, language) / 100, list(map(words_of, texts))
        similarity, is_near_copy = (bleu + bleu.T) / 2, np.zeros(len(pool), dtype=bool)
        chosen = [int(worth.argmax())]
        while len(chosen) < min(count, len(pool)):
            for place in np.flatnonzero(~is_near_copy):
                is_near_copy[place] = not really_differ(words[place], words[chosen[-1]])
            merit = worth - self.diversity * (similarity[:, chosen].mean(1) + _NEAR_COPY * is_near_copy)
            merit[chosen] = -np.inf
            chosen.append(int(merit.argmax()))
        return [pool[place] for place in chosen]


def _worth(pool: Sequence[Candidate]) -> np.ndarray:
    scores = np.array([candidate.score for candidate in pool], dtype=float)
    log_probs = scores * [len(candidate.token_ids) for candidate in pool]
    shares = np.exp(_FLATTENING * log_probs - np.logaddexp.reduce(_FLATTENING * log_probs))
    lengths = np.array([1 + len(candidate.text) for candidate in pool])
    signs = {
        "score": scores,
        "log-probability": log_probs,
        "model's score": np.array([candidate.model_score or 0.0 for candidate in pool]),
        "agreement": pairwise_chrf([candidate.text for candidate in pool]) @ shares / 100,
        "brevity": np.log(lengths / (lengths @ shares)).clip(max=0),
    }
    judgements = np.array([candidate.judgement for candidate in pool])
    return judgements + sum(weight * signs[name] for name, weight in _WEIGHTS.items())
