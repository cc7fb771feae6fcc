"""The paper's protocol: tune each system's methods on its validation split, run them on its test set, and report.

Its steps follow each other, and within a step all systems and methods run side by side:

1. tune plain kNN-MT, whose k, λ and τ the other methods take;
2. tune the other methods;
3. run the rows and the analyses.
"""

import contextlib
import dataclasses
import itertools
import logging
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from pipeline.cli.arguments import quote
from pipeline.config import tuned
from pipeline.errors import InputError
from pipeline.files import shared_disk
from pipeline.files.owned import OwnedFolder, claimed
from pipeline.report.results import label_of
from pipeline.report.tables.table import as_csv
from pipeline.report.tracking import track
from pipeline.runs.cache import digest
from pipeline.runs.description import Description
from pipeline.runs.fetch import fetch_inputs
from pipeline.runs.plan import BEFORE_LISTS
from pipeline.runs.race import width_of
from pipeline.runs.sweep_record import Course, SweepRecord, Winner
from pipeline.runs.tuning import TUNING, Tuning
from pipeline.runs.workspace import Workspace
from pipeline.settings.base import flatten, nest
from pipeline.sweeps.folder import earlier_sweep, earlier_tuning
from pipeline.sweeps.jobs import Job, JobRunner, folder_name, grid_task
from pipeline.sweeps.overview import Overview
from pipeline.sweeps.rows import Row, System, for_test
from pipeline.sweeps.space import refuse_too_many
from pipeline.sweeps.sweep import check_settings, refuse_failures, report, track_sweep
from pipeline.sweeps.winners import quality_key, rule_in_words, starting_values, with_system, with_winner

log = logging.getLogger(__name__)

TRIALS = "trials.csv"


class _Study(NamedTuple):
    """The tuning of one row."""

    system: System
    row: Row

    @property
    def is_of_knn(self) -> bool:
        return self.row.untuned.settings.method.is_plain_knn_mt

    @property
    def name(self) -> str:
        return f"tuning {self.system.folder} {self.row.name}"

    @property
    def folder(self) -> Path:
        return self.system.folder / "tuning" / self.row.name


def run_protocol(systems: Sequence[System], runner: JobRunner) -> None:
    """Nothing starts until every row's settings and inputs are known to be good."""
    protocol = _Protocol(systems, runner)
    refuse_too_many(sum(len(s.rows) * len(s.seeds) + sum(len(a.points) for a in s.analyses) for s in systems))
    check_settings(protocol.untuned)
    if protocol.settings.dry_run:
        print(protocol.overview())
    else:
        protocol.run()


