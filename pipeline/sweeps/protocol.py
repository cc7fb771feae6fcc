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

from pipeline.cli.arguments import quote
from pipeline.config.tuned import FILE, Tuned
from pipeline.errors import InputError
from pipeline.files.owned import OwnedFolder, claimed
from pipeline.report.tracking import track
from pipeline.runs.cache import digest
from pipeline.runs.fetch import fetch_inputs
from pipeline.runs.sweep_record import Course, SweepRecord
from pipeline.runs.workspace import Workspace
from pipeline.sweeps.folder import earlier_sweep, earlier_tuning
from pipeline.sweeps.jobs import Job, JobRunner, folder_name
from pipeline.sweeps.launchers import Overrides
from pipeline.sweeps.overview import Overview
from pipeline.sweeps.rows import AnalysisGrid, MethodRow, Setup
from pipeline.sweeps.space import refuse_too_many
from pipeline.sweeps.studies import RowStudy, RunningStudy, run_studies
from pipeline.sweeps.sweep import check_settings, refuse_failures, report, track_sweep
from pipeline.sweeps.winners import with_system

log = logging.getLogger(__name__)


def run_protocol(systems: Sequence[Setup], runner: JobRunner) -> None:
    """Nothing starts until every row's settings and inputs are known to be good."""
    refuse_too_many(sum(system.jobs for system in systems))
    check_settings([row.untuned for system in systems for row in system.rows])
    protocol = _Protocol(systems, runner)
    if protocol.settings.dry_run:
        print(protocol.overview())
    else:
        protocol.run()


