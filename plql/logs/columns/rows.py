"""The rows of one file: their places, times and measurements."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from plql.core.config import LogSettings
from plql.core.errors import InputError, about
from plql.logs import levels
from plql.logs.columns import cells, times
from plql.logs.columns.beams import Beams
from plql.logs.columns.checker import Checker
from plql.logs.columns.meanings import Columns, header_score, only_usual, recognise
from plql.logs.columns.names import GBPS, METRES, MPS, Column
from plql.logs.columns.naming import LEFT_OUT, Namer, Naming
from plql.logs.columns.serving import MARKS_NOTHING, beside_a_list, by_column
from plql.logs.columns.units import converted
from plql.logs.formats.opening import open_table, without_units
from plql.logs.formats.table import Table
from plql.logs.limits import TooLarge, check_size

HeaderFilter = Callable[[list[str]], list[str]]  # from a header to the names that may be recognised
_MOST_DEGREES = 90, 360  # of latitude and of longitude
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
    columns: Columns
    technologies: set[str]  # of its rows, where a column says
    notes: list[str]

    def leading_beam(self, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The beam of the first measurement in each of `rows`, or -1 for a row that has none."""
        beam = self.beam.take(self.first[:-1][rows], mode="clip")
        return np.where(self.count[rows] > 0, beam, np.int32(-1))


class _Parsed(NamedTuple):
    """The numbers in a block of rows, or in a whole file."""

    position: np.ndarray  # [rows, columns of the position]
    count: np.ndarray  # type: ignore[assignment]  # [rows] of measurements
    leads: np.ndarray  # [rows] whether the first source has a value
    beam: np.ndarray  # [measurements]
    value: np.ndarray  # [measurements] in the file's unit


def read_rows(path: Path, log: LogSettings, station: str | None, beams: Beams) -> Rows:
    """Read one file, and add its beams to `beams`.

    A column with a less usual name is only a guess, which must not be what refuses a log. So a
    file that fails is read once more, by the usual names alone.
    """
    with about(path):
        try:
            return _read(path, log, station, beams, lambda header: header)
        except TooLarge:
            raise
        except InputError as error:
            with suppress(InputError):
                rows = _read(path, log, station, beams, lambda header: _usual_header(header, log))
                rows.notes.append(
                    f"warning: read by the usual names only, since {error.problems[0]}"
                )
                return rows
            raise


def _usual_header(header: list[str], log: LogSettings) -> list[str]:
    usual = only_usual(header, log)
    if usual == header:
        raise InputError("a second reading would fail as the first did")
    return usual


def _read(
    path: Path, log: LogSettings, station: str | None, beams: Beams, header_filter: HeaderFilter
) -> Rows:
    """Read the file once. `beams` is added to only if that succeeds."""
    with open_table(path, log, lambda row: header_score(row, log)) as table:
        reader = _Reader(table, log, station, dict(beams), header_filter)
        rows = reader.read()
    beams |= reader.namer.beams
    return rows


