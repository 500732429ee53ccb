"""One figure of a study: a panel for each metric, and under it the paired differences."""

import io
from collections import Counter
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from plql.runs.figures import COLOURS, DASHES, tidy
from plql.studies.series import Finished, Series, collect, estimate
from plql.studies.study import CURVE_AXES, FigureSpec

_AXIS_LABELS = {
    "rate_gbps": "Rate (Gbit/s)",
    "handovers": "Handovers per trip",
    "disconnection": "Disconnection (share of time)",
    "share_of_optimal": "Share of the optimal rate",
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


class Panel(NamedTuple):
    metric: str
    series: list[Series]
    differences: list[Series]


def panels(spec: FigureSpec, finished: Finished) -> list[Panel]:
    result = []
    for metric in spec.y:
        every = collect(finished, spec.x, metric, spec.where)
        shown = [s for s in every.values() if not spec.show or s.learner in spec.show]
        shown.sort(key=lambda series: series.policy in DASHES)  # the learners first
        base = every.get(spec.versus or "")
        others = [s for s in shown if s is not base]
        differences = [s.minus(base, percent=spec.percent) for s in others] if base else []
        result.append(Panel(metric, shown, differences))
    return result


def table(spec: FigureSpec, drawn: list[Panel]) -> list[dict[str, Any]]:
    """The figure's numbers."""
    rows = []
    for metric, shown, differences in drawn:
        suffix = f" {'percent over' if spec.percent else 'minus'} {spec.versus}"
        for quantity, each in [(metric, s) for s in shown] + [
            (metric + suffix, s) for s in differences
        ]:
            for x, repeats in each.values.items():
                rows.append(
                    {"series": each.label, spec.x: x, "quantity": quantity}
                    | estimate(repeats)._asdict()
                )
    return rows


def render(spec: FigureSpec, drawn: list[Panel]) -> dict[str, bytes]:
    """The figure as PNG and as PDF."""
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = _draw(spec, drawn)
        images = {}
        for kind, metadata in (("png", None), ("pdf", {"CreationDate": None})):
            figure.savefig(buffer := io.BytesIO(), format=kind, dpi=130, metadata=metadata)
            figure.set_layout_engine("none")  # the layout is the slow part, and is now done
            images[kind] = buffer.getvalue()
    return images


def _draw(spec: FigureSpec, drawn: list[Panel]) -> Figure:
    kinds = 2 if drawn[0].differences else 1
    # A single metric has its differences beside it, and several have them below.
    rows, columns = (1, kinds) if len(drawn) == 1 else (kinds, len(drawn))
    figure = Figure(figsize=(max(3.6 * columns, 8.0), 2.8 * rows + 0.9), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, sharex=True).reshape(kinds, len(drawn))
    styles, handles = _styles(drawn[0].series, spec.x in CURVE_AXES), {}
    x_label = _AXIS_LABELS.get(spec.x, spec.x)
    for column, (metric, shown, differences) in zip(grid.T, drawn, strict=True):
        unit = " (%)" if spec.percent else _UNITS.get(metric, "")
        labels = _AXIS_LABELS[metric], f"Difference from {spec.versus}{unit}"
        for axes, each, y_label in zip(column, (shown, differences), labels, strict=False):
            for series in each:
                x, style = list(series.values), styles[series.label]
                mean, ci95, _ = np.reshape([*map(estimate, series.values.values())], (-1, 3)).T
                (handles[series.label],) = axes.plot(x, mean, **style)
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


def _styles(shown: list[Series], curves: bool) -> dict[str, dict[str, Any]]:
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
