"""A judge of your own: pknn --config-dir examples method=recommended judge=same_length"""

import math
from collections.abc import Callable, Sequence

from pipeline import Context, Judge


class SameLength(Judge):
    """A candidate that is far shorter or longer than its source has probably lost or added something."""

    ratio: float = 1.0
    """A translation's usual length over its source's."""

    def load(self, context: Context) -> Callable[[Sequence[tuple[str, str]]], list[float]]:
        # A judge with a model would load it here, onto context.device.
        return lambda pairs: [self._score(source, candidate) for source, candidate in pairs]

    def _score(self, source: str, candidate: str) -> float:
        return -abs(math.log((1 + len(candidate)) / (1 + self.ratio * len(source))))
