"""A combiner that is fitted on the validation split."""

from typing import Self

import numpy as np
from torch import Tensor

from pipeline import Combiner, DecodingStep, Validation


class Agreement(Combiner):
    """Trust the neighbours as far as the nearest was right when so many of them had its token."""

    replaces = ("knn.weight",)
    most: float = 0.9

    @property
    def needs_calibration(self) -> bool:
        return self.fitted_weights is None

    def fitted(self, validation: Validation) -> Self:
        right, seen = np.zeros(validation.k + 1, np.float32), np.ones(validation.k + 1, np.float32)
        for reference in validation.steps():
            nearest, agreeing = _nearest_token(reference.step)
            counts = agreeing[:, 0].cpu().numpy()
            np.add.at(seen, counts, 1)
            np.add.at(right, counts, (nearest[:, 0] == reference.tokens).cpu().numpy())
        return self.with_weights({"trust": right / seen})

    def combine(self, step: DecodingStep) -> tuple[Tensor, Tensor]:
        assert self.fitted_weights
        trust = self.fitted_weights.on(step.neighbours.tokens.device)["trust"]
        return self.most * trust[_nearest_token(step)[1]], step.neighbours.distances / -step.weighting()[1]


def _nearest_token(step: DecodingStep) -> tuple[Tensor, Tensor]:
    """The nearest neighbour's token, and how many neighbours have it: [slots, 1] each."""
    distances, tokens, _ = step.neighbours
    nearest = tokens.gather(1, distances.argmin(1, keepdim=True))
    return nearest, ((tokens == nearest) & step.neighbours.found).sum(1, keepdim=True)
