"""Drawing a plot at its printed size. Markers and dashes tell the series apart, so colour is never needed."""

import io
import itertools
import logging
import math
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox

from pipeline.report.figures.plot import Axis, Estimate, HeatMap, Panel, Plot, Point, Series

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.titlesize": 8,
    "font.size": 7,
    "axes.labelsize": 8,
    "legend.fontsize": 7,
    "lines.linewidth": 1,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # conferences refuse Type 3 fonts
}
# Okabe and Ito's, without those that fade in grey. The three lengths share no factor, so that styles repeat late.
_COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7")
_MARKERS = "osD^vPX"
_DASHES = ("-", "--", ":", "-.")
_FRONT: dict[str, Any] = {"color": "#b0b0b0", "linewidth": 2.5, "alpha": 0.6, "zorder": 0}
_CHOSEN: dict[str, Any] = {"marker": "o", "markersize": 10, "fillstyle": "none", "color": "black", "linestyle": ""}
_NO_LINE: dict[str, Any] = {"linestyle": ""}
_BAR: dict[str, Any] = {"linewidth": 0.6, "alpha": 0.4, "zorder": 1}
_PANEL_WIDTH, _LEGEND_LINE, _LETTER = 2.6, 0.135, 0.057  # inches
_MOST_BARS = 24  # in a panel. Among more points, only a few notable ones have bars and labels.
_MOST_TICKS = 8

Place = tuple[float, float]
# For the labels beside points.
_DIRECTIONS = ((1, 1), (1, -1), (-1, 1), (-1, -1), (0, 1), (0, -1), (1, 0), (-1, 0))
_NEAR, _DISTANCES = 3, (3, 9, 16, 24)  # in points. A text that is further off gets a line to its point.
_MARKER = 2.2  # half a marker's width, in points
_ALIGNED = {1: ("left", "bottom"), 0: ("center", "center"), -1: ("right", "top")}


def files_of(plot: Plot, width: float) -> dict[str, bytes]:
    """The picture as `pdf` and `png`, so many inches wide."""
    logging.getLogger("fontTools").setLevel(logging.WARNING)  # some libraries set the root logger to INFO
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure, files = draw(plot, width), {}
        for kind, metadata in (("pdf", {"CreationDate": None}), ("png", {})):
            figure.savefig(stream := io.BytesIO(), format=kind, dpi=200, metadata=metadata)
            files[kind] = stream.getvalue()
    return files


def draw(plot: Plot, width: float) -> Figure:
    """Panels stand side by side where the width allows, above one legend."""
    count = len(plot.panels) + len(plot.heat_maps)
    columns = max(1, min(count, int(width / _PANEL_WIDTH)))
    columns = 2 if (count, columns) == (4, 3) else columns
    rows = math.ceil(count / columns)
    names = list(dict.fromkeys(series.name for panel in plot.panels for series in panel.series))
    styles = {name: _style(number) for number, name in enumerate(names)}
    numbers = _numbers(plot.panels, names)
    legend, legend_columns = _legend(plot.panels, styles, numbers, width)
    legend_height = _LEGEND_LINE * math.ceil(sum(1 + text.count("\n") for text, _ in legend) / legend_columns)
    aspect = 0.8 if rows == 1 or plot.heat_maps else 0.6
    figure = Figure((width, rows * aspect * width / columns + legend_height + 0.1), layout="constrained")
    all_axes = [figure.add_subplot(rows, columns, place) for place in range(1, count + 1)]
    for axes, heat_map in zip(all_axes, plot.heat_maps, strict=False):
        _draw_heat_map(axes, heat_map)
    for axes, panel in zip(all_axes, plot.panels, strict=False):
        _draw_panel(axes, panel, styles)
    if legend:
        texts, handles = zip(*legend, strict=True)
        spacing = {"labelspacing": 0.3, "columnspacing": 1.0, "handletextpad": 0.5, "borderpad": 0}
        figure.legend(handles, texts, loc="outside lower center", ncols=legend_columns, frameon=False, **spacing)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # labels are placed for the axes as they are now
    for axes, panel in zip(all_axes, plot.panels, strict=False):
        _label_points(axes, _labels(panel, numbers), [(point.x.value, point.y.value) for point in panel.points])
    return figure


