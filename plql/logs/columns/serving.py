"""Which of a log's measurements are those of the station that served the vehicle."""

import re

import numpy as np
import polars as pl

from plql.logs.columns.meanings import Columns
from plql.logs.columns.names import IS_NEIGHBOUR, normalised

MARKS_NOTHING = (
    "marks no station as serving: it needs 1 and 0, yes and no, or the station's name; "
    "see log.serving_column"
)
_YES = ["1", "true", "t", "yes", "y", "x", "s", "serving", "registered", "primary", "pcell"]
_FALSE = ["0", "false", "f", "no", "n"]
_NO = [
    *_FALSE,
    "neighbour",
    "neighbor",
    "detected",
    "secondary",
    "scell",
    "",
    "nan",
    "-",
    "-1",
    "n/a",
]


def by_column(
    columns: Columns, texts: pl.Series, count: np.ndarray, beam: np.ndarray, stations: list[str]
) -> np.ndarray | None:
    """[measurements] whether the serving column marks each; None if it marks none.

    A cell names the station or, with one station a row, says yes or no. `stations` go by beam.
    """
    assert columns.serving
    one_a_row = len({source.station for source in columns.sources}) == 1
    if one_a_row and texts.unique().str.to_lowercase().is_in(_YES + _NO).all():
        inverse = re.fullmatch(IS_NEIGHBOUR, normalised(columns.serving.name))
        serving_words = _FALSE if inverse else _YES
        marked = texts.str.to_lowercase().is_in(serving_words).to_numpy().repeat(count)
    else:
        number = {name: n for n, name in enumerate(stations)}
        named = texts.replace_strict(number, default=-1, return_dtype=pl.Int32).to_numpy()
        station_of_beam = np.array([number[name] for name in stations], np.int32)
        marked = named.repeat(count) == station_of_beam[beam]
    return marked if marked.any() else None


def beside_a_list(columns: Columns, count: np.ndarray, leads: np.ndarray) -> np.ndarray | None:
    """[measurements] marks the first cell, where each row has one cell and then its neighbours.

    `leads` marks the rows in which that cell has a value, which is then the row's first.
    """
    first, *more = columns.sources
    if first.listed or not any(source.listed for source in more):
        return None
    marked = np.zeros(count.sum(), bool)
    marked[(count.cumsum() - count)[leads]] = True
    return marked
