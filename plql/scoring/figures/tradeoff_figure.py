"""Rate against handovers."""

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
    figure, (unit, scale) = Picture(7.5, 5.2), unit_of(radio_map)
    draw_tradeoff(axes := figure.subplots(), points, "rate_gbps", scale)
    tidy(axes, "Handovers for each drive", f"Rate ({unit})")
    axes.set_title("Higher and further left is better", fontsize=10)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def draw_tradeoff(axes: Axes, points: Points, metric: str, scale: float = 1) -> None:
    """A line for each policy, with its setting's value beside the points that have room."""
    lines = {}
    for name in dict.fromkeys(point["policy"] for point in points):
        ours = [point for point in points if point["policy"] == name]
        x, y = [p["handovers"] for p in ours], [p[metric] * scale for p in ours]
        key, colour = ours[0]["setting"], COLOURS.get(name, COLOURS["planner"])
        style: Any = {"marker": _MARKERS.get(name, "o"), "ms": 4 if key else 9, "color": colour}
        label = f"{name}, by {_VARIED[key]}" if key else name
        axes.plot(x, y, ls="-" if key else "", label=label, **style)
        if key:
            lines[colour] = zip(x, y, (point["value"] for point in ours), strict=True)
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    named: list[complex] = []
    for colour, line in lines.items():
        for at_x, at_y, value in line:
            place = complex(at_x / (right - left), at_y / (top - bottom))
            if all(abs(place - other) > 0.035 for other in named):
                named.append(place)
                text: Any = {"textcoords": "offset points", "fontsize": 7, "ha": "center"}
                axes.annotate(f"{value:g}", (at_x, at_y), (0, 5), color=colour, **text)
