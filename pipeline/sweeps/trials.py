"""`hydra/sweeper=optuna`: a sweep that chooses its next jobs by the results so far."""

import logging
import math
import statistics
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from pipeline.config.sections import Sweep
from pipeline.errors import InputError, import_extra
from pipeline.runs.cache import digest
from pipeline.runs.description import Description, unused_keys
from pipeline.runs.records import RunRecord
from pipeline.runs.sweep_record import Course
from pipeline.runs.workspace import Workspace
from pipeline.sweeps.jobs import Job, JobRunner
from pipeline.sweeps.launchers import Overrides
from pipeline.sweeps.space import (
    Choice,
    Interval,
    Space,
    is_of_method,
    is_of_system,
    product,
    refuse_too_many,
    size_of,
    split,
    varies,
)
from pipeline.sweeps.winners import quality_key

log = logging.getLogger(__name__)

Point = tuple[str, ...]
"""A value for each key of a space, as it is written in an override."""
Means = Mapping[str, float]

_RANDOM_TRIALS = 4
_TURN = 4  # under `most_diverse`, one trial in so many looks for a better BLEU@N
_ATTEMPTS = 1000
_RULES_METRICS = {"dp": "DP", "bleu_at_1": "BLEU@1", "bleu_at_n": "BLEU@N"}


class Study:
    """Proposes one method's next trial, with Optuna.

    Its only state is the results, so the same results lead to the same next trial, as resuming needs.
    """

    def __init__(self, space: Space, sweep: Sweep, seed: int, effective: Callable[[Point], Point] = tuple) -> None:
        """`effective` gives one point for all that differ only in keys which have no effect there."""
        self.optuna = import_extra("optuna", "optuna")
        self.optuna.logging.set_verbosity(self.optuna.logging.ERROR)
        self.space = {key: values.in_order if isinstance(values, Choice) else values for key, values in space.items()}
        self.distributions = {key: self._distribution(values) for key, values in self.space.items()}
        self.sweep, self.seed, self.effective = sweep, seed, effective
        self.results: dict[Point, Means] = {}

    def propose(self, pending: Sequence[Point] = ()) -> Point | None:
        """A point that has not been tried and is not `pending`. None if there is no other."""
        number = len(self.results) + len(pending)
        seed = int(np.random.SeedSequence([self.seed, number]).generate_state(1)[0])
        # A pending trial counts as a median one, which sends the next elsewhere.
        known = self.results | dict.fromkeys(pending, _medians(list(self.results.values())))
        samplers = self.optuna.samplers
        with warnings.catch_warnings(action="ignore"):  # of experimental features
            if len(self.results) >= _RANDOM_TRIALS:
                study = self.optuna.create_study(
                    direction="maximize", sampler=samplers.GPSampler(seed=seed, n_startup_trials=0)
                )
                study.add_trials(self._trials(known, number))
                if (point := self._ask(study)) not in known:
                    return point
            study = self.optuna.create_study(sampler=samplers.RandomSampler(seed))
            for _ in range(_ATTEMPTS):
                if (point := self._ask(study)) not in known:
                    return point
        return None

    def _trials(self, known: Mapping[Point, Means], number: int) -> Iterator[Any]:
        """`most_diverse` has two things to find, the best BLEU@N and the highest DP near it, so trials take turns."""
        key = quality_key(self.sweep)
        seeks_diversity = self.sweep.rule == "most_diverse" and number % _TURN != 0
        best = max(means[key] for means in known.values())
        for point, means in known.items():
            loss = math.log1p(best - means[key])  # or a few hopeless settings would make all good ones look alike
            excess = {"loss": loss - math.log1p(self.sweep.max_loss)}
            goal = {"value": means["dp"], "constraints": excess} if seeks_diversity else {"value": -loss}
            parameters = {
                name: _parameter(self.space[name], text) for name, text in zip(self.space, point, strict=True)
            }
            yield self.optuna.trial.create_trial(params=parameters, distributions=self.distributions, **goal)

    def _ask(self, study: Any) -> Point:
        parameters = study.ask(self.distributions).params
        point = tuple(
            values.written(parameters[key]) if isinstance(values, Interval) else values.values[parameters[key]]
            for key, values in self.space.items()
        )
        return self.effective(point)

    def _distribution(self, values: Choice | Interval) -> Any:
        """A list of numbers is searched by their places in it, so a list such as 10,100,1000 sets its own scale."""
        kinds = self.optuna.distributions
        if isinstance(values, Interval):
            kind = kinds.IntDistribution if values.is_whole else kinds.FloatDistribution
            return kind(values.low, values.high, log=values.is_log)
        if values.is_numeric:
            return kinds.IntDistribution(0, len(values.values) - 1)
        return kinds.CategoricalDistribution(range(len(values.values)))


