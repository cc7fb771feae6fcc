"""Writing texts beside their points, where they hide no other text and no point."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

Place = tuple[float, float]

_DIRECTIONS = ((1, 1), (1, -1), (-1, 1), (-1, -1), (0, 1), (0, -1), (1, 0), (-1, 0))
_NEAR, _DISTANCES = 3, (3, 9, 16, 24)  # in points. A text that is further off gets a line to its point.
_MARKER = 2.2  # half a marker's width, in points
_ALIGNED = {1: ("left", "bottom"), 0: ("center", "center"), -1: ("right", "top")}


def label_points(axes: Axes, labels: Sequence[tuple[str, Place]], points: Sequence[Place]) -> None:
    """The earlier labels get the better places. One that fits nowhere is left out, and the CSV still has it."""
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