class _Reader:
    """One reading of a table, block by block, with a count of all that it drops."""

    def __init__(
        self,
        table: Table,
        log: LogSettings,
        station: str | None,
        beams: Beams,
        header_filter: HeaderFilter,
    ) -> None:
        self.table, units = without_units(table)
        self.log = log
        self.header = [unicodedata.normalize("NFKC", name).strip() for name in table.header]
        self.columns = recognise(header_filter(self.header), units, log)
        self.values = [source.value for source in self.columns.sources]
        self.check = Checker(table, log)
        self.namer = Namer(self.columns, self.check, station, beams)
        self.rows = 0  # read so far
        self.listed = 0  # values in lists of neighbours so far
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
        columns = self.columns
        position, count, leads, beam, value = self._parse_all()
        stamps = pl.concat(self.stamps)
        first = np.r_[0, np.cumsum(count)]
        line = stamps["line"].to_numpy()
        unit, value = converted(value, self.values, self.log, line, first)
        summary = "; ".join([f"{len(value):,} measurements", *self._dropped()])
        notes = [f"{columns.describe()}, in {unit}", summary, *self.table.notes]
        if self.check.mark == ",":
            notes.append("decimal commas")
        notes += (f"warning: {advice}" for advice in self._other_columns())
        notes += columns.remarks(self.header, self.log)
        timing = self._timing(stamps, count, notes)
        if columns.kind == "rows":
            position = _row_numbers(stamps, timing)[:, None] * self.log.spacing_m
        return Rows(
            kind=columns.kind if len(columns.position) == 2 else "position",
            measure="rate_gbps" if unit in GBPS else "rssi_db",
            line=line,
            position=position,
            count=count,
            first=first,
            beam=beam,
            value=value,
            serving=self._serving(stamps["serving"], count, leads, beam, notes),
            timing=timing,
            by_speed=columns.kind == "speed",
            has_stations=bool(self.namer.station) or columns.has("station"),
            columns=columns,
            technologies=self.namer.technologies,
            notes=notes,
        )

    def _parse_all(self) -> _Parsed:
        used = self.columns.used()
        parts = []
        for block in self.table.blocks([column.key for column in used]):
            self.rows += block.height
            check_size(rows=self.rows, values=self.rows * len(self.values))
            self.check.check_text_size(block, used)
            parts.append(self._parse(block))
        if self.check.bad:
            value = np.concatenate([part.value for part in parts])
            raise self.check.error([] if self.values[0].is_rate else levels.outliers(value))
        if not any(len(part.value) for part in parts):
            causes = *self._dropped(), *self._other_columns()
            raise InputError("; ".join(["has no rows with a measurement", *causes]))
        return _Parsed(
            position=np.concatenate([part.position for part in parts]),
            count=np.concatenate([part.count for part in parts]),
            leads=np.concatenate([part.leads for part in parts]),
            beam=np.concatenate([part.beam for part in parts]),
            value=np.concatenate([part.value for part in parts]),
        )

    def _dropped(self) -> Iterator[str]:
        counts = self.dropped + Counter({"placeholders of neighbours": self.check.passed_over})
        for why, count in counts.items():
            what = why if count > 1 else re.sub(r"s\b", "", why, count=1)  # the singular
            yield f"dropped {count:,} {what}"
        if self.namer.no_ids:
            yield f"{self.namer.no_ids:,} had a placeholder for an id; see log.station_column"

    def _other_columns(self) -> Iterator[str]:
        """Advice, where most of a column is empty. A phone has more columns than it fills."""
        if 2 * self.dropped["neighbours with no id"] > self.listed:
            yield "most neighbours have no id; to do without them, set log.neighbours = false"
        empty = self.dropped["measurements with no value"]
        others = self.columns.other_powers
        if others and 2 * empty > self.rows * len(self.values):
            choices = " or ".join(f'log.value_column = "{column.name}"' for column in others)
            yield f"{self.values[0].name!r} is mostly empty, so try {choices}"

    def _timing(self, stamps: pl.DataFrame, count: np.ndarray, notes: list[str]) -> times.Timing:
        timing = times.timing(stamps, count > 0, self.columns, self.log)
        if self.columns.time and timing.problem:
            if self.columns.kind == "speed":
                raise InputError(timing.problem)
            notes.append(f"warning: cannot be replayed: {timing.problem}")
        elif timing.time_s is not None:
            untimed = np.isnan(timing.time_s).sum()
            if untimed:
                notes.append(f"{untimed:,} rows have no time or trip, and are in no drive")
        return timing

    def _serving(
        self,
        texts: pl.Series,
        count: np.ndarray,
        leads: np.ndarray,
        beam: np.ndarray,
        notes: list[str],
    ) -> np.ndarray | None:
        column = self.columns.serving
        marked = None
        if column:
            stations = [each.station for each in self.namer.beams]
            marked = by_column(self.columns, texts.replace(self.log.rename), count, beam, stations)
        if marked is None:
            marked = beside_a_list(self.columns, count, leads)
        if column and marked is None:
            if self.log.serving_column:
                raise InputError(f"{column.name!r} {MARKS_NOTHING}")
            notes.append(f"warning: {column.name!r} {MARKS_NOTHING}")
        return marked

    def _parse(self, block: pl.DataFrame) -> _Parsed:
        """Parse a block. Its times and trips stay text, in `stamps`, until all blocks are read."""
        columns = self.columns
        numeric = [*columns.position, *self.values]
        named = [*dict.fromkeys([*columns.naming("station"), *columns.naming("beam")])]
        qualifying = [*columns.naming("carrier"), *columns.naming("technology")]
        block = block.select(
            "line",
            *(cells.trimmed(column.key) for column in numeric),
            *(cells.names(block[column.key]) for column in (*named, *qualifying)),
            *cells.stamps(block, columns),
            serving=cells.names(block[columns.serving.key]) if columns.serving else None,
        )
        block = self._without_filler_rows(block, numeric[0])
        self.check.find_mark(block, numeric)

        position = np.zeros((block.height, len(columns.position)))
        placed = np.ones(block.height, bool)
        for axis, column in enumerate(columns.position):
            position[:, axis], absent = self._position(block, column, axis)
            placed &= ~absent
        self.dropped["rows with no position"] += int((~placed).sum())
        beam, value, heard = self._measurements(block, placed)
        kept = ["line", "time", "trip", "serving"]
        if columns.kind == "rows":
            kept += (column.key for column in named)
        self.stamps.append(block.select(kept).filter(placed))
        return _Parsed(
            position=position[placed],
            count=heard.sum(axis=1)[placed],
            leads=heard[placed, 0],
            beam=beam[heard],
            value=value[heard],
        )

    def _without_filler_rows(self, block: pl.DataFrame, first_column: Column) -> pl.DataFrame:
        """Drop empty rows and repeated headers."""
        first_cell = pl.col(first_column.key)
        empty = block.filter(first_cell == "").filter(
            pl.all_horizontal(pl.exclude("line", "time", "trip", "serving") == "")
        )
        for why, unwanted in (
            ("empty rows", pl.col("line").is_in(empty["line"].implode())),
            ("repeated headers", first_cell.str.strip_chars("\ufeff") == first_column.name),
        ):
            kept = block.filter(~unwanted)
            self.dropped[why] += block.height - kept.height
            block = kept
        return block

    def _position(
        self, block: pl.DataFrame, column: Column, axis: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """One coordinate in metres, degrees or m/s, and whether each cell is a placeholder."""
        log = self.log
        kind = self.columns.kind
        texts = block[column.key]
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
        to_interpolate = texts.is_in(["", "NaN", "nan"]).to_numpy() & by_time
        self.check.refuse(block, column, np.isnan(values) & ~absent & ~to_interpolate, "a number")
        values[absent] = np.nan
        if kind == "latitude":
            self.check.refuse(
                block, column, np.abs(values) > _MOST_DEGREES[axis], _IN_DEGREES[axis]
            )
            return values, absent
        if kind == "speed":
            key = "speed"
            scale = MPS.get(log.speed_unit or column.unit.replace("ms", "mps"))
            self.check.refuse(block, column, values < 0, "a speed of 0 or more")
        else:
            key = "position"
            scale = METRES.get(log.position_unit or column.unit or "m")
        if not scale:
            raise InputError(f"the unit of {column.name!r} is not known: set log.{key}_unit")
        self.check.refuse(block, column, np.abs(values) > 1e12, "a position on this planet")
        return values * np.where(points, log.spacing_m or 0, scale), absent

    def _measurements(self, block: pl.DataFrame, placed: np.ndarray) -> tuple[np.ndarray, ...]:
        """Three arrays, [rows, sources]: the beam's number, the value, and whether there is one."""
        sources = self.columns.sources
        strict = np.array([not source.listed for source in sources])
        value = self.check.measurements(block, self.values, strict)
        beam = np.zeros(value.shape, np.int32)
        heard = np.zeros(value.shape, bool)
        groups: dict[Naming, list[int]] = defaultdict(list)
        for place, source in enumerate(sources):
            groups[Naming.of(source)].append(place)
        for naming, places in groups.items():
            known = ~np.isnan(value[:, places])
            names, named = self.namer.names(block, naming, needed=known.any(axis=1))
            if not naming.listed:
                # Beside a list, a row may well hold the list alone.
                lost = placed & ~named & (known.any(axis=1) | strict.all())
                known |= self.log.missing_means == "blocked"
                self.dropped["rows with no station or beam"] += int(lost.sum())
                self.dropped["measurements with no value"] += int((~known[placed & named]).sum())
            else:
                self.listed += int(known[placed].sum())
                self.dropped["neighbours with no id"] += int(known[placed & ~named].sum())
            known &= (placed & named)[:, None]
            numbers = self.namer.numbers(names, [sources[place] for place in places], known)
            beam[:, places] = numbers
            heard[:, places] = known & (numbers != LEFT_OUT)
            self.dropped["measurements by the settings"] += int((numbers == LEFT_OUT).sum())
        # A list of the best cells repeats the serving one.
        for place in np.flatnonzero(~strict).tolist():
            repeats = heard[:, :place] & (beam[:, :place] == beam[:, [place]])
            heard[:, place] &= ~repeats.any(axis=1)
        value[np.isnan(value)] = -np.inf
        return beam.astype(np.uint16), value, heard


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
