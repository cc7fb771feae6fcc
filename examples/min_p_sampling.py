"""A search of your own: pknn --config-dir examples method=knn search=min_p"""

import numpy as np

from pipeline import Sampling


class MinPSampling(Sampling):
    """Sample among the tokens that have at least a share of the likeliest one's probability."""

    magnitudes = {"share": ()}  # so that a tuning sweep records it
    share: float = 0.1

    def allowed(self, probs: np.ndarray) -> np.ndarray:  # [slots, tokens]
        return probs >= self.share * probs[:, :1]
