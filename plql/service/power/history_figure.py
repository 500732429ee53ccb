"""The picture of a service's history: report by report, and beside that over the last day."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from plql.scoring.figures.style import COLOURS, Picture, tidy
from plql.service.power.power_history import History
from plql.service.power.tally import BEATEN_DB, Tally

_PANELS = (  # each one's label, and the two sums whose ratio it shows
    (f"Ticks in which a probe\nwas over {BEATEN_DB:g} dB stronger", "beaten", "ticks"),
    ("Power of the held beam (dB)", "power_db", "ticks"),
    ("Probes for\neach decision", "probes", "decisions"),
)
_WINDOWS = 10  # a line's moving mean reaches over this part of the points, to each side
_LEAST_MINUTES = 5  # with reports, for a column by time


def history_figure(history: History, now_s: float) -> Picture:
    rows = history.by_reports()
    reports = rows[:, Tally._fields.index("reports")].cumsum()
    columns = {"Reports: a trip, or a part of a long one": (reports, rows)}
    minutes_ago, rows = history.by_minute(now_s)
    if len(rows) >= _LEAST_MINUTES:
        columns["Hours from now"] = -minutes_ago / 60, rows

    figure = Picture(3.5 + 3.5 * len(columns), 7)
    panels = figure.subplots(
        len(_PANELS),
        len(columns),
        sharex="col",
        sharey="row",
        squeeze=False,
        height_ratios=(3, 3, 2),
    )
    for column, (x_label, (x, rows)) in enumerate(columns.items()):
        sums = dict(zip(Tally._fields, rows.T, strict=True))
        for axes, (y_label, part, whole) in zip(panels[:, column], _PANELS, strict=True):
            _plot_ratio(axes, x, sums[part], sums[whole])
            tidy(axes, "", "" if column else y_label)
        panels[-1, column].set_xlabel(x_label)
    beaten, _, probes = panels[:, 0]
    beaten.yaxis.set_major_formatter(PercentFormatter(1))
    beaten.set_ylim(bottom=0)
    probes.set_ylim(0, 1.15 * max(probes.get_ylim()[1], 1))
    probes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if not len(reports):
        figure.suptitle("No vehicle has reported yet")
    elif history.is_worse:
        figure.suptitle("It now does clearly worse than it used to")
    return figure


def _plot_ratio(axes: Axes, x: np.ndarray, part: np.ndarray, whole: np.ndarray) -> None:
    """Each point, and their moving mean."""
    known = whole > 0
    if not known.any():
        return
    x = x[known]
    part = part[known]
    whole = whole[known]
    window = np.hanning(2 * (len(x) // _WINDOWS) + 3)[1:-1]
    mean = np.convolve(part, window, "same") / np.convolve(whole, window, "same")
    axes.plot(x, part / whole, ".", color=COLOURS["bayes"], ms=4, alpha=0.4)
    axes.plot(x, mean, color=COLOURS["bayes"], lw=2)
