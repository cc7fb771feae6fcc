"""A sweep's jobs: giving each its place, checking them, building what they share, and launching them."""

import dataclasses
import logging
import re
import uuid
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from pipeline.cli.arguments import quote
from pipeline.cli.config import settings_of
from pipeline.config.schema import Settings
from pipeline.credentials import without_credentials
from pipeline.errors import InputError
from pipeline.files import shared_disk
from pipeline.runs import records, run_files
from pipeline.runs.cache import digest
from pipeline.runs.description import Description
from pipeline.runs.experiment import check_inputs
from pipeline.runs.plan import ORDER, Work, plan
from pipeline.runs.score import Scoring
from pipeline.runs.workspace import Workspace
from pipeline.sweeps.folder import check_job_folder
from pipeline.sweeps.launchers import Launcher, Overrides

log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Job:
    """One run of a sweep."""

    overrides: Overrides
    settings: Settings
    config: dict[str, Any]


@dataclasses.dataclass
class JobRunner:
    """Makes and runs the jobs of one sweep, each in a folder of its own under `folder`."""

    compose: Callable[[Overrides], DictConfig]
    launcher: Launcher
    folder: Path
    uid: str = dataclasses.field(default_factory=lambda: uuid.uuid4().hex)

    def jobs(self, points: Sequence[Overrides], common: Collection[str], first: int = 0) -> list[Job]:
        """A job for each list of overrides, numbered from `first`. It is named by those that are not `common`."""
        jobs = []
        for number, overrides in enumerate(points, first):
            config = self.compose(placed := self._placed(overrides, common, number))
            jobs.append(Job(placed, *settings_of(config, config.hydra)))
        return jobs

    def _placed(self, overrides: Overrides, common: Collection[str], number: int) -> Overrides:
        varied = [override.replace("'", "") for override in overrides if override not in common]
        words = "-".join([f"{number:02}", *map(records.short_key, varied)]).replace("method=", "")
        name = re.sub(r"[^\w.=-]+", "-", words)[:120]
        return [
            *(override for override in overrides if not override.startswith("output_dir=")),
            f"output_dir={quote(str(self.folder / name))}",
            f"task.sweep={quote(self.uid)}",
            f"task.number={number}",
            f"task.varied=[{','.join(map(quote, varied))}]",
        ]

    def prepare(self, jobs: Sequence[Job]) -> None:
        """Check their folders and inputs and, where they run side by side, build what they share."""
        for job in jobs:
            check_job_folder(job.settings, job.config)
        plans = [_check(job, self.launcher.parallel) for job in jobs]
        if self.launcher.parallel:
            self._build_shared(jobs, plans)

    def run(self, jobs: Sequence[Job]) -> list[records.RunRecord]:
        """Each job's record, which for a failed one has its error."""
        errors = self.launch(jobs, [job.overrides for job in jobs], any(job.settings.uses_device for job in jobs))
        return [_record_of(job, error) for job, error in zip(jobs, errors, strict=True)]

    def launch(self, jobs: Sequence[Job], tasks: list[Overrides], uses_device: bool) -> list[str | None]:
        """Run these tasks of the jobs, and return each one's error."""
        needs_gpu = uses_device and any(job.settings.device != "cpu" for job in jobs)
        tasks = tasks if needs_gpu else [[*overrides, "device=cpu"] for overrides in tasks]
        return self.launcher.run(tasks, jobs[0].settings, needs_gpu)

    def _build_shared(self, jobs: Sequence[Job], plans: list[dict[str, Work]]) -> None:
        """Step by step, each different artifact once, so that no job waits on another's lock."""
        for name in ORDER:
            planned = [(job, work[name]) for job, work in zip(jobs, plans, strict=True) if name in work]
            pending = {work.artifact.key: (job, work) for job, work in planned if work.is_launched_first}.values()
            tasks = [
                [*job.overrides, f"task.step={name}", f"task.shard={shard}"]
                for job, work in pending
                if not work.is_done()
                for shard in range(job.settings.runtime.shards if work.chunks else 1)
            ]
            if tasks:
                log.info("Step %s: %d jobs.", name, len(tasks))
                errors = self.launch(jobs, tasks, any(work.uses_device for _, work in pending))
                if error := next(filter(None, errors), None):
                    raise InputError(f"step {name} failed: {error}")


def taken_over(job: Job) -> records.RunRecord | None:
    """The run that an earlier sweep finished in the job's folder, made this sweep's, if nothing has changed since."""
    settings = job.settings
    try:
        record = records.RunRecord.read(settings.output_dir / records.RUN)
    except (OSError, InputError):
        return None
    workspace = Workspace(settings)
    sentences = workspace.sentences(settings.split)
    is_same = record.description == Description(workspace, sentences=sentences).parts()
    is_same &= record.test_set == digest([sentences.sources, sentences.references])
    is_same &= all(record.config[key] == job.config[key] for key in ("experiment", "method", "metrics", "explain"))
    if not (is_same and all((record.folder / name).exists() for name in record.files)):
        return None
    record.uid, record.sweep = records.job_uid(settings), settings.task.sweep
    record.config = without_credentials(job.config)  # whose keys may be an earlier release's
    record.write(record.path)
    return record


def _check(job: Job, runs_elsewhere: bool) -> dict[str, Work]:
    """Downloads happen here too, since compute nodes often have no network."""
    # A login node has no GPU.
    workspace = Workspace(job.settings.model_copy(update={"device": "cpu"}) if runs_elsewhere else job.settings)
    work = {} if job.settings.score.nbest else plan(workspace, check_inputs(workspace))
    if runs_elsewhere or ("main" in work and not work["main"].is_done()):
        Scoring(workspace).load_models()
    return work


def _record_of(job: Job, error: str | None) -> records.RunRecord:
    settings, folder = job.settings, job.settings.output_dir
    finished = records.RUN if settings.stage.generates else records.BUILD
    path = folder / (records.FAILURE if error else finished)
    shared_disk.refresh(folder)
    is_written = shared_disk.is_there(path) if error else shared_disk.wait_for(path)
    if is_written and (record := run_files.record_in(path)) and record.uid == records.job_uid(settings):
        return record
    record = records.begin_record(job.settings, job.config)  # it died before it could say so
    run_files.save_failure(record, folder, error or "it left no result")
    return record
