"""The figures of runs: learning curves, and the policy on its road."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from plql.methods.controllers.learned import TablePolicy
from plql.road.radio_map import RadioMap
from plql.scoring.figures.road_figures import policies_figure, unit_of
from plql.scoring.figures.style import COLOURS, DASHES, Picture, legend, log_x, tidy
from plql.scoring.scenarios import LoneVehicle

_X_LABEL = "Transitions, all learners together"
_TABLE_ALONE = "its table alone, with no probes and no memory"  # all that older runs kept


def curve_figure(
    curve: np.ndarray, scores: Mapping[str, Any], agent: str, radio_map: RadioMap
) -> Picture:
    """One run's learning curve, with a line for each reference policy."""
    if "replay" in scores:
        return _curve_on_drives(curve, scores, agent)
    unit, scale = unit_of(radio_map)
    y_label = f"Rate of a lone vehicle ({unit})" if "alone" in scores else f"Rate ({unit})"
    policies = scores.get("alone", scores["policies"])
    # The references are those of the road as it ended; the yardsticks are known throughout.
    at_end = np.where(curve["optimal_gbps"] == curve["optimal_gbps"][-1:], 1, np.nan)
    lines = {name: at_end * score["rate_gbps"] for name, score in policies.items()}
    lines |= {"optimal": curve["optimal_gbps"], "informed": curve["informed_gbps"]}
    if policies["informed"] == policies["optimal"]:
        del lines["informed"]
    lines = {name: line * scale for name, line in lines.items() if name != "learned"}

    figure, axes = _curve_axes(y_label)
    x = curve["transitions"]
    y = curve["rate_gbps"] * scale
    handles = {f"learned ({agent})": axes.plot(x, y, marker=".", color=_colour(agent), zorder=3)[0]}
    handles |= _draw_references(axes, x, y, lines)
    legend(figure, handles, "upper right", 22)
    return figure


def _curve_on_drives(curve: np.ndarray, scores: Mapping[str, Any], agent: str) -> Picture:
    """Stars mark the scores that the run prints."""
    by_sample = scores["replay"]["decide"] == "sample"  # then `hindsight` is `ideal`
    yardstick, repeated = ("ideal", "hindsight") if by_sample else ("hindsight", None)
    key = "share_of_hindsight"
    shares = {name: score[key] for name, score in scores["replay"]["policies"].items()}
    learned = shares.pop("learned")
    figure, axes = _curve_axes(f"Share of {yardstick}, on the training drives")
    x, y, meaning = _shares_on_drives(curve)
    style: Any = {"color": _colour(agent), "zorder": 3}
    ends = {f"learned ({agent}), as scored: {learned:.3f}": (learned, style["color"])}
    if held_out := scores.get("held_out"):
        share = held_out["policies"]["learned"][key]
        ends[f"the same, on held-out drives: {share:.3f}"] = share, "white"
    handles = {
        label: axes.plot(x[-1:], [share][: len(x)], "*", ms=12, mfc=fill, **style)[0]
        for label, (share, fill) in ends.items()
    }
    (handles[meaning],) = axes.plot(x, y, marker=".", **style)

    alike = defaultdict(list)
    for name, share in shares.items():
        if name != repeated:
            alike[share].append(name)
    lines = {" = ".join(names): np.full(len(x), share) for share, names in alike.items()}
    shown = np.r_[y, [share for share, _ in ends.values()]]
    handles |= _draw_references(axes, x, shown, lines)
    legend(figure, handles, "upper right", 26, fontsize=9)
    return figure


def _shares_on_drives(curve: np.ndarray) -> tuple[np.ndarray, np.ndarray, str]:
    """The transitions, the shares of hindsight, and what those are of."""
    scored = curve[~np.isnan(curve["share_as_scored"])]
    if len(scored):
        return scored["transitions"], scored["share_as_scored"], "the policy so far, as scored"
    is_online = np.isnan(curve["rate_gbps"]).all()  # such a curve has no rates on a map
    meaning = "on-line, over its drives so far" if is_online else _TABLE_ALONE
    return curve["transitions"], curve["share_of_hindsight"], meaning


def _curve_axes(y_label: str) -> tuple[Picture, Axes]:
    figure = Picture(8, 4, margins=(0.85, 2.3, 0.55, 0.15))
    axes = figure.subplots()
    log_x(axes)
    tidy(axes, _X_LABEL, y_label)
    return figure, axes


def _colour(agent: str) -> str:
    return COLOURS.get(agent, COLOURS["own"])


def _draw_references(
    axes: Axes, x: np.ndarray, learned: np.ndarray, lines: Mapping[str, np.ndarray]
) -> dict[str, Any]:
    """Draw them, and fit the axis to the `learned` values. Returns the legend's entries."""
    bottom, top = _limits(learned, lines.values())
    handles = {}
    for label, line in lines.items():
        name = label.split()[0]
        below = (line[-1:] < bottom).any()
        shown = f"{label} (below the axis, at {line[-1]:.3g})" if below else label
        (handles[shown],) = axes.plot(x, line, color=COLOURS[name], ls=DASHES[name])
    axes.set_ylim(bottom, top)
    return handles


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
        y_label = "Share of hindsight, on the training drives"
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
        x = curve["transitions"]
        label = name
        if key == "share_of_hindsight":
            x, y, meaning = _shares_on_drives(curve)
            label += f": {meaning}"
        (handles[label],) = axes.plot(x, y, color=colour, marker=marker, ms=3)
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
