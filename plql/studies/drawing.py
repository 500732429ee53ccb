"""Drawing a chart: a panel for each metric, and under it the paired differences."""

import io
from collections import Counter
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from plql.figures.style import COLOURS, DASHES, Picture, legend, legible, log_x, tidy
from plql.studies.charts import Chart, Panel
from plql.studies.series import Series, estimate, paired
from plql.studies.study import CURVE_AXES, METRICS, FigureSpec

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


def render(chart: Chart) -> dict[str, bytes]:
    """The figure as PNG and as PDF."""
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = (winners_figure if chart.spec.winner_by else lines_figure)(*chart[:2])
        if chart.nominal_rates:
            figure.supxlabel("Rates are nominal: the log measured power.", fontsize=8)
        images = {}
        for kind, metadata in (("png", None), ("pdf", {"CreationDate": None})):
            figure.savefig(buffer := io.BytesIO(), format=kind, dpi=130, metadata=metadata)
            figure.set_layout_engine("none")  # the layout is the slow part, and is now done
            images[kind] = buffer.getvalue()
    return images


def winners_figure(spec: FigureSpec, panels: list[Panel]) -> Figure:
    """A grid over two settings."""
    x, y = spec.x, spec.winner_by or ""
    cells = {
        (at, panel.row): _winner(panel, at) for panel in panels for at in panel.series[0].values
    }
    xs, ys = (sorted(set(values)) for values in zip(*cells, strict=True))
    figure = Picture(1.2 + 1.75 * len(xs), 0.9 + 0.85 * len(ys))
    axes = figure.subplots()
    for (at_x, at_y), (policy, words) in cells.items():
        column, row = xs.index(at_x), ys.index(at_y)
        axes.bar(column, 0.96, 0.97, row - 0.48, color=COLOURS[policy], alpha=0.3)
        lines, font = legible(words, 26)
        axes.text(column, row, "\n".join(lines), ha="center", va="center", fontsize=8, **font)
    axes.set_xticks(range(len(xs)), [f"{value:g}" for value in xs])
    axes.set_yticks(range(len(ys)), [f"{value:g}" for value in ys])
    axes.set(xlabel=_AXIS_LABELS.get(x, x), xlim=(-0.5, len(xs) - 0.5))
    axes.set(ylabel=_AXIS_LABELS.get(y, y), ylim=(-0.5, len(ys) - 0.5))
    axes.spines[:].set_visible(False)
    return figure


def _winner(panel: Panel, x: float) -> tuple[str, list[str]]:
    """The best policy; and in words the best two, and whether their difference is clear."""
    sign = 1 if METRICS[panel.metric].lower_is_better else -1
    present = [series for series in panel.series if x in series.values]
    best = sorted(present, key=lambda series: sign * estimate(series.values[x]).mean)[:2]
    lead = estimate(paired(best[0].values[x], best[-1].values[x]))
    first, *second = (f"{series.label} {estimate(series.values[x]).mean:.3f}" for series in best)
    then = "then" if abs(lead.mean) > lead.ci95 else "tied with"
    return best[0].policy, [first, *(f"{then} {each}" for each in second)]


def lines_figure(spec: FigureSpec, drawn: list[Panel]) -> Figure:
    kinds = 2 if drawn[0].differences else 1
    # A single metric has its differences beside it, and several have them below.
    rows, columns = (1, kinds) if len(drawn) == 1 else (kinds, len(drawn))
    figure = Picture(max(3.6 * columns, 8.0), 2.8 * rows + 0.9)
    grid = figure.subplots(rows, columns, squeeze=False, sharex=True).reshape(kinds, len(drawn))
    every = {series.label: series for panel in drawn for series in panel.series}
    styles, handles = _styles([*every.values()], spec.x in CURVE_AXES), {}
    x_label = _AXIS_LABELS.get(spec.x, spec.x)
    for column, (name, shown, differences, _) in zip(grid.T, drawn, strict=True):
        metric = METRICS[name]
        unit = f" ({metric.unit})" if metric.unit else ""
        title = f"Difference from {spec.versus}{' (%)' if spec.percent else unit}"
        (difference,), font = legible([title], 36)
        labels = metric.description + unit, difference
        for axes, each, y_label in zip(column, (shown, differences), labels, strict=False):
            for series in each:
                x, mean, _ = _line(series)
                (handles[series.label],) = axes.plot(x, mean, **styles[series.label])
            _add_bands(axes, each, styles, 0 if each is shown else -np.inf)
            tidy(axes, x_label if axes in grid[-1] or rows == 1 else "", y_label)
            axes.yaxis.label.set(**font)
            if spec.log_x:
                log_x(axes)
                if spec.x not in CURVE_AXES:
                    axes.set_xticks(sorted({x for series in each for x in series.values}))
        if differences:
            column[1].axhline(0, color="#444444", linewidth=0.8)
    across = min(len(handles), 4 if max(map(len, handles)) < 26 else 2)
    legend(figure, handles, "outside upper center", 48, ncols=across)
    return figure


def _line(series: Series) -> tuple[list[float], np.ndarray, np.ndarray]:
    """Its x, its means, and their intervals. From two repeats one would be too wide to tell."""
    mean, ci95, repeats = np.reshape([*map(estimate, series.values.values())], (-1, 3)).T
    return [*series.values], mean, np.where(repeats < 3, np.nan, ci95)


def _add_bands(axes: Axes, shown: list[Series], styles: dict[str, Any], least: float) -> None:
    """A wide interval may run off the panel, but not flatten the lines in it."""
    low, high = axes.get_ylim()
    for series in shown:
        x, mean, ci95 = _line(series)
        below, colour = np.maximum(mean - ci95, least), styles[series.label]["color"]
        axes.fill_between(x, below, mean + ci95, color=colour, alpha=0.14, lw=0)
    bottom, top = axes.get_ylim()
    axes.set_ylim(max(bottom, low - (high - low) / 4), min(top, high + (high - low) / 4))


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
