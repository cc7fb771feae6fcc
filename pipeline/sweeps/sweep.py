"""A multirun: check its jobs, run them, choose the winners, and report."""

import contextlib
import dataclasses
import logging
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Protocol

from pipeline.cli import doctor
from pipeline.config import tuned
from pipeline.config.schema import Settings
from pipeline.errors import InputError
from pipeline.files import shared_disk
from pipeline.files.owned import OwnedFolder, claimed
from pipeline.report.columns import refuse_unknown
from pipeline.report.results import compare
from pipeline.report.significance import refuse_unknown_base
from pipeline.report.tables.published import verifications
from pipeline.report.tracking import track
from pipeline.runs.description import unused_keys, warn_of_unused
from pipeline.runs.plan import forecast
from pipeline.runs.records import RunRecord
from pipeline.runs.sweep_record import Course, SweepRecord
from pipeline.runs.workspace import Workspace
from pipeline.sweeps.folder import clear_unfinished, earlier_sweep
from pipeline.sweeps.jobs import Job, JobRunner
from pipeline.sweeps.launchers import Overrides
from pipeline.sweeps.winners import add_winners

log = logging.getLogger(__name__)


class Schedule(Protocol):
    """Which jobs a sweep runs."""

    @property
    def extent(self) -> str:
        """How many, in words."""

    def jobs_to_check(self, runner: JobRunner) -> list[Job]:
        """All its jobs, or else some that have every kind of value."""

    def course(self, checked: Sequence[Job]) -> Course | None:
        """What decides its jobs, if those that were checked are not all."""

    def run(self, runner: JobRunner, checked: Sequence[Job]) -> Iterator[list[RunRecord]]:
        """Run them, and yield their records as they finish."""


@dataclasses.dataclass(frozen=True)
class Grid:
    """A job for each list of overrides, all at once."""

    points: Sequence[Overrides]

    @property
    def extent(self) -> str:
        return f"{len(self.points)} jobs"

    def jobs_to_check(self, runner: JobRunner) -> list[Job]:
        return runner.jobs(self.points, set.intersection(*map(set, self.points)))

    def course(self, checked: Sequence[Job]) -> None:
        return None

    def run(self, runner: JobRunner, checked: Sequence[Job]) -> Iterator[list[RunRecord]]:
        yield runner.run(checked)


def run_sweep(schedule: Schedule, runner: JobRunner) -> None:
    """Nothing starts until every job's settings, inputs and folder are known to be good."""
    jobs = schedule.jobs_to_check(runner)
    first, all_settings = jobs[0].settings, [job.settings for job in jobs]
    if not first.stage.launchable or first.input == "-":
        alone = "input=-" if first.stage.launchable else f"stage={first.stage.name}"
        raise InputError(f"{alone} is not for sweeps. Leave out -m, +sweep and hydra/launcher.")
    if first.stage.command:
        return _run_command(jobs[0], runner)
    refuse_unknown(first.report.columns, [metric for job in jobs for metric in job.settings.metric.values()])
    refuse_unknown_base(first.report.against, all_settings)
    warn_of_unused(unused_keys([key for job in jobs for key in job.settings.task.given], all_settings))
    if first.dry_run:
        print("\n\n".join(dict.fromkeys(forecast(Workspace(job.settings)) for job in jobs)))
        print(f"\n{schedule.extent}. Each artifact is built once, however many of them need it.")
        return

    outcomes: list[RunRecord] = []
    with contextlib.ExitStack() as once_released, claimed(runner.folder) as folder:
        sweep = _begun(schedule, runner, jobs, folder)
        once_released.callback(lambda: _track(first, runner.folder, sweep, []))  # as finished, or else as killed
        _track(first, runner.folder, sweep, [])
        for finished in schedule.run(runner, jobs):
            outcomes += finished
            _track(first, runner.folder, sweep, finished)
        clear_unfinished(runner.folder, {record.folder for record in outcomes})
        sweep = _finished(sweep, first, outcomes, folder)
        _report(first, [record for record in outcomes if record.metrics], sweep, runner.folder)
    if failed := [record for record in outcomes if record.error]:
        reasons = "".join(f"\n  {record.name}: {record.error}" for record in failed)
        raise InputError(
            f"{len(failed)} of {len(outcomes)} jobs failed. Repeat the command to redo only those.{reasons}"
        )
    verified = verifications(compare(outcomes)) if first.sweep.verify else []
    if differing := [found.name for found in verified if found.differs]:
        raise InputError(f"{', '.join(differing)} differs from the published run. The table says what to check.")


def _begun(schedule: Schedule, runner: JobRunner, jobs: list[Job], folder: OwnedFolder) -> SweepRecord:
    """Check the folder, build what the jobs share, and store the sweep's record."""
    first, course = jobs[0].settings, schedule.course(jobs)
    earlier = earlier_sweep(folder, [job.settings for job in jobs], course)
    varied = dict.fromkeys(override.partition("=")[0] for job in jobs for override in job.settings.task.varied)
    name, files = f"sweep {first.sweep.name or ', '.join(varied)}", earlier.files if earlier else ()
    sweep = SweepRecord(runner.uid, first.experiment, name, time.time(), files=files, course=course)
    log.info("%s: %s in %s", sweep.name, schedule.extent, folder.path)
    if first.sweep.rule and not first.metric:
        log.info("Tuning skips the metrics that its rule does not need. To add one, name it, as in metrics.pll=true.")
    runner.prepare(jobs)
    sweep.commit(folder, earlier)
    return sweep


def _finished(sweep: SweepRecord, settings: Settings, outcomes: list[RunRecord], folder: OwnedFolder) -> SweepRecord:
    """The record with its winners, which is stored with their values."""
    failed = sum(bool(record.error) for record in outcomes)
    values = tuned.Tuned.read(settings.tuned) if settings.tuned else tuned.Tuned()
    winners = add_winners(values, outcomes, settings.sweep) if settings.sweep.rule and not failed else []
    if winners:
        folder.stage(tuned.FILE, values.as_yaml())
    files = [tuned.FILE] if winners else sweep.files
    finished = dataclasses.replace(sweep, finished=time.time(), failed=failed, winners=winners, files=files)
    finished.commit(folder, sweep)
    return finished


def _track(settings: Settings, folder: Path, sweep: SweepRecord, outcomes: list[RunRecord]) -> None:
    if settings.mlflow.enabled:
        track(settings.mlflow.tracking_uri, folder, outcomes, [(sweep, folder)])


def _run_command(job: Job, runner: JobRunner) -> None:
    """`pknn doctor` on a node that the launcher chooses."""
    findings = job.settings.output_dir / doctor.FILE
    findings.unlink(missing_ok=True)
    (error,) = runner.launch([job], [job.overrides], uses_device=True)
    if shared_disk.is_there(findings) if error else shared_disk.wait_for(findings):
        print(findings.read_text(encoding="utf-8"))
    if error:
        raise InputError(error)


def _report(settings: Settings, scored: list[RunRecord], sweep: SweepRecord, folder: Path) -> None:
    if not scored:
        print(f"Results: {folder}")
        return
    from pipeline.report.report import report_settings, write_report

    print(f"\n{write_report(scored, report_settings(settings, folder).model_copy(update={'runs': ()}), folder)}")
    if sweep.winners:
        print(f"Chosen: {'; '.join(winner.label for winner in sweep.winners)}\nUse with tuned={folder / tuned.FILE}")
    elif settings.sweep.rule:
        print("No winner is chosen: that takes several settings, all finished, on one validation split.")
