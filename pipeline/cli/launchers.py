"""Running a sweep's jobs: in this process, as processes on this machine, or on SLURM.

Hydra's submitit plugin supplies the settings and the function that each job runs. Submitting and waiting are
done here, because the plugin hides GPUs from local jobs and abandons a sweep at its first killed job.
"""

import getpass
import logging
import os
import re
import shlex
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from typing import Any

from hydra.core.singleton import Singleton
from hydra.core.utils import JobReturn

from pipeline.errors import InputError, first_line
from pipeline.files.paths import PACKAGE, SHIPPED
from pipeline.stages.settings import Settings

log = logging.getLogger(__name__)

Overrides = list[str]
Errors = list[str | None]

_COMMON_KEYS = (
    "timeout_min",
    "cpus_per_task",
    "gpus_per_node",
    "tasks_per_node",
    "mem_gb",
    "nodes",
    "name",
    "stderr_to_stdout",
)
_GPU_KEYS = ("gpus_per_node", "gpus_per_task", "gres", "cpus_per_gpu", "mem_per_gpu")
_DEFAULT_ARRAY_LIMIT = 1001
_SECONDS_BETWEEN_QUERIES = 10  # also how long a result may take to show on a shared disk


class Launcher:
    """Any of Hydra's launchers, used as it is."""

    def __init__(self, plugin: Any, batch_size: int | None) -> None:
        self.plugin, self.batch_size = plugin, batch_size
        self.parallel = type(plugin).__name__ != "BasicLauncher"

    def run(self, jobs: Sequence[Overrides], settings: Settings, needs_gpu: bool) -> Errors:
        """Run a job for each list of overrides, wait for all, and return each one's error."""
        results: list[JobReturn] = []
        for batch in _batches(jobs, self.batch_size or len(jobs)):
            results += self.plugin.launch(batch, initial_job_idx=len(results))
        return [result.return_value for result in results]


class _Submitit(Launcher):
    def submit(self, cluster: str, jobs: Sequence[Overrides], first: int, options: dict, environment: dict) -> list:
        import submitit

        if SHIPPED != PACKAGE:  # a checkout, which need not be installed
            paths = filter(None, [str(PACKAGE.parent), os.environ.get("PYTHONPATH")])
            environment = environment | {"PYTHONPATH": os.pathsep.join(paths)}
        # -P keeps the working folder off the import path, where a user's own pipeline.py would replace ours.
        python = shlex.join(["env", *(f"{name}={value}" for name, value in environment.items()), sys.executable, "-P"])
        named = {key if key in _COMMON_KEYS else f"{cluster}_{key}": value for key, value in options.items()}
        folder, timeouts = named.pop(f"{cluster}_submitit_folder"), named.pop(f"{cluster}_max_num_timeout", 0)
        setup: dict[str, Any] = {f"{cluster}_python": python, f"{cluster}_max_num_timeout": timeouts}
        executor = submitit.AutoExecutor(folder, cluster, **setup)
        executor.update_parameters(**{key: value for key, value in named.items() if value is not None})
        state = Singleton.get_state()
        calls = [(job, "hydra.sweep.dir", number, str(number), state) for number, job in enumerate(jobs, first)]
        return executor.map_array(self.plugin, *zip(*calls, strict=True))

    @staticmethod
    def error_of(job: Any) -> str | None:
        """The outcome of a job that has ended."""
        from submitit.core.utils import UncompletedJobError

        task = job.task(0)
        try:
            if task.paths.result_pickle.exists():
                return task.result().return_value
        except UncompletedJobError:
            pass
        return f"job {job.job_id} died; see {task.paths.stderr}"


