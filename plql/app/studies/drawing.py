"""Drawing a chart: a panel for each metric, and under it the paired differences."""

import io
from collections import Counter, defaultdict
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from matplotlib.transforms import ScaledTranslation

from plql.app.studies.charts import Chart, Panel
from plql.app.studies.plain_names import axis_title, plain_label
from plql.app.studies.series import Series, estimate, paired
from plql.app.studies.study import CURVE_AXES, METRICS, FigureSpec
from plql.core.amounts import counted
from plql.scoring.figures.style import COLOURS, DASHES, Picture, legend, legible, log_x, tidy

# Series of one policy share its colour, and are told apart by these.
_MARKERS = "os^Dv<>Xp"
_LINES = ("-", "--", ":", "-.")
# For users' agents and methods: from Paul Tol's palettes, and none that a built-in one has.
_OWN_COLOURS = COLOURS["own"], "#997700", "#EE6677", "#225555", "#BBCC33", "#6699CC"
_FEW_UNITS = ("logs", "groups of logs", "trips")
_LABEL_GAP = 0.075  # between the names of level lines, as a share of a plot's height
_STYLE = {"text.parse_math": False, "pdf.fonttype": 42, "font.size": 9.5}


def render(chart: Chart) -> dict[str, bytes]:
    """The figure as PNG and as PDF."""
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = winners_figure(chart) if chart.spec.winner_by else lines_figure(chart)
        if chart.nominal_rates:
            figure.supxlabel("Rates are nominal: the log measured power.", fontsize=8)
        images = {}
        for kind, metadata in (("png", None), ("pdf", {"CreationDate": None})):
            buffer = io.BytesIO()
            figure.savefig(buffer, format=kind, dpi=130, metadata=metadata)
            figure.set_layout_engine("none")  # the layout is the slow part, and is now done
            images[kind] = buffer.getvalue()
    return images


def winners_figure(chart: Chart) -> Figure:
    """A grid over two settings, whose cells name the best two series."""
    x = chart.spec.x
    y = chart.spec.winner_by or ""
    cells = {
        (at, panel.row): _winner(panel, at)
        for panel in chart.panels
        for at in panel.series[0].values
    }
    xs, ys = (sorted(set(values)) for values in zip(*cells, strict=True))
    figure = Picture(1.2 + 1.75 * len(xs), 0.9 + 0.85 * len(ys))
    axes = figure.subplots()
    for (at_x, at_y), (best, words) in cells.items():
        column = xs.index(at_x)
        row = ys.index(at_y)
        colour = _colour(best, chart)
        axes.bar(column, height=0.96, width=0.97, bottom=row - 0.48, color=colour, alpha=0.3)
        lines, font = legible(words, 26)
        axes.text(column, row, "\n".join(lines), ha="center", va="center", fontsize=8, **font)
    axes.set_xticks(range(len(xs)), [f"{value:g}" for value in xs])
    axes.set_yticks(range(len(ys)), [f"{value:g}" for value in ys])
    axes.set(xlabel=axis_title(x), xlim=(-0.5, len(xs) - 0.5))
    axes.set(ylabel=axis_title(y), ylim=(-0.5, len(ys) - 0.5))
    axes.spines[:].set_visible(False)
    return figure


def _winner(panel: Panel, x: float) -> tuple[Series, list[str]]:
    """The best series; and in words the best two, and whether their difference is clear."""
    sign = 1 if METRICS[panel.metric].lower_is_better else -1
    present = [series for series in panel.series if x in series.values]
    best = sorted(present, key=lambda series: sign * estimate(series.values[x]).mean)[:2]
    lead = estimate(paired(best[0].values[x], best[-1].values[x]))
    first, *second = (
        f"{plain_label(series.label)} {estimate(series.values[x]).mean:.3f}" for series in best
    )
    then = "then" if abs(lead.mean) > lead.ci95 else "tied with"
    return best[0], [first, *(f"{then} {each}" for each in second)]


def lines_figure(chart: Chart) -> Figure:
    """A plot for each metric, and another for its paired differences if there are any."""
    spec = chart.spec
    panels = chart.panels
    names = _names(chart)
    levels = {label: names[label] for label, _ in chart.levels if label in names}
    plots_per_metric = 2 if any(panel.differences for panel in panels) else 1
    # A single metric has its differences beside it, and several have them below.
    rows, columns = (1, plots_per_metric) if len(panels) == 1 else (plots_per_metric, len(panels))
    width = 3.6 * columns + (1.3 * len(panels) if levels else 0)
    figure = Picture(max(width, 8.0), 2.8 * rows + 0.9)
    grid = figure.subplots(rows, columns, squeeze=False, sharex=True)
    grid = grid.reshape(plots_per_metric, len(panels))
    by_label = {series.label: series for panel in panels for series in panel.series}
    styles = _styles([by_label[label] for label in names], chart)
    handles = {}
    for plots, panel in zip(grid.T, panels, strict=True):
        y_labels, font = _y_labels(panel, spec)
        contents = (panel.series, panel.differences)
        for axes, content, y_label in zip(plots, contents, y_labels, strict=False):
            is_difference = content is panel.differences
            shown = [series for series in content if series.label in names]
            if spec.log_y and not is_difference:
                _log_y(axes)
            flat = [] if is_difference else [each for each in shown if each.label in levels]
            sloped = [series for series in shown if series not in flat]
            for series in sloped:
                x, mean, _ = _line(series)
                (handles[names[series.label]],) = axes.plot(x, mean, **styles[series.label])
            heights = {each.label: _line(each)[1][0] for each in flat}
            heights = {label: y for label, y in heights.items() if y > 0 or not spec.log_y}
            for label, height in heights.items():
                handles[names[label]] = axes.axhline(height, **styles[label])
            least = -np.inf if is_difference else 0
            _add_intervals(axes, sloped, styles, least, bars=chart.over in _FEW_UNITS)
            _name_levels(axes, heights, names, styles)
            at_bottom = rows == 1 or axes in grid[-1]
            tidy(axes, axis_title(spec.x) if at_bottom else "", y_label)
            axes.yaxis.label.set(**font)
            _set_x_ticks(axes, panel.series, spec)
            if is_difference:
                axes.axhline(0, color="#444444", linewidth=0.8)
    most_columns = 4 if max(map(len, handles), default=0) < 26 else 2
    legend(figure, handles, "outside upper center", 48, ncols=min(len(handles), most_columns) or 1)
    return figure


