"""A log's measurements in dB or in Gbit/s."""

import re

import numpy as np

from plql.core.config import LogSettings
from plql.core.errors import InputError
from plql.logs.columns.names import GBPS, LINEAR_DB, LOSS, UNKNOWN, Column, normalised


def converted(
    value: np.ndarray, columns: list[Column], log: LogSettings, lines: np.ndarray, first: np.ndarray
) -> tuple[str, np.ndarray]:
    """The file's unit, and its values. `lines` and `first` go by row, as in `Rows`."""
    if log.scale != 1 or log.offset:
        value = np.where(value > -np.inf, value * log.scale + log.offset, value)
    negative = (value < 0) & (value > -np.inf)
    name = columns[0].name
    is_loss = re.match(f"({LOSS})(db|beam|station|$)", normalised(name))
    units = {column.unit.replace("dbm", "db") for column in columns} - {"", UNKNOWN}
    unit: str
    if log.unit:
        unit = log.unit
    elif len(units) == 1:
        unit = next(column.unit for column in columns if column.unit not in ("", UNKNOWN))
    elif not units and (is_loss or 2 * negative.sum() > (value > -np.inf).sum()):
        unit = "db"  # neither a rate nor a linear power is negative
    else:
        raise InputError(f"the unit of {name!r} is not known: set log.unit")
    if unit == "db" and not (log.unit or "db" in name.lower()) and _looks_linear(value):
        raise InputError(
            f"every value of {name!r} lies between 0 and {value.max():.2g}, as a linear power does "
            'and no power in dB: set log.unit = "w", or "mw" or "linear"'
        )
    if unit in ("db", "dbm"):
        if is_loss and negative.mean() < 0.5:
            return "db of loss", np.where(value > -np.inf, -value, value)
        return unit, value
    if negative.any():
        line = lines[np.searchsorted(first, negative.argmax(), "right") - 1]
        raise InputError(
            f"line {line}: the measurement is {value[negative][0]:g}, but in {unit} it must be "
            "0 or more; see log.unit, log.missing"
        )
    if unit in GBPS:
        return unit, np.maximum(value, 0) * GBPS[unit]
    with np.errstate(divide="ignore"):
        return unit, 10 * np.log10(np.maximum(value, 0)) + LINEAR_DB[unit]


def _looks_linear(value: np.ndarray) -> bool:
    return bool(0 < value.max() < 0.1 and value.min(where=value > -np.inf, initial=0) == 0)
