"""The figures of runs: learning curves, and the policy on its road."""

from collections.abc import Iterable, Mapping
from itertools import cycle
from typing import Any

import numpy as np

from plql.methods.controllers.learned import TablePolicy
from plql.road.radio_map import RadioMap
from plql.scoring.figures.road_figures import policies_figure, unit_of
from plql.scoring.figures.style import COLOURS, DASHES, Picture, legend, log_x, tidy
from plql.scoring.scenarios import LoneVehicle

_X_LABEL = "Transitions, all learners together"
_Y_LABEL_ON_DRIVES = "Share of hindsight, on the training drives"


def curve_figure(
    curve: np.ndarray, scores: Mapping[str, Any], agent: str, radio_map: RadioMap
) -> Picture:
    """One run's learning curve, with a line for each reference policy."""
    figure = Picture(8, 4, margins=(0.85, 2.3, 0.55, 0.15))
    axes = figure.subplots()
    x = curve["transitions"]
    label = f"learned ({agent})"
    if "replay" in scores:
        scale = 1
        y = curve["share_of_hindsight"]
        y_label = _Y_LABEL_ON_DRIVES
        policies = scores["replay"]["policies"]
        if scores["probes"]:
            label += ", by its table alone"
        lines = {
            name: np.full(len(x), score["share_of_hindsight"]) for name, score in policies.items()
        }
    else:
        unit, scale = unit_of(radio_map)
        y = curve["rate_gbps"]
        y_label = f"Rate of a lone vehicle ({unit})" if "alone" in scores else f"Rate ({unit})"
        policies = scores.get("alone", scores["policies"])
        # The references are those of the road as it ended; the yardsticks are known throughout.
        at_end = np.where(curve["optimal_gbps"] == curve["optimal_gbps"][-1:], 1, np.nan)
        lines = {name: at_end * score["rate_gbps"] for name, score in policies.items()}
        lines |= {"optimal": curve["optimal_gbps"], "informed": curve["informed_gbps"]}
        if policies["informed"] == policies["optimal"]:
            del lines["informed"]
    colour = COLOURS.get(agent, COLOURS["own"])
    handles = {label: axes.plot(x, y * scale, marker=".", color=colour, zorder=3)[0]}
    lines = {name: line * scale for name, line in lines.items() if name != "learned"}
    bottom, top = _limits(y * scale, lines.values())
    for name, line in lines.items():
        below = (line[-1:] < bottom).any()
        shown = f"{name} (below the axis, at {line[-1]:.3g})" if below else name
        (handles[shown],) = axes.plot(x, line, color=COLOURS[name], ls=DASHES[name])
    log_x(axes)
    axes.set_ylim(bottom, top)
    tidy(axes, _X_LABEL, y_label)
    legend(figure, handles, "upper right", 22)
    return figure


def _limits(curve: np.ndarray, references: Iterable[np.ndarray]) -> tuple[float, float]:
    """The y axis' limits. They leave out a reference so low that it would flatten the curve."""
    if not np.isfinite(curve).any():  # a run that has no point yet
        return 0, 1
    values = np.concatenate([curve, *references])
    values = values[np.isfinite(values)]
    top = values.max()
    widest_span = max(3 * (top - np.nanmin(curve)), 0.1 * top)
    bottom = values[values >= top - widest_span].min()
    margin = max(0.06 * (top - bottom), 0.01 * top) or 1
    return max(bottom - margin, 0), top + margin


def curves_figure(curves: Mapping[str, np.ndarray]) -> Picture:
    """Several runs, each as a share of its own yardstick."""
    if not any(np.isnan(curve["share_of_hindsight"]).any() for curve in curves.values()):
        key = "share_of_hindsight"
        y_label = _Y_LABEL_ON_DRIVES
    elif any((curve["informed_gbps"] > curve["optimal_gbps"]).any() for curve in curves.values()):
        key = "share_of_informed"
        y_label = "Share of informed, the optimum with probes"
    else:
        key = "share_of_optimal"
        y_label = "Share of optimal"
    figure = Picture(8, 4)
    axes = figure.subplots()
    handles = {}
    colours = [COLOURS[name] for name in ("paper", "max_rate", "planner", "a3", "blockage_aware")]
    for (name, curve), colour, marker in zip(
        curves.items(), cycle(colours), cycle("os^D"), strict=False
    ):
        y = np.where(np.isnan(curve[key]), curve["share_of_optimal"], curve[key])
        (handles[name],) = axes.plot(curve["transitions"], y, color=colour, marker=marker, ms=3)
    axes.axhline(1, color="#000000", linestyle="--", linewidth=0.8)
    log_x(axes)
    tidy(axes, _X_LABEL, y_label)
    legend(figure, handles, "outside right upper", 28)
    return figure


def policy_figure(scenario: LoneVehicle, learned: TablePolicy) -> Picture:
    """The learned policy above the best one."""
    policies: dict[str, Any] = {"learned": learned, scenario.best_name: scenario.informed}
    usages = {name: policy.expected_trip(scenario.world)[1] for name, policy in policies.items()}
    return policies_figure(scenario.radio_map, usages)
