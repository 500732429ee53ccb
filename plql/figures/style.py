"""The look that all of plql's figures share."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from plql.files import replacing

# Okabe and Ito's palette, which survives colour blindness.
COLOURS = {
    "optimal": "#000000",
    "informed": "#4D2600",
    "hindsight": "#000000",
    "upper_bound": "#8C8C8C",
    "blockage_aware": "#E69F00",
    "max_rate": "#D55E00",
    "a3": "#CC79A7",
    "paper": "#0072B2",
    "zoned": "#56B4E9",
    "planner": "#009E73",
    "dueling": "#5D3A9B",
}
DASHES = {"optimal": "--", "informed": "-", "hindsight": "--", "upper_bound": ":"}
DASHES |= dict.fromkeys(("blockage_aware", "max_rate", "a3"), "-.")


def tidy(axes: Axes, x_label: str, y_label: str) -> None:
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25, linewidth=0.6)


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:], dpi=150)
