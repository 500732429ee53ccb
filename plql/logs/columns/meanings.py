"""What each column of a log holds, going by its name."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from plql.core.amounts import listed
from plql.core.config import LogSettings
from plql.core.errors import InputError, collecting
from plql.logs.columns import names, wide_rows
from plql.logs.columns.names import (
    ROLES,
    UNKNOWN,
    Column,
    candidates,
    normalised,
    only_one,
    without,
)
from plql.logs.columns.value_columns import powers_in, sources_in
from plql.logs.columns.wide_rows import Source
from plql.logs.formats.table import is_data

# In order of trust: a ray tracer's "distance" is often the distance to the station.
_POSITIONS = (("position",), ("latitude", "longitude"), ("x", "y"), ("distance",))
_MAIN = (*(role for roles in _POSITIONS for role in roles), "station", "beam", "value")
_TIMING = ("time", "date", "trip", "vehicle")
# {role: (words for it, a pattern for names that look as if they had that role)}
_LOOKS = {
    "value": ("a measurement", "rsrp|rssi|rxlev|si?nr|power|pwr|loss|gain|throughput|bitrate|dbm"),
    "beam": ("a beam", "beam|ssb"),
    "station": ("a station", rf"({names.PCI}|{names.CELL}|{names.NODE}|station(id)?|bssid)\d*$"),
}
# The names of other cells' or beams' measurements.
_NEIGHBOURS = rf"{names.NEIGHBOUR}|^nrx|^n\d"
_NUMBERED = r"\d$|\d(rsrp|dbm)"


class Columns(NamedTuple):
    """The columns of one file, by what they hold."""

    kind: str  # of position: "position", "latitude", "x", "point", "speed", or "rows" for none
    position: list[Column]
    sources: list[Source]
    time: Column | None
    date: Column | None
    trip: Column | None
    vehicle: Column | None
    serving: Column | None
    other_powers: list[Column]  # that could have been the measurement

    def used(self) -> list[Column]:
        naming = (
            column
            for role in ("station", "beam", "carrier", "technology")
            for column in self.naming(role)
        )
        single = self.time, self.date, self.trip, self.vehicle, self.serving
        values = (source.value for source in self.sources)
        return list(dict.fromkeys([*self.position, *values, *naming, *filter(None, single)]))

    def naming(self, role: str) -> list[Column]:
        """The columns that name a "station", a "beam", a "carrier" or a "technology"."""
        columns = (column for source in self.sources for column in source.columns(role))
        return list(dict.fromkeys(columns))

    def has(self, role: str) -> bool:
        return any(getattr(source, role) for source in self.sources)

    def describe(self) -> str:
        """Tell the user which column was taken for what."""
        first, *more = self.sources
        parts = [f"position from {_quoted(self.position) or 'the order of the rows'}"]
        if self.time:
            parts.append(f"time from {self.time.name!r}")
            if self.trip:
                parts.append(f"trip from {self.trip.name!r}")
        for role in ("station", "beam", "carrier"):
            if columns := first.columns(role):
                parts.append(f"{role} from {_quoted(columns)}")
        if self.serving:
            parts.append(f"serving station from {self.serving.name!r}")
        if more and not more[-1].listed:
            what = "stations" if isinstance(first.beam, tuple) else "beams"
            parts.append(f"{1 + len(more)} {what} from the columns {first.value.name!r} on")
            return ", ".join(parts)
        if not first.beam:
            parts.append("one beam a station")
        parts.append(f"measurement from {first.value.name!r}")
        if more:
            parts.append(f"up to {len(more)} more a row from {more[0].value.name!r} on")
        return ", ".join(parts)

    def remarks(self, header: list[str], log: LogSettings) -> Iterator[str]:
        """What was passed over, with a warning where that may have merged or lost something."""
        values = [source.value for source in self.sources]
        numbers = {column.number for column in self.used()}
        is_chosen = log.value_column or candidates([values[0].name], "last value", log)
        rest = [name for number, name in enumerate(header) if number not in numbers]
        for role, (what, pattern) in _LOOKS.items():
            alike = [name for name in rest if re.search(pattern, normalised(name))]
            if not alike:
                continue
            rest = [name for name in rest if name not in alike]
            if role == "value":
                others = _NEIGHBOURS if is_chosen else f"{_NEIGHBOURS}|{_NUMBERED}"
                has_others = any(re.search(others, normalised(name)) for name in alike)
                lost = log.neighbours and len(values) == 1 and has_others
            else:
                lost = not self.has(role)
            shown = listed(map(repr, alike), 6)
            said = f"ignored what looks like {what}: {shown}; see log.{role}_column"
            yield f"warning: {said}" if lost else said
        if self.has("beam") and not all(source.beam for source in self.sources):
            yield "warning: the neighbours name no beam, so each counts as a beam named 'cell'"


def _quoted(columns: list[Column] | tuple[Column, ...]) -> str:
    return " and ".join(repr(column.name) for column in columns)


def header_score(cells: list[str], log: LogSettings) -> int:
    """How many roles a row would fill if it were the header."""
    cells = [cell[:200].strip() for cell in cells if re.search(r"[^\W\d_eE]", cell)]
    if not cells:
        return 0
    roles = _MAIN if candidates(cells, "value", log) else (*_MAIN, "last value")
    filled = [
        *(candidates(cells, role, log) for role in roles),
        wide_rows.named_sources(cells, log),
    ]
    return sum(map(bool, filled))


def recognise(header: list[str], units: list[str], log: LogSettings) -> Columns:
    """Give each column its role. `units` is the row of units under the header, if there is one."""
    problems: list[str] = []
    timing = {}
    for role in _TIMING:  # a map needs none of these, so a doubt never stops it
        with collecting(problems):
            timing[role] = only_one(candidates(header, role, log)[:1], role, log)
    with collecting(problems):
        kind, position = _position(header, log)
    with collecting(problems):
        found = sources_in(header, log)
        serving = _serving(header, found, log)
    cells = header if len(header) > 1 else "".join(header).split()
    if problems and is_data(cells) and header_score(cells, log) < 2:
        raise InputError(
            f"has no header: its first row is {listed((name[:20] for name in cells), 8)}. Name "
            'its columns in order, as in log.columns = ["time_s", "position_m", "pci", "rsrp"]; '
            "for a bare matrix of power, set log.spacing_m"
        )
    if problems:
        shown = listed((repr(name[:40]) for name in header), 12)
        raise InputError(*problems, f"the header was taken to be {shown}")

    def with_unit(column: Column, role: str) -> Column:
        unit = names.spelt(units[column.number]) if units else ""
        if not unit:
            return column
        return column._replace(unit=unit if unit in ROLES[role].units else UNKNOWN)

    time = timing["time"] or timing["date"]
    sources = [source._replace(value=with_unit(source.value, "value")) for source in found]
    others = [column for column in powers_in(header) if column.number != sources[0].value.number]
    return Columns(
        kind=kind,
        position=[with_unit(column, kind) for column in position],
        sources=sources,
        time=with_unit(time, "time") if time else None,
        date=timing["date"] if timing["time"] else None,
        trip=timing["trip"],
        vehicle=timing["vehicle"],
        serving=serving,
        other_powers=others,
    )


def only_usual(header: list[str], log: LogSettings) -> list[str]:
    """The header with no names but the most usual of each role, and those that settings give."""
    kept = [column for role in _MAIN for column in names.tiers(header, role, log)[0]]
    kept += [column for role in _TIMING for column in candidates(header, role, log)]
    kept += [source.value for source in wide_rows.named_sources(header, log) if not source.station]
    return without(header, {*range(len(header))} - {column.number for column in kept}, log)


def _serving(header: list[str], sources: list[Source], log: LogSettings) -> Column | None:
    """The column that marks the serving station. One that has another role is not taken."""
    used = [
        column.number
        for source in sources
        for column in (source.value, *source.columns("station"), *source.columns("beam"))
    ]
    return only_one(candidates(without(header, used, log), "serving", log)[:1], "serving", log)


def _position(header: list[str], log: LogSettings) -> tuple[str, list[Column]]:
    """The kind of position, and its columns. A setting wins, and then the most usual name."""
    kinds = [*_POSITIONS, ("point",) if log.spacing_m else ("speed",)]
    chosen = [kind for kind in kinds if any(getattr(log, f"{role}_column", None) for role in kind)]
    usual = [kind for kind in _POSITIONS if all(names.tiers(header, role, log)[0] for role in kind)]
    present = [kind for kind in kinds if all(candidates(header, role, log) for role in kind)]
    if possible := chosen + usual + present:
        roles = possible[0]
        columns = [only_one(candidates(header, role, log), role, log) for role in roles]
        found = [column for column in columns if column]
        lacks_time = roles == ("speed",) and not candidates(header, "time", log)
        if len(found) == len(roles) and not lacks_time:
            return "position" if roles[0] == "distance" else roles[0], found
    if log.spacing_m and not chosen:
        return "rows", []
    raise InputError(
        "has no position: it needs position_m, x and y, latitude and longitude, or time and speed, "
        "or their names in log.position_column and the like; for evenly spaced rows, "
        "set log.spacing_m"
    )
