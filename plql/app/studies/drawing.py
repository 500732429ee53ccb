"""Drawing a chart: a panel for each metric, and under it the paired differences."""

import io
from collections import Counter
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from matplotlib.transforms import ScaledTranslation

from plql.app.studies.charts import Chart, Panel
from plql.app.studies.series import Series, estimate, paired
from plql.app.studies.study import CURVE_AXES, METRICS
from plql.scoring.figures.style import COLOURS, DASHES, Picture, legend, legible, log_x, tidy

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
    "log.training_drives": "Training drives",
    "channel.probe_noise_db": "Noise of a probe (dB)",
}
# Series of one policy share its colour, and are told apart by these.
_MARKERS, _LINES = "os^Dv<>Xp", ("-", "--", ":", "-.")
# For users' agents and methods: from Paul Tol's palettes, and none that a built-in one has.
_OWN_COLOURS = COLOURS["own"], "#332288", "#EE6677", "#225555", "#BBCC33", "#6699CC"
_STYLE = {"text.parse_math": False, "pdf.fonttype": 42, "font.size": 9.5}


def render(chart: Chart) -> dict[str, bytes]:
    """The figure as PNG and as PDF."""
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = (winners_figure if chart.spec.winner_by else lines_figure)(chart)
        if chart.nominal_rates:
            figure.supxlabel("Rates are nominal: the log measured power.", fontsize=8)
        images = {}
        for kind, metadata in (("png", None), ("pdf", {"CreationDate": None})):
            figure.savefig(buffer := io.BytesIO(), format=kind, dpi=130, metadata=metadata)
            figure.set_layout_engine("none")  # the layout is the slow part, and is now done
            images[kind] = buffer.getvalue()
    return images


def winners_figure(chart: Chart) -> Figure:
    """A grid over two settings."""
    spec, panels = chart.spec, chart.panels
    x, y = spec.x, spec.winner_by or ""
    cells = {
        (at, panel.row): _winner(panel, at) for panel in panels for at in panel.series[0].values
    }
    xs, ys = (sorted(set(values)) for values in zip(*cells, strict=True))
    figure = Picture(1.2 + 1.75 * len(xs), 0.9 + 0.85 * len(ys))
    axes = figure.subplots()
    for (at_x, at_y), (best, words) in cells.items():
        column, row = xs.index(at_x), ys.index(at_y)
        axes.bar(column, 0.96, 0.97, row - 0.48, color=_colour(best, chart), alpha=0.3)
        lines, font = legible(words, 26)
        axes.text(column, row, "\n".join(lines), ha="center", va="center", fontsize=8, **font)
    axes.set_xticks(range(len(xs)), [f"{value:g}" for value in xs])
    axes.set_yticks(range(len(ys)), [f"{value:g}" for value in ys])
    axes.set(xlabel=_AXIS_LABELS.get(x, x), xlim=(-0.5, len(xs) - 0.5))
    axes.set(ylabel=_AXIS_LABELS.get(y, y), ylim=(-0.5, len(ys) - 0.5))
    axes.spines[:].set_visible(False)
    return figure


def _winner(panel: Panel, x: float) -> tuple[Series, list[str]]:
    """The best series; and in words the best two, and whether their difference is clear."""
    sign = 1 if METRICS[panel.metric].lower_is_better else -1
    present = [series for series in panel.series if x in series.values]
    best = sorted(present, key=lambda series: sign * estimate(series.values[x]).mean)[:2]
    lead = estimate(paired(best[0].values[x], best[-1].values[x]))
    first, *second = (f"{series.label} {estimate(series.values[x]).mean:.3f}" for series in best)
    then = "then" if abs(lead.mean) > lead.ci95 else "tied with"
    return best[0], [first, *(f"{then} {each}" for each in second)]


