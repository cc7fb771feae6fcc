"""Choosing good candidates that differ from each other on average, which is what DP measures."""

import numpy as np

from pipeline.selection.consensus import Consensus


class Spread(Consensus):
    """As consensus, but a candidate is penalised for its mean likeness to those that are kept, not its greatest.

    So a near-copy of a good candidate can beat a poor one that resembles nothing. It costs the same.
    """

    name = "spread"
    magnitudes = {"diversity": (0, 1, 2, 4, 16)}

    def likeness(self, to_kept: np.ndarray) -> np.ndarray:
        return to_kept.mean(1)
