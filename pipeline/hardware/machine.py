"""What this machine offers, found without importing torch, so that a cached run stays quick."""

import contextlib
import functools
import os
import platform
import shutil
import subprocess
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

_LIBRARIES = ("perturbed-knn-mt", "torch", "faiss-cpu", "faiss-gpu", "numpy", "numba", "transformers", "sacrebleu")
_NO_CARD = ("", "-1", "NoDevFiles")  # the last is SLURM's


class Card(NamedTuple):
    """A GPU as NVIDIA's driver describes it."""

    name: str
    memory: str
    driver: str


@functools.cache
def cpu_name() -> str:
    """The processor's model."""
    return _cpu_fact("model name") or platform.processor() or platform.machine()


@functools.cache
def cpu_features() -> frozenset[str]:
    """Its instruction sets, under Linux's names. Empty on other systems."""
    return frozenset((_cpu_fact("flags") or _cpu_fact("Features")).split())


def _cpu_fact(name: str) -> str:
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        return next((line.partition(":")[2].strip() for line in lines if line.startswith(name)), "")
    return ""


def driver_cards() -> list[Card]:
    """The GPUs that the driver lists, whether or not torch can use them. Empty without a working driver."""
    query = ["nvidia-smi", "--query-gpu=name,memory.total,driver_version", "--format=csv,noheader"]
    try:
        lines = subprocess.run(query, capture_output=True, text=True, timeout=30, check=True).stdout.splitlines()
    except (OSError, subprocess.SubprocessError):
        return []
    return [Card(*line.rsplit(", ", 2)) for line in lines if line.count(", ") >= 2]


def was_given_gpu() -> bool:
    """Whether a scheduler or the user has handed this process a GPU."""
    if "CUDA_VISIBLE_DEVICES" in os.environ:
        return os.environ["CUDA_VISIBLE_DEVICES"].strip() not in _NO_CARD
    return any(os.environ.get(f"SLURM_{name}") for name in ("JOB_GPUS", "STEP_GPUS"))


def may_have_gpu() -> bool:
    """False only when it is certain that no GPU is in reach."""
    if "CUDA_VISIBLE_DEVICES" in os.environ:
        return was_given_gpu()
    return was_given_gpu() or bool(shutil.which("nvidia-smi")) or any(Path("/dev").glob("nvidia[0-9]*"))


@functools.cache
def library_versions() -> dict[str, str]:
    """The versions of Python and of the installed libraries that results can depend on."""
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions
