"""Each row's trip, and its time in seconds: from a count, Unix time or a clock."""

import re
from contextlib import suppress
from datetime import date, datetime
from typing import NamedTuple

import numpy as np
import polars as pl
from dateutil import parser

from plql.core.amounts import counted
from plql.core.config import LogSettings
from plql.core.errors import InputError
from plql.logs.columns import cells
from plql.logs.columns.meanings import Columns

DAY_S = 86_400.0
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": DAY_S}

_NO_YEAR = datetime(2000, 1, 1)
_DATE = r"\d{1,4}[-./]\d\d?[-./]\d{1,4}|\d{8}|[^:]*[a-z]{3}[^:]*\d"
_CLOCK = (
    rf"^(?:(?<date>{_DATE})[\st_,-]+)?"
    r"(?<h>\d\d?)[:._-](?<m>[0-5]\d)(?:[:._-](?<s>[0-6]\d)(?:[.,:_ ](?<fraction>\d+))?)?"
    r"\s*(?:(?<half>[ap])\.?m\.?)?\s*(?<zone>[a-z]{1,5})?"
    r"\s*(?:(?<sign>[+-])(?<zone_h>\d\d?):?(?<zone_m>\d\d)?)?(?:\s*\[.*\]|\s+(?<year>\d{4}))?$"
)
# Hours ahead of UTC. A log's zone matters only where it changes, as when summer time ends.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1}
_ZONES |= {"mesz": 2, "eet": 2, "eest": 3, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
_ZONES |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_PACKED = r"^((?:19|20)\d{6})[t_ -]?(\d\d)(\d\d)(\d\d)[._]?(\d*)"  # 20191216134004
_MINUTES = r"^(\d\d?:\d\d[.,]\d+)$"  # 40:04.2, as Excel saves a time with a fraction
_NO_TIME = (
    "has no time, and replay needs the time of each row: add a column time_s, or name yours in "
    "log.time_column. A trip column helps to tell the drives apart"
)


class Timing(NamedTuple):
    trip: np.ndarray  # [rows] its number; rows of different trips or vehicles are never one drive
    trip_names: list[str]
    has_trips: bool  # so that each number is exactly one drive
    time_s: np.ndarray | None = None  # [rows] NaN where a row has none
    problem: str = _NO_TIME  # why there are no times, if so
    drives_before: int = 0  # in a part of a file, so that its drives keep their numbers


def timing(
    stamps: pl.DataFrame, measured: np.ndarray, columns: Columns, log: LogSettings
) -> Timing:
    """Read the rows' trips and times. A map needs no times, so a fault is kept, and not raised."""
    stamps = stamps.with_columns(cells.names(stamps["trip"]))
    names = stamps["trip"].unique(maintain_order=True)
    trip = stamps["trip"].cast(pl.Enum(names)).to_physical().to_numpy().astype(np.int32)
    found = Timing(trip, names.to_list(), has_trips=bool(columns.trip))
    if not columns.time:
        return found
    try:
        time_s = _seconds(stamps["time"], columns.time.unit, trip, log)
    except InputError as error:
        return found._replace(problem=str(error))
    for role, column, bad in (
        ("time", columns.time, np.isnan(time_s)),
        ("trip", columns.trip, (stamps["trip"] == "").to_numpy()),
    ):
        if not (column and bad.any()):
            continue
        time_s[bad] = np.nan
        wrong = bad & measured & ~cells.is_missing(stamps[role], log).to_numpy()
        if wrong.any():
            line, text = stamps.select("line", role).row(int(wrong.argmax()))
            return found._replace(
                problem=f"line {line}: {column.name} is {text[:40]!r}, not a {role} "
                f"({counted(wrong.sum(), 'such cell')}); correct the cell, add it to log.missing, "
                f"or choose another column with log.{role}_column"
            )
    return found._replace(time_s=time_s, problem="")


def _seconds(texts: pl.Series, unit: str, trip: np.ndarray, log: LogSettings) -> np.ndarray:
    """Seconds from any origin; NaN where a text is no time. `unit` is the header's, or empty."""
    runs = texts.rle().struct.unnest()  # the rows of an instant usually follow each other
    texts = runs["value"]
    lengths = runs["len"].to_numpy().astype(np.int64)
    comma = log.decimal == "," or (not log.decimal and _has_decimal_commas(texts))
    numbers = cells.number(texts, "," if comma else ".")
    if 2 * numbers.null_count() > len(texts) or texts.head(9).str.contains(_PACKED + "$").all():
        time_s = _clock_s(texts, trip[np.cumsum(lengths) - 1], log)
    else:
        time_s = _counted_s(numbers.to_numpy(), log.time_unit or unit)
    return np.repeat(time_s, lengths)


def _has_decimal_commas(texts: pl.Series) -> bool:
    """0,5 and 0,125 are fractions, but 1,500 beside 500 and 1,000 is a count."""
    commas = texts.filter(texts.str.contains(r"^[^:]*,\d+$"))
    return not commas.str.contains(r"^[1-9]\d{0,2}(,\d{3})+$").all()


def _counted_s(numbers: np.ndarray, unit: str) -> np.ndarray:
    """Seconds from times that are plain numbers."""
    known = np.unique(numbers[~np.isnan(numbers)])
    middle = known[len(known) // 2]
    if unit not in SECONDS:
        guessed = _unit_by_size(known)
        if unit and not guessed:
            raise InputError("the unit of its time is not known: set log.time_unit")
        unit = guessed or "s"
    if unit == "d":  # a count of days is often cut short
        digits = 3
    elif abs(middle) * SECONDS[unit] > 1e6:  # a large count is only exact to a microsecond
        digits = 6
    else:
        digits = 9
    return ((numbers - known[0]) * SECONDS[unit]).round(digits)


def _unit_by_size(times: np.ndarray) -> str | None:
    """The unit in which distinct, rising times are Unix times or counts of days, if any."""
    middle = times[len(times) // 2]
    for unit in ("s", "ms", "us", "ns"):
        if 6e8 < middle * SECONDS[unit] < 4e9:
            return unit
    # Excel counts days from 1900, and MATLAB from the year 0.
    is_date = 36_526 < middle < 73_050 or 730_486 < middle < 767_011
    if is_date and len(times) > 1 and np.median(np.diff(times)) < 4e-4:
        return "d"
    return None


def _clock_s(texts: pl.Series, trip: np.ndarray, log: LogSettings) -> np.ndarray:
    """Seconds from times of day, with or without a date and a zone."""

    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Float64, strict=False).fill_null(0)

    texts = texts.str.to_lowercase().str.replace(_PACKED, "$1 $2:$3:$4.${5}0")
    period_s = 3600.0 if texts.str.contains(_MINUTES).all() else DAY_S
    parts = texts.str.replace(_MINUTES, "0:$1").str.extract_groups(_CLOCK).struct.unnest()
    hour = pl.col("h").cast(pl.Float64, strict=False)
    half = pl.col("half")
    half_starts_h = pl.when(half == "p").then(12).otherwise(0)
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + half_starts_h)
    ahead_s = 3600 * number("zone_h") + 60 * number("zone_m")
    ahead_s = pl.when(pl.col("sign") == "-").then(-ahead_s).otherwise(ahead_s)
    zones = set(parts.filter(pl.col("sign").is_null())["zone"].drop_nulls().unique())
    unknown = sorted(zones - _ZONES.keys())
    if len(zones) > 1 and unknown:
        raise InputError(
            f"its times change zone, and {unknown[0].upper()} is not one that plql knows: "
            "write offsets, such as +02:00"
        )
    zone_h = pl.col("zone").replace_strict(_ZONES, default=0, return_dtype=pl.Float64).fill_null(0)
    parts = parts.with_columns(fraction="0." + pl.col("fraction")).select(
        date=pl.concat_str("date", "year", separator=" ", ignore_nulls=True),
        clock_s=3600 * hour + 60 * number("m") + number("s") + number("fraction"),
        ahead_s=pl.when(pl.col("sign").is_null()).then(3600 * zone_h).otherwise(ahead_s),
    )
    time_s = (parts["clock_s"] - parts["ahead_s"]).to_numpy()
    if (parts["date"] != "").any():
        return _dated(time_s, parts["date"], trip, log).round(6)
    known = np.unique(time_s[~np.isnan(time_s)])
    # With no date, a log that nearly meets itself round the clock has passed midnight.
    if len(known) > 1 and 0 < known[0] + period_s - known[-1] < period_s / 24:
        next_day = time_s <= known[np.diff(known).argmax()]
        time_s = np.where(next_day, time_s + period_s, time_s)
    return time_s.round(6)


def _dated(clock_s: np.ndarray, dates: pl.Series, trip: np.ndarray, log: LogSettings) -> np.ndarray:
    """Add the dates to the times of day.

    Each order of day, month and year is tried. The user is asked only if the drives depend on it.
    """
    distinct = dates.unique().to_list()
    readings = []
    for order in [log.date_order] if log.date_order else ["dmy", "mdy", "ymd"]:
        days = [_day(text, order) for text in distinct]
        day = dates.replace_strict(distinct, days, return_dtype=pl.Float64).to_numpy()
        readings.append((day - np.fmin.reduce(day)) * DAY_S + clock_s)
    fewest = min(np.isnan(time_s).sum() for time_s in readings)
    readings = [time_s for time_s in readings if np.isnan(time_s).sum() == fewest]
    if all(np.array_equal(readings[0], time_s, equal_nan=True) for time_s in readings):
        return readings[0]

    def steps_s(time_s: np.ndarray) -> np.ndarray:
        order = np.lexsort((time_s, trip))
        return np.diff(time_s[order])[np.diff(trip[order]) == 0]

    # Only the right order lets a drive run on through midnight.
    best = min(readings, key=lambda time_s: (steps_s(time_s) > 3600).sum())
    if trip.any() and (steps_s(best) > DAY_S / 2).any():
        raise InputError(
            f"a trip spans several dates, and {max(distinct)!r} could have the day or the month "
            "first: set log.date_order"
        )
    return best


def _day(text: str, order: str) -> float:
    """The day's number, or NaN. The order is only needed where the text leaves it open."""
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)
    with suppress(ValueError, OverflowError):
        if re.search("[a-z]{3}", text):  # the month has a name
            return float(
                parser.parse(text, default=_NO_YEAR, dayfirst=True, fuzzy=True).toordinal()
            )
        numbers = re.findall(r"\d+", text) or [""]
        order = "ymd" if len(numbers[0]) == 4 else order
        part = dict(zip(order, map(int, numbers), strict=True))
        year = part["y"] + 2000 if part["y"] < 100 else part["y"]
        return float(date(year, part["m"], part["d"]).toordinal())
    return np.nan
