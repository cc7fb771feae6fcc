"""How many threads the process uses, and its allocator.

Every parallel product waits for its slowest thread. If another process takes one of the cores, all threads
wait for that one, and the run is slower than with fewer threads. So the count follows the cores that are free.
"""

import contextlib
import ctypes
import functools
import gc
import math
import os
import platform
import threading
import time
from pathlib import Path
from typing import NamedTuple

import torch

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_KERNEL_CACHES = ("ONEDNN_PRIMITIVE_CACHE_CAPACITY", "LRU_CACHE_CAPACITY")  # oneDNN's, and torch's in front of it
_KERNELS = 128  # of half a megabyte each. By default 1,024 are kept, so memory grows with every new length of batch
LANE_NAME = "pknn-lane"
_INTERVAL = 0.25  # seconds between looks at the load, which the kernel counts in hundredths


class Usage(NamedTuple):
    """Clocks, in seconds."""

    wall: float
    this_process: float
    everyone: float
    """The busy time of the cores that this process may run on."""


def threads_for(before: Usage, after: Usage, cores: int, limit: int) -> int:
    """As many threads as other processes left cores idle between two readings, within 1 and `limit`."""
    taken = ((after.everyone - before.everyone) - (after.this_process - before.this_process)) / (
        after.wall - before.wall
    )
    return max(1, min(limit, math.floor(cores - taken + 0.6)))  # one rival gets at least half of a shared core


def is_lane() -> bool:
    """Whether this thread works on one of several batches that run at once."""
    return threading.current_thread().name.startswith(LANE_NAME)


class _Governor:
    def __init__(self) -> None:
        self.limit = self.threads = 0
        self.last: Usage | None = None

    def __call__(self) -> None:
        if is_lane():  # whose threads are set already
            return
        if self.last and time.monotonic() - self.last.wall < _INTERVAL:
            return
        if torch.get_num_threads() != self.threads:  # someone else chose a number
            self.limit = self.threads = torch.get_num_threads()
        with contextlib.suppress(OSError, AttributeError):  # only Linux tells
            cores = os.sched_getaffinity(0)
            before, self.last = self.last, _usage(cores)
            if before and (wanted := threads_for(before, self.last, len(cores), self.limit)) != self.threads:
                torch.set_num_threads(wanted)
                self.threads = wanted


share_cores = _Governor()
"""Call between steps of long work. It costs a look at the clock."""


def _usage(cores: set[int]) -> Usage:
    names = {f"cpu{core}" for core in cores}
    lines = (line.split() for line in Path("/proc/stat").read_text().splitlines())
    ticks = sum(sum(map(int, fields[1:4])) for fields in lines if fields[0] in names)  # user, nice and system
    return Usage(time.monotonic(), time.process_time(), ticks / os.sysconf("SC_CLK_TCK"))


@functools.cache
def tune_process(threads: int | None) -> None:
    """Set the most threads to use, and make the allocator keep its memory."""
    if threads or (threads := _container_quota()):
        torch.set_num_threads(threads)
    for cache in _KERNEL_CACHES:
        os.environ.setdefault(cache, str(_KERNELS))
    if platform.libc_ver()[0] == "glibc":
        # By default each large tensor goes back to the kernel, and costs page faults again at the next step.
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, 1 << 27)
        libc.mallopt(_M_TRIM_THRESHOLD, 1 << 28)


def release_memory() -> None:
    """Give back what loading a model has left unused."""
    gc.collect()
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def _container_quota() -> int | None:
    """A container sees all the host's cores, however few it may use."""
    with contextlib.suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        return min(torch.get_num_threads(), math.ceil(quota / period))
    return None
