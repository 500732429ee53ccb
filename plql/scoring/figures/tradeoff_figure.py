"""Rate against handovers."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes

from plql.road.radio_map import RadioMap
from plql.scoring.figures.road_figures import unit_of
from plql.scoring.figures.style import COLOURS, Picture, tidy

Points = Sequence[Mapping[str, Any]]  # as `tradeoff_points` gives them
_MARKERS = {"ideal": "*", "logged": "D"}
_VARIED = {
    "agent.handover_cost_s": "a handover's cost (s)",
    "a3.offset_db": "its offset (dB)",
    "a3.offset_levels": "its offset (levels)",
}


def tradeoff_figure(points: Points, radio_map: RadioMap) -> Picture:
    figure = Picture(7.5, 5.2)
    axes = figure.subplots()
    unit, scale = unit_of(radio_map)
    draw_tradeoff(axes, points, "rate_gbps", scale)
    tidy(axes, "Handovers for each drive", f"Rate ({unit})")
    axes.set_title("Higher and further left is better", fontsize=10)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def draw_tradeoff(axes: Axes, points: Points, metric: str, scale: float = 1) -> None:
    """A line for each policy, with its setting's value beside the points that have room."""
    marks = {}  # by colour
    for name in dict.fromkeys(point["policy"] for point in points):
        ours = [point for point in points if point["policy"] == name]
        xs = [point["handovers"] for point in ours]
        ys = [point[metric] * scale for point in ours]
        colour = COLOURS.get(name, COLOURS["planner"])
        style: Any = {"marker": _MARKERS.get(name, "o"), "color": colour}
        if setting := ours[0]["setting"]:
            axes.plot(xs, ys, ls="-", ms=4, label=f"{name}, by {_VARIED[setting]}", **style)
            values = [point["value"] for point in ours]
            marks[colour] = list(zip(xs, ys, values, strict=True))
        else:
            axes.plot(xs, ys, ls="", ms=9, label=name, **style)
    _write_values(axes, marks)


def _write_values(axes: Axes, marks: Mapping[str, list[tuple[float, float, float]]]) -> None:
    """Write each (x, y, value) in its colour, unless it would run into an earlier one."""
    left, right = axes.get_xlim()
    bottom, top = axes.get_ylim()
    style: Any = {"textcoords": "offset points", "fontsize": 7, "ha": "center"}
    taken: list[tuple[float, float]] = []  # in shares of the axes' width and height
    for colour, line in marks.items():
        for x, y, value in line:
            place = (x / (right - left), y / (top - bottom))
            if all(math.dist(place, other) > 0.035 for other in taken):
                taken.append(place)
                axes.annotate(f"{value:g}", (x, y), (0, 5), color=colour, **style)
