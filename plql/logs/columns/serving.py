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
    """[measurements] by each row's cell in the serving column; None if nothing is marked.

    A cell names the station or, with one station a row, says yes or no. `stations` go by beam.
    """
    assert columns.serving
    one_a_row = len({source.station for source in columns.sources}) == 1
    if one_a_row and texts.unique().str.to_lowercase().is_in(_YES + _NO).all():
        inverse = re.fullmatch(IS_NEIGHBOUR, normalised(columns.serving.name))
        marked = (
            texts.str.to_lowercase().is_in(_FALSE if inverse else _YES).to_numpy().repeat(count)
        )
    else:
        number = {name: n for n, name in enumerate(stations)}
        named = texts.replace_strict(number, default=-1, return_dtype=pl.Int32).to_numpy()
        marked = named.repeat(count) == np.array([number[s] for s in stations], np.int32)[beam]
    return marked if marked.any() else None


def beside_a_list(columns: Columns, count: np.ndarray, leads: np.ndarray) -> np.ndarray | None:
    """[measurements] where a row has one cell and then its neighbours, that cell's.

    `leads` are the rows in which it has a value, which is then their first.
    """
    first, *more = columns.sources
    if first.listed or not any(source.listed for source in more):
        return None
    marked = np.zeros(count.sum(), bool)
    marked[(count.cumsum() - count)[leads]] = True
    return marked
