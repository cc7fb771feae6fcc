"""Choosing which setting to try next, with Optuna."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pipeline.config.sections import Sweep
from pipeline.errors import import_extra
from pipeline.sweeps.space import Choice, Interval, Space

Point = tuple[str, ...]
"""A value for each key of a space, as it is written in an override."""
Means = Mapping[str, float]

_RANDOM_TRIALS = 4
_TURN = 4  # under `most_diverse`, one trial in so many looks for a better BLEU@N
_ATTEMPTS = 1000


class Study:
    """It keeps no state but the results, so the same results lead to the same next trial, as resuming needs."""

    def __init__(self, space: Space, sweep: Sweep, seed: int) -> None:
        self.optuna = import_extra("optuna", "optuna")
        self.optuna.logging.set_verbosity(self.optuna.logging.ERROR)
        self.space = {key: _in_order(values) for key, values in space.items()}
        self.distributions = {key: self._distribution(values) for key, values in self.space.items()}
        self.sweep, self.seed = sweep, seed
        self.results: dict[Point, Means] = {}

    def propose(self, pending: Sequence[Point] = ()) -> Point | None:
        """A point that has not been tried and is not `pending`. None if there is no other."""
        number = len(self.results) + len(pending)
        seed = int(np.random.SeedSequence([self.seed, number]).generate_state(1)[0])
        # A pending trial counts as a middling one, which sends the next elsewhere.
        known = self.results | dict.fromkeys(pending, _middling(list(self.results.values())))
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
        key = "bleu_at_1" if self.sweep.rule == "best_bleu_at_1" else "bleu_at_n"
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
        return tuple(
            values.written(parameters[key]) if isinstance(values, Interval) else values.values[parameters[key]]
            for key, values in self.space.items()
        )

    def _distribution(self, values: Choice | Interval) -> Any:
        """A list of numbers is searched by their places in it, so a list such as 10,100,1000 sets its own scale."""
        kinds = self.optuna.distributions
        if isinstance(values, Interval):
            kind = kinds.IntDistribution if values.is_whole else kinds.FloatDistribution
            return kind(values.low, values.high, log=values.is_log)
        if values.is_numeric:
            return kinds.IntDistribution(0, len(values.values) - 1)
        return kinds.CategoricalDistribution(range(len(values.values)))


def _middling(results: Sequence[Means]) -> Means:
    return {key: float(np.median([means[key] for means in results])) for key in (results[0] if results else ())}


def _in_order(values: Choice | Interval) -> Choice | Interval:
    if isinstance(values, Interval):
        return values
    different = list(dict.fromkeys(values.values))
    return Choice(sorted(different, key=float) if values.is_numeric else different)


def _parameter(values: Choice | Interval, text: str) -> float:
    if isinstance(values, Interval):
        return int(text) if values.is_whole else float(text)
    return values.values.index(text)