def _medians(results: Sequence[Means]) -> Means:
    return {key: float(np.median([means[key] for means in results])) for key in (results[0] if results else ())}


def _parameter(values: Choice | Interval, text: str) -> float:
    if isinstance(values, Interval):
        return int(text) if values.is_whole else float(text)
    return values.values.index(text)


@dataclass(frozen=True)
class _MethodSpace:
    """The part of a grid that has one winner: one method's, for one model and corpus. Seeds are averaged, not tuned."""

    whole: Space
    _idle: dict[Point, list[str]] = field(default_factory=dict, compare=False)
    """The keys without effect, by the values that are not numbers, since only those choose components."""

    @property
    def tuned(self) -> Space:
        return {key: values for key, values in self.whole.items() if key != "seed" and varies(values)}

    @property
    def seeds(self) -> int:
        return size_of({key: values for key, values in self.whole.items() if key == "seed"})

    def overrides(self, point: Point) -> list[Overrides]:
        """The jobs of a trial, one for each seed."""
        chosen: Space = {key: Choice([value]) for key, value in zip(self.tuned, point, strict=True)}
        return list(product(self.whole | chosen))

    def effective(self, runner: JobRunner, point: Point) -> Point:
        """The point with the first value of each key that has no effect there, as `guard.slack` without a guard."""
        columns = list(zip(self.tuned.items(), point, strict=True))
        words = tuple(text for (_, values), text in columns if isinstance(values, Choice) and not values.is_numeric)
        if words not in self._idle:
            (job,) = runner.jobs(self.overrides(point)[:1], ())
            self._idle[words] = unused_keys([key.lstrip("+") for key in self.tuned], [job.settings])
        firsts = zip(self.tuned, point, self.extremes()[0], strict=True)
        return tuple(first if key.lstrip("+") in self._idle[words] else text for key, text, first in firsts)

    def extremes(self) -> list[Point]:
        """A few points that together have each listed value, and both ends of each interval with a value between."""
        columns = []
        for values in self.tuned.values():
            if isinstance(values, Interval):
                between = values.low + (values.high - values.low) / math.pi  # which is no whole number
                values = Choice(list(map(values.written, (values.low, between, values.high))))
            columns.append(values.values)
        count = max(map(len, columns), default=1)
        return [tuple(column[min(place, len(column) - 1)] for column in columns) for place in range(count)]


