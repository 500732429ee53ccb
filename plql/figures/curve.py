"""A run's learning curve."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from plql.figures.style import COLOURS, DASHES, save, tidy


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
