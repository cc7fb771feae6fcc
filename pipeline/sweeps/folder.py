"""Whether a sweep may use a folder. It may continue an earlier sweep, but must not replace or orphan its runs."""

import contextlib
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

from pipeline.config import tuned
from pipeline.config.schema import Settings
from pipeline.credentials import without_credentials
from pipeline.errors import InputError
from pipeline.files.owned import OwnedFolder, claimed, is_claimed
from pipeline.report.matching import brief
from pipeline.runs.records import BUILD, FAILURE, RUN, RunRecord
from pipeline.runs.run_files import RunFolder, record_in
from pipeline.runs.sweep_record import Course, SweepRecord
from pipeline.settings.base import flatten

_CURE = "Choose another output_dir. The cache keeps the work that both have in common."


def earlier_sweep(folder: OwnedFolder, jobs: Sequence[Settings], course: Course | None) -> SweepRecord | None:
    """The sweep in the folder, if there is one. It is refused unless these jobs do all that it did."""
    from pipeline.report.report import check_report_folder  # which loads Matplotlib

    is_protocol = bool(jobs[0].sweep.rows)
    path, tunes = folder.path / SweepRecord.FILE, bool(jobs[0].sweep.rule) or is_protocol
    earlier = SweepRecord.read(path) if path.exists() else None
    if earlier and earlier.is_protocol != is_protocol and (earlier.files or earlier.is_protocol):
        raise InputError(f"{folder.path} holds the {tuned.FILE} of another sweep. {_CURE}")
    goes_on = course and earlier and earlier.course and course.goes_on_from(earlier.course)
    reached = set() if course else {job.output_dir for job in jobs}
    if not goes_on and (left := [run.folder.name for run in _jobs_in(folder.path, RUN) if run.folder not in reached]):
        more = f" and {len(left) - 1} more" * (len(left) > 1)
        raise InputError(f"{folder.path} holds another sweep, with jobs that this one lacks: {left[0]}{more}. {_CURE}")
    if earlier and earlier.files and not tunes:
        raise InputError(f"{folder.path} holds the {tuned.FILE} of another sweep. {_CURE}")
    folder.refuse_foreign([tuned.FILE] * tunes, earlier.files if earlier else ())
    if jobs[0].stage.scores:
        check_report_folder(folder.path)
    return earlier


def earlier_tuning(folder: Path, course: Course) -> SweepRecord | None:
    """The protocol's tuning in this folder, if there is one. It is refused if it chose among other settings."""
    earlier = SweepRecord.read(path) if (path := folder / SweepRecord.FILE).exists() else None
    if earlier and earlier.winners and earlier.course != course:
        raise InputError(f"{folder} holds a tuning with other settings. {_CURE}")
    return earlier


def clear_unfinished(folder: Path, jobs: Collection[Path]) -> None:
    """Delete the records of an earlier sweep's other jobs, which failed or made no lists."""
    for run in [run for name in (FAILURE, BUILD) for run in _jobs_in(folder, name) if run.folder not in jobs]:
        run.path.unlink()
        with contextlib.suppress(OSError):
            run.folder.rmdir()


def check_job_folder(settings: Settings, config: dict[str, Any]) -> None:
    """Refuse a job that would replace a user's file, or a run that made other lists."""
    if not settings.output_dir.exists() or is_claimed(settings.output_dir):
        return
    with claimed(settings.output_dir) as folder:
        earlier = RunFolder(folder, settings).earlier
    if earlier is None or not settings.stage.generates:
        return
    ours, theirs = flatten(without_credentials(config)), flatten(without_credentials(earlier.config))
    deciding = [key for step, part in earlier.description.items() if step != "scores" for key in part]
    for key in (key for key in ("method", "target_dp", *deciding) if key in ours and key in theirs):
        if (ours[key] or None) != (theirs[key] or None):
            found = f"{key}={brief(key, theirs[key])}, and this job has {brief(key, ours[key])}"
            raise InputError(f"{settings.output_dir} holds a run with {found}. {_CURE}")


def _jobs_in(folder: Path, name: str) -> Iterator[RunRecord]:
    records = map(record_in, sorted(folder.glob(f"*/{name}")))
    return (record for record in records if record and record.sweep)
