"""The bootstrap over sentences (Koehn, 2004): its draws, intervals and p-values."""

from collections.abc import Sequence

import numpy as np


def resampling_weights(sentences: int, resamples: int) -> np.ndarray:
    """How often each sentence is drawn: [resamples, sentences]. Sharing them between systems pairs the test."""
    return np.random.default_rng(0).multinomial(sentences, np.full(sentences, 1 / sentences), resamples).astype(float)


def whole_and_resampled(sentences: int, resamples: int) -> np.ndarray:
    """The same with a first row of ones, so that one pass gives a figure and then its resamples."""
    return np.vstack([np.ones(sentences), resampling_weights(sentences, resamples)])


def interval(values: np.ndarray) -> list[float]:
    """The ends of the middle 95%."""
    return np.percentile(values, [2.5, 97.5]).tolist()


def p_value(differences: np.ndarray) -> float:
    """Two-sided: how often the resampled difference is zero or changes sign."""
    differences = differences.round(9)  # equal lists may differ by rounding, always in the same direction
    rarer = min((differences <= 0).sum(), (differences >= 0).sum())
    return min(1.0, 2 * (int(rarer) + 1) / (len(differences) + 1))


def holm(p_values: Sequence[float]) -> list[float]:
    """The p-values, corrected so that the chance of any false finding among them stays below the level (Holm, 1979)."""
    corrected, highest = [0.0] * len(p_values), 0.0
    for rank, place in enumerate(np.argsort(p_values)):
        highest = max(highest, min(1.0, (len(p_values) - rank) * p_values[place]))
        corrected[place] = highest
    return corrected
