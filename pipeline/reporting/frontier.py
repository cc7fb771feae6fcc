"""The frontier: what each method gives, and what it costs, at each diversity."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pipeline.reporting.results import Comparison, System
from pipeline.reporting.significance import Resampled, interval

MARKERS = "osD^vP"
_PANELS = {"bleu_at_n": "BLEU@N (best candidate)", "med_bleu": "MedBLEU (median candidate)"}


def frontier(rows: Sequence[tuple[Comparison, Resampled]]) -> Figure:
    """DP against BLEU@N, MedBLEU and cost: a row of panels for each test set, and a curve for each method."""
    figure = Figure((10.5, 0.7 + 2.9 * len(rows)), layout="constrained")
    for panels, (comparison, resampled) in zip(figure.subplots(len(rows), 3, squeeze=False), rows, strict=True):
        for number, (method, systems) in enumerate(comparison.by_method.items()):
            style = {"label": method, "color": f"C{number}", "marker": MARKERS[number % len(MARKERS)]}
            curve = sorted(systems, key=lambda system: system.means["dp"] or 0)
            for axes, key in zip(panels, _PANELS, strict=False):
                _draw(axes, curve, resampled, [_with_interval(each, resampled, key) for each in curve], style)
            timed = [system for system in curve if system.values("tokens_per_second")]
            costs = [1000 / np.array(system.values("tokens_per_second")) for system in timed]
            _draw(panels[2], timed, resampled, [(own.mean(), own.min(), own.max()) for own in costs], style)
        for axes, label in zip(panels, (*_PANELS.values(), "ms per token of rank 1"), strict=True):
            axes.set(xlabel="DP (diversity)", ylabel=label)
        panels[1].set_title(comparison.name, fontweight="bold")
        panels[2].set_ylim(bottom=0)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def _with_interval(system: System, resampled: Resampled, key: str) -> Sequence[float]:
    return system.means[key] or 0.0, *interval(resampled[system.label][key])


def _draw(axes: Axes, curve: list[System], resampled: Resampled, values: list[Sequence[float]], style: dict) -> None:
    if curve:
        x, y = np.transpose([_with_interval(system, resampled, "dp") for system in curve]), np.transpose(values)
        axes.plot(x[0], y[0], markersize=4, **style)
        axes.vlines(x[0], y[1], y[2], style["color"], linewidth=0.8, alpha=0.35)
        axes.hlines(y[0], x[1], x[2], style["color"], linewidth=0.8, alpha=0.35)
