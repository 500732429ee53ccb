"""A road of which only the coverage is known, which is all that a service needs."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import polars as pl

from plql.core.config import Settings
from plql.core.errors import InputError, about
from plql.logs.columns import cells
from plql.logs.columns.names import normalised
from plql.logs.formats.opening import open_table
from plql.road.radio_map import LEVELS, MAX_ZONES, UNMEASURED, RadioMap, first_zone_past

_COLUMNS = ("station", "beam", "fromm", "tom")  # as `normalised` spells them


class _Stretch(NamedTuple):
    """One row of the file: a stretch of road that a beam covers."""

    line: int
    station: str
    beam: str
    from_m: float | None
    to_m: float | None


def coverage_road(path: Path, settings: Settings) -> RadioMap:
    """Read rows of station, beam, from_m, to_m. A beam covers the zones whose centre it holds."""
    zone_m = settings.road.zone_m
    links = {}
    with about(path):
        for line, station, beam, from_m, to_m in _read_stretches(path, settings):
            # A spreadsheet's last row may be a sum.
            named = station and beam and station.casefold() not in ("total", "sum")
            if (
                not named
                or from_m is None
                or to_m is None
                or not 0 < to_m - from_m < MAX_ZONES * zone_m
            ):
                raise InputError(
                    f"line {line}: needs two names, and numbers with from_m below to_m"
                )
            for zone in range(first_zone_past(from_m, zone_m), first_zone_past(to_m, zone_m)):
                links[zone, station, beam] = [1] * LEVELS
        radio_map = RadioMap.from_links(
            links, zone_m=zone_m, rates_gbps=settings.channel.rates_gbps
        )
        return replace(radio_map, measure=UNMEASURED)


def _read_stretches(path: Path, settings: Settings) -> list[_Stretch]:
    def header_score(row: list[str]) -> int:
        return len({normalised(cell) for cell in row}.intersection(_COLUMNS))

    with open_table(path, settings.log, header_score) as table:
        header = [normalised(name) for name in table.header]
        if not all(header.count(name) == 1 for name in _COLUMNS):
            raise InputError("needs the columns station, beam, from_m and to_m, once each")
        station, beam, *ends = (str(header.index(name)) for name in _COLUMNS)
        texts = cells.name(station), cells.name(beam), *map(cells.trimmed, ends)
        rows = pl.concat(
            [block.select("line", *texts) for block in table.blocks([station, beam, *ends])]
        )
    rows = rows.filter(pl.any_horizontal(pl.exclude("line") != ""))
    numbers = pl.concat([rows[end] for end in ends])
    mark = settings.log.decimal or cells.decimal_mark(numbers, table.delimiter) or "."
    rows = rows.with_columns(cells.number(rows[end], mark).alias(end) for end in ends)
    return [_Stretch(*row) for row in rows.rows()]
