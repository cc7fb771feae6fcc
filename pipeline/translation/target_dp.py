"""`target_dp`: finding the magnitude that gives a wanted diversity on the validation split."""

import functools
import logging
from collections.abc import Callable, Sequence

from pipeline.errors import InputError
from pipeline.nbest import NBestList
from pipeline.scoring.surface import ListStatistics
from pipeline.translation.method import Method

log = logging.getLogger(__name__)

_AIM, _TOLERANCE = 0.5, 2.0  # in DP
_REFINEMENTS = 6

Translate = Callable[[Method], Sequence[NBestList]]


def diversity_key(method: Method) -> str:
    """The first setting that controls this method's diversity."""
    for key, values in method.magnitudes.items():
        if values:
            return key
    raise InputError(f"target_dp has no setting to tune in method={method.name}. Try method=dbs_knn_randomize.")


def find_magnitude(grid: Sequence[float], target: float, dp_at: Callable[[float], float]) -> tuple[float, float]:
    """The value whose DP came closest, and that DP. Large magnitudes are slow, so the grid is tried in order."""
    seen: dict[float, float] = {}
    for value in grid:
        seen[value] = dp_at(value)
        if seen[value] >= target:
            break
    if len(seen) > 1 and seen[value] >= target:
        low, high = list(seen)[-2:]
        for _ in range(_REFINEMENTS):
            if min(abs(dp - target) for dp in seen.values()) <= _AIM:
                break
            # Interpolation, kept off the ends so that the bracket always shrinks.
            share = min(max((target - seen[low]) / (seen[high] - seen[low]), 0.15), 0.85)
            middle = round(low + share * (high - low), 4)
            seen[middle] = dp_at(middle)
            low, high = (middle, high) if seen[middle] < target else (low, middle)
    return min(seen.items(), key=lambda entry: abs(entry[1] - target))


def tuned_to_dp(method: Method, target: float, validation_lists: Translate, language: str) -> Method:
    """The method with the magnitude that gives this DP. If one is not enough, the next is tuned as well."""
    diversity_key(method)
    values = []
    for key, grid in ((key, grid) for key, grid in method.magnitudes.items() if grid):
        section, field = key.split(".")
        value, dp = find_magnitude(grid, target, functools.partial(_dp_at, method, key, validation_lists, language))
        method = method.changed(section, **{field: float(value)})
        values.append(f"{key}={value:g}")
        if abs(dp - target) <= _TOLERANCE:
            log.info("Using %s.", " ".join(values))
            return method
    raise InputError(
        f"target_dp={target:g} is out of reach for method={method.name}: the closest validation DP is "
        f"{dp:.1f}, at {' '.join(values)}. Choose another target or method."
    )


def _dp_at(method: Method, key: str, validation_lists: Translate, language: str, value: float) -> float:
    section, field = key.split(".")
    lists = validation_lists(method.changed(section, **{field: float(value)}))
    dp = (
        ListStatistics([nbest.without_fuzzy().texts for nbest in lists], [], language, method.search.beam).summary()[
            "dp"
        ]
        or 0.0
    )
    log.info("%s=%g gives DP %.1f on the validation split.", key, value, dp)
    return dp
