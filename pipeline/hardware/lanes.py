"""Two batches at once on a CPU, each with half of the threads.

Between its products a step is one thread's work, and the other cores idle. A second batch fills those gaps, since the
kernels release Python's lock. More than two would mostly wait for that lock.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import torch

from pipeline.hardware.batching import in_batches
from pipeline.hardware.compiled import allows_threads
from pipeline.hardware.threads import LANE_NAME, share_cores
from pipeline.turns import takes_turns

LANES = 2

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_lanes(items: Sequence[Item], size: int, work: Callable[[Sequence[Item]], Result]) -> Iterator[Result]:
    """As `in_batches`, with `size` items under way in all. The items ascend in cost, and `work` is thread-safe."""
    share_cores()
    threads = torch.get_num_threads()
    if min(threads, size, len(items)) < LANES or not allows_threads() or takes_turns():
        yield from in_batches(items, size, work)
        return

    @torch.inference_mode()
    def run(batch: Sequence[Item]) -> Result:
        if torch.get_num_threads() != threads // LANES:
            torch.set_num_threads(threads // LANES)
        return work(batch)

    count = min(len(items), LANES * -(-len(items) // size))
    edges = [len(items) * number // count for number in range(count + 1)]
    # The costliest go first, so that both lanes end together.
    tasks = [_pool().submit(run, items[start:stop]) for start, stop in reversed(list(itertools.pairwise(edges)))]
    try:
        yield from (task.result() for task in reversed(tasks))
    finally:
        for task in tasks:
            task.cancel()
        torch.set_num_threads(threads)  # which new threads inherit


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(LANES, LANE_NAME)