class _Protocol:
    def __init__(self, systems: Sequence[System], runner: JobRunner) -> None:
        self.systems, self.runner = systems, runner
        self.untuned = [row.untuned for system in systems for row in system.rows]
        self.settings = self.untuned[0].settings
        self.studies = [_Study(system, row) for system in systems for row in system.rows if row.grid]
        self.errors: list[tuple[str, str | None]] = []
        self.failed: list[_Study] = []

    def overview(self) -> str:
        """What a dry run prints."""
        overview, sweep = Overview(), self.settings.sweep
        for study in sorted(self.studies, key=lambda study: not study.is_of_knn):
            name = "tune plain kNN-MT" if study.is_of_knn else "tune the other methods"
            overview.add_tuning(name, study.row.untuned.settings, width_of(study.row.settings, sweep))
        for system in self.systems:
            for row in (row for row in system.rows if row.is_shown):
                overview.add_job("test", row.untuned.settings, is_known=not self.studies, copies=len(system.seeds))
        for system in self.systems:
            for analysis in system.analyses:
                overview.add_job(analysis.name, analysis.first.settings, is_known=False, copies=len(analysis.points))
        settings, raced = sum(study.row.settings for study in self.studies), sweep.tuner == "race"
        notes = [f"Tuning {'races' if raced else 'runs all of'} {settings:,} settings."] * bool(self.studies)
        names = ", ".join(str(system.folder) for system in self.systems)
        return overview.in_words(f"Plan for the protocol on {names}", notes)

    def run(self) -> None:
        """After a failure, all that does not depend on it still runs."""
        runner, settings = self.runner, self.settings
        with contextlib.ExitStack() as once_released, claimed(runner.folder) as folder:
            self._begin(folder)
            once_released.callback(lambda: track_sweep(settings, runner.folder, self.record))  # or else as killed
            track_sweep(settings, runner.folder, self.record)
            self._tune([study for study in self.studies if study.is_of_knn], folder)
            self._tune([s for s in self.studies if not (s.is_of_knn or self._is_blocked(s.system, s.row))], folder)
            jobs = list(self._test_jobs())
            log.info("Testing: %d jobs.", len(jobs))
            outcomes = runner.finish(jobs)
            track_sweep(settings, runner.folder, self.record, outcomes)
            self.errors += [(record.name, record.error) for record in outcomes]
            report(settings, outcomes, runner.folder)
            self._store(folder, finished=time.time(), failed=sum(bool(error) for _, error in self.errors))
        print(f"Tuned values: tuned={runner.folder / tuned.FILE}")
        refuse_failures(self.errors)

    def _begin(self, folder: OwnedFolder) -> None:
        """Check the folders and the inputs, and store the record. A killed protocol goes on under its own."""
        settings, points = self.settings, [a.points for system in self.systems for a in system.analyses]
        course = Course(digest([points, [[s.seeds, [[r.overrides, r.grid] for r in s.rows]] for s in self.systems]]), 0)
        earlier = earlier_sweep(folder, [settings], None)
        for study in self.studies:
            earlier_tuning(folder.path / study.folder, self._course(study))
        for system in self.systems:
            self._check_inputs(system)

        name, experiment = (
            f"sweep {settings.sweep.name or 'protocol'}",
            settings.mlflow.experiment or settings.experiment,
        )
        record = SweepRecord(self.runner.uid, experiment, name, time.time(), course=course, is_protocol=True)
        goes_on = earlier and earlier.course == course and not earlier.finished
        self.record = (
            earlier if earlier and goes_on else dataclasses.replace(record, files=earlier.files if earlier else ())
        )
        self.runner.uid = self.record.uid
        self.record.commit(folder, earlier)
        log.info("%s: %d tunings and then the tests, in %s", name, len(self.studies), folder.path)

        # Each system has an entry even with no winner, or its jobs would be offered another's.
        is_given = "tuned" in settings.task.given
        self.tuned = starting_values(settings) if is_given else tuned.Tuned()
        for system in self.systems:
            self.tuned, _ = with_system(
                self.tuned, system.rows[0].untuned.config | ({} if is_given else {"tuned": None})
            )

    def _check_inputs(self, system: System) -> None:
        settings = system.rows[0].untuned.settings
        needy = [row.untuned.settings for row in system.rows if row.grid]
        fetch_inputs(settings, ["train", "test", *["valid"] * bool(needy)])
        self.runner.check([*(row.untuned for row in system.rows), *(analysis.first for analysis in system.analyses)])
        if needy:
            Workspace(settings).sentences("valid")
        if any(other.method.search.beam < 2 and not other.method.is_plain_knn_mt for other in needy):
            raise InputError("a list of one has no DP to tune for. Raise search.beam.")

    def _course(self, study: _Study) -> Course:
        """What decides a tuning's winner: its grid and settings, and any tuning of plain kNN-MT before it."""
        before = [other.row for other in self.studies if other.system is study.system and other.is_of_knn]
        facts = []
        for row in (*before, study.row):
            settings = row.untuned.settings
            described = Description(Workspace(settings), fingerprints=False).key("lists")
            rule = [word for word in row.overrides if word not in for_test(row.overrides)]
            facts.append([described, row.grid, rule, width_of(row.settings, settings.sweep), settings.domain.max_test])
        return Course(digest([facts, study.system.seeds[0]]), 0)

    def _store(self, folder: OwnedFolder, **changes: float) -> None:
        """Put the values that are tuned so far where the jobs read them."""
        folder.stage(tuned.FILE, self.tuned.as_yaml())
        earlier, self.record = self.record, dataclasses.replace(self.record, files=[tuned.FILE], **changes)  # type: ignore[arg-type]
        self.record.commit(folder, earlier)

    def _job(self, overrides: list[str], words: list[str], number: int, folder: Path) -> Job:
        others = [word for word in overrides if not word.startswith(("tuned=", "tuned_elsewhere="))]
        return self.runner.job([*others, f"tuned={quote(str(self.runner.folder / tuned.FILE))}"], words, number, folder)

    def _is_blocked(self, system: System, row: Row | None = None) -> bool:
        """Whether a tuning that it needs has failed."""
        return any(study.system is system and (study.is_of_knn or row in (None, study.row)) for study in self.failed)

    def _tune(self, studies: Sequence[_Study], folder: OwnedFolder) -> None:
        self._store(folder)
        started, jobs = time.time(), []
        for number, (system, row) in enumerate(studies):
            overrides = [*(word for word in row.overrides if not word.startswith("split=")), *system.seeds[0]]
            jobs.append(self._job([*overrides, "split=valid"], row.words, number, studies[number].folder))
        tunings = [
            Tuning(Workspace(job.settings), job.config, s.row.grid) for job, s in zip(jobs, studies, strict=True)
        ]
        errors: dict[int, str | None] = {}
        if pending := [place for place, tuning in enumerate(tunings) if not tuning.artifact.ready()]:
            log.info("Tuning: %d jobs.", len(pending))
            launched = [jobs[place] for place in pending]
            self.runner.build_shared(launched, self.runner.check(launched), BEFORE_LISTS)
            tasks = [grid_task(jobs[place], TUNING, studies[place].row.grid) for place in pending]
            errors = dict(zip(pending, self.runner.launch(launched, tasks, uses_device=True), strict=True))
        records = []
        for place, (study, job, tuning) in enumerate(zip(studies, jobs, tunings, strict=True)):
            error = errors.get(place) or (None if shared_disk.wait_for(tuning.artifact.path) else "it left no result")
            self.errors.append((study.name, error))
            self.failed += [study] * bool(error)
            records += [] if error else [self._concluded(study, job, tuning, started)]
        self._store(folder)
        if records and self.settings.mlflow.enabled:
            track(self.settings.mlflow.tracking_uri, folder.path, [], [*records, (self.record, folder.path)])

    def _concluded(self, study: _Study, job: Job, tuning: Tuning, started: float) -> tuple[SweepRecord, Path]:
        """Add the winner to the tuned values, and store the tuning's record with every setting's figures."""
        (trials, best), sweep = tuning.result(), job.settings.sweep
        config, tuner = nest(flatten(job.config) | best.values), "race" if tuning.is_race else "grid"
        self.tuned, winner = with_winner(self.tuned, config, best.values, len(tuning.sentences.records), tuner)
        label, scores = label_of(winner.method, best.values), {"dp": best.dp, quality_key(sweep): best.bleu}
        log.info("%s: %s", study.system.folder, label)
        record = SweepRecord(
            uid=f"{self.record.uid}-tuning-{self.studies.index(study)}",
            experiment=self.record.experiment,
            name=study.name,
            started=started,
            finished=time.time(),
            winners=[
                Winner(label, winner.method, f"{rule_in_words(sweep)}, by a {tuner}", [], winner.values, dict(scores))
            ],
            files=[TRIALS],
            course=self._course(study),
        )
        rows = [
            {
                **t.values,
                "sentences": t.sentences,
                "dp": t.dp,
                quality_key(sweep): t.bleu,
                "chosen": "yes" * (t is best),
            }
            for t in trials
        ]
        with claimed(job.settings.output_dir) as folder:
            folder.stage(TRIALS, as_csv(rows))
            record.commit(folder, earlier_tuning(folder.path, self._course(study)))
        return record, job.settings.output_dir

    def _test_jobs(self) -> Iterator[Job]:
        """A job keeps its number whichever others are blocked, since that is its id in MLflow."""
        numbers = itertools.count()
        for system in self.systems:
            for row, seed in itertools.product((row for row in system.rows if row.is_shown), system.seeds):
                number, words = next(numbers), [*row.words, *seed * (len(system.seeds) > 1)]
                if not self._is_blocked(system, row):
                    folder = system.folder / folder_name(words)
                    yield self._job([*for_test(row.overrides), *seed], [*system.words, *words], number, folder)
        for system in self.systems:
            for analysis in system.analyses:
                for point, words in zip(analysis.points, analysis.words, strict=True):
                    number, folder = next(numbers), system.folder / analysis.name / folder_name(words)
                    if not self._is_blocked(system):
                        yield self._job([*point, *system.seeds[0]], [*system.words, *words], number, folder)
