"""Copying records from disk to MLflow. It can be repeated, and its failure costs no result."""

import contextlib
import functools
import itertools
import logging
import math
import re
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from pipeline.credentials import without_credentials
from pipeline.errors import InputError, first_line
from pipeline.report.folder import FOLDER, files_of_report
from pipeline.report.matching import deq_base
from pipeline.report.mlflow_store import connected
from pipeline.report.rating.labels import RATINGS, RatingRecord
from pipeline.runs.cache import digest
from pipeline.runs.records import BUILD, CONFIG, FAILURE, RUN, RunRecord, short_key
from pipeline.runs.sweep_record import SweepRecord, is_running
from pipeline.scoring.base import Scores

log = logging.getLogger(__name__)

_UID, _SWEEP_FOLDER, _PARENT = "pknn.uid", "pknn.sweep_folder", "mlflow.parentRunId"
_RATINGS = "pknn.ratings"
_ALL_RUNS = 3  # MLflow's view type that includes deleted runs
_LONGEST_TAG = 4000
_UNFINISHED = ("RUNNING", "KILLED")

Sweeps = Sequence[tuple[SweepRecord, Path]]


def track(uri: str, folder: Path, runs: Sequence[RunRecord], sweeps: Sweeps = ()) -> bool:
    """Log these runs and sweeps. On failure it warns and returns False."""
    _, faults = _log(uri, runs, sweeps)
    if faults:
        log.warning("MLflow missed this (%s). Results are on disk; log them later: pknn sync %s", faults[0], folder)
    return not faults


def sync(uri: str, folders: Sequence[Path]) -> tuple[int, list[str]]:
    """Log what the store lacks of the runs under these folders. Returns how many that was, and what went wrong."""
    runs, sweeps, unreadable = [], [], []
    names = (SweepRecord.FILE, RUN, BUILD, FAILURE)
    for path in sorted({path.resolve() for name in names for folder in folders for path in folder.rglob(name)}):
        try:
            if path.name == SweepRecord.FILE:
                sweeps.append((SweepRecord.read(path), path.parent))
            else:
                runs.append(RunRecord.read(path))
        except InputError as error:
            unreadable.append(str(error))
    count, faults = _log(uri, sorted(runs, key=lambda record: record.started), sweeps)
    return count, unreadable + faults


def _log(uri: str, runs: Sequence[RunRecord], sweeps: Sweeps) -> tuple[int, list[str]]:
    """A record that MLflow refuses holds up no other."""
    count, faults = 0, list[str]()

    @contextlib.contextmanager
    def noting(subject: object) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # whatever MLflow or its database raises
            faults.append(f"{subject}: {first_line(error)}")

    with noting("cannot log to MLflow; check the tracking URI"), connected(uri) as (client, artifacts):
        store = _Store(client, artifacts)
        client.search_experiments(max_results=1)  # so that a dead server costs one wait
        for sweep, folder in sorted(sweeps, key=lambda found: -found[0].started):  # a parent adopts its tunings
            with noting(folder):
                store.log_sweep(sweep, folder)
        for record in runs:
            with noting(record.path):
                count += store.log_run(record)
        store.close_killed_sweeps()
    return count, faults