class _Protocol:
    # Once it has begun:
    folder: OwnedFolder
    record: SweepRecord
    tuned: Tuned

    def __init__(self, systems: Sequence[Setup], runner: JobRunner) -> None:
        self.systems, self.runner, self.settings = systems, runner, systems[0].rows[0].untuned.settings
        self.studies = [RowStudy(system, row) for system in systems for row in system.rows if row.grid]
        self.errors: dict[RowStudy, str | None] = {}

    def overview(self) -> str:
        """What a dry run prints."""
        overview = Overview()
        for study in sorted(self.studies, key=lambda study: not study.row.is_plain_knn_mt):
            name = "tune plain kNN-MT" if study.row.is_plain_knn_mt else "tune the other methods"
            overview.add_tuning(name, study.row.untuned.settings, study.width)
        for system in self.systems:
            for row in system.shown_rows:
                overview.add_job("test", row.untuned.settings, is_known=not self.studies, copies=len(system.seeds))
        for analysis in (analysis for system in self.systems for analysis in system.analyses):
            overview.add_job(analysis.name, analysis.first.settings, is_known=False, copies=len(analysis.points))
        settings = sum(study.row.settings for study in self.studies)
        share = sum(study.width for study in self.studies) / max(settings, 1)
        note = f"Tuning decodes {share:.0%} of the lists of the grids' {settings:,} settings, less what is cached."
        names = ", ".join(str(system.folder) for system in self.systems)
        return overview.in_words(f"Plan for the protocol on {names}", [note] * bool(self.studies))

    def run(self) -> None:
        """After a failure, all that does not depend on it still runs."""
        settings, path = self.settings, self.runner.folder
        with contextlib.ExitStack() as once_released, claimed(path) as self.folder:
            self._begin()
            once_released.callback(lambda: track_sweep(settings, path, self.record))  # as finished, or else as killed
            track_sweep(settings, path, self.record)
            for is_first in (True, False):
                studies = [study for study in self.studies if study.row.is_plain_knn_mt == is_first]
                self._tune([study for study in studies if not self._is_blocked(study.system, study.row)])
            outcomes = self.runner.finish(list(self._test_jobs()))
            track_sweep(settings, path, self.record, outcomes)
            report(settings, outcomes, path)
            errors = [(study.name, error) for study, error in self.errors.items()]
            errors += [(record.name, record.error) for record in outcomes]
            failed = sum(bool(error) for _, error in errors)
            self._store(dataclasses.replace(self.record, finished=time.time(), failed=failed))
        print(f"Use the tuned values with tuned={path / FILE}")
        refuse_failures(errors)

    def _begin(self) -> None:
        """Check the folders and the inputs, and store the record. A killed protocol goes on under its own."""
        settings, earlier = self.settings, earlier_sweep(self.folder, [self.settings], None)
        for system in self.systems:
            self._check_inputs(system)
        for study in self.studies:
            earlier_tuning(self.folder.path / study.folder, study.course)
        self.tuned = self._starting_values(has_earlier=bool(earlier and earlier.files))

        name = f"sweep {settings.sweep.name or 'protocol'}"
        course = Course(digest([system.definition for system in self.systems]), 0)
        record = SweepRecord(self.runner.uid, settings.tracked_in, name, time.time(), course=course, is_protocol=True)
        self.record = earlier or record
        self._store(earlier if earlier and earlier.course == course and not earlier.finished else record)
        self.runner.uid = self.record.uid
        log.info("%s: %d tunings and then the tests, in %s", name, len(self.studies), self.folder.path)

    def _check_inputs(self, system: Setup) -> None:
        settings, tuned_rows = system.rows[0].untuned.settings, [row for row in system.rows if row.grid]
        fetch_inputs(settings, ["train", "test", *["valid"] * bool(tuned_rows)])
        self.runner.check([*(row.untuned for row in system.rows), *(analysis.first for analysis in system.analyses)])
        if settings.method.search.beam < 2 and not all(row.is_plain_knn_mt for row in tuned_rows):
            raise InputError("a list of one has no DP to tune for. Raise search.beam.")

    def _starting_values(self, has_earlier: bool) -> Tuned:
        """The folder's earlier winners, and those of a file that the command names. A shipped one's are tuned anew."""
        values = Tuned.read(self.folder.path / FILE) if has_earlier else Tuned()
        for system in self.systems:  # each has an entry even with no winner, or its jobs would be offered another's
            config, is_given = system.rows[0].untuned.config, "tuned" in self.settings.task.given
            values = with_system(values, config if is_given else config | {"tuned": None})
        return values

    def _store(self, record: SweepRecord) -> None:
        """Replace the record, and put the values that are tuned so far where the jobs read them."""
        earlier, self.record = self.record, dataclasses.replace(record, files=[FILE])
        self.folder.stage(FILE, self.tuned.as_yaml())
        self.record.commit(self.folder, earlier)

    def _job(self, overrides: Overrides, words: Overrides, number: int, folder: Path) -> Job:
        return self.runner.job([*overrides, f"tuned={quote(str(self.folder.path / FILE))}"], words, number, folder)

    def _is_blocked(self, system: Setup, row: MethodRow | None = None) -> bool:
        """Whether a tuning has failed that this row needs. An analysis needs them all."""
        failed = (study.row for study, error in self.errors.items() if error and study.system is system)
        return any(other.is_plain_knn_mt or row is None or other is row for other in failed)

    def _tune(self, studies: Sequence[RowStudy]) -> None:
        running, records = [], []
        for number, study in enumerate(studies):
            overrides = [*study.row.overrides, *study.row.rule, *study.system.seeds[0], "split=valid"]
            running.append(RunningStudy(study, self._job(overrides, study.row.words, number, study.folder)))
        self.errors |= zip(studies, run_studies(running, self.runner), strict=True)
        for done in (done for done in running if not self.errors[done.study]):
            uid = f"{self.record.uid}-tuning-{self.studies.index(done.study)}"  # by which its parent finds it
            self.tuned, record = done.concluded(self.tuned, uid, self.record.experiment)
            records.append((record, done.job.settings.output_dir))
        self._store(self.record)
        if records and self.settings.mlflow.enabled:
            track(self.settings.mlflow.tracking_uri, self.folder.path, [], [*records, (self.record, self.folder.path)])

    def _test_jobs(self) -> Iterator[Job]:
        """A job keeps its number whichever others are left out, since that is its id in MLflow."""
        numbers = itertools.count()
        for system in self.systems:
            for row, seed in itertools.product(system.shown_rows, system.seeds):
                number, words = next(numbers), [*row.words, *seed * (len(system.seeds) > 1)]
                if not self._is_blocked(system, row):
                    folder = system.folder / folder_name(words)
                    yield self._job([*row.overrides, *seed], [*system.words, *words], number, folder)
        for system in self.systems:
            for analysis in system.analyses:
                runs = not self._is_blocked(system) and _has_its_references(system, analysis)
                for point, words in zip(analysis.points, analysis.words, strict=True):
                    number, folder = next(numbers), system.folder / analysis.name / folder_name(words)
                    if runs:
                        yield self._job([*system.seeds[0], *point], [*system.words, *words], number, folder)


def _has_its_references(system: Setup, analysis: AnalysisGrid) -> bool:
    if analysis.name != "overcorrection" or len(Workspace(analysis.first.settings).sentences("test").references) > 1:
        return True
    log.warning("There is no overcorrection analysis for %s, since MADLL needs two references.", system.folder)
    return False
