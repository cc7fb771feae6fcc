"""The few largest entries of long rows."""

import numpy as np
import torch
from numba import prange
from torch import Tensor

from pipeline.hardware.compiled import compiled, parallel

_FEW = 256  # ranking by counting is quadratic in k
_LEAST_LANES = 128
_RUN = 32


def top_k(scores: Tensor, k: int) -> tuple[Tensor, Tensor]:
    """`scores.topk(k)` for float32 [rows, columns], several times quicker on a CPU."""
    k = min(k, scores.shape[1])
    if scores.device.type != "cpu" or k > _FEW:
        return scores.topk(k)
    values, places = torch.empty(len(scores), k), torch.empty(len(scores), k, dtype=torch.int64)
    _top_of_rows(scores.contiguous().numpy(), values.numpy(), places.numpy())
    return values, places


@parallel
def _top_of_rows(scores: np.ndarray, values: np.ndarray, places: np.ndarray) -> None:
    for row in prange(len(scores)):
        top_of_row(scores[row], values[row], places[row])


@compiled
def top_of_row(scores: np.ndarray, values: np.ndarray, places: np.ndarray) -> None:
    """Fill `values`, descending, and `places`. Of equal scores the earlier comes first."""
    k = len(values)
    # Deal the scores into lanes. At least k scores reach the k-th best lane's maximum, and few exceed it.
    lanes = min(max(2 * k, _LEAST_LANES), len(scores))
    maxima = scores[:lanes].copy()
    for start in range(lanes, len(scores), lanes):
        dealt = scores[start : start + lanes]
        for lane in range(len(dealt)):
            maxima[lane] = max(maxima[lane], dealt[lane])
    threshold = maxima[_descending(maxima)[k - 1]]

    shortlist, best, count, tied = np.empty(len(scores), np.int32), np.empty_like(scores), 0, 0
    for start in range(0, len(scores), _RUN):
        run, below = scores[start : start + _RUN], np.int32(0)
        for place in range(len(run)):
            below = np.int32(below + (run[place] < threshold))
        if below == len(run):
            continue
        for place in range(len(run)):
            tied += run[place] == threshold
            shortlist[count], best[count] = start + place, run[place]
            count += not (run[place] < threshold or (run[place] == threshold and tied > k))
    order = _descending(best[:count])
    for rank in range(k):
        values[rank], places[rank] = best[order[rank]], shortlist[order[rank]]


@compiled
def _descending(values: np.ndarray) -> np.ndarray:
    """A stable argsort by counting, which is quadratic but vectorises and never branches."""
    order, taken = np.zeros(len(values), np.int64), np.zeros(len(values), np.int64)
    for place, value in enumerate(values):
        above = np.int32(0)
        for other in range(len(values)):
            above = np.int32(above + (values[other] > value))
        order[above + taken[above]] = place
        taken[above] += 1
    return order
