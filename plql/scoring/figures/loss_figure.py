"""The distribution of the loss, which 3GPP calls the L1-RSRP difference."""

import numpy as np
from matplotlib.ticker import NullLocator

from plql.scoring.evaluation import Scores
from plql.scoring.figures.drawn_policies import drawn_policies, line_style
from plql.scoring.figures.style import Picture, legend, tidy

_TICKS_DB = 0, 0.5, 1, 2, 3, 5, 10, 20, 30, 50, 100


def loss_figure(scores: Scores) -> Picture:
    """For each policy, the share of time in which it lost no more than so many dB."""
    figure = Picture(9.6, 4.6)
    axes = figure.subplots()
    drawn = drawn_policies(scores)
    worst_db = max(1.0, *(each.episodes.samples["loss"].max() for each in drawn))
    handles = {}
    for each in drawn:
        loss_db, share = _cumulative(each.episodes.samples)
        score = scores.score(each.names[0], only=("loss_db", "probes"))
        label = f"{each.label}: {score['loss_db']:.2f} dB, {score['probes']:.1f} probes"
        style = line_style(each.names[0])
        x = np.r_[loss_db, worst_db]  # from 0, which a drive's first sample has
        (handles[label],) = axes.step(x, np.r_[share, 1], where="post", **style)
    # Good policies differ by tenths of a dB, and bad ones lose tens.
    axes.set_xscale("symlog", linthresh=1, linscale=0.6)
    ticks = [tick for tick in _TICKS_DB if tick <= worst_db]
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set(xlim=(0, worst_db), ylim=(0, 1.01))
    x_label = "L1-RSRP difference to the strongest beam (dB; logarithmic from 1)"
    tidy(axes, x_label, "Share of time with at most that loss (CDF)")
    options = {"title": "Mean loss and probes", "alignment": "left", "handlelength": 3}
    legend(figure, handles, "outside right upper", 48, fontsize=9, **options)
    return figure


def _cumulative(held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The losses that occur, and the share of time up to each. Rounding keeps them few."""
    loss_db, rank = np.unique(held["loss"].round(3), return_inverse=True)
    time_s = np.bincount(rank, held["duration_s"]).cumsum()
    return loss_db, time_s / time_s[-1]
