"""A multirun: check every job, build what they share, launch them, then report."""

import contextlib
import dataclasses
import logging
import re
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from pipeline.cli import doctor
from pipeline.cli.arguments import quote
from pipeline.cli.config import resolve, typed_keys
from pipeline.cli.launchers import Launcher
from pipeline.errors import InputError
from pipeline.reporting import records, run_files
from pipeline.reporting.sweep_record import SweepRecord, Winner, running
from pipeline.reporting.tracking import track
from pipeline.reporting.tuning import add_winners
from pipeline.settings import tuned
from pipeline.stages.description import unused_keys, warn_of_unused
from pipeline.stages.experiment import check_inputs
from pipeline.stages.forecast import forecast
from pipeline.stages.plan import ORDER, Work, plan
from pipeline.stages.score import Scoring
from pipeline.stages.settings import Settings
from pipeline.stages.workspace import Workspace

log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Job:
    """One point of the grid."""

    overrides: list[str]
    settings: Settings
    config: dict[str, Any]


def run_sweep(
    grid: list[list[str]], compose: Callable[[list[str]], DictConfig], launcher: Launcher, folder: Path
) -> None:
    """Run a job for each list of overrides, each in its own folder under `folder`."""
    uid = uuid.uuid4().hex
    configs = [(overrides, compose(overrides)) for overrides in _placed(grid, uid, folder)]
    jobs = [Job(overrides, *resolve(config, config.hydra)) for overrides, config in configs]
    first = jobs[0].settings
    if not first.stage.launchable or first.input == "-":
        alone = "input=-" if first.stage.launchable else f"stage={first.stage.name}"
        raise InputError(f"{alone} is not for sweeps. Leave out -m, +sweep and hydra/launcher.")
    if first.stage.command:
        return _run_command(jobs[0], launcher)
    typed = [key for _, config in configs for key in typed_keys(config.hydra)]
    warn_of_unused(unused_keys(typed, (job.settings for job in jobs)))
    if first.dry_run:
        print("\n\n".join(dict.fromkeys(forecast(Workspace(job.settings)) for job in jobs)))
        print(f"\n{len(jobs)} jobs. Each artifact is built once, however many of them need it.")
        return

    plans = [_check(job, launcher.parallel) for job in jobs]
    varied = dict.fromkeys(override.partition("=")[0] for job in jobs for override in job.settings.task.varied)
    sweep = SweepRecord(uid, first.experiment, f"sweep {first.sweep.name or ', '.join(varied)}", time.time())
    log.info("%s: %d jobs in %s", sweep.name, len(jobs), folder)
    if launcher.parallel:
        _build_shared(jobs, plans, launcher)
    sweep.write(folder)
    outcomes: list[records.RunRecord] = []
    try:
        with running(folder, uid):
            _track(first, folder, sweep, [])
            needs_device = any(job.settings.uses_device for job in jobs)
            errors = _launch(launcher, jobs, [job.overrides for job in jobs], needs_device)
            outcomes = [_record_of(job, error) for job, error in zip(jobs, errors, strict=True)]
            failed = [record for record in outcomes if record.error]
            sweep = dataclasses.replace(sweep, finished=time.time(), failed=len(failed))
            scored = [record for record in outcomes if record.metrics]
            if first.sweep.rule and not failed:
                sweep = dataclasses.replace(sweep, winners=_choose_winners(first, scored, folder))
            sweep.write(folder)
            _report(first, scored, sweep, folder)
    finally:
        _track(first, folder, sweep, outcomes)
    if failed:
        reasons = "".join(f"\n  {record.name}: {record.error}" for record in failed)
        raise InputError(f"{len(failed)} of {len(jobs)} jobs failed. Repeat the command to redo only those.{reasons}")


def _track(settings: Settings, folder: Path, sweep: SweepRecord, outcomes: list[records.RunRecord]) -> None:
    if settings.mlflow.enabled:
        track(settings.mlflow.tracking_uri, folder, outcomes, [(sweep, folder)])