class LocalLauncher(_Submitit):
    """Processes on this machine. Those that run side by side share out its cards and cores."""

    def run(self, jobs: Sequence[Overrides], settings: Settings, needs_gpu: bool) -> Errors:
        workers = min(self.batch_size or len(jobs), len(jobs))
        cards = _visible_cards() if needs_gpu else []
        # device=cuda:N counts among all the cards, so then each job must see them all.
        shares = [cards] * workers if ":" in settings.device else share_cards(cards, workers)
        if ":" not in settings.device and (most := self.plugin.params["gpus_per_node"]) is not None:
            shares = [share[:most] for share in shares]
        threads = os.environ.get("OMP_NUM_THREADS") or max(1, _usable_cores() // workers)
        submitted: list[Any] = []
        latest: list[Any] = [None] * workers
        for overrides in jobs:
            while not (idle := [worker for worker, job in enumerate(latest) if job is None or job.done()]):
                time.sleep(0.1)
            environment = {"CUDA_VISIBLE_DEVICES": ",".join(shares[idle[0]]), "OMP_NUM_THREADS": threads}
            (latest[idle[0]],) = self.submit("local", [overrides], len(submitted), self.plugin.params, environment)
            submitted.append(latest[idle[0]])
        while not all(job.done() for job in submitted):
            time.sleep(0.1)
        return [self.error_of(job) for job in submitted]


def share_cards(cards: list[str], workers: int) -> list[list[str]]:
    """Each worker's cards. With fewer cards than workers, some share one."""
    return [cards[worker % len(cards) :: workers] if cards else [] for worker in range(workers)]


def _visible_cards() -> list[str]:
    if (named := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        return [card.strip() for card in named.split(",") if card.strip()]
    import torch

    return [str(card) for card in range(torch.cuda.device_count())]


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class SlurmLauncher(_Submitit):
    """Job arrays on SLURM."""

    def run(self, jobs: Sequence[Overrides], settings: Settings, needs_gpu: bool) -> Errors:
        limit = re.search(r"MaxArraySize\s*=\s*(\d+)", _ask_slurm("scontrol", "show", "config") or "")
        size = min(self.batch_size or len(jobs), max(1, int(limit[1])) if limit else _DEFAULT_ARRAY_LIMIT)
        errors: Errors = []
        for batch in _batches(jobs, size):
            submitted = self._submit_array(batch, len(errors), settings, needs_gpu)
            _wait_for_slurm(submitted)
            errors += map(self.error_of, submitted)
        return errors

    def _submit_array(self, jobs: Sequence[Overrides], first: int, settings: Settings, needs_gpu: bool) -> list:
        from submitit.core.utils import FailedJobError

        options = dict(self.plugin.params)
        if not needs_gpu:
            options |= {key: None for key in _GPU_KEYS if key != "gres" or "gpu" in (options[key] or "")}
            options["partition"] = settings.runtime.cpu_partition or options["partition"]
        if options["cpus_per_task"]:  # since SLURM 22.05, srun does not inherit it from sbatch
            options["setup"] = [f"export SRUN_CPUS_PER_TASK={int(options['cpus_per_task'])}", *(options["setup"] or [])]
        try:
            return self.submit("slurm", jobs, first, options, {})
        except (FailedJobError, RuntimeError) as error:
            if not needs_gpu and any(map(self.plugin.params.get, _GPU_KEYS)):
                log.warning("SLURM refused jobs without a GPU, so they ask for one. runtime.cpu_partition avoids that.")
                return self._submit_array(jobs, first, settings, needs_gpu=True)
            raise InputError(
                f"SLURM did not take the jobs ({first_line(error)}). "
                "Check hydra.launcher.partition, gpus_per_node, cpus_per_task and mem_gb against `sinfo`."
            ) from error


def _wait_for_slurm(jobs: list[Any]) -> None:
    """Until each job has a result or has left the queue. submitit would ask sacct, which not every cluster has."""
    running, asked = {job.job_id: job for job in jobs}, time.monotonic()
    absent: set[str] = set()
    while running := {name: job for name, job in running.items() if not job.task(0).paths.result_pickle.exists()}:
        time.sleep(0.5)
        if time.monotonic() - asked > _SECONDS_BETWEEN_QUERIES:
            running = {name: job for name, job in running.items() if name not in absent}
            queue = _ask_slurm("squeue", "--noheader", "--array", "--all", "--format=%i", f"--user={getpass.getuser()}")
            absent, asked = set() if queue is None else set(running) - set(queue.split()), time.monotonic()


def _ask_slurm(*command: str) -> str | None:
    """None if the controller does not answer, which says nothing about the jobs."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}  # filters
    try:
        return subprocess.run(command, capture_output=True, text=True, timeout=120, check=True, env=environment).stdout
    except (OSError, subprocess.SubprocessError):
        return None


def _batches(jobs: Sequence[Overrides], size: int) -> Iterator[Sequence[Overrides]]:
    return (jobs[start : start + size] for start in range(0, len(jobs), size))


def launcher_for(plugin: Any, batch_size: int | None) -> Launcher:
    """The launcher for the plugin that `hydra/launcher=` chose."""
    kinds = {"LocalLauncher": LocalLauncher, "SlurmLauncher": SlurmLauncher}
    return kinds.get(type(plugin).__name__, Launcher)(plugin, batch_size)
