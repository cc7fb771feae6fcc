"""The few inner loops that Numba compiles, because no library call does them quickly on a CPU."""

import functools
from collections.abc import Callable
from typing import Any

import torch

import numba  # isort: skip  (after torch, so that both use one OpenMP thread pool)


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
