"""Asking SLURM about its limits and our jobs. submitit would ask sacct, which not every cluster has."""

import getpass
import logging
import os
import re
import subprocess
import time
from collections.abc import Mapping
from pathlib import Path

from pipeline.files import shared_disk

log = logging.getLogger(__name__)

_DEFAULT_ARRAY_LIMIT = 1001
_SECONDS_BETWEEN_QUERIES = 5
_QUERIES_BEFORE_WARNING = 12
_SUCCEEDED = "COMPLETED"
_NO_RESULT = "it left no result. output_dir must be on a disk that all nodes share"
_FAILURES = {
    "OUT_OF_MEMORY": "it ran out of memory. Raise hydra.launcher.mem_gb, or mem_per_gpu if you have set that",
    "TIMEOUT": "it ran out of time. Raise hydra.launcher.timeout_min",
    "CANCELLED": "it was cancelled",
    "PREEMPTED": "it was preempted",
    "NODE_FAIL": "its node failed",
    "BOOT_FAIL": "its node did not start",
    "DEADLINE": "it missed its deadline",
    "FAILED": "it failed or was killed",
}


class Queue:
    """SLURM's queue: that of the default cluster, or of those that sbatch's option `clusters` names."""

    def __init__(self, clusters: str | None = None) -> None:
        # squeue's variables could filter our jobs out.
        self.environment = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
        self.environment |= {"SLURM_CLUSTERS": clusters} if clusters else {}

    def array_limit(self) -> int:
        """The most jobs that the cluster takes in one array."""
        limit = re.search(r"MaxArraySize\s*=\s*(\d+)", self._ask("scontrol", "show", "config") or "")
        return max(1, int(limit[1])) if limit else _DEFAULT_ARRAY_LIMIT

    def wait_for_results(self, results: Mapping[str, Path]) -> dict[str, str]:
        """Wait until each job's result file shows, or the job is lost. Returns what became of the lost ones, by id."""
        awaited, lost = dict(results), dict[str, str]()
        ended_at: dict[str, float] = {}
        asked_at, unanswered = time.monotonic(), 0
        while awaited := _still_missing(awaited):
            time.sleep(0.5)
            if time.monotonic() - asked_at < _SECONDS_BETWEEN_QUERIES:
                continue
            states, asked_at = self._states(), time.monotonic()
            unanswered = unanswered + 1 if states is None else 0
            if unanswered == _QUERIES_BEFORE_WARNING:
                log.warning("squeue does not answer. Until it does, a job that dies goes unnoticed.")
            if states is None:
                continue
            for job in list(awaited):
                state = states.get(job, _SUCCEEDED)  # one that SLURM has forgotten may have
                if state != _SUCCEEDED and state not in _FAILURES:
                    ended_at.pop(job, None)
                    continue
                # A failure must be seen twice, as a job passes through such states on its way back into the queue.
                patience = 0 if state in _FAILURES else shared_disk.PATIENCE
                if asked_at - ended_at.setdefault(job, asked_at) > patience:
                    lost[job] = _FAILURES.get(state, _NO_RESULT)
                    log.warning("Job %s is lost: %s.", job, lost[job])
                    del awaited[job]
        return lost

    def _states(self) -> dict[str, str] | None:
        """The states of the user's jobs, by id. SLURM forgets a job some minutes after its end."""
        options = ("--noheader", "--array", "--all", "--states=all", "--format=%i %T", f"--user={getpass.getuser()}")
        queue = self._ask("squeue", *options)
        return None if queue is None else dict(re.findall(r"^\s*(\S+) (\S+)", queue, re.MULTILINE))

    def _ask(self, *command: str) -> str | None:
        """None if the controller does not answer, which says nothing about the jobs."""
        try:
            return subprocess.check_output(
                command, stderr=subprocess.DEVNULL, text=True, timeout=120, env=self.environment
            )
        except (OSError, subprocess.SubprocessError):
            return None


def _still_missing(results: Mapping[str, Path]) -> dict[str, Path]:
    """Only files that their folder lists are looked up, so that no client comes to remember one as missing."""
    listed = {}
    for folder in {path.parent for path in results.values()}:
        shared_disk.refresh(folder)
        listed[folder] = shared_disk.names_in(folder)
    return {job: path for job, path in results.items() if not (path.name in listed[path.parent] and path.exists())}
