"""The rows of one file, checked cell by cell."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from plql.config import LogSettings
from plql.errors import InputError
from plql.road.logs import cells, times
from plql.road.logs.columns import GBPS, LINEAR_DB, METRES, UNKNOWN, Column, likeness, recognise
from plql.road.logs.tables import Table, check_count, open_table
from plql.road.radio_map import MAX_BEAMS

Beams = dict[tuple[str, str], int]  # numbers for (station, beam), shared by a road's files
_ONLY = "1"  # the name of a station or a beam that has no column
_DEGREES = {"latitude": (90, 360)}
_NO_TIME = (
    "has no time, and replay needs the time of each row: add a column time_s, or name yours in "
    "log.time_column. A trip column helps to tell the drives apart"
)


class Rows(NamedTuple):
    """A row has one place and time, and any number of measurements."""

    kind: str  # of position: "position", "latitude" or "x"
    measure: str  # "rssi_db" or "rate_gbps"
    line: np.ndarray  # [rows]
    position: np.ndarray  # [rows, 1 or 2] in metres or degrees
    count: np.ndarray  # type: ignore[assignment]  # [rows] of measurements
    first: np.ndarray  # [rows + 1] where each row's measurements begin
    beam: np.ndarray  # [measurements]
    value: np.ndarray  # [measurements] -inf where blocked
    trip: np.ndarray  # [rows] its number; rows of different trips or vehicles are never one drive
    trip_names: list[str]
    has_trips: bool  # so that each number is exactly one drive
    time_s: np.ndarray | None  # [rows] NaN where a row has none
    no_drives: str  # why there are no times, if so
    notes: list[str]


def read_rows(path: Path, log: LogSettings, station: str | None, beams: Beams) -> Rows:
    try:
        with open_table(path, log, lambda row: likeness(row, log)) as table:
            return _Reader(table, log, station, beams).read()
    except InputError as error:
        raise InputError(*(f"{path}: {problem}" for problem in error.problems)) from None


class _Reader:
    def __init__(self, table: Table, log: LogSettings, station: str | None, beams: Beams) -> None:
        self.table, self.log, self.station, self.beams = table, log, station, beams
        self.columns = recognise(table.header, log)
        self.mark: str | None = log.decimal
        self.dropped: Counter[str] = Counter()
        self.bad: dict[tuple[str, str], tuple[str, int]] = {}  # the first such cell, and a count
        self.stamps: list[pl.DataFrame] = []  # each block's times and trips, as text
        if station and self.columns.station:
            raise InputError(
                f"has the station column {self.columns.station.name!r}: drop log.stations"
            )
        if not station and not self.columns.station and len(log.files) > 1:
            raise InputError(
                "has no station column: name each file's station in log.stations, "
                "repeating a name for drives past the same station"
            )

    def read(self) -> Rows:
        parts, total = [], 0
        for block in self.table.blocks:
            check_count(total := total + block.height * len(self.columns.values))
            parts.append(self._block(block))
        if self.bad:
            more = [f"... and {len(self.bad) - 10} more columns"] * (len(self.bad) > 10)
            found = [f"{first} ({n:,} such cells)" for first, n in self.bad.values()]
            raise InputError(*found[:10], *more)
        dropped = [f"dropped {n:,} {why}" for why, n in self.dropped.items() if n]
        if not any(len(part[-1]) for part in parts):
            raise InputError("; ".join(["has no rows with a measurement", *dropped]))
        line, position, count, beam, value = map(np.concatenate, zip(*parts, strict=True))
        del parts
        first, unit = np.r_[0, np.cumsum(count)], self._unit(value)
        if unit not in ("db", "dbm") and (negative := (value < 0) & (value > -np.inf)).any():
            row = np.searchsorted(first, negative.argmax(), "right") - 1
            where = f"line {line[row]}: the measurement is {value[negative][0]:g}"
            raise InputError(
                f"{where}, but in {unit} it must be 0 or more; see log.unit, log.missing"
            )
        if unit in GBPS:
            value = np.maximum(value, 0) * GBPS[unit]
        elif unit in LINEAR_DB:
            with np.errstate(divide="ignore"):
                value = 10 * np.log10(np.maximum(value, 0)) + LINEAR_DB[unit]
        notes = [f"{self.columns.describe()}, in {unit}", f"{len(value):,} measurements"]
        notes[-1] = "; ".join([notes[-1], *dropped])
        notes += ["decimal commas"] * (self.mark == ",") + [self.table.note] * bool(self.table.note)
        measure = "rate_gbps" if unit in GBPS else "rssi_db"
        timing = self._timing(line, count, notes)
        measured = line, position, count, first, beam, value
        return Rows(self.columns.kind, measure, *measured, *timing, notes)

    def _timing(
        self, line: np.ndarray, count: np.ndarray, notes: list[str]
    ) -> tuple[np.ndarray, list[str], bool, np.ndarray | None, str]:
        """A map needs no times, so what is wrong with them is kept for those who want drives."""
        columns, log = self.columns, self.log
        if not columns.time:
            return np.zeros(len(line), np.int64), [], False, None, _NO_TIME
        stamps = pl.concat(self.stamps)
        names = stamps["trip"].unique(maintain_order=True)
        trip = stamps["trip"].cast(pl.Enum(names)).to_physical().to_numpy().astype(np.int64)
        found = trip, names.to_list(), bool(columns.trip)
        try:
            time_s = times.seconds(stamps["time"], columns.time.unit, trip, log)
            for role, column, bad in (
                ("time", columns.time, np.isnan(time_s)),
                ("trip", columns.trip, (stamps["trip"] == "").to_numpy()),
            ):
                if column and bad.any():
                    time_s[bad] = np.nan
                    bad = bad & (count > 0) & ~cells.is_missing(stamps[role], None, log).to_numpy()
                    if bad.any():
                        row = int(bad.argmax())
                        raise InputError(
                            f"line {line[row]}: {column.name} is {stamps[role][row][:40]!r}, not a "
                            f"{role} ({bad.sum():,} such cells); correct the cell, add it to "
                            f"log.missing, or choose another column with log.{role}_column"
                        )
        except InputError as error:
            notes.append(f"warning: cannot be replayed: {error}")
            return *found, None, str(error)
        if untimed := np.isnan(time_s).sum():
            notes.append(f"{untimed:,} rows have no time or trip, and are in no drive")
        return *found, time_s, ""

    def _unit(self, values: np.ndarray) -> str:
        units = {column.unit for column in self.columns.values.values()}
        if self.log.unit or (len(units) == 1 and not units & {"", UNKNOWN}):
            return self.log.unit or units.pop()
        if units == {""} and np.mean((values < 0) & (values > -np.inf)) > 0.5:
            return "db"  # neither a rate nor a linear power is negative
        name = next(iter(self.columns.values.values())).name
        raise InputError(f"the unit of {name!r} is not known: set log.unit")

    def _block(self, block: pl.DataFrame) -> tuple[np.ndarray, ...]:
        """Its rows' lines, positions and counts, and its measurements' beams and values."""
        columns = self.columns
        numeric = [*columns.position, *columns.values.values()]
        named = [column for column in (columns.station, columns.beam) if column]
        texts = [cells.trimmed(str(column.number)) for column in numeric]
        stamps = cells.stamps(block, columns.time, columns.date, [columns.trip, columns.vehicle])
        block = block.select("line", *texts, *(cells.name(str(c.number)) for c in named), *stamps)
        for why, unwanted in (
            ("empty rows", pl.all_horizontal(pl.exclude("line", "time", "trip") == "")),
            ("repeated headers", texts[0].str.strip_chars("\ufeff") == numeric[0].name),
        ):
            self.dropped[why] += block.height - (block := block.filter(~unwanted)).height
        if self.mark is None:
            sample = pl.concat([block[str(column.number)] for column in numeric])
            self.mark = cells.decimal_mark(sample, self.table.delimiter)

        position = np.stack(
            [self._position(block, n) for n in range(len(columns.position))], axis=1
        )
        placed = ~np.isnan(position).any(axis=1)
        keep = placed.copy()
        self.dropped["rows with no position"] += int((~placed).sum())
        for column in named:
            absent = cells.is_missing(names := block[str(column.number)], None, self.log)
            self._refuse(block, column, (names == "") & ~absent, "a name")
            self.dropped["rows with no station or beam"] += int((keep & absent.to_numpy()).sum())
            keep &= ~absent.to_numpy()

        value = np.stack(
            [self._numbers(block, c, may_be_empty=True) for c in columns.values.values()], axis=1
        )
        if self.log.missing_means == "blocked":
            value[np.isnan(value)] = -np.inf
        heard = keep[:, None] & ~np.isnan(value)
        self.dropped["measurements with no value"] += int(keep.sum() * value.shape[1] - heard.sum())
        beam = self._beam_numbers(block.select(str(c.number) for c in named), heard)
        if stamps:
            self.stamps.append(block.select("time", "trip").filter(placed))
        line, count = block["line"].to_numpy(), heard.sum(axis=1)
        return line[placed], position[placed], count[placed], beam[heard], value[heard]

    def _position(self, block: pl.DataFrame, axis: int) -> np.ndarray:
        column = self.columns.position[axis]
        values = self._numbers(block, column, may_be_empty=False)
        if limits := _DEGREES.get(self.columns.kind):
            self._refuse(block, column, pl.Series(np.abs(values) > limits[axis]), "decimal degrees")
            return values
        if (unit := self.log.position_unit or column.unit or "m") == UNKNOWN:
            raise InputError(f"the unit of {column.name!r} is not known: set log.position_unit")
        self._refuse(block, column, pl.Series(np.abs(values) > 1e12), "a position on this planet")
        return values * METRES[unit]

    def _numbers(self, block: pl.DataFrame, column: Column, *, may_be_empty: bool) -> np.ndarray:
        """NaN where there is no value."""
        texts = block[str(column.number)]
        numbers = cells.number(texts, self.mark or ".")
        absent = cells.is_missing(texts, numbers, self.log)
        if may_be_empty:
            absent |= texts.is_in([""] if self.table.delimiter else ["", "NaN"])
        self._refuse(block, column, numbers.is_null() & ~absent, "a number")
        return np.where(absent.to_numpy(), np.nan, numbers.to_numpy())

    def _refuse(self, block: pl.DataFrame, column: Column, bad: pl.Series, wanted: str) -> None:
        if bad.any():
            line, text = block.filter(bad).select("line", str(column.number)).row(0)
            words = f"line {line}: {column.name} is {text[:40]!r}, not {wanted}"
            words += '; mend it, or if it means "no value", add it to log.missing'
            first, count = self.bad.get((column.name, wanted), (words, 0))
            self.bad[column.name, wanted] = first, count + int(bad.sum())

    def _beam_numbers(self, names: pl.DataFrame, heard: np.ndarray) -> np.ndarray:
        """[rows, value columns], like `heard`."""
        distinct, which = cells.distinct(names, len(heard))
        used = np.zeros((len(distinct), heard.shape[1]), bool)
        rows, places = np.nonzero(heard)
        used[which[rows], places] = True
        numbers, beams = np.zeros(used.shape, np.uint16), list(self.columns.values)
        for index, place in np.argwhere(used).tolist():
            row = distinct[index]
            station = row[0] if self.columns.station else self.station or _ONLY
            key = station, row[-1] if self.columns.beam else beams[place] or _ONLY
            numbers[index, place] = self.beams.setdefault(key, len(self.beams))
            if len(self.beams) > MAX_BEAMS:
                raise InputError(f"has over {MAX_BEAMS:,} beams, the limit: check the beam column")
        return numbers[which]
