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
    agent, x = summary["agent"], curve["transitions"]
    style: dict[str, Any] = {
        "marker": ".",
        "color": COLOURS[agent],
        "label": f"learned ({agent})",
        "zorder": 3,
    }
    if "replay" in summary:
        y_label, policies = (
            "Share of hindsight, on the training drives",
            summary["replay"]["policies"],
        )
        style["label"] += ", without probes" * bool(summary["probes"])
        axes.plot(x, curve["share_of_hindsight"], **style)
        lines = {n: np.full(len(x), s["share_of_hindsight"]) for n, s in policies.items()}
    else:
        y_label, policies = "Rate of the greedy policy (Gbit/s)", summary["policies"]
        axes.plot(x, curve["rate_gbps"], **style)
        # The references are those of the road as it ended; the yardsticks are known throughout.
        at_end = np.where(curve["optimal_gbps"] == curve["optimal_gbps"][-1], 1, np.nan)
        lines = {name: at_end * score["rate_gbps"] for name, score in policies.items()}
        lines |= {"optimal": curve["optimal_gbps"], "informed": curve["informed_gbps"]}
        if policies["informed"] == policies["optimal"]:
            del lines["informed"]
    for name, y in lines.items():
        if name != "learned":
            axes.plot(x, y, color=COLOURS[name], ls=DASHES[name], label=name)
    axes.set_xscale("log")
    axes.set_ylim(bottom=0)
    tidy(axes, "Transitions, all learners together", y_label)
    figure.legend(loc="outside right upper", frameon=False)
    save(figure, path)
