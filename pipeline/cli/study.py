"""Choosing which setting to try next, with Optuna."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pipeline.cli.space import Choice, Interval, Space
from pipeline.errors import import_extra
from pipeline.stages.sections import Sweep

Point = tuple[str, ...]
"""A value for each key of a space, as it is written in an override."""
Means = Mapping[str, float]

_RANDOM_TRIALS = 4
_DP_PER_BLEU = 10.0  # what falling short of the rule's BLEU@N costs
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
        merits = _compressed(self._merits(number))
        # A pending trial counts as a middling one, which sends the next elsewhere.
        merits |= dict.fromkeys(pending, float(np.median(list(merits.values()) or [0])))
        samplers = self.optuna.samplers
        with warnings.catch_warnings(action="ignore"):  # of experimental features
            if len(self.results) >= _RANDOM_TRIALS:
                sampler = samplers.GPSampler(seed=seed, n_startup_trials=0)
                if (point := self._ask(self._study(sampler, merits))) not in merits:
                    return point
            study = self._study(samplers.RandomSampler(seed), {})
            for _ in range(_ATTEMPTS):
                if (point := self._ask(study)) not in merits:
                    return point
        return None

    def _merits(self, number: int) -> dict[Point, float]:
        """`most_diverse` has two things to find, the best BLEU@N and the highest DP near it, so trials take turns."""
        if self.sweep.rule == "best_bleu_at_1" or number % 3 == 1:
            key = "bleu_at_1" if self.sweep.rule == "best_bleu_at_1" else "bleu_at_n"
            return {point: means[key] for point, means in self.results.items()}
        floor = max((means["bleu_at_n"] for means in self.results.values()), default=0) - self.sweep.max_loss
        return {
            point: means["dp"] - _DP_PER_BLEU * max(0, floor - means["bleu_at_n"])
            for point, means in self.results.items()
        }

    def _study(self, sampler: Any, merits: Mapping[Point, float]) -> Any:
        study = self.optuna.create_study(direction="maximize", sampler=sampler)
        for point, merit in merits.items():
            parameters = {
                key: _parameter(values, text) for (key, values), text in zip(self.space.items(), point, strict=True)
            }
            study.add_trial(
                self.optuna.trial.create_trial(params=parameters, distributions=self.distributions, value=merit)
            )
        return study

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


def _compressed(merits: dict[Point, float]) -> dict[Point, float]:
    """Or a few hopeless settings would set the scale, and the good ones would all look alike."""
    best = max(merits.values(), default=0)
    return {point: -math.log1p(best - merit) for point, merit in merits.items()}


def _in_order(values: Choice | Interval) -> Choice | Interval:
    if isinstance(values, Interval):
        return values
    different = list(dict.fromkeys(values.values))
    return Choice(sorted(different, key=float) if values.is_numeric else different)


def _parameter(values: Choice | Interval, text: str) -> float:
    if isinstance(values, Interval):
        return int(text) if values.is_whole else float(text)
    return values.values.index(text)