def lines_figure(chart: Chart) -> Figure:
    spec, drawn = chart.spec, chart.panels
    kinds = 2 if drawn[0].differences else 1
    # A single metric has its differences beside it, and several have them below.
    rows, columns = (1, kinds) if len(drawn) == 1 else (kinds, len(drawn))
    figure = Picture(max(3.6 * columns, 8.0), 2.8 * rows + 0.9)
    grid = figure.subplots(rows, columns, squeeze=False, sharex=True).reshape(kinds, len(drawn))
    every = {series.label: series for panel in drawn for series in panel.series}
    styles, handles = _styles([*every.values()], chart), {}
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
            if spec.log_y and each is shown:
                _log_y(axes)
            least = 0 if each is shown else -np.inf
            _add_intervals(axes, each, styles, least, bars=chart.over == "logs")
            tidy(axes, x_label if axes in grid[-1] or rows == 1 else "", y_label)
            axes.yaxis.label.set(**font)
            places = sorted({x for series in each for x in series.values})
            if spec.log_x:
                log_x(axes)
                if spec.x not in CURVE_AXES:
                    axes.set_xticks(places)
            elif all(isinstance(x, int) for x in places):
                axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        if differences:
            column[1].axhline(0, color="#444444", linewidth=0.8)
    across = min(len(handles), 4 if max(map(len, handles)) < 26 else 2)
    legend(figure, handles, "outside upper center", 48, ncols=across)
    return figure


def _line(series: Series) -> tuple[list[float], np.ndarray, np.ndarray]:
    """Its x, its means, and their intervals. From two repeats one would be too wide to tell."""
    mean, ci95, repeats = np.reshape([*map(estimate, series.values.values())], (-1, 3)).T
    return [*series.values], mean, np.where(repeats < 3, np.nan, ci95)


def _add_intervals(
    axes: Axes, shown: list[Series], styles: dict[str, Any], least: float, *, bars: bool
) -> None:
    """A wide one may run off the panel, but not flatten the lines in it.

    Logs differ so much that bands would cover each other. They get `bars`, side by side.
    """
    low, high = axes.get_ylim()
    for number, series in enumerate(shown):
        x, mean, ci95 = _line(series)
        below, colour = np.maximum(mean - ci95, least), styles[series.label]["color"]
        if bars:
            aside = (number - (len(shown) - 1) / 2) / 60  # in inches
            shift = ScaledTranslation(aside, 0, axes.figure.dpi_scale_trans)
            look = {"color": colour, "alpha": 0.45, "lw": 0.8, "transform": axes.transData + shift}
            for at, *ends in zip(x, below, mean + ci95, strict=True):
                axes.plot([at, at], ends, **look)
        else:
            axes.fill_between(x, below, mean + ci95, color=colour, alpha=0.14, lw=0)
    bottom, top = axes.get_ylim()
    room = 0 if axes.get_yscale() == "log" else (high - low) / 4
    axes.set_ylim(max(bottom, low - room), min(top, high + room))


def _log_y(axes: Axes) -> None:
    axes.set_yscale("log")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_locator(NullLocator())


def _colour(series: Series, chart: Chart) -> str:
    if series.policy != "own":
        return COLOURS[series.policy]
    return _OWN_COLOURS[chart.own.index(series.learner) % len(_OWN_COLOURS)]


def _styles(shown: list[Series], chart: Chart) -> dict[str, dict[str, Any]]:
    seen: Counter[str] = Counter()
    styles, curves = {}, chart.spec.x in CURVE_AXES
    for series in shown:
        colour, reference = _colour(series, chart), series.policy in DASHES
        nth = seen[colour]
        seen[colour] += 1
        styles[series.label] = {
            "color": colour,
            "linestyle": DASHES[series.policy] if reference else _LINES[nth % len(_LINES)],
            "linewidth": 1.2 if reference else 1.6,
            "marker": "" if reference and curves else _MARKERS[nth % len(_MARKERS)],
            "markersize": 2.5 if reference else 4,
            "markevery": 0.12 if curves else None,
        }
    return styles
