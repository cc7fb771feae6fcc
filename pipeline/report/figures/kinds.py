"""The paper's figures: the trade-off, the frontier, each swept setting's effect, and the h_m by h_s heat map."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipeline.report.columns import column
from pipeline.report.figures.plot import LEAST_SPAN, Axis, Estimate, HeatMap, Panel, Plot, Point, Series
from pipeline.report.names import name_of, settings_of, symbol
from pipeline.report.results import SystemRow
from pipeline.report.tables.scores import ScoreTables

# The settings that a curve follows if several vary, by preference.
_CURVE_SETTINGS = ("select.", "perturbation.", "search.", "guard.", "weighting.", "knn.weight", "knn.")
_MOST_CURVES = 6  # of one method and model. More become a cloud of points.
_NOISE = ("perturbation.h_m", "perturbation.h_s")
_COST = "ms_per_token"
_LABELS = {
    "dp": "DP (diversity)",
    "drift": "Drift (% of candidates)",
    "joint_bleu": "BLEU of the list (all references)",
    "ref_bleu": "RefBLEU (BLEU of the list)",
    "bleu_at_n": "BLEU@N (oracle)",
    _COST: "ms per token of rank 1",
}
_BARS = "Bars are 95% intervals over sentences."


class Curve(NamedTuple):
    """Rows of one method, model and reranker."""

    name: str
    systems: Sequence[SystemRow]
    keys: Sequence[str]
    """The settings in which they differ."""
    is_joined: bool
    """Whether a line may join them: they differ in one number, and in nothing else."""


def differing_keys(systems: Sequence[SystemRow]) -> list[str]:
    """The settings that do not have one value in all these rows."""
    keys = dict.fromkeys(key for system in systems for key in system.varied)
    return [key for key in keys if len({repr(system.varied.get(key)) for system in systems}) > 1]


def numeric_keys(systems: Sequence[SystemRow]) -> list[str]:
    """The differing settings that are numbers in all these rows."""
    keys = differing_keys(systems)
    return [key for key in keys if all(type(system.varied.get(key)) in (int, float) for system in systems)]


def families(systems: Sequence[SystemRow]) -> list[list[SystemRow]]:
    """The rows by method, model and reranker."""
    found: dict[tuple[str | None, ...], list[SystemRow]] = {}
    for system in systems:
        found.setdefault((system.method, system.model, system.reranker), []).append(system)
    return list(found.values())


def split_by_others(systems: Sequence[SystemRow], *keys: str) -> list[list[SystemRow]]:
    """Groups of rows that differ only in these keys."""
    others, groups = [key for key in differing_keys(systems) if key not in keys], dict[str, list[SystemRow]]()
    for system in systems:
        groups.setdefault(repr([system.varied.get(key) for key in others]), []).append(system)
    return list(groups.values())


def curves_of(systems: Sequence[SystemRow], given: Mapping[str, str], along: str | None = None) -> list[Curve]:
    """The rows as curves along this setting, or along each method's own. `given` renames as `report.names` does."""
    curves = []
    for family in families(systems):
        setting = along or min(numeric_keys(family), key=_preference, default="")
        groups = split_by_others(family, setting)
        if len(groups) > _MOST_CURVES:
            groups = [family]
        for group in groups:
            keys = differing_keys(group)
            name = name_of(group[0], [key for key in group[0].varied if key not in (*keys, along)], given)
            in_order = sorted(group, key=lambda system: system.varied[setting]) if keys == [setting] else group
            curves.append(Curve(name, in_order, keys, keys == [setting]))
    names = [curve.name for curve in curves]
    return [curve._replace(name=curve.systems[0].label) if names.count(curve.name) > 1 else curve for curve in curves]


def _preference(key: str) -> int:
    places = (place for place, start in enumerate(_CURVE_SETTINGS) if key.startswith(start) and key != "search.beam")
    return next(places, len(_CURVE_SETTINGS))


