"""The figures of a run, and the look that all of plql's figures share."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from plql.runs.files import replacing

# Okabe and Ito's palette, which survives colour blindness.
COLOURS = {
    "optimal": "#000000",
    "upper_bound": "#8C8C8C",
    "blockage_aware": "#E69F00",
    "max_rate": "#D55E00",
    "a3": "#CC79A7",
    "paper": "#0072B2",
    "zoned": "#56B4E9",
    "planner": "#009E73",
    "dueling": "#5D3A9B",
}
DASHES = {"optimal": "--", "upper_bound": ":", "blockage_aware": "-.", "max_rate": "-.", "a3": "-."}


def tidy(axes: Axes, x_label: str, y_label: str) -> None:
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25, linewidth=0.6)


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:], dpi=150)


def draw_curve(curve: np.ndarray, summary: Mapping[str, Any], path: Path) -> None:
    figure = Figure(figsize=(7.5, 4), layout="constrained")
    axes = figure.subplots()
    agent = summary["agent"]
    points = curve["transitions"], curve["rate_gbps"]
    axes.plot(*points, marker=".", color=COLOURS[agent], label=f"learned ({agent})", zorder=3)
    # The references are those of the road as it ended; only the optimum is known throughout.
    at_end = curve["transitions"][curve["optimal_gbps"] == curve["optimal_gbps"][-1]]
    for name, score in summary["policies"].items():
        if name == "optimal":
            line = curve["transitions"], curve["optimal_gbps"]
        else:
            line = at_end, np.full(len(at_end), score["rate_gbps"])
        if name != "learned":
            axes.plot(*line, color=COLOURS[name], ls=DASHES[name], label=name)
    axes.set_xscale("log")
    axes.set_ylim(bottom=0)
    tidy(axes, "Transitions, all learners together", "Rate of the greedy policy (Gbit/s)")
    figure.legend(loc="outside right upper", frameon=False)
    save(figure, path)
