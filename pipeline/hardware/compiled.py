"""The few inner loops that Numba compiles, because no library call does them quickly on a CPU."""

import functools
from collections.abc import Callable
from typing import Any

import torch

import numba  # isort: skip  (after torch, so that both use one OpenMP thread pool)
import numpy as np
from numba import prange
from torch import Tensor

_FEW = 256  # ranking by counting is quadratic in k
_LEAST_LANES = 128
_RUN = 32


def compiled(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """The function as machine code, cached on disk where possible."""
    try:
        return numba.njit(function, cache=True, nogil=True, **options)
    except RuntimeError:  # no folder for the cache can be written
        return numba.njit(function, nogil=True, **options)


inlined = numba.njit(inline="always")
reassociated = functools.partial(compiled, fastmath={"reassoc", "contract"})  # lets sums vectorise


def allows_threads() -> bool:
    """Whether several threads may call parallel loops at once. Numba's fallback for a missing OpenMP does not."""
    _use_torchs_threads()
    return numba.threading_layer() != "workqueue"


def _use_torchs_threads() -> None:
    threads = torch.get_num_threads()
    numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))
    if torch.get_num_threads() != threads:  # starting Numba's threads resets the shared count
        torch.set_num_threads(threads)


def parallel(function: Callable[..., None]) -> Callable[..., None]:
    """Its `prange` loop runs on as many threads as torch uses."""
    kernel = compiled(function, parallel=True)

    @functools.wraps(function)
    def call(*arguments: Any) -> None:
        _use_torchs_threads()
        kernel(*arguments)

    return call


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