def _style(number: int) -> dict[str, Any]:
    colour = _COLOURS[number % len(_COLOURS)]
    return {
        "color": colour,
        "marker": _MARKERS[number % len(_MARKERS)],
        "markerfacecolor": "white" if number // len(_MARKERS) % 2 else colour,
        "linestyle": _DASHES[number % len(_DASHES)],
    }


def _numbers(panels: Sequence[Panel], names: Sequence[str]) -> dict[str, str]:
    """A series of one point has no setting to show, and its name would not fit beside it. So it gets a number."""
    several = {
        series.name for panel in panels for series in panel.series if len(series.points) > 1 or panel.x.is_setting
    }
    single = [name for name in names if name not in several] if len(names) > 1 else []
    return {name: str(number) for number, name in enumerate(single, 1)}


def _legend(
    panels: Sequence[Panel], styles: dict[str, dict[str, Any]], numbers: dict[str, str], width: float
) -> tuple[list[tuple[str, Line2D]], int]:
    """Entries for what is drawn, and how many columns of them fit."""
    joined = {series.name for panel in panels for series in panel.series if _is_line(series)}
    entries = []
    for name, style in styles.items():
        text = textwrap.fill(f"{numbers[name]}: {name}" if name in numbers else name, int((width - 0.5) / _LETTER))
        entries.append((text, Line2D([], [], **style | ({} if name in joined else _NO_LINE))))
    if any(panel.fronts for panel in panels):
        entries.append(("Pareto front", Line2D([], [], **_FRONT)))
    if any(point.is_chosen for panel in panels for point in panel.points):
        entries.append(("Chosen", Line2D([], [], **_CHOSEN)))
    longest = max((len(text) for text, _ in entries), default=0)
    return entries, max(1, min(len(entries), int(width / (0.4 + _LETTER * longest))))


def _is_line(series: Series) -> bool:
    return series.is_curve and len(series.points) > 1


def _notable(panel: Panel) -> list[Point]:
    """The points that get error bars and labels, with those that a sweep chose first."""
    on_fronts, points = set(itertools.chain(*panel.fronts)), []
    for series in panel.series:
        is_clear = (
            len(panel.points) <= _MOST_BARS or len(series.points) == 1 or (panel.x.is_setting and series.is_curve)
        )
        points += [p for p in series.points if is_clear or p.is_chosen or (p.x.value, p.y.value) in on_fronts]
    return sorted(points, key=lambda point: not point.is_chosen)


def _labels(panel: Panel, numbers: dict[str, str]) -> list[tuple[str, tuple[float, float]]]:
    numbered = {point.row: numbers.get(series.name) for series in panel.series for point in series.points}
    labels = ((numbered[point.row] or point.text, (point.x.value, point.y.value)) for point in _notable(panel))
    return [label for label in labels if label[0]]


def _draw_panel(axes: Axes, panel: Panel, styles: dict[str, dict[str, Any]]) -> None:
    notable, ticks = _notable(panel), sorted({point.x.value for point in panel.points})
    is_log = panel.x.is_setting and ticks[0] > 0 and ticks[-1] >= 8 * ticks[0] and np.median(ticks) < ticks[-1] / 2.5
    for number, series in enumerate(panel.series):
        style = styles[series.name] | ({} if _is_line(series) else _NO_LINE)
        places = np.array([point.x.value for point in series.points], float)
        if panel.x.is_setting:  # side by side, so that no bar hides another
            shift = 0.008 * (number - (len(panel.series) - 1) / 2)
            places = places * (ticks[-1] / ticks[0]) ** shift if is_log else places + shift * (ticks[-1] - ticks[0])
        style["markersize"] = 2.5 if len(series.points) > _MOST_BARS else 4
        axes.plot(places, [point.y.value for point in series.points], zorder=3, **style)
        for x, point in zip(places, series.points, strict=True):
            if point in notable and point.y.low is not None:
                axes.plot([x, x], _ends(point.y), color=style["color"], **_BAR)
            if point in notable and point.x.low is not None:
                axes.plot(_ends(point.x), [point.y.value] * 2, color=style["color"], **_BAR)
            if point.is_chosen:
                axes.plot(x, point.y.value, zorder=4, **_CHOSEN)
    for front in panel.fronts:
        axes.plot(*np.transpose(front), **_FRONT)
    axes.set(xlabel=panel.x.label, ylabel=panel.y.label, title=panel.title, xscale="log" if is_log else "linear")
    if panel.x.is_setting and len(ticks) <= _MOST_TICKS:
        axes.set_xticks(ticks, [f"{tick:.3g}" if tick < 100 else f"{tick:.0f}" for tick in ticks])
        axes.minorticks_off()
    elif is_log:
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
    axes.set(xlim=_limits(panel.x, axes.get_xlim()), ylim=_limits(panel.y, axes.get_ylim()))
    if panel.y.includes_zero and axes.get_ylim()[0] < 0:
        axes.axhline(0, color="grey", linewidth=0.5, zorder=0)


