"""One figure of a study: a panel for each metric, and under it the paired differences."""

import io
from collections import Counter
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from plql.figures.style import COLOURS, DASHES, tidy

_AXIS_LABELS = {
    "rate_gbps": "Rate (Gbit/s)",
    "handovers": "Handovers per trip",
    "disconnection": "Disconnection (share of time)",
    "share_of_optimal": "Share of the optimal rate",
    "share_of_informed": "Share of informed, the optimum with probes",
    "network.probes": "Probes for each decision",
    "transitions": "Transitions, all learners together",
    "iterations": "Iterations (epochs of every learner)",
    "road_s": "Time on the road (s)",
    "traffic.speed_mps": "Mean speed (m/s)",
    "traffic.arrival_probability": "Arrival probability per epoch",
    "network.handover_s": "Handover time (s)",
    "channel.probe_accuracy": "Probe accuracy",
    "channel.persistence": "Persistence",
    "run.learners": "Learners",
}
_UNITS = {"rate_gbps": " (Gbit/s)", "handovers": " (per trip)"}
# Series of one policy share its colour, and are told apart by these.
_MARKERS, _LINES = "os^Dv<>Xp", ("-", "--", ":", "-.")
_STYLE = {"text.parse_math": False, "pdf.fonttype": 42, "font.size": 9.5}


class Line(NamedTuple):
    label: str
    policy: str  # a reference policy's name, or an agent's
    x: np.ndarray
    mean: np.ndarray
    ci95: np.ndarray


class Plot(NamedTuple):
    metric: str
    lines: list[Line]
    differences: list[Line]


class Axis(NamedTuple):
    x: str
    log_x: bool
    curves: bool  # x counts the learning, and is no setting
    versus: str | None
    percent: bool


def render(spec: Axis, drawn: list[Plot]) -> dict[str, bytes]:
    """The figure as PNG and as PDF."""
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = _draw(spec, drawn)
        images = {}
        for kind, metadata in (("png", None), ("pdf", {"CreationDate": None})):
            figure.savefig(buffer := io.BytesIO(), format=kind, dpi=130, metadata=metadata)
            figure.set_layout_engine("none")  # the layout is the slow part, and is now done
            images[kind] = buffer.getvalue()
    return images


def _draw(spec: Axis, drawn: list[Plot]) -> Figure:
    kinds = 2 if drawn[0].differences else 1
    # A single metric has its differences beside it, and several have them below.
    rows, columns = (1, kinds) if len(drawn) == 1 else (kinds, len(drawn))
    figure = Figure(figsize=(max(3.6 * columns, 8.0), 2.8 * rows + 0.9), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, sharex=True).reshape(kinds, len(drawn))
    styles, handles = _styles(drawn[0].lines, spec.curves), {}
    x_label = _AXIS_LABELS.get(spec.x, spec.x)
    for column, (metric, shown, differences) in zip(grid.T, drawn, strict=True):
        unit = " (%)" if spec.percent else _UNITS.get(metric, "")
        labels = _AXIS_LABELS[metric], f"Difference from {spec.versus}{unit}"
        for axes, each, y_label in zip(column, (shown, differences), labels, strict=False):
            for label, _, x, mean, ci95 in each:
                style = styles[label]
                (handles[label],) = axes.plot(x, mean, **style)
                axes.fill_between(
                    x, mean - ci95, mean + ci95, color=style["color"], alpha=0.14, lw=0
                )
            tidy(axes, x_label if axes in grid[-1] or rows == 1 else "", y_label)
            if spec.log_x:
                axes.set_xscale("log")
                axes.xaxis.set_major_formatter("{x:,.10g}")
                axes.xaxis.set_minor_formatter("")
        if differences:
            column[1].axhline(0, color="#444444", linewidth=0.8)
    across = min(len(handles), 4 if max(map(len, handles)) < 26 else 2)
    figure.legend(
        handles.values(), handles, loc="outside upper center", ncols=across, frameon=False
    )
    return figure


def _styles(shown: list[Line], curves: bool) -> dict[str, dict[str, Any]]:
    seen: Counter[str] = Counter()
    styles = {}
    for series in shown:
        nth, reference = seen[series.policy], series.policy in DASHES
        seen[series.policy] += 1
        styles[series.label] = {
            "color": COLOURS[series.policy],
            "linestyle": DASHES[series.policy] if reference else _LINES[nth % len(_LINES)],
            "linewidth": 1.2 if reference else 1.6,
            "marker": "" if reference and curves else _MARKERS[nth % len(_MARKERS)],
            "markersize": 2.5 if reference else 4,
            "markevery": 0.12 if curves else None,
        }
    return styles
