"""Which of a log's measurements are those of the station that served the vehicle."""

import numpy as np
import polars as pl

_YES = ["1", "true", "t", "yes", "y", "x", "s", "serving", "registered", "primary", "pcell"]
_NO = ["", "0", "false", "f", "no", "n", "neighbour", "neighbor", "detected", "secondary", "scell"]
_NO += ["nan", "-", "-1", "n/a"]


def marks(
    texts: pl.Series, count: np.ndarray, beam: np.ndarray, stations: list[str], *, one_a_row: bool
) -> np.ndarray | None:
    """[measurements] by each row's cell in the serving column; None if they mark nothing.

    A cell names the station or, with one station a row, says yes or no. `stations` go by beam.
    """
    words = texts.unique().str.to_lowercase()
    if one_a_row and words.is_in(_YES + _NO).all():
        marked = texts.str.to_lowercase().is_in(_YES).to_numpy().repeat(count)
    else:
        number = {name: n for n, name in enumerate(stations)}
        named = texts.replace_strict(number, default=-1, return_dtype=pl.Int32).to_numpy()
        marked = named.repeat(count) == np.array([number[s] for s in stations], np.int32)[beam]
    return marked if marked.any() else None