def _ends(estimate: Estimate) -> list[float]:
    return [estimate.low or 0.0, estimate.high or 0.0]


def _limits(axis: Axis, limits: tuple[float, float]) -> tuple[float, float]:
    low, high = (min(0, limits[0]), max(0, limits[1])) if axis.includes_zero else limits
    lacking = max(0, axis.least_span - (high - low)) / 2
    return low - lacking, high + lacking


def _draw_heat_map(axes: Axes, heat_map: HeatMap) -> None:
    xs, ys = (sorted(set(values)) for values in zip(*heat_map.cells, strict=True))
    grid = np.full((len(ys), len(xs)), np.nan)
    for (x, y), point in heat_map.cells.items():
        grid[ys.index(y), xs.index(x)] = point.y.value
    low, high = _limits(heat_map.metric, (np.nanmin(grid), np.nanmax(grid)))
    axes.imshow(grid, origin="lower", cmap="Blues", vmin=low, vmax=high, aspect="auto")
    for (x, y), point in heat_map.cells.items():
        colour = "white" if point.y.value > low + 0.6 * (high - low) else "black"
        frame = {"boxstyle": "round", "fill": False, "edgecolor": colour} if point.is_chosen else None
        axes.text(xs.index(x), ys.index(y), f"{point.y.value:.1f}", ha="center", va="center", color=colour, bbox=frame)
    axes.set_xticks(range(len(xs)), [f"{value:g}" for value in xs])
    axes.set_yticks(range(len(ys)), [f"{value:g}" for value in ys])
    axes.set(title=heat_map.metric.label, xlabel=heat_map.x.label, ylabel=heat_map.y.label)


def _label_points(axes: Axes, labels: Sequence[tuple[str, Place]], points: Sequence[Place]) -> None:
    """Write texts beside their points, where they hide no other text and no point.

    Earlier labels get the better places. One that fits nowhere is left out, and the CSV still has it.
    """
    half = _MARKER * axes.figure.dpi / 72
    markers = [Bbox([(x - half, y - half), (x + half, y + half)]) for x, y in axes.transData.transform(points)]
    taken = list(markers)
    for text, place in labels:
        label = axes.annotate(text, place, (0, 0), textcoords="offset points", fontsize=6, zorder=5)
        label.set_bbox({"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.3})
        for distance, (across, up) in ((distance, way) for distance in _DISTANCES for way in _DIRECTIONS):
            stretch = 1 if across and up else 1.4
            label.set(ha=_ALIGNED[across][0], va=_ALIGNED[up][1])
            label.set_position(offset := (stretch * across * distance, stretch * up * distance))
            box = label.get_window_extent()
            is_ambiguous = box.padded(2 * half).count_overlaps(markers) > (distance == _NEAR)
            is_inside = all(axes.bbox.contains(*corner) for corner in box.corners())
            if is_inside and not (is_ambiguous or box.count_overlaps(taken)):
                taken.append(box.padded(half / 2))
                if distance > _NEAR:
                    line = {"arrowstyle": "-", "linewidth": 0.4, "color": "#555555", "shrinkA": 0, "shrinkB": 2}
                    axes.annotate("", place, offset, textcoords="offset points", arrowprops=line)
                break
        else:
            label.remove()
