"""What a figure shows. Its picture and its CSV are both made from this, so they cannot disagree."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pipeline.report.tables.table import Data

LEAST_SPAN = 2.0
"""The least range of an axis of BLEU, DP or another percentage."""


class Estimate(NamedTuple):
    """A value, and its interval if it has one."""

    value: float
    low: float | None = None
    high: float | None = None


class Point(NamedTuple):
    """One row of a table."""

    row: str
    x: Estimate
    y: Estimate
    text: str = ""
    """What is written beside it."""
    is_chosen: bool = False


class Series(NamedTuple):
    """Points with one entry in the legend."""

    name: str
    points: Sequence[Point]
    is_curve: bool = True


class Axis(NamedTuple):
    """A metric or a setting."""

    key: str
    label: str
    least_span: float = 0.0
    """So that differences which a table would round away do not fill the figure."""
    is_setting: bool = False
    includes_zero: bool = False


@dataclass(frozen=True)
class Panel:
    """A pair of axes."""

    x: Axis
    y: Axis
    series: Sequence[Series]
    fronts: Sequence[Sequence[tuple[float, float]]] = ()
    """Pareto fronts, one for each model."""
    title: str = ""

    @property
    def points(self) -> list[Point]:
        """Those of all series."""
        return [point for series in self.series for point in series.points]


@dataclass(frozen=True)
class HeatMap:
    """A metric over two settings."""

    x: Axis
    y: Axis
    metric: Axis
    cells: dict[tuple[float, float], Point] = field(default_factory=dict)
    """By the settings' values. A point's `y` is the metric."""


@dataclass(frozen=True)
class Plot:
    """A figure. Its caption is left out of the picture, as a paper has its own."""

    caption: str
    panels: Sequence[Panel] = ()
    heat_maps: Sequence[HeatMap] = ()

    @property
    def data(self) -> Data:
        """A row for each point of each panel."""
        rows: Data = []
        for panel in self.panels:
            for series in panel.series:
                for point in series.points:
                    values = _columns("x", panel.x, point.x) | _columns("y", panel.y, point.y)
                    rows.append({"method": point.row, "series": series.name, **values, "chosen": point.is_chosen})
        for heat_map in self.heat_maps:
            for (x, y), point in heat_map.cells.items():
                values = {heat_map.x.key: x, heat_map.y.key: y, **_columns("value", heat_map.metric, point.y)}
                rows.append({"method": point.row, **values, "chosen": point.is_chosen})
        return rows


def _columns(name: str, axis: Axis, estimate: Estimate) -> dict[str, str | float | None]:
    return {f"{name}_key": axis.key, name: estimate.value, f"{name}_low": estimate.low, f"{name}_high": estimate.high}
