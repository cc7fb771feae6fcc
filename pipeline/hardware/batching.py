"""Cutting work into batches that fit in memory."""

import logging
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import torch

from pipeline.errors import InputError
from pipeline.hardware.threads import share_cores
from pipeline.turns import give_way

log = logging.getLogger(__name__)

Item = TypeVar("Item")
Result = TypeVar("Result")


def is_out_of_memory(error: RuntimeError) -> bool:
    """On a GPU. FAISS has no exception class for it."""
    return isinstance(error, torch.OutOfMemoryError) or "out of memory" in str(error)


def in_batches(items: Sequence[Item], size: int, work: Callable[[Sequence[Item]], Result]) -> Iterator[Result]:
    """`work` on each batch in turn. After an out-of-memory error the batches are half as large."""
    done = 0
    while done < len(items):
        give_way()
        share_cores()
        batch = items[done : done + size]
        try:
            with torch.inference_mode():
                result = work(batch)
        except RuntimeError as error:
            if not is_out_of_memory(error):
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
