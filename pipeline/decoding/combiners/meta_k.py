"""The network of Adaptive kNN-MT (Zheng et al., 2021).

It reads the k distances, and how many different tokens the nearest 1, 2, ... k neighbours have. It gives a probability
to each number of neighbours among 0, 1, 2, 4, ... k, and the result is that mixture of p_knn's, with the model for 0.
"""

import torch
from torch import Tensor

from pipeline.decoding.combiners.network import Inputs
from pipeline.decoding.combiners.step import DecodingStep
from pipeline.decoding.weighting import Weighting
from pipeline.hardware.uploads import constant_indices

_MISSING = 2.0  # times the spread: the distance that a missing neighbour shows


def _sizes(k: int) -> tuple[int, ...]:
    return (*(1 << power for power in range((k - 1).bit_length())), k)


class MetaKDesign:
    """A `Design`. Its context is each neighbour's part of p_knn, for each number of them: [slots, sizes, k]."""

    def inputs(self, step: DecodingStep) -> Inputs:
        distances, k = step.neighbours.distances, step.neighbours.distances.shape[1]
        ordered, order = distances.sort(dim=1, stable=True)
        counts = (_is_first(step.neighbours.tokens.gather(1, order)) & ordered.isfinite()).cumsum(1)
        features = torch.cat([(ordered / step.spread).clamp(max=_MISSING), counts], 1)

        _, temperature = Weighting().weigh(distances, step.slots.sentences, step.knn, step.batch)
        is_beyond = order.argsort(1)[:, None] >= constant_indices(distances.device, _sizes(k))[:, None]
        parts = (distances / -temperature)[:, None].masked_fill(is_beyond, -torch.inf).softmax(2)
        return Inputs(features, parts.nan_to_num(0))  # NaN if none was found

    def output_count(self, k: int) -> int:
        return 1 + len(_sizes(k))

    def scores(self, outputs: Tensor, context: Tensor) -> Tensor:
        choices = outputs.softmax(1)  # [slots, 1 + sizes]
        shares = torch.cat([choices[:, :1], (choices[:, 1:, None] * context).sum(1)], 1)
        return shares.clamp(min=1e-30).log()


def _is_first(tokens: Tensor) -> Tensor:
    """Whether no earlier column of its row has the same token."""
    ordered, order = tokens.sort(dim=1, stable=True)
    starts_run = ordered.diff(dim=1, prepend=ordered[:, :1] - 1) != 0
    return torch.zeros_like(starts_run).scatter_(1, order, starts_run)
