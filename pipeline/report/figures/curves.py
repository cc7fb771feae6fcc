"""Which rows a line may join: those that differ in one number, and in nothing else."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pipeline.report.names import name_of
from pipeline.report.results import System

# The settings that a curve follows if several vary, by preference.
_DIALS = ("select.", "perturbation.", "search.", "guard.", "weighting.", "knn.weight", "knn.")
_MOST_CURVES = 6  # of one method and model. More become a cloud of points.


class Curve(NamedTuple):
    """Rows of one method, model and reranker."""

    name: str
    systems: Sequence[System]
    keys: Sequence[str]
    """The settings in which they differ."""
    is_joined: bool
    """Whether a line through them means anything."""


def differing_keys(systems: Sequence[System]) -> list[str]:
    """The settings that do not have one value in all these rows."""
    keys = dict.fromkeys(key for system in systems for key in system.varied)
    return [key for key in keys if len({repr(system.varied.get(key)) for system in systems}) > 1]


def numeric_keys(systems: Sequence[System]) -> list[str]:
    """Those of them that are numbers throughout."""
    keys = differing_keys(systems)
    return [key for key in keys if all(type(system.varied.get(key)) in (int, float) for system in systems)]


def families(systems: Sequence[System]) -> list[list[System]]:
    """The rows by method, model and reranker."""
    found: dict[tuple[str | None, ...], list[System]] = {}
    for system in systems:
        found.setdefault((system.method, system.model, system.reranker), []).append(system)
    return list(found.values())


def split_by_others(systems: Sequence[System], *keys: str) -> list[list[System]]:
    """Groups of rows that differ only in these keys."""
    others, groups = [key for key in differing_keys(systems) if key not in keys], dict[str, list[System]]()
    for system in systems:
        groups.setdefault(repr([system.varied.get(key) for key in others]), []).append(system)
    return list(groups.values())


def curves_of(systems: Sequence[System], given: Mapping[str, str], along: str | None = None) -> list[Curve]:
    """The rows as curves along this setting, or along each method's own. `given` renames as `report.names` does."""
    curves = []
    for family in families(systems):
        dial = along or min(numeric_keys(family), key=_preference, default="")
        groups = split_by_others(family, dial)
        if len(groups) > _MOST_CURVES:
            groups = [family]
        for group in groups:
            keys = differing_keys(group)
            name = name_of(group[0], [key for key in group[0].varied if key not in (*keys, along)], given)
            in_order = sorted(group, key=lambda system: system.varied[dial]) if keys == [dial] else group
            curves.append(Curve(name, in_order, keys, keys == [dial]))
    names = [curve.name for curve in curves]
    return [curve._replace(name=curve.systems[0].label) if names.count(curve.name) > 1 else curve for curve in curves]


def _preference(key: str) -> int:
    places = (place for place, start in enumerate(_DIALS) if key.startswith(start) and key != "search.beam")
    return next(places, len(_DIALS))
