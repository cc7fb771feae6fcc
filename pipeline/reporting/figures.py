"""The paper's figures: the trade-off, each magnitude's effect, and the h_m by h_s heat map."""

import io
from collections.abc import Iterator, Sequence

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from pipeline.reporting.columns import column
from pipeline.reporting.frontier import MARKERS, frontier
from pipeline.reporting.records import short_key
from pipeline.reporting.results import Comparison, System
from pipeline.reporting.significance import Resampled
from pipeline.reporting.sizes import Curves, sizes_figure

_NOISE = ("perturbation.h_m", "perturbation.h_s")
STYLE = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False, "font.size": 9}


def pareto_front(points: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    """The points that no other beats on both axes, from left to right."""
    front: list[tuple[float, float]] = []
    for point in sorted(points, reverse=True):
        if not front or point[1] > front[-1][1]:
            front.append(point)
    return front[::-1]


def draw_figures(comparison: Comparison, resampled: Resampled, by_size: dict[str, Curves]) -> dict[str, bytes]:
    """PNG images by name."""
    with matplotlib.rc_context(STYLE):  # type: ignore[arg-type]
        images = {name: png(figure) for name, figure in _figures(comparison, resampled)}
        return images | ({"sizes": png(sizes_figure(comparison.name, by_size))} if by_size else {})


def png(figure: Figure) -> bytes:
    """The figure as a file's content."""
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=130)
    return stream.getvalue()


def _figures(comparison: Comparison, resampled: Resampled) -> Iterator[tuple[str, Figure]]:
    title, by_method = comparison.name, comparison.by_method
    if by_method:
        yield "tradeoff", _tradeoff(title, by_method)
    if 1 < len(by_method) < sum(map(len, by_method.values())):
        yield "frontier", frontier([(comparison, resampled)])
    for method, systems in by_method.items():
        keys = [
            key for key in systems[0].varied if all(type(point.varied.get(key)) in (int, float) for point in systems)
        ]
        for key in keys:
            yield f"{method}-{key}", _magnitude(f"{title}: {method}", key, systems)
        if set(keys) == set(_NOISE):
            yield f"{method}-heatmap", _heat_map(f"{title}: {method}", systems)


def _mean(system: System, key: str) -> float:
    return float(np.mean(system.values(key)))


def _tradeoff(title: str, by_method: dict[str, list[System]]) -> Figure:
    figure = Figure((7.5, 4.2), layout="constrained")
    axes = figure.subplots()
    everything = []
    for number, (method, systems) in enumerate(by_method.items()):
        points = [(_mean(system, "dp"), _mean(system, "bleu_at_n")) for system in systems]
        axes.scatter(*np.transpose(points), label=method, marker=MARKERS[number % len(MARKERS)], zorder=2)
        everything += points
    axes.plot(*np.transpose(pareto_front(everything)), "--", color="grey", label="Pareto front", zorder=1)
    axes.set(title=title, xlabel="DP (diversity)", ylabel="BLEU@N (oracle quality)")
    figure.legend(loc="outside right center", frameon=False)
    return figure


def _magnitude(title: str, key: str, systems: list[System]) -> Figure:
    """A curve for each value of whatever else varies."""
    curves: dict[str, list[System]] = {}
    for system in sorted(systems, key=lambda system: system.varied[key]):
        others = " ".join(f"{short_key(name)}={value}" for name, value in system.varied.items() if name != key)
        curves.setdefault(others, []).append(system)
    values = sorted({system.varied[key] for system in systems})
    figure = Figure((9, 3), layout="constrained")
    for axes, metric in zip(figure.subplots(1, 3), ("dp", "bleu_at_1", "bleu_at_n"), strict=True):
        for label, curve in curves.items():
            points = [(point.varied[key], _mean(point, metric)) for point in curve]
            axes.plot(*np.transpose(points), "o-", ms=3, label=label)
        if values[0] > 0 and values[-1] > 15 * values[0]:
            axes.set_xscale("log")
            axes.set_xticks(values, [f"{value:g}" for value in values])
            axes.minorticks_off()
        axes.set(xlabel=short_key(key), ylabel=column(metric).heading)
    if 1 < len(curves) <= 10:
        figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.suptitle(title)
    return figure


def _heat_map(title: str, systems: list[System]) -> Figure:
    means, deviations = (sorted({system.varied[key] for system in systems}) for key in _NOISE)
    figure = Figure((9, 3.8), layout="constrained")
    for axes, metric in zip(figure.subplots(1, 2), ("dp", "bleu_at_n"), strict=True):
        grid = np.full((len(deviations), len(means)), np.nan)
        for system in systems:
            row, place = deviations.index(system.varied[_NOISE[1]]), means.index(system.varied[_NOISE[0]])
            grid[row, place] = _mean(system, metric)
            axes.text(place, row, f"{grid[row, place]:.1f}", ha="center", va="center")
        axes.imshow(grid, origin="lower", cmap="YlGnBu", alpha=0.6, aspect="auto")
        axes.set_xticks(range(len(means)), [f"{value:g}" for value in means])
        axes.set_yticks(range(len(deviations)), [f"{value:g}" for value in deviations])
        axes.set(title=column(metric).heading, xlabel="h_m", ylabel="h_s")
    figure.suptitle(title)
    return figure