def _placed(grid: list[list[str]], uid: str, folder: Path) -> list[list[str]]:
    """Each job's overrides, with its own folder and its place in the sweep."""
    common = set.intersection(*map(set, grid))
    placed = []
    for number, overrides in enumerate(grid):
        varied = [override.replace("'", "") for override in overrides if override not in common]
        name = re.sub(
            r"[^\w.=-]+",
            "-",
            "-".join([f"{number:02}", *map(records.short_key, varied)]).replace("method=", ""),
        )
        placed.append(
            [
                *(override for override in overrides if not override.startswith("output_dir=")),
                f"output_dir={quote(str(folder / name[:120]))}",
                f"task.sweep={quote(uid)}",
                f"task.number={number}",
                f"task.varied=[{','.join(map(quote, varied))}]",
            ]
        )
    return placed


def _check(job: Job, runs_elsewhere: bool) -> dict[str, Work]:
    """Downloads happen here too, since compute nodes often have no network."""
    # A login node has no GPU.
    workspace = Workspace(job.settings.model_copy(update={"device": "cpu"}) if runs_elsewhere else job.settings)
    work = {} if job.settings.score.nbest else plan(workspace, check_inputs(workspace))
    if runs_elsewhere or ("main" in work and not work["main"].is_done()):
        Scoring(workspace).load_models()
    return work


def _launch(launcher: Launcher, jobs: list[Job], tasks: list[list[str]], uses_device: bool) -> list[str | None]:
    needs_gpu = uses_device and any(job.settings.device != "cpu" for job in jobs)
    tasks = tasks if needs_gpu else [[*overrides, "device=cpu"] for overrides in tasks]
    return launcher.run(tasks, jobs[0].settings, needs_gpu)


def _build_shared(jobs: list[Job], plans: list[dict[str, Work]], launcher: Launcher) -> None:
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
            if error := next(
                filter(None, _launch(launcher, jobs, tasks, any(w.uses_device for _, w in pending))), None
            ):
                raise InputError(f"step {name} failed: {error}")


def _run_command(job: Job, launcher: Launcher) -> None:
    """`pknn doctor` on a node that the launcher chooses."""
    findings = job.settings.output_dir / doctor.FILE
    findings.unlink(missing_ok=True)
    (error,) = _launch(launcher, [job], [job.overrides], uses_device=True)
    if findings.exists():
        print(findings.read_text(encoding="utf-8"))
    if error:
        raise InputError(error)


def _record_of(job: Job, error: str | None) -> records.RunRecord:
    folder = job.settings.output_dir
    for name in (records.FAILURE,) if error else (records.RUN, records.BUILD):
        with contextlib.suppress(FileNotFoundError):
            if (record := records.RunRecord.read(folder / name)).uid == records.job_uid(job.settings):
                return record
    record = records.begin_record(job.settings, job.config)  # it died before it could say so
    run_files.save_failure(record, folder, error or "it left no result")
    return record


def _choose_winners(settings: Settings, scored: list[records.RunRecord], folder: Path) -> list[Winner]:
    values = tuned.Tuned.read(settings.tuned) if settings.tuned else tuned.Tuned()
    if winners := add_winners(values, scored, settings.sweep):
        values.write(folder / tuned.FILE)
    return winners


def _report(settings: Settings, scored: list[records.RunRecord], sweep: SweepRecord, folder: Path) -> None:
    if not scored:
        print(f"Results: {folder}")
        return
    from pipeline.reporting.report import write_report

    print(f"\n{write_report(scored, settings.report, folder / 'report')}")
    if sweep.winners:
        print(f"Chosen: {'; '.join(winner.label for winner in sweep.winners)}\nUse with tuned={folder / tuned.FILE}")
    elif settings.sweep.rule:
        print("No winner is chosen: that takes several settings, all finished, on one validation split.")
