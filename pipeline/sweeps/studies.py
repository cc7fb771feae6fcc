"""The protocol's tunings. Each is one job, for one row of one system, and leaves a record with its winner."""

import logging
import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from pipeline.config.tuned import Tuned
from pipeline.files import shared_disk
from pipeline.files.owned import claimed
from pipeline.report.results import label_of
from pipeline.report.tables.table import Data, as_csv
from pipeline.runs.cache import digest
from pipeline.runs.description import Description
from pipeline.runs.plan import BEFORE_LISTS
from pipeline.runs.race import width_of
from pipeline.runs.sweep_record import Course, SweepRecord, Winner
from pipeline.runs.tuning import TUNING, Tuning, best_of
from pipeline.runs.workspace import Workspace
from pipeline.scoring.base import Scores
from pipeline.settings.base import flatten, nest
from pipeline.sweeps.folder import earlier_tuning
from pipeline.sweeps.jobs import Job, JobRunner, grid_task
from pipeline.sweeps.launchers import Errors
from pipeline.sweeps.rows import MethodRow, Setup
from pipeline.sweeps.winners import quality_key, rule_in_words, with_winner

log = logging.getLogger(__name__)

_TRIALS = "trials.csv"


@dataclass(frozen=True, eq=False)
class RowStudy:
    """The tuning of one row."""

    system: Setup
    row: MethodRow

    @property
    def name(self) -> str:
        """Its name in MLflow."""
        return f"tuning {self.system.folder} {self.row.name}"

    @property
    def folder(self) -> Path:
        """Its folder in the protocol's."""
        return self.system.folder / "tuning" / self.row.name

    @property
    def width(self) -> int:
        """Under how many settings it decodes each sentence."""
        return width_of(self.row.settings, self.row.untuned.settings.sweep)

    @cached_property
    def course(self) -> Course:
        """What decides its winner: its own inputs, grid and rule, and those of plain kNN-MT's tuning before it."""
        facts = []
        for row in (row for row in self.system.rows if row is self.row or (row.grid and row.is_plain_knn_mt)):
            workspace = Workspace(row.untuned.settings)
            inputs = [Description(workspace).key("lists"), workspace.sentences("valid").digest, self.system.seeds[0]]
            facts.append([inputs, row.grid, row.rule, width_of(row.settings, row.untuned.settings.sweep)])
        return Course(digest(facts), 0)


class RunningStudy:
    """A study with its job, which has the values that were tuned before it."""

    def __init__(self, study: RowStudy, job: Job) -> None:
        self.study, self.job, self.started = study, job, time.time()
        self.tuning = Tuning(Workspace(job.settings), job.config, study.row.grid)

    def concluded(self, tuned: Tuned, uid: str, experiment: str) -> tuple[Tuned, SweepRecord]:
        """The tuned values with its winner, and its record, which is stored beside every setting's figures."""
        study, tuning, sweep = self.study, self.tuning, self.job.settings.sweep
        best = best_of(trials := tuning.result(), sweep)
        config, tuner = nest(flatten(self.job.config) | best.values), "race" if tuning.is_race else "grid"
        tuned, chosen = with_winner(tuned, config, best.values, len(tuning.sentences.records), tuner)

        label, rule = label_of(chosen.method, best.values), f"{rule_in_words(sweep)}, by a {tuner}"
        log.info("Chosen for %s: %s", study.system.folder, label)
        scores: Scores = {"dp": best.dp, quality_key(sweep): best.bleu}
        winners = [Winner(label, chosen.method, rule, [], chosen.values, scores)]
        record = SweepRecord(
            uid, experiment, study.name, self.started, time.time(), 0, winners, [_TRIALS], study.course
        )
        rows = Data()
        for trial in trials:
            figures = {"sentences": trial.sentences, "dp": trial.dp, quality_key(sweep): trial.bleu}
            rows.append({**trial.values, **figures, "chosen": rule if trial is best else None})
        with claimed(self.job.settings.output_dir) as folder:
            folder.stage(_TRIALS, as_csv(rows))
            record.commit(folder, earlier_tuning(folder.path, study.course))
        return tuned, record


def run_studies(studies: list[RunningStudy], runner: JobRunner) -> Errors:
    """Run those side by side whose result the cache lacks, and return each one's error."""
    errors: dict[RunningStudy, str | None] = {}
    if pending := [running for running in studies if not running.tuning.artifact.ready()]:
        log.info("Tuning: %d jobs.", len(pending))
        jobs = [running.job for running in pending]
        runner.build_shared(jobs, runner.check(jobs), BEFORE_LISTS)
        tasks = [grid_task(running.job, TUNING, running.study.row.grid) for running in pending]
        for running, error in zip(pending, runner.launch(jobs, tasks, uses_device=True), strict=True):
            has_result = not error and shared_disk.wait_for(running.tuning.artifact.path)
            errors[running] = None if has_result else error or "it left no result"
    return [errors.get(running) for running in studies]