def _names(chart: Chart) -> dict[str, str]:
    """What each line is called, by its series' label. Equal references share one line."""
    means: dict[str, list[object]] = defaultdict(list)
    references = set()
    for panel in chart.panels:
        for series in panel.series:
            x, mean, _ = _line(series)
            means[series.label].append((panel.metric, x, mean.round(9).tolist()))
            if series.policy in DASHES:
                references.add(series.label)
    lines = defaultdict(list)
    for label, each in means.items():
        lines[repr(each) if label in references else label].append(label)
    probes = dict(chart.levels)
    names = {}
    for labels in lines.values():
        name = " = ".join(map(plain_label, labels))
        if taken := round(probes.get(labels[0], 0), 1):
            name += f" ({counted(taken, 'probe')})"
        names[labels[0]] = name
    return names


def _name_levels(
    axes: Axes, heights: dict[str, float], names: dict[str, str], styles: dict[str, Any]
) -> None:
    """Name the level lines in the right margin, moved apart where they lie close."""
    to_share = axes.transScale + axes.transLimits
    above = 1 + _LABEL_GAP
    for label in sorted(heights, key=lambda label: -heights[label]):
        (name,), font = legible([names[label]], 24)
        more_lines = name.count("\n") * _LABEL_GAP / 2
        share = min(to_share.transform((1, heights[label]))[1], above - _LABEL_GAP - more_lines)
        above = share - more_lines
        colour = styles[label]["color"]
        axes.text(
            1.02, share, name, transform=axes.transAxes, va="center", c=colour, size=8, **font
        )


def _y_labels(panel: Panel, spec: FigureSpec) -> tuple[list[str], dict[str, Any]]:
    """The labels of a metric and of its differences, and the text options that can show them."""
    metric = METRICS[panel.metric]
    unit = f" ({metric.unit})" if metric.unit else ""
    difference_unit = " (%)" if spec.percent else unit
    versus = plain_label(spec.versus or "")
    (difference,), font = legible([f"Difference from {versus}{difference_unit}"], 36)
    return [metric.description + unit, difference], font


def _set_x_ticks(axes: Axes, shown: list[Series], spec: FigureSpec) -> None:
    places = sorted({x for series in shown for x in series.values})
    if spec.log_x:
        log_x(axes)
        if spec.x not in CURVE_AXES:
            axes.set_xticks(places)
    elif all(isinstance(x, int) for x in places):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))


def _line(series: Series) -> tuple[list[float], np.ndarray, np.ndarray]:
    """A series' x values, its means, and the half-widths of their intervals.

    With under three repeats the half-width is NaN, since it would be too wide to say anything.
    """
    estimates = [estimate(repeats) for repeats in series.values.values()]
    means = np.array([each.mean for each in estimates])
    ci95 = np.array([each.ci95 if each.repeats >= 3 else np.nan for each in estimates])
    return list(series.values), means, ci95


def _add_intervals(
    axes: Axes, shown: list[Series], styles: dict[str, Any], least: float, *, bars: bool
) -> None:
    """Draw the 95% intervals, cut off below at `least`.

    A wide one may run off the plot, but not flatten the lines in it. Logs differ so much that
    bands would cover each other, so they get `bars`, side by side.
    """
    low, high = axes.get_ylim()
    for number, series in enumerate(shown):
        x, mean, ci95 = _line(series)
        lower = np.maximum(mean - ci95, least)
        upper = mean + ci95
        colour = styles[series.label]["color"]
        if bars:
            shift_inches = (number - (len(shown) - 1) / 2) / 60
            shift = ScaledTranslation(shift_inches, 0, axes.figure.dpi_scale_trans)
            look = {"color": colour, "alpha": 0.45, "lw": 0.8, "transform": axes.transData + shift}
            for at, *ends in zip(x, lower, upper, strict=True):
                axes.plot([at, at], ends, **look)
        else:
            axes.fill_between(x, lower, upper, color=colour, alpha=0.14, lw=0)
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
    """The options of each series' line, by its label."""
    curves = chart.spec.x in CURVE_AXES
    levels = dict(chart.levels)
    seen: Counter[str] = Counter()  # how many series have each colour so far
    styles = {}
    for series in shown:
        colour = _colour(series, chart)
        reference = series.policy in DASHES
        unmarked = (reference and curves) or series.label in levels
        nth = seen[colour]
        seen[colour] += 1
        styles[series.label] = {
            "color": colour,
            "linestyle": DASHES[series.policy] if reference else _LINES[nth % len(_LINES)],
            "linewidth": 1.2 if reference else 1.6,
            "marker": "" if unmarked else _MARKERS[nth % len(_MARKERS)],
            "markersize": 2.5 if reference else 4,
            "markevery": 0.12 if curves else None,
        }
    return styles