class _Store:
    """MLflow's store. What a user has deleted in the dashboard stays deleted."""

    def __init__(self, client: Any, artifacts: str | None) -> None:
        self.client, self.artifacts = client, artifacts

    def log_sweep(self, sweep: SweepRecord, folder: Path) -> None:
        tags = {_SWEEP_FOLDER: str(folder.resolve())}
        run = self._find_or_create(sweep.experiment, sweep.uid, sweep.name, sweep.started, tags)
        if not _is_active(run):
            return
        for child in self._search(sweep.experiment, f"tags.`{_UID}` LIKE '{sweep.uid}-%'"):
            if _is_active(child) and _PARENT not in child.data.tags:
                self.client.set_tag(child.info.run_id, _PARENT, run.info.run_id)
        if sweep.finished and run.info.status in _UNFINISHED:
            self._log_winners(run.info.run_id, sweep)
            for path in filter(Path.exists, (folder / name for name in sweep.files)):
                self.client.log_artifact(run.info.run_id, str(path))
            for path in filter(Path.exists, (folder / FOLDER / name for name in files_of_report(folder / FOLDER))):
                self.client.log_artifact(run.info.run_id, str(path), FOLDER)
            status = "FAILED" if sweep.failed else "FINISHED"
            self.client.set_terminated(run.info.run_id, status, _milliseconds(sweep.finished))
        elif run.info.status == "RUNNING" and not is_running(folder, sweep.uid):
            self.client.set_terminated(run.info.run_id, "KILLED")
        elif run.info.status == "KILLED" and is_running(folder, sweep.uid):  # a protocol goes on as the same run
            self.client.update_run(run.info.run_id, status="RUNNING")

    def _log_winners(self, run_id: str, sweep: SweepRecord) -> None:
        """If several methods were tuned, each winner's keys start with its method's name."""
        if not sweep.winners:
            return
        parameters, scores = dict[str, Any](), Scores()
        for winner in sweep.winners:
            prefix = f"{winner.method}/" * (len(sweep.winners) > 1)
            parameters |= {prefix + short_key(key): value for key, value in winner.values.items()}
            scores |= {prefix + key: value for key, value in winner.metrics.items()}
        self._log_values(run_id, parameters, scores, sweep.finished)
        self.client.set_tag(run_id, "winner", "; ".join(winner.label for winner in sweep.winners)[:_LONGEST_TAG])
        self.client.set_tag(run_id, "rule", sweep.winners[0].rule)

    def close_killed_sweeps(self) -> None:
        """Mark the sweeps whose process has gone. Those of another machine's disk are left alone."""
        experiments = [found.experiment_id for found in self.client.search_experiments()]
        for run in self.client.search_runs(experiments, "attributes.status = 'RUNNING'"):
            folder = run.data.tags.get(_SWEEP_FOLDER)
            if folder and Path(folder).is_dir() and not is_running(Path(folder), run.data.tags[_UID]):
                self.client.set_terminated(run.info.run_id, "KILLED")

    def log_run(self, record: RunRecord) -> bool:
        parent = record.sweep and self._find(record.tracked_in, record.sweep)
        tags = {
            "output_dir": str(record.folder.resolve()),
            "bleu_signature": record.bleu_signature,
            "deq_base": "deq" in record.metrics and deq_base(record),
            "error": record.error and ("see failed.json in output_dir" if _is_private(record) else record.error),
            _PARENT: parent and _is_active(parent) and parent.info.run_id,
            **{f"environment.{name}": value for name, value in record.environment.items()},
        }
        # A requeued job that failed before has a run for each outcome.
        uid = record.uid + ("-failed" if record.error else "")
        run = self._find_or_create(record.tracked_in, uid, record.name, record.started, tags)
        if _is_active(run) and not record.error:
            self._log_ratings(run, record)
        if not (_is_active(run) and run.info.status in _UNFINISHED):
            return False
        status = "KILLED"  # unless all of it arrives; the next sync then tries again
        try:
            self._fill(run.info.run_id, record)
            status = "FAILED" if record.error else "FINISHED"
        finally:
            self.client.set_terminated(run.info.run_id, status, _milliseconds(record.finished))
        return True

    def _log_ratings(self, run: Any, record: RunRecord) -> None:
        """Ratings arrive after the run has finished, and a later reading of the sheets replaces them."""
        rating = RatingRecord.of(record)
        if not rating or rating.run != record.uid or run.data.tags.get(_RATINGS) == digest(vars(rating)):
            return
        # MLflow cannot delete a metric, so one that an earlier reading gave becomes NaN.
        withdrawn = Scores({key: math.nan for key in run.data.metrics if "rated" in key.split("/")[:-1]})
        current = {key: value for key, value in _renamed(rating.metrics).items() if value is not None}
        self._log_values(run.info.run_id, {}, withdrawn | current, time.time())
        self.client.log_artifact(run.info.run_id, str(record.folder / RATINGS))
        self.client.set_tag(run.info.run_id, _RATINGS, digest(vars(rating)))

    def _fill(self, run_id: str, record: RunRecord) -> None:
        parameters = {"method": record.method, "split": record.split} | record.parameters
        parameters |= {short_key(key): value for key, value in record.parameters.items()}
        scores = dict(record.metrics)
        for name, row in (record.reranked | record.companions).items():
            scores |= {f"{name}/{key}": value for key, value in row.items()}
        self._log_values(run_id, parameters, scores, record.finished)
        for path in filter(Path.exists, (record.folder / name for name in (record.path.name, *record.files))):
            if path.name == CONFIG or (path == record.path and not _is_private(record)):
                # Earlier releases stored addresses as they were given.
                self.client.log_text(run_id, without_credentials(path.read_text(encoding="utf-8")), path.name)
            elif not _is_private(record):
                self.client.log_artifact(run_id, str(path))

    def _log_values(self, run_id: str, parameters: dict[str, Any], scores: Scores, seconds: float) -> None:
        from mlflow.entities import Metric, Param

        now = _milliseconds(seconds)
        self.client.log_batch(
            run_id,
            metrics=[Metric(key, value, now, 0) for key, value in _renamed(scores).items() if value is not None],
            params=[Param(key, without_credentials(str(value))) for key, value in _renamed(parameters).items()],
        )

    def _search(self, experiment: str, condition: str) -> list[Any]:
        experiments = [found.experiment_id for found in self._experiments(experiment)]
        return self.client.search_runs(experiments, condition, _ALL_RUNS) if experiments else []

    def _find(self, experiment: str, uid: str) -> Any:
        return next(iter(self._search(experiment, f"tags.`{_UID}` = '{uid}'")), None)

    def _find_or_create(self, experiment: str, uid: str, name: str, started: float, tags: dict[str, Any]) -> Any:
        tags = {key: without_credentials(value)[:_LONGEST_TAG] for key, value in tags.items() if value} | {_UID: uid}
        return self._find(experiment, uid) or self.client.create_run(
            self._active_experiment(experiment), _milliseconds(started), tags, name
        )

    def _experiments(self, name: str) -> list[Any]:
        """A deleted experiment keeps its name, so its successors are called "NAME (2)" and so on."""
        names = map(functools.partial(_numbered, name), itertools.count(1))
        return list(itertools.takewhile(bool, map(self.client.get_experiment_by_name, names)))

    def _active_experiment(self, name: str) -> str:
        from mlflow.exceptions import MlflowException

        known = self._experiments(name)
        if active := [found for found in known if found.lifecycle_stage == "active"]:
            return active[-1].experiment_id
        try:
            return self.client.create_experiment(_numbered(name, len(known) + 1), self.artifacts)
        except MlflowException:
            time.sleep(0.5)  # on a server, another job may just have made it
            if len(found := self._experiments(name)) == len(known):
                raise
            return found[-1].experiment_id


def _numbered(name: str, number: int) -> str:
    return name if number == 1 else f"{name} ({number})"


def _is_private(record: RunRecord) -> bool:
    """Whether its lists, and messages that may quote them, stay on the disk."""
    return record.is_of_new_text and not record.config["mlflow"].get("new_text")


def _is_active(run: Any) -> bool:
    return run.info.lifecycle_stage == "active"


def _renamed(values: dict[str, Any]) -> dict[str, Any]:
    """The values under names that MLflow takes: `recall@5` becomes `recall_at_5`. Names that differ stay different."""
    renamed: dict[str, Any] = {}
    for key, value in values.items():
        name = re.sub(r"[^\w./ -]|^[./]+|/$|/(?=[./])", "_", key.replace("@", "_at_"))[:240] or "_"
        while name != key and (name in renamed or name in values):
            name += "_"
        renamed[name] = value
    return renamed


def _milliseconds(seconds: float) -> int:
    return int(seconds * 1000)
