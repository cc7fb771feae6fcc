"""The frontier: what each method gives, and what it costs, at each diversity."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pipeline.reporting.results import Comparison, System
from pipeline.reporting.significance import Resampled, interval

MARKERS = "osD^vP"
_LABELS = {
    "drift": "drift, % of candidates",
    "joint_bleu": "BLEU of the list, against all references",
    "ref_bleu": "BLEU of the list",
    "bleu_at_n": "BLEU@N (best candidate)",
    "tokens_per_second": "ms per token of rank 1",
}


def frontier(rows: Sequence[tuple[Comparison, Resampled]]) -> Figure:
    """DP against drift, the list's quality and cost: a row of panels for each test set, and a curve for each method.

    BLEU@N takes the place of drift where that was not measured.
    """
    figure = Figure((10.5, 0.7 + 2.9 * len(rows)), layout="constrained")
    for panels, (comparison, resampled) in zip(figure.subplots(len(rows), 3, squeeze=False), rows, strict=True):
        known = {key for system in comparison.systems for key in system.means}
        keys = ["drift" if "drift" in known else "bleu_at_n", "joint_bleu" if "joint_bleu" in known else "ref_bleu"]
        for axes, key in zip(panels, (*keys, "tokens_per_second"), strict=True):
            for number, (method, systems) in enumerate(comparison.by_method.items()):
                curve = sorted((row for row in systems if row.values(key)), key=lambda row: row.means["dp"] or 0)
                style = {"label": method, "color": f"C{number}", "marker": MARKERS[number % len(MARKERS)]}
                _draw(axes, curve, resampled, key, style)
            axes.set(xlabel="DP (diversity)", ylabel=_LABELS[key])
        panels[1].set_title(comparison.name, fontweight="bold")
        panels[2].set_ylim(bottom=0)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def _with_range(system: System, resampled: Resampled, key: str) -> Sequence[float]:
    """The mean, and the bootstrap interval if there is one, or else the range over seeds."""
    values = 1000 / np.array(system.values(key)) if key == "tokens_per_second" else np.array(system.values(key))
    samples = resampled[system.label].get(key)
    return values.mean(), *((values.min(), values.max()) if samples is None else interval(samples))


def _draw(axes: Axes, curve: list[System], resampled: Resampled, key: str, style: dict[str, Any]) -> None:
    if curve:
        x, y = (
            np.transpose([_with_range(system, resampled, axis_key) for system in curve]) for axis_key in ("dp", key)
        )
        axes.plot(x[0], y[0], markersize=4, **style)
        axes.vlines(x[0], y[1], y[2], style["color"], linewidth=0.8, alpha=0.35)
        axes.hlines(y[0], x[1], x[2], style["color"], linewidth=0.8, alpha=0.35)