def pareto_front(points: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    """The points that no other beats on both axes, from left to right."""
    front: list[tuple[float, float]] = []
    for point in sorted(points, reverse=True):
        if not front or point[1] > front[-1][1]:
            front.append(point)
    return front[::-1]


def metric_axis(key: str) -> Axis:
    """An axis for a metric, with its usual label."""
    label = _LABELS.get(key) or column(key).heading
    return Axis(key, label, includes_zero=True) if key == _COST else Axis(key, label, LEAST_SPAN)


@dataclass(frozen=True)
class Figures:
    """The figures of one test set."""

    scores: ScoreTables

    def plots(self) -> Iterator[tuple[str, Plot]]:
        """Each figure, with the name of its files."""
        systems = self.scores.comparison.systems
        jobs = [system for system in systems if system.reranker is None and not system.is_baseline_run]
        methods = dict.fromkeys(system.method for system in jobs)
        if any(system.values("dp") for system in systems):
            yield "tradeoff", self.tradeoff()
            if len(methods) > 1 and len(families(jobs)) < len(jobs):
                yield "frontier", self.frontier()
        for method in methods:
            rows = [system for system in systems if system.method == method and not system.is_baseline_run]
            for key in dict.fromkeys(key for family in families(rows) for key in numeric_keys(family)):
                yield (
                    f"{method}-{key}",
                    self._effect(key, [row for row in rows if type(row.varied.get(key)) in (int, float)]),
                )
            grids = [
                group
                for group in split_by_others([row for row in rows if not row.reranker], *_NOISE)
                if _is_grid(group)
            ]
            for number, grid in enumerate(grids, 1):
                yield f"{method}-heatmap" + f"-{number}" * (len(grids) > 1), self._heat_map(grid)

    def tradeoff(self) -> Plot:
        """DP against oracle BLEU, with each model's Pareto front."""
        comparison, fronts = self.scores.comparison, []
        for rows in comparison.by_model:
            points = [(row.means["dp"] or 0.0, row.means["bleu_at_n"] or 0.0) for row in rows if row.values("dp")]
            fronts += [front] if len(front := pareto_front(points)) > 1 else []
        panel = Panel(metric_axis("dp"), metric_axis("bleu_at_n"), self._against_dp("bleu_at_n"), fronts)
        return Plot(f"{comparison.name}: diversity against the best candidate's quality. {_BARS}", [panel])

    def frontier(self) -> Plot:
        """DP against drift, the list's quality and cost. BLEU@N stands in where drift was not measured."""
        known = {key for system in self.scores.comparison.systems for key in system.means}
        keys = ["drift" if "drift" in known else "bleu_at_n", "joint_bleu" if "joint_bleu" in known else "ref_bleu"]
        panels = [Panel(metric_axis("dp"), metric_axis(key), self._against_dp(key)) for key in (*keys, _COST)]
        caption = f"{self.scores.comparison.name}: each method along its diversity setting. {_BARS}"
        return Plot(caption, [panel for panel in panels if panel.series])

    def _against_dp(self, key: str) -> list[Series]:
        systems = [system for system in self.scores.comparison.systems if system.values("dp")]
        return self._series(curves_of(systems, self.scores.settings.names), key)

    def _series(self, curves: Sequence[Curve], key: str, setting: str | None = None) -> list[Series]:
        """A metric against a setting, or else against DP, where each point's settings are written beside it."""
        found = []
        for curve in curves:
            points = []
            for row in curve.systems:
                x = Estimate(row.varied[setting]) if setting else self._estimate(row, "dp")
                if point := self._point(row, x, key, "" if setting else self._text(row, curve)):
                    points.append(point)
            found += [Series(curve.name, points, curve.is_joined)] if points else []
        return found

    def _effect(self, key: str, systems: Sequence[SystemRow]) -> Plot:
        curves, panels = [], []
        for curve in curves_of(systems, self.scores.settings.names, along=key):
            curves += [curve] if curve.is_joined else self._cloud_and_best_curve(curve, key)
        for metric in ("dp", "bleu_at_1", "bleu_at_n"):
            if series := self._series(curves, metric, key):
                panels.append(Panel(_setting_axis(key), metric_axis(metric), series))
        return Plot(f"{self.scores.comparison.name}: {systems[0].method} by {key}. {_BARS}", panels)

    def _cloud_and_best_curve(self, cloud: Curve, key: str) -> list[Curve]:
        """Of too many curves, only the one through the chosen row, or else the best, is drawn as a line."""
        best = max(cloud.systems, key=lambda row: (row.label in self.scores.chosen, row.means["bleu_at_1"]))
        through = next(group for group in split_by_others(cloud.systems, key) if any(row is best for row in group))
        if len(through) == 1:
            return [cloud]
        others = [row for row in cloud.systems if not any(row is member for member in through)]
        rest = cloud._replace(name=f"{cloud.name}, other settings", systems=others)
        return [*curves_of(through, self.scores.settings.names, along=key), rest]

    def _heat_map(self, systems: Sequence[SystemRow]) -> Plot:
        maps = []
        for metric in ("dp", "bleu_at_n"):
            heat_map = HeatMap(_setting_axis(_NOISE[0]), _setting_axis(_NOISE[1]), metric_axis(metric))
            for row in systems:
                if point := self._point(row, Estimate(row.varied[_NOISE[0]]), metric):
                    heat_map.cells[row.varied[_NOISE[0]], row.varied[_NOISE[1]]] = point
            maps += [heat_map] if heat_map.cells else []
        name = name_of(systems[0], [key for key in systems[0].varied if key not in _NOISE], self.scores.settings.names)
        return Plot(f"{self.scores.comparison.name}: {name} by the noise's mean and deviation.", heat_maps=maps)

    def _text(self, system: SystemRow, curve: Curve) -> str:
        values = {key: system.varied[key] for key in curve.keys if key in system.varied}
        return settings_of(values, self.scores.settings.names)

    def _point(self, system: SystemRow, x: Estimate | None, key: str, text: str = "") -> Point | None:
        y = self._estimate(system, key)
        return Point(system.label, x, y, text, system.label in self.scores.chosen) if x and y else None

    def _estimate(self, system: SystemRow, key: str) -> Estimate | None:
        if key == _COST:
            speeds = [speed for speed in system.values("tokens_per_second") if speed]
            return Estimate(float(np.mean(1000 / np.array(speeds)))) if speeds else None
        scores, value = self.scores.inference.scores[system.label], system.means.get(key)
        return None if value is None else Estimate(value, scores.get(f"{key}_low"), scores.get(f"{key}_high"))


def _setting_axis(key: str) -> Axis:
    return Axis(key, symbol(key), is_setting=True)


def _is_grid(systems: Sequence[SystemRow]) -> bool:
    """Whether both of the noise's settings vary, and fill a good part of a grid, as sampled values do not."""
    if set(numeric_keys(systems)) != set(_NOISE):
        return False
    means, deviations = ({system.varied[key] for system in systems} for key in _NOISE)
    return 3 * len(systems) >= len(means) * len(deviations)
