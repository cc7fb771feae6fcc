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
from pipeline.runs.records import RunRecord
from pipeline.runs.sweep_record import Course, SweepRecord, Winner
from pipeline.sweeps.folder import clear_unfinished, earlier_sweep
from pipeline.sweeps.jobs import Job, JobRunner
from pipeline.sweeps.launchers import Overrides
from pipeline.sweeps.overview import Overview
from pipeline.sweeps.winners import add_winners, starting_values

log = logging.getLogger(__name__)

_OF_THE_PROTOCOL = [f"sweep.{key}" for key in ("more_rows", "uniquify", "fixed", "analyses", "tuner", "effort")]


class Schedule(Protocol):
    """Which jobs a sweep runs."""

    @property
    def tuner(self) -> str:
        """What a `tuned.yaml` calls it."""

    @property
    def extent(self) -> str:
        """How many, in words."""

    @property
    def most_jobs(self) -> int:
        """How many, at most."""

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
    tuner = "grid"

    @property
    def most_jobs(self) -> int:
        return len(self.points)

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
    first = jobs[0].settings
    if not first.stage.launchable or first.input == "-":
        alone = "input=-" if first.stage.launchable else f"stage={first.stage.name}"
        raise InputError(f"{alone} is not for sweeps. Leave out -m, +sweep and hydra/launcher.")
    if first.stage.command:
        return _run_command(jobs[0], runner)
    if stray := [key for key in first.task.given if key in _OF_THE_PROTOCOL]:
        raise InputError(f"{stray[0]} is for the paper's protocol. Use +sweep=paper, and choose its rows by method=.")
    check_settings(jobs)
    if first.dry_run:
        print(Overview.of_sweep(jobs, schedule.most_jobs).in_words(f"Plan for {schedule.extent}"))
        return

    outcomes: list[RunRecord] = []
    with contextlib.ExitStack() as once_released, claimed(runner.folder) as folder:
        sweep = _begun(schedule, runner, jobs, folder)
        once_released.callback(lambda: track_sweep(first, runner.folder, sweep))  # as finished, or else as killed
        track_sweep(first, runner.folder, sweep)
        for finished in schedule.run(runner, jobs):
            outcomes += finished
            track_sweep(first, runner.folder, sweep, finished)
        clear_unfinished(runner.folder, {record.folder for record in outcomes})
        sweep = _finished(sweep, first, outcomes, folder, schedule.tuner)
        report(first, outcomes, runner.folder)
    if sweep.winners:
        labels = "; ".join(winner.label for winner in sweep.winners)
        print(f"Chosen: {labels}\nUse with tuned={runner.folder / tuned.FILE}")
    elif first.sweep.rule:
        print("No winner is chosen: that takes several settings, all finished, on the validation split.")
    refuse_failures([(record.name, record.error) for record in outcomes])
    verified = verifications(compare(outcomes)) if first.sweep.verify else []
    if differing := [found.name for found in verified if found.differs]:
        raise InputError(f"{', '.join(differing)} differs from the published run. The table says what to check.")


def check_settings(jobs: Sequence[Job]) -> None:
    """What only all the jobs together can show."""
    first, all_settings = jobs[0].settings, [job.settings for job in jobs]
    refuse_unknown(first.report.columns, [metric for job in jobs for metric in job.settings.metric.values()])
    refuse_unknown_base(first.report.against, all_settings)
    warn_of_unused(unused_keys([key for job in jobs for key in job.settings.task.given], all_settings))


def refuse_failures(errors: Sequence[tuple[str, str | None]]) -> None:
    """From each job's name and any error."""
    if failed := [f"\n  {name}: {error}" for name, error in errors if error]:
        cure = "Repeat the command to redo only those."
        raise InputError(f"{len(failed)} of {len(errors)} jobs failed. {cure}{''.join(failed)}")


def _begun(schedule: Schedule, runner: JobRunner, jobs: list[Job], folder: OwnedFolder) -> SweepRecord:
    """Check the folder, build what the jobs share, and store the sweep's record."""
    first, course = jobs[0].settings, schedule.course(jobs)
    earlier = earlier_sweep(folder, [job.settings for job in jobs], course)
    varied = dict.fromkeys(override.partition("=")[0] for job in jobs for override in job.settings.task.varied)
    name, files = f"sweep {first.sweep.name or ', '.join(varied)}", earlier.files if earlier else ()
    sweep = SweepRecord(runner.uid, first.tracked_in, name, time.time(), files=files, course=course)
    log.info("%s: %s in %s", sweep.name, schedule.extent, folder.path)
    if first.sweep.rule and not first.metric:
        log.info("Tuning skips the metrics that its rule does not need. To add one, name it, as in metrics.pll=true.")
    if course:  # whose jobs are not these
        runner.check(jobs)
    else:
        runner.prepare(jobs)
    sweep.commit(folder, earlier)
    return sweep


def _finished(
    sweep: SweepRecord, settings: Settings, outcomes: list[RunRecord], folder: OwnedFolder, tuner: str
) -> SweepRecord:
    """The record with its winners, which is stored with their values."""
    failed, winners = sum(bool(record.error) for record in outcomes), list[Winner]()
    if settings.sweep.rule and not failed:
        values, winners = add_winners(starting_values(settings), outcomes, settings.sweep, tuner)
    if winners:
        folder.stage(tuned.FILE, values.as_yaml())
    files = [tuned.FILE] if winners else sweep.files
    finished = dataclasses.replace(sweep, finished=time.time(), failed=failed, winners=winners, files=files)
    finished.commit(folder, sweep)
    return finished


def track_sweep(settings: Settings, folder: Path, sweep: SweepRecord, outcomes: Sequence[RunRecord] = ()) -> None:
    """Log the sweep as it now stands, and these of its jobs."""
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


def report(settings: Settings, outcomes: Sequence[RunRecord], folder: Path) -> None:
    """Write and print the report on those that have scores."""
    if not (scored := [record for record in outcomes if record.metrics]):
        print(f"Results: {folder}")
        return
    from pipeline.report.report import report_settings, write_report

    print(f"\n{write_report(scored, report_settings(settings, folder).model_copy(update={'runs': ()}), folder)}")
