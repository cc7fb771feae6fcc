"""The values that a sweep's overrides stand for."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from hydra.core.override_parser.types import IntervalSweep, Override

from pipeline.config.tuned import DEFINING
from pipeline.errors import InputError
from pipeline.sweeps.launchers import Overrides

MOST_JOBS = 10_000
_DIGITS = 3  # of a value that is drawn from an interval


@dataclasses.dataclass(frozen=True)
class Choice:
    """A list of values, as they are written in an override."""

    values: Sequence[str]

    @property
    def is_numeric(self) -> bool:
        """Whether they are all numbers, and so have an order."""
        try:
            return all(math.isfinite(float(value)) for value in self.values)
        except ValueError:
            return False

    @property
    def in_order(self) -> "Choice":
        """Each value once, and numbers ascending."""
        different = list(dict.fromkeys(self.values))
        return Choice(sorted(different, key=float) if self.is_numeric else different)


@dataclasses.dataclass(frozen=True)
class Interval:
    """Hydra's `interval(low, high)`, perhaps within `int()` or `tag(log, ...)`."""

    low: float
    high: float
    is_whole: bool
    is_log: bool

    def written(self, value: float) -> str:
        """The value as an override writes it: short enough to name a folder, and to type again."""
        if self.is_whole:
            return str(round(value))
        magnitude = abs(value) if self.is_log else min(self.high - self.low, max(abs(self.low), abs(self.high)))
        rounded = round(value, _DIGITS - 1 - math.floor(math.log10(magnitude)))
        return repr(float(min(max(rounded, self.low), self.high)))


Space = dict[str, Choice | Interval]
"""Each swept key's values, in the order of the overrides."""


def is_of_system(key: str) -> bool:
    """Whether an override's key chooses the model or the corpus, each of which is tuned by itself."""
    return key.lstrip("+").partition(".")[0] in ("experiment", "model", "domain")


def is_of_method(key: str) -> bool:
    """Whether its values make different methods, each with a winner of its own."""
    return key.lstrip("+").removesuffix(".name") in ("method", *DEFINING)


def varies(values: Choice | Interval) -> bool:
    """Whether there is more than one."""
    return isinstance(values, Interval) or len(values.values) > 1


def split(space: Space, by: Callable[[str], bool]) -> list[Space]:
    """A space for each combination of the listed values of the keys that `by` picks."""
    lists = {key: values.values for key, values in space.items() if by(key) and isinstance(values, Choice)}
    refuse_too_many(math.prod(map(len, lists.values())))
    combinations = itertools.product(*(dict.fromkeys(values) for values in lists.values()))
    return [space | {key: Choice([value]) for key, value in zip(lists, values, strict=True)} for values in combinations]


def space_of(overrides: Sequence[Override]) -> Space:
    """A later override replaces an earlier one of its key."""
    return {override.get_key_element(): _values_of(override) for override in overrides}


def refuse_too_many(jobs: int) -> None:
    """Refuse a sweep that is too large before any job is composed, which is slow."""
    if jobs > MOST_JOBS:
        raise InputError(
            f"this sweep has {jobs:,} jobs, and the limit is {MOST_JOBS:,}. "
            "Give fewer values, or try only some of them with hydra/sweeper=optuna."
        )


def size_of(space: Space) -> int:
    """How many combinations its lists have."""
    return math.prod(len(values.values) for values in space.values() if isinstance(values, Choice))


def product(space: Space) -> Iterator[Overrides]:
    """Every combination of the values."""
    choices = []
    for key, values in space.items():
        if isinstance(values, Interval):
            raise InputError(f"{key} has an interval, and a grid needs a list. Write A,B or add hydra/sweeper=optuna.")
        choices.append([f"{key}={value}" for value in values.values])
    return map(list, itertools.product(*choices))


def _values_of(override: Override) -> Choice | Interval:
    sweep = override.value()
    if isinstance(sweep, IntervalSweep):
        low, high, is_log = sweep.start or 0, sweep.end or 0, "log" in sweep.tags
        if not (0 if is_log else -math.inf) < low < high < math.inf:
            raise InputError(f"{override.input_line}: give the lower end first, and with log one above 0.")
        return Interval(low, high, isinstance(sweep.end, int), is_log)
    if override.is_range_sweep():  # whose steps add up to 0.6000000000000001
        values: list[Any] = list(itertools.islice(override.sweep_iterator(), MOST_JOBS + 1))
        if not 0 < len(values) <= MOST_JOBS:
            raise InputError(f"{override.input_line} must give 1 to {MOST_JOBS:,} values. Change its ends or its step.")
        return Choice([repr(round(value, 12) + 0) for value in values])
    if override.is_sweep_override():
        return Choice(list(override.sweep_string_iterator()))
    return Choice([override.get_value_element_as_str()])
