"""Metrics, and values that keep their statistics by sentence, so that a report can resample the sentences."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from pipeline.scoring.bleu import ORDERS, bleu, chrf


def edit_rate(edits: np.ndarray, words: np.ndarray) -> np.ndarray:
    """Edits per 100 words of the references. As in sacrebleu, any edit against no words gives 100."""
    return 100 * np.where(words > 0, edits / np.maximum(words, 1), edits > 0)


def _ratio(sums: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):  # NaN where no sentence that counts was drawn
        return np.where(sums[:, 1] != 0, sums[:, 0] / sums[:, 1], np.nan)


# From statistics that are summed over the sentences, [samples, ...], to values. Stored runs refer to these names.
_FORMULAS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "ratio": _ratio,  # [2]: a sum, and what it is divided by
    "edit_rate": lambda sums: edit_rate(sums[:, 0], sums[:, 1]),  # [2]: edits and words
    "chrf": lambda sums: chrf(*sums.swapaxes(0, 1)),  # [3, orders]: matches, n-grams, and the reference's n-grams
    # [corpora, 9]: matches and n-grams by order, and the reference's length
    "mean_bleu": lambda sums: bleu(sums[..., :ORDERS], sums[..., ORDERS:-1], sums[..., -1]).mean(1),
}


class Measured(float):
    """A metric's value. Arithmetic on it gives a plain float, which has no interval."""

    formula: str
    statistics: np.ndarray
    """[sentences, ...]"""

    @classmethod
    def of(cls, formula: str, statistics: Any) -> Self:
        """The value that a formula gives for the sum of these statistics."""
        statistics = np.asarray(statistics)
        value = cls(_FORMULAS[formula](statistics.sum(0, keepdims=True))[0])
        value.formula, value.statistics = formula, statistics
        return value

    def resampled(self, weights: np.ndarray) -> np.ndarray:
        """The value under each row of `weights`, [samples, sentences]."""
        return _FORMULAS[self.formula](np.tensordot(weights, self.statistics, 1))

    def as_data(self) -> dict[str, Any]:
        """The arguments of `of`, for JSON."""
        return {"formula": self.formula, "statistics": self.statistics.tolist()}


def per_sentence(
    values: Sequence[float | None] | np.ndarray, counts: Sequence[float] | np.ndarray | None = None
) -> float | None:
    """The mean of a value for each list, in a form that gets intervals and paired tests in the report.

    With `counts`, it is the sum of the values over the sum of the counts, as for errors per word. A list whose value
    is None or NaN is left out. The result is None if nothing is left.
    """
    columns = np.array(values, float), np.ones(len(values)) if counts is None else np.array(counts, float)
    statistics = np.stack(columns, 1)
    statistics[np.isnan(statistics).any(1)] = 0
    value = Measured.of("ratio", statistics)
    return value if math.isfinite(value) else None