class Trials:
    """At most `count` trials for each method, `at_once` at a time."""

    tuner = "optuna"

    def __init__(self, spaces: Sequence[Space], count: int, at_once: int, seed: int) -> None:
        self.count, self.at_once, self.seed = count, at_once, seed
        self.spaces: list[_MethodSpace] = []
        for space in spaces:
            parts = map(_MethodSpace, split(space, lambda key: is_of_system(key) or is_of_method(key)))
            self.spaces += [part for part in parts if part not in self.spaces]
        refuse_too_many(self.most_jobs)
        fixed = (
            product({key: values for key, values in part.whole.items() if not varies(values)}) for part in self.spaces
        )
        self.common = set.intersection(*(set(next(overrides)) for overrides in fixed))

    @property
    def extent(self) -> str:
        """How many, in words."""
        return f"At most {self.count} trials" + f" for each of {len(self.spaces)} methods" * (len(self.spaces) > 1)

    @property
    def most_jobs(self) -> int:
        """With every seed."""
        return self.count * sum(space.seeds for space in self.spaces)

    def jobs_to_check(self, runner: JobRunner) -> list[Job]:
        """Jobs at the extremes of the space. They are checked, but run only if a trial proposes them."""
        import_extra("optuna", "optuna")
        points = [space.overrides(point)[0] for space in self.spaces for point in space.extremes()]
        jobs = runner.jobs(points, self.common)
        if not any(space.tuned for space in self.spaces):
            raise InputError("Optuna has nothing to tune. Add +sweep=randomize, or 'perturbation.h=interval(1.1,4)'.")
        for settings in (job.settings for job in jobs):
            if not (settings.sweep.rule and settings.split == "valid" and settings.stage.scores):
                raise InputError(
                    "Optuna tunes by a rule on the validation split. Add a tuning sweep such as +sweep=knn, "
                    "or split=valid with sweep.rule=best_bleu_at_1 or most_diverse."
                )
            if settings.sweep.rule == "most_diverse" and settings.method.search.beam < 2:
                raise InputError("a list of one has no DP for sweep.rule=most_diverse. Raise search.beam.")
        if len({job.settings.domain.max_test for job in jobs}) > 1:
            raise InputError("trials on different sentences cannot be compared. Give domain.max_test one value.")
        return jobs

    def course(self, checked: Sequence[Job]) -> Course:
        """What decides the trials: the same search space and settings give the same ones."""
        sweep, spaces = checked[0].settings.sweep, [repr(space.tuned) for space in self.spaces]
        described = [Description(Workspace(job.settings), fingerprints=False).key("lists") for job in checked]
        described.append(checked[0].settings.domain.model_dump(mode="json"))
        return Course(digest([spaces, described, sweep.rule, sweep.max_loss, self.at_once, self.seed]), self.count)

    def run(self, runner: JobRunner, checked: Sequence[Job]) -> Iterator[list[RunRecord]]:
        """Run the trials. It stops at a failure, so that repeating the command gives the same trials."""
        sweep = checked[0].settings.sweep
        studies = [Study(part.tuned, sweep, self.seed, partial(part.effective, runner)) for part in self.spaces]
        started = 0
        while trials := self._next_trials(studies):
            jobs: list[list[Job]] = []
            for space, _, point in trials:
                jobs.append(runner.jobs(space.overrides(point), self.common, started))
                started += len(jobs[-1])
            finished = runner.finish([job for of_trial in jobs for job in of_trial])
            records = {record.config["task"]["number"]: record for record in finished}
            yield list(records.values())
            if any(record.error for record in records.values()):
                return
            for (_, study, point), of_trial in zip(trials, jobs, strict=True):
                runs = [records[job.settings.task.number] for job in of_trial]
                means = {key: statistics.fmean(run.metrics[key] or 0 for run in runs) for key in _RULES_METRICS}
                study.results[point] = means
                shown = ", ".join(f"{heading} {means[key]:.1f}" for key, heading in _RULES_METRICS.items())
                log.info("Trial %d of %d, %s: %s", len(study.results), self.count, runs[0].name, shown)

    def _next_trials(self, studies: Sequence[Study]) -> list[tuple[_MethodSpace, Study, Point]]:
        trials = []
        for space, study in zip(self.spaces, studies, strict=True):
            points: list[Point] = []
            while len(points) < min(self.at_once, self.count - len(study.results)):
                if (point := study.propose(points)) is None:
                    break
                points.append(point)
            trials += [(space, study, point) for point in points]
        return trials
