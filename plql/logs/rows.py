"""The rows of one file: their places, times and measurements."""

import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from plql.config import LogSettings
from plql.errors import InputError, about
from plql.logs import cells, levels, times
from plql.logs.checker import Checker
from plql.logs.columns import likeness, recognise
from plql.logs.formats import open_table, without_units
from plql.logs.names import GBPS, LINEAR_DB, LOSS, METRES, MPS, UNKNOWN, Column, normalised
from plql.logs.serving import MARKS_NOTHING, beside_a_list, by_column
from plql.logs.table import Table, check_count
from plql.road.radio_map import MAX_BEAMS

Beams = dict[tuple[str, str], int]  # numbers for (station, beam), shared by a road's files
_ONLY = "1"  # the name of a station or a beam that has no column
_DEGREES = 90, 360
_IN_DEGREES = "decimal degrees up to 90 (is it the longitude?)", "decimal degrees"


class Rows(NamedTuple):
    """A row has one place and time, and any number of measurements."""

    kind: str  # of position: "position", "latitude" or "x"
    measure: str  # "rssi_db" or "rate_gbps"
    line: np.ndarray  # [rows]
    position: np.ndarray  # [rows, 1 or 2] in metres or degrees; NaN where only the time is known
    count: np.ndarray  # type: ignore[assignment]  # [rows] of measurements
    first: np.ndarray  # [rows + 1] where each row's measurements begin
    beam: np.ndarray  # [measurements]
    value: np.ndarray  # [measurements] -inf where blocked
    serving: np.ndarray | None  # [measurements] whether it is marked as the serving station's
    timing: times.Timing
    by_speed: bool  # `position` holds the speed in m/s
    has_stations: bool
    notes: list[str]

    def leading_beam(self, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The beam of each of those rows' first measurement, or -1."""
        beam = self.beam.take(self.first[:-1][rows], mode="clip")
        return np.where(self.count[rows] > 0, beam, np.int32(-1))


def read_rows(path: Path, log: LogSettings, station: str | None, beams: Beams) -> Rows:
    with about(path), open_table(path, log, lambda row: likeness(row, log)) as table:
        return _Reader(table, log, station, beams).read()


class _Reader:
    def __init__(self, table: Table, log: LogSettings, station: str | None, beams: Beams) -> None:
        self.table, units = without_units(table)
        self.log, self.station, self.beams = log, station, beams
        self.header = [name.strip() for name in table.header]
        self.columns = recognise(self.header, units, log)
        self.values = [source.value for source in self.columns.sources]
        self.check = Checker(table, log)
        self.dropped: Counter[str] = Counter()
        self.stamps: list[pl.DataFrame] = []  # each block's times and trips, as text
        if station and self.columns.has("station"):
            name = [*self.columns.naming("station"), *self.values][0].name
            raise InputError(f"has the station column {name!r}: drop log.stations")
        if not station and not self.columns.has("station") and len(log.files) > 1:
            raise InputError(
                "has no station column: name each file's station in log.stations, "
                "repeating a name for drives past the same station"
            )

    def read(self) -> Rows:
        columns, parts, total = self.columns, [], 0
        for block in self.table.blocks:
            check_count(total := total + block.height * len(self.values))
            parts.append(self._block(block))
        if self.check.bad:
            value = np.concatenate([part[-1] for part in parts])
            raise self.check.error([] if self.values[0].is_rate else levels.strays(value))
        self.dropped["placeholders of neighbours"] = self.check.passed_over
        dropped = [
            f"dropped {n:,} " + re.sub(r"s\b", "s" if n > 1 else "", why, count=1)
            for why, n in self.dropped.items()
            if n
        ]
        if not any(len(part[-1]) for part in parts):
            raise InputError("; ".join(["has no rows with a measurement", *dropped]))
        position, count, leads, beam, value = map(np.concatenate, zip(*parts, strict=True))
        del parts
        stamps, first = pl.concat(self.stamps), np.r_[0, np.cumsum(count)]
        line = stamps["line"].to_numpy()
        unit, value = self._converted(value, line, first)
        notes = [
            f"{columns.describe()}, in {unit}",
            "; ".join([f"{len(value):,} measurements", *dropped]),
        ]
        notes += ["decimal commas"] if self.check.mark == "," else []
        notes += [self.table.note] if self.table.note else []
        notes += columns.remarks(self.header)

        timing = times.timing(stamps, count > 0, columns, self.log)
        if columns.time and timing.problem:
            if columns.kind == "speed":
                raise InputError(timing.problem)
            notes.append(f"warning: cannot be replayed: {timing.problem}")
        elif timing.time_s is not None and (untimed := np.isnan(timing.time_s).sum()):
            notes.append(f"{untimed:,} rows have no time or trip, and are in no drive")
        if columns.kind == "rows":
            position = _row_numbers(stamps, timing)[:, None] * self.log.spacing_m
        kind = columns.kind if len(columns.position) == 2 else "position"
        measure = "rate_gbps" if unit in GBPS else "rssi_db"
        has_stations = bool(self.station) or columns.has("station")
        serving = by_column(columns, stamps["serving"], count, beam, [s for s, _ in self.beams])
        if serving is None:
            serving = beside_a_list(columns, count, leads)
        if columns.serving and serving is None:
            problem = f"{columns.serving.name!r} {MARKS_NOTHING}"
            if self.log.serving_column:
                raise InputError(problem)
            notes.append(f"warning: {problem}")
        measured = line, position, count, first, beam, value, serving
        return Rows(kind, measure, *measured, timing, columns.kind == "speed", has_stations, notes)

    def _converted(
        self, value: np.ndarray, line: np.ndarray, first: np.ndarray
    ) -> tuple[str, np.ndarray]:
        """The file's unit, and its values in dB or Gbit/s."""
        negative, name = (value < 0) & (value > -np.inf), self.values[0].name
        is_loss = re.match(f"({LOSS})(db|beam|station|$)", normalised(name))
        units = {column.unit.replace("dbm", "db") for column in self.values} - {"", UNKNOWN}
        unit: str
        if self.log.unit:
            unit = self.log.unit
        elif len(units) == 1:
            unit = next(c.unit for c in self.values if c.unit not in ("", UNKNOWN))
        elif not units and (is_loss or 2 * negative.sum() > (value > -np.inf).sum()):
            unit = "db"  # neither a rate nor a linear power is negative
        else:
            raise InputError(f"the unit of {name!r} is not known: set log.unit")
        if unit in ("db", "dbm"):
            if is_loss and negative.mean() < 0.5:
                return "db of loss", np.where(value > -np.inf, -value, value)
            return unit, value
        if negative.any():
            row = np.searchsorted(first, negative.argmax(), "right") - 1
            where = f"line {line[row]}: the measurement is {value[negative][0]:g}"
            raise InputError(
                f"{where}, but in {unit} it must be 0 or more; see log.unit, log.missing"
            )
        if unit in GBPS:
            return unit, np.maximum(value, 0) * GBPS[unit]
        with np.errstate(divide="ignore"):
            return unit, 10 * np.log10(np.maximum(value, 0)) + LINEAR_DB[unit]

    def _block(self, block: pl.DataFrame) -> tuple[np.ndarray, ...]:
        """Its rows' positions, counts and whether the first source has a value; beams; values."""
        columns, numeric = self.columns, [*self.columns.position, *self.values]
        named = [*columns.naming("station"), *columns.naming("beam")]
        block = block.select(
            "line",
            *(cells.trimmed(column.key) for column in numeric),
            *(cells.names(block[column.key]) for column in named),
            *cells.stamps(block, columns),
            serving=cells.names(block[columns.serving.key]) if columns.serving else None,
        )
        lead = pl.col(numeric[0].key)
        empty = block.filter(lead == "").filter(
            pl.all_horizontal(pl.exclude("line", "time", "trip", "serving") == "")
        )
        for why, unwanted in (
            ("empty rows", pl.col("line").is_in(empty["line"].implode())),
            ("repeated headers", lead.str.strip_chars("\ufeff") == numeric[0].name),
        ):
            self.dropped[why] += block.height - (block := block.filter(~unwanted)).height
        self.check.find_mark(block, numeric)

        position = np.zeros((block.height, len(columns.position)))
        placed = np.ones(block.height, bool)
        for axis, column in enumerate(columns.position):
            position[:, axis], absent = self._position(block, column, axis)
            placed &= ~absent
        self.dropped["rows with no position"] += int((~placed).sum())
        beam, value, heard = self._measurements(block, placed)
        kept = [
            "line",
            "time",
            "trip",
            "serving",
            *(c.key for c in named if columns.kind == "rows"),
        ]
        self.stamps.append(block.select(kept).filter(placed))
        by_row = position, heard.sum(axis=1), heard[:, 0]
        return *(each[placed] for each in by_row), beam[heard], value[heard]

    def _position(
        self, block: pl.DataFrame, column: Column, axis: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The values, and which of them are declared placeholders."""
        log, kind, texts = self.log, self.columns.kind, block[column.key]
        values = cells.number(texts, self.check.mark or ".").to_numpy(writable=True)
        absent = cells.is_missing(texts, log).to_numpy() | np.isin(values, cells.sentinels(log))
        # 0 is a place like any other, unless it lies far from them all.
        zero_is_far = np.abs(values[values != 0]).min(initial=np.inf) > log.max_gap_m
        if kind != "latitude" and not zero_is_far:
            absent &= values != 0
        points = np.zeros(len(values), bool)
        if log.spacing_m and kind in ("position", "point"):
            labels = texts.str.extract(f"^{cells.POINT}$").cast(pl.Float64).to_numpy()
            points = ~np.isnan(labels) | (not (column.unit or log.position_unit))
            values = np.where(np.isnan(labels), values, labels)
        # The time may still tell where a row with an empty position was.
        by_time = bool(self.columns.time and log.interpolate)
        open_ = texts.is_in(["", "NaN", "nan"]).to_numpy() & by_time
        self.check.refuse(block, column, np.isnan(values) & ~absent & ~open_, "a number")
        values[absent] = np.nan
        if kind == "latitude":
            self.check.refuse(block, column, np.abs(values) > _DEGREES[axis], _IN_DEGREES[axis])
            return values, absent
        if kind == "speed":
            key, scale = "speed", MPS.get(log.speed_unit or column.unit.replace("ms", "mps"))
            self.check.refuse(block, column, values < 0, "a speed of 0 or more")
        else:
            key, scale = "position", METRES.get(log.position_unit or column.unit or "m")
        if not scale:
            raise InputError(f"the unit of {column.name!r} is not known: set log.{key}_unit")
        self.check.refuse(block, column, np.abs(values) > 1e12, "a position on this planet")
        return values * np.where(points, log.spacing_m or 0, scale), absent

    def _measurements(self, block: pl.DataFrame, placed: np.ndarray) -> tuple[np.ndarray, ...]:
        """[rows, sources] each: the beam's number, the value, and whether there is one."""
        sources = self.columns.sources
        strict = np.array([not source.listed for source in sources])
        value = self.check.measurements(block, self.values, strict)
        beam, heard = np.zeros(value.shape, np.uint16), np.zeros(value.shape, bool)
        groups: dict[tuple, list[int]] = defaultdict(list)  # sources that the same columns name
        for place, source in enumerate(sources):
            naming = (given if isinstance(given, tuple) else () for given in source[1:3])
            groups[*naming, source.listed].append(place)
        for (stations, beams, listed), places in groups.items():
            known = ~np.isnan(value[:, places])
            needed, keep, names = known.any(axis=1) & (not listed), placed.copy(), []
            for column in (*stations, *beams):
                is_node = len(stations) == 2 and column == stations[0]  # which may be left out
                names.append(self.check.names(block, column, needed & (not is_node)))
                if listed:
                    names[-1] = names[-1].replace(["-", "-1", "2147483647", "N/A"], "")
                keep &= (names[-1] != "").to_numpy() | is_node
            known |= self.log.missing_means == "blocked" and not listed
            heard[:, places] = ours = known & keep[:, None]
            if not listed:
                self.dropped["rows with no station or beam"] += int((placed & ~keep).sum())
                self.dropped["measurements with no value"] += int((~known[keep]).sum())
            beam[:, places] = self._beam_numbers(pl.DataFrame(names), len(stations), places, ours)
        # A list of the best cells repeats the serving one.
        for place in np.flatnonzero(~strict).tolist():
            repeats = heard[:, :place] & (beam[:, :place] == beam[:, [place]])
            heard[:, place] &= ~repeats.any(axis=1)
        value[np.isnan(value)] = -np.inf
        return beam, value, heard

    def _beam_numbers(
        self, names: pl.DataFrame, stations: int, places: list[int], heard: np.ndarray
    ) -> np.ndarray:
        """[rows, places]. The first `stations` columns of `names` name the station."""
        distinct, which = cells.distinct(names, len(heard))
        used = np.zeros((len(distinct), len(places)), bool)
        for place in range(len(places)):
            used[which[heard[:, place]], place] = True
        numbers = np.zeros(used.shape, np.uint16)
        unnamed = "cell" if self.columns.has("beam") else _ONLY
        for index, place in np.argwhere(used).tolist():
            row, (_, station, beam, _) = distinct[index], self.columns.sources[places[place]]
            if not isinstance(station, str):
                station = "/".join(filter(None, row[:stations]))
            beam = beam if isinstance(beam, str) else "".join(row[stations:])
            key = station or self.station or _ONLY, beam or unnamed
            numbers[index, place] = self.beams.setdefault(key, len(self.beams))
            if len(self.beams) > MAX_BEAMS:
                raise InputError(f"has over {MAX_BEAMS:,} beams, the limit: check the beam column")
        return numbers[which]


def _row_numbers(stamps: pl.DataFrame, timing: times.Timing) -> np.ndarray:
    """Each row's place among the evenly spaced ones of its trip."""
    if timing.time_s is not None:
        stamps = stamps.with_columns(pl.Series("time", timing.time_s, nan_to_null=True))
        place = pl.col("time").rank("dense").over("trip") - 1.0
    else:  # where every beam has as many rows as the others, each has one in every place
        beam = stamps.drop("line", "time", "serving").columns
        sizes = stamps.group_by(beam).len().select("trip", "len").n_unique()
        place = pl.int_range(pl.len()).over(beam if sizes == len(timing.trip_names) else "trip")
    return stamps.select(place).to_series().to_numpy()
