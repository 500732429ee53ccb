"""The look that all of plql's figures share."""

import functools
import io
import logging
import textwrap
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, font_manager
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from plql.core.files import replacing
from plql.methods.update_rules.own_type import own_type
from plql.methods.update_rules.registry import AGENTS
from plql.scoring.online.online_references import ONLINE_ROWS
from plql.scoring.references import REFERENCES

# They follow Okabe and Ito's palette, which survives colour blindness.
COLOURS = {name: each.colour for table in (REFERENCES, AGENTS) for name, each in table.items()}
COLOURS |= {name: row.colour for name, row in ONLINE_ROWS.items() if name not in COLOURS}
COLOURS["bayes"] = COLOURS["planner"]
COLOURS["own"] = own_type(None).colour
DASHES = {name: reference.dashes for name, reference in REFERENCES.items()}
# Without the scale's ends: the weakest beam must show on white, and a line on the strongest.
RATE_COLOURS = ListedColormap(colormaps["GnBu"](np.linspace(0.17, 0.8, 256)))
_FONT = "DejaVu Sans"


class Picture(Figure):
    """A figure that a notebook shows, with no need for pyplot."""

    def __init__(self, width: float, height: float, margins: tuple[float, ...] = ()) -> None:
        """Sizes are in inches. Giving `margins` (left, right, bottom, top) halves drawing time."""
        super().__init__(figsize=(width, height), layout=None if margins else "constrained")
        if margins:
            left, right, bottom, top = margins
            self.subplots_adjust(left / width, bottom / height, 1 - right / width, 1 - top / height)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()

    def save(self, path: Path) -> None:
        options: dict[str, Any] = {}
        if path.suffix == ".png":
            options["pil_kwargs"] = {"compress_level": 3}  # faster than the default
        with replacing(path) as file:
            self.savefig(file, format=path.suffix[1:], dpi=150, **options)


def tidy(axes: Axes, x_label: str, y_label: str) -> None:
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25, linewidth=0.6)


def log_x(axes: Axes) -> None:
    """Make the x axis logarithmic, with plain numbers: powers of ten would load a typesetter."""
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter(lambda x, _: f"{x / 1e6:g} M" if x >= 1e6 else f"{x:,g}")
    axes.xaxis.set_minor_locator(NullLocator())


def legend(figure: Figure, handles: dict[str, Any], loc: Any, width: int, **options: Any) -> None:
    labels, font = legible(handles, width)
    box = figure.legend(handles.values(), labels, loc=loc, frameon=False, **options)
    for text in box.get_texts():
        text.set(**font)


def legible(names: Iterable[str], width: int) -> tuple[list[str], dict[str, Any]]:
    """Users' names, wrapped to `width`, and the text options that can show them.

    A name in a script that no installed font has becomes its number.
    """
    labels = []
    families = [_FONT]
    for number, name in enumerate(names, 1):
        needed = {_family_with(letter) for letter in name if not letter.isspace()}
        if None in needed:
            _advise_a_font()
            name = f"no. {number}"
        families += sorted({family for family in needed if family} - set(families))
        wide = any(unicodedata.east_asian_width(letter) == "W" for letter in name)
        labels.append(textwrap.fill(name, width // 2 if wide else width))
    return labels, {"fontfamily": families, "parse_math": False}


@functools.cache
def _family_with(letter: str) -> str | None:
    """The family of an installed font that can show the letter, or None."""
    if font_manager.get_font(font_manager.findfont(_FONT)).get_char_index(ord(letter)):
        return _FONT
    for path in _system_fonts():
        with suppress(RuntimeError, OSError, NotImplementedError):
            font = font_manager.get_font(path)
            if font.get_char_index(ord(letter)):
                font_manager.fontManager.addfont(path)
                return font.family_name
    return None


@functools.cache
def _system_fonts() -> list[str]:
    return sorted(font_manager.findSystemFonts(), key=lambda path: ("Regular" not in path, path))


@functools.cache
def _advise_a_font() -> None:
    logging.getLogger("plql").warning(
        "No installed font can show some of the names, so the figures number them instead. For "
        "Chinese, Japanese or Korean, install Noto Sans CJK (on Debian: fonts-noto-cjk)."
    )
