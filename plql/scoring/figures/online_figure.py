"""The picture of an on-line run: how each policy did, drive by drive."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from plql.scoring.evaluation import Scores
from plql.scoring.figures.drawn_policies import line_style
from plql.scoring.figures.style import Picture, legend, tidy

_WINDOWS = 12  # a line's moving mean is over about this part of the drives
_SHOWN = "learned", "unlearned", "ucb", "paper", "max_rate", "tracker", "window_tracker"
_WITH_HANDOVERS = "a3_tuned", "logged"


def online_figure(scores: Scores, method: str) -> Picture:
    """The loss, its sum and the probes. The loss is in dB, or with handovers in data."""
    radio_map = scores.scenario.radio_map
    one_station = radio_map.beam_station.max() == 1
    in_db = radio_map.in_db and one_station
    figure = Picture(8.5, 7.5)
    each, summed, probing = figure.subplots(3, sharex=True, height_ratios=(3, 3, 2))
    drives = scores.episodes["learned"].units
    x = np.arange(1, drives + 1)
    window = 2 * (drives // _WINDOWS // 2) + 1
    handles = {}
    for name in _SHOWN if one_station else _SHOWN + _WITH_HANDOVERS:
        if name not in scores.episodes:
            continue
        lost, whole, probes = _by_drive(scores, name, in_db)
        style = line_style(name)
        label = name
        if name == "learned":
            label = f"learned ({method})"
            each.plot(x, lost / whole, ".", color=style["color"], ms=4, alpha=0.5)
        each.plot(x, _moving_sum(lost, window) / _moving_sum(whole, window), **style)
        (handles[label],) = summed.plot(x, lost.cumsum(), **style)
        probing.plot(x, probes, **style)

    over = f", mean of {window} drives" if window > 1 else ""
    tidy(each, "", f"Power lost (dB){over}" if in_db else f"Share of ideal lost{over}")
    unit = "nominal Gbit" if radio_map.nominal_rates else "Gbit"
    tidy(summed, "", "Summed loss (dB × s)" if in_db else f"Summed loss ({unit})")  # noqa: RUF001
    tidy(probing, "Drives, in the order driven", "Probes for each decision")
    # The policies differ a hundredfold, and some lose nothing at all.
    for axes, linear_up_to in ((each, 0.1 if in_db else 0.01), (summed, 1), (probing, 1)):
        axes.set_yscale("symlog", linthresh=linear_up_to, linscale=0.5)
        axes.yaxis.set_major_formatter(lambda y, _: f"{y:,g}")
        axes.set_ylim(0, 1.5 * max(axes.dataLim.ymax, linear_up_to))
    probing.set_yticks([tick for tick in (0, 1, 4, 16, 64, 256) if tick < probing.get_ylim()[1]])
    probing.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    legend(figure, handles, "outside right upper", 22, handlelength=3)
    return figure


def _by_drive(scores: Scores, name: str, in_db: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """[drives] what a policy lost, what that is divided by, and its mean probes."""
    metric = "loss_db" if in_db else "share_of_ideal"
    estimates = scores.estimates(name, only=(metric, "probes"))
    sums = {key: each.sums for key, each in estimates.items() if each and each.sums is not None}
    part, whole = sums[metric]
    probes, decisions = sums["probes"]
    return part if in_db else whole - part, np.maximum(whole, 1e-12), probes / decisions


def _moving_sum(values: np.ndarray, window: int) -> np.ndarray:
    return np.convolve(values, np.ones(window), "same")
