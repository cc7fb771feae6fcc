"""A search of your own: pknn --config-dir examples method=knn search=epsilon"""

import numpy as np

from pipeline import Sampling


class EpsilonSampling(Sampling):
    """Sample among the tokens whose probability is at least epsilon (Hewitt et al., 2022)."""

    magnitudes = {"epsilon": ()}  # so that a tuning sweep records it
    epsilon: float = 0.02

    def allowed(self, probs: np.ndarray) -> np.ndarray:  # [slots, tokens]
        return probs >= self.epsilon
