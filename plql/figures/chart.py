"""One figure of a study: a panel for each metric, and under it the paired differences."""

import io
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from plql.figures.style import COLOURS, DASHES, Picture, legend, legible, log_x, tidy
from plql.metrics.metric import Metric

_AXIS_LABELS = {
    "traffic.vehicles": "Vehicles on the road",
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
    metric: Metric
    lines: list[Line]
    differences: list[Line]


class Axis(NamedTuple):
    x: str
    log_x: bool
    curves: bool  # x counts the learning, and is no setting
    versus: str | None
    percent: bool


class Winner(NamedTuple):
    policy: str
    words: str


def render(draw: Callable[..., Figure], *arguments: Any) -> dict[str, bytes]:
    """The figure as PNG and as PDF."""
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = draw(*arguments)
        images = {}
        for kind, metadata in (("png", None), ("pdf", {"CreationDate": None})):
            figure.savefig(buffer := io.BytesIO(), format=kind, dpi=130, metadata=metadata)
            figure.set_layout_engine("none")  # the layout is the slow part, and is now done
            images[kind] = buffer.getvalue()
    return images


def winners_figure(x: str, y: str, cells: dict[tuple[float, float], Winner]) -> Figure:
    """A grid over two settings."""
    xs, ys = (sorted(set(values)) for values in zip(*cells, strict=True))
    figure = Picture(1.2 + 1.75 * len(xs), 0.9 + 0.85 * len(ys))
    axes = figure.subplots()
    for (at_x, at_y), (policy, words) in cells.items():
        column, row = xs.index(at_x), ys.index(at_y)
        axes.bar(column, 0.96, 0.97, row - 0.48, color=COLOURS[policy], alpha=0.3)
        lines, font = legible(words.splitlines(), 26)
        axes.text(column, row, "\n".join(lines), ha="center", va="center", fontsize=8, **font)
    axes.set_xticks(range(len(xs)), [f"{value:g}" for value in xs])
    axes.set_yticks(range(len(ys)), [f"{value:g}" for value in ys])
    axes.set(xlabel=_AXIS_LABELS.get(x, x), xlim=(-0.5, len(xs) - 0.5))
    axes.set(ylabel=_AXIS_LABELS.get(y, y), ylim=(-0.5, len(ys) - 0.5))
    axes.spines[:].set_visible(False)
    return figure


def lines_figure(spec: Axis, drawn: list[Plot]) -> Figure:
    kinds = 2 if drawn[0].differences else 1
    # A single metric has its differences beside it, and several have them below.
    rows, columns = (1, kinds) if len(drawn) == 1 else (kinds, len(drawn))
    figure = Picture(max(3.6 * columns, 8.0), 2.8 * rows + 0.9)
    grid = figure.subplots(rows, columns, squeeze=False, sharex=True).reshape(kinds, len(drawn))
    every = {line.label: line for plot in drawn for line in plot.lines}
    styles, handles = _styles([*every.values()], spec.curves), {}
    x_label = _AXIS_LABELS.get(spec.x, spec.x)
    for column, (metric, shown, differences) in zip(grid.T, drawn, strict=True):
        unit = f" ({metric.unit})" if metric.unit else ""
        title = f"Difference from {spec.versus}{' (%)' if spec.percent else unit}"
        (difference,), font = legible([title], 36)
        labels = metric.description + unit, difference
        for axes, each, y_label in zip(column, (shown, differences), labels, strict=False):
            for label, _, x, mean, _ in each:
                (handles[label],) = axes.plot(x, mean, **styles[label])
            _add_bands(axes, each, styles, 0 if each is shown else -np.inf)
            tidy(axes, x_label if axes in grid[-1] or rows == 1 else "", y_label)
            axes.yaxis.label.set(**font)
            if spec.log_x:
                log_x(axes)
                if not spec.curves:
                    axes.set_xticks(sorted({x for line in each for x in line.x}))
        if differences:
            column[1].axhline(0, color="#444444", linewidth=0.8)
    across = min(len(handles), 4 if max(map(len, handles)) < 26 else 2)
    legend(figure, handles, "outside upper center", 48, ncols=across)
    return figure


def _add_bands(axes: Axes, lines: list[Line], styles: dict[str, Any], least: float) -> None:
    """A wide interval may run off the panel, but not flatten the lines in it."""
    low, high = axes.get_ylim()
    for label, _, x, mean, ci95 in lines:
        below, colour = np.maximum(mean - ci95, least), styles[label]["color"]
        axes.fill_between(x, below, mean + ci95, color=colour, alpha=0.14, lw=0)
    bottom, top = axes.get_ylim()
    axes.set_ylim(max(bottom, low - (high - low) / 4), min(top, high + (high - low) / 4))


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
