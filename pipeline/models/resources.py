"""Fitting the work to the machine: the device, batch sizes, threads and the allocator."""

import ctypes
import functools
import logging
import platform
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import torch

from pipeline.errors import InputError

log = logging.getLogger(__name__)

Item = TypeVar("Item")
Result = TypeVar("Result")

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def choose_device(name: str) -> torch.device:
    if name == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    device = torch.device(name)
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        raise InputError(f"device={name}, but torch finds {torch.cuda.device_count()} GPUs. Set device=auto.")
    return device


def in_batches(items: Sequence[Item], size: int, work: Callable[[Sequence[Item]], Result]) -> Iterator[Result]:
    """`work` on each batch in turn. After an out-of-memory error the batches are half as large."""
    done = 0
    while done < len(items):
        batch = items[done : done + size]
        try:
            with torch.inference_mode():
                result = work(batch)
        except RuntimeError as error:  # FAISS has no exception class for it
            if not isinstance(error, torch.OutOfMemoryError) and "out of memory" not in str(error):
                raise
            if len(batch) == 1:
                raise InputError("out of memory on a single sentence. Use a larger GPU, or device=cpu.") from error
            size = len(batch) // 2
            log.warning("Out of memory; continuing with batches of %d.", size)
        else:
            done += len(batch)
            yield result
            continue
        torch.cuda.empty_cache()  # here, where the exception no longer holds the tensors


def by_token_budget(lengths: Sequence[int], budget: int) -> Iterator[slice]:
    """Consecutive items, as many as fit in `budget` tokens once padded."""
    start = longest = 0
    for end, length in enumerate(lengths):
        longest = max(longest, length)
        if end > start and (end + 1 - start) * longest > budget:
            yield slice(start, end)
            start, longest = end, length
    if start < len(lengths):
        yield slice(start, len(lengths))


@functools.cache
def tune_process(threads: int | None) -> None:
    if threads:
        torch.set_num_threads(threads)
    if platform.libc_ver()[0] == "glibc":
        # By default each large tensor goes back to the kernel, and costs page faults again at the next step.
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, 1 << 27)
        libc.mallopt(_M_TRIM_THRESHOLD, 1 << 28)
