"""Timing contestants in turn, each in a process of its own so that its peak memory is its own too."""

import contextlib
import ctypes
import multiprocessing
import os
import resource
import statistics
import sys
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pipeline.hardware.machine import cpu_features, cpu_name

_LIMITS = (
    "_CPU_ISA",
    "_CPU_CAPABILITY",
    "NUMBA_CPU_NAME",
    "NUMBA_CPU_FEATURES",
    "_ENABLE_INSTRUCTIONS",
    "FAISS_OPT_LEVEL",
)

Contestant = Callable[[], Callable[[], Any]]
"""Loads what it needs, untimed, and returns the work to time."""

_work: Callable[[], Any]
_loading_peak = _loaded = 0  # bytes


@dataclass(frozen=True)
class Timing:
    seconds: float
    peak_bytes: int
    result: Any
    working_bytes: int = 0
    """The peak during the work, beyond what was held once it had loaded."""

    def cells(self, baseline: "Timing") -> list[str]:
        return [f"{self.seconds:.1f}", f"{baseline.seconds / self.seconds:.1f}", f"{self.peak_bytes / 1e9:.1f}"]


HEADINGS = ["seconds", "times faster", "peak GB"]


def race(contestants: Mapping[str, Contestant], rounds: int) -> dict[str, Timing]:
    """Medians over interleaved rounds. Only one process works at any time."""
    laps: dict[str, list[Timing]] = {name: [] for name in contestants}
    with contextlib.ExitStack() as stack:
        spawn = multiprocessing.get_context("spawn")
        workers = {name: stack.enter_context(ProcessPoolExecutor(1, spawn)) for name in contestants}
        for name, worker in workers.items():
            worker.submit(_load, contestants[name]).result()
        for _ in range(rounds):
            for name, worker in workers.items():
                laps[name].append(worker.submit(_lap).result())
                print(f"{name}: {laps[name][-1].seconds:.2f} s", file=sys.stderr)
    return {
        name: replace(rounds_run[-1], seconds=statistics.median(lap.seconds for lap in rounds_run))
        for name, rounds_run in laps.items()
    }


def machine() -> str:
    """The processor, its vector instructions, and any limit that the environment puts on them."""
    features = sorted(
        cpu_features() & {"avx2", "avx512f", "avx512_vnni", "avx512_bf16", "avx_vnni", "amx_tile", "asimd"}
    )
    limits = [f"{name}={value}" for name, value in os.environ.items() if name.endswith(_LIMITS)]
    return f"{len(os.sched_getaffinity(0))} cores of: {cpu_name()} ({', '.join(features)}). {' '.join(limits)}".strip()


def seconds_of(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _load(contestant: Contestant) -> None:
    global _work, _loading_peak, _loaded
    _work = contestant()
    _loading_peak = _resident("VmHWM")
    ctypes.CDLL(None).malloc_trim(0)  # what trials and warming up have left behind
    _loaded = _resident("VmRSS")
    Path("/proc/self/clear_refs").write_text("5")  # starts the peak anew


def _lap() -> Timing:
    start = time.perf_counter()
    result = _work()
    seconds, peak = time.perf_counter() - start, _resident("VmHWM")
    of_children = 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    return Timing(seconds, max(_loading_peak, peak, of_children), result, peak - _loaded)


def _resident(field: str) -> int:
    # getrusage would count the parent's memory at the time of the fork.
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in lines if line.startswith(field))
