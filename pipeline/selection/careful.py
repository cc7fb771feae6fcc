"""Choosing the candidates that are likeliest to be right, with a preference for real alternatives."""

from collections.abc import Sequence

import numpy as np

from pipeline.nbest import Candidate
from pipeline.scoring.bleu import pairwise_bleu, pairwise_chrf
from pipeline.selection.mmr import MaximalMarginalRelevance
from pipeline.text.wording import really_differ, words_of

# Chosen on model-labelled validation candidates of T5-small and T5-base.
_WEIGHTS = {"score": 0.5, "log-probability": 0.03, "agreement": 1.3, "brevity": 1.0}
_MODEL_WEIGHT = 0.4
_FLATTENING = 0.3  # of the probabilities by which the pool votes, or its likeliest would outvote all others
_NEAR_COPY = 0.4  # what a near-copy of a kept candidate adds to the mean BLEU against those


class Careful(MaximalMarginalRelevance):
    """Rank 1 has the highest worth. For later ranks, the model's own score counts too, and likeness to those kept.

    Worth adds signs of a right translation to a judge's say: the unperturbed score, per token and in all; expected chrF
    against the pool; and not being shorter than the model alone would make it, as a stored phrase that leaves something
    out is. The model's own score has no say in rank 1, where it would overrule the memory's terms.
    It costs the sentence BLEU and chrF of every pair in the pool.
    """

    name = "careful"
    uses_model_scores = True
    magnitudes = {"diversity": (0, 0.5, 1.1, 2.5, 16)}

    def select(self, pool: Sequence[Candidate], count: int, language: str) -> list[Candidate]:
        texts, model_scores = [c.text for c in pool], np.array([c.model_score or 0.0 for c in pool])
        bleu, words = pairwise_bleu(texts, language) / 100, list(map(words_of, texts))
        similarity, is_near_copy = (bleu + bleu.T) / 2, np.zeros(len(pool), dtype=bool)
        worth = _worth(pool, model_scores)
        chosen = [int(worth.argmax())]
        while len(chosen) < min(count, len(pool)):
            for place in np.flatnonzero(~is_near_copy):
                is_near_copy[place] = not really_differ(words[place], words[chosen[-1]])
            likeness = similarity[:, chosen].mean(1) + _NEAR_COPY * is_near_copy
            merit = worth + _MODEL_WEIGHT * model_scores - self.diversity * likeness
            merit[chosen] = -np.inf
            chosen.append(int(merit.argmax()))
        return [pool[place] for place in chosen]


def _worth(pool: Sequence[Candidate], model_scores: np.ndarray) -> np.ndarray:
    scores = np.array([candidate.score for candidate in pool], dtype=float)
    tokens = np.array([len(candidate.token_ids) for candidate in pool])
    lengths = np.array([1 + len(candidate.text) for candidate in pool])
    signs = {
        "score": scores,
        "log-probability": scores * tokens,
        "agreement": pairwise_chrf([candidate.text for candidate in pool]) @ _shares(scores * tokens) / 100,
        "brevity": np.log(lengths / (lengths @ _shares(model_scores * tokens))).clip(max=0),
    }
    judgements = np.array([candidate.judgement for candidate in pool])
    return judgements + sum(weight * signs[name] for name, weight in _WEIGHTS.items())


def _shares(log_probs: np.ndarray) -> np.ndarray:
    return np.exp(_FLATTENING * log_probs - np.logaddexp.reduce(_FLATTENING * log_probs))
