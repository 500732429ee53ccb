"""What each column of a log holds, going by its name."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from plql.core.amounts import listed
from plql.core.config import LogSettings
from plql.core.errors import InputError, collecting
from plql.logs.columns import names, wide_rows
from plql.logs.columns.names import ROLES, UNKNOWN, Column, candidates, normalised, only, without
from plql.logs.columns.value_columns import powers_in, sources_in
from plql.logs.columns.wide_rows import Source
from plql.logs.formats.table import is_data

# In order of trust: a ray tracer's "distance" is often the distance to the station.
_POSITIONS = (("position",), ("latitude", "longitude"), ("x", "y"), ("distance",))
_MAIN = (*(role for roles in _POSITIONS for role in roles), "station", "beam", "value")
_TIMING = ("time", "date", "trip", "vehicle")
_LOOKS = {
    "value": ("a measurement", "rsrp|rssi|rxlev|si?nr|power|pwr|loss|gain|throughput|bitrate|dbm"),
    "beam": ("a beam", "beam|ssb"),
    "station": ("a station", rf"({names.PCI}|{names.CELL}|{names.NODE}|station(id)?|bssid)\d*$"),
}
# The names of other cells' or beams' measurements.
_NEIGHBOURS = rf"{names.NEIGHBOUR}|^nrx|^n\d"
_NUMBERED = r"\d$|\d(rsrp|dbm)"


class Columns(NamedTuple):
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
        given = (getattr(source, role) for source in self.sources)
        return list(dict.fromkeys(c for each in given if isinstance(each, tuple) for c in each))

    def has(self, role: str) -> bool:
        return any(getattr(source, role) for source in self.sources)

    def describe(self) -> str:
        first, *more = self.sources
        parts = [f"position from {_quoted(self.position) or 'the order of the rows'}"]
        parts += [f"time from {self.time.name!r}"] if self.time else []
        parts += [f"trip from {self.trip.name!r}"] if self.time and self.trip else []
        for role, given in (("station", first.station), ("beam", first.beam)):
            parts += [f"{role} from {_quoted(given)}"] if given and isinstance(given, tuple) else []
        parts += [f"carrier from {_quoted(first.carrier)}"] if first.carrier else []
        parts += [f"serving station from {self.serving.name!r}"] if self.serving else []
        if more and not more[-1].listed:
            what = "stations" if isinstance(first.beam, tuple) else "beams"
            parts.append(f"{1 + len(more)} {what} from the columns {first.value.name!r} on")
            return ", ".join(parts)
        parts += [] if first.beam else ["one beam a station"]
        parts.append(f"measurement from {first.value.name!r}")
        parts += [f"up to {len(more)} more a row from {more[0].value.name!r} on"] if more else []
        return ", ".join(parts)

    def remarks(self, header: list[str], log: LogSettings) -> Iterator[str]:
        """What was passed over, with a warning where that may have merged or lost something."""
        values = [source.value for source in self.sources]
        numbers = {column.number for column in self.used()}
        is_chosen = log.value_column or candidates([values[0].name], "last value", log)
        rest = [name for number, name in enumerate(header) if number not in numbers]
        for role, (what, pattern) in _LOOKS.items():
            if alike := [name for name in rest if re.search(pattern, normalised(name))]:
                rest = [name for name in rest if name not in alike]
                if role == "value":
                    others = _NEIGHBOURS if is_chosen else f"{_NEIGHBOURS}|{_NUMBERED}"
                    lost = log.neighbours and len(values) == 1
                    lost = lost and any(re.search(others, normalised(n)) for n in alike)
                else:
                    lost = not self.has(role)
                shown = listed(map(repr, alike), 6)
                said = f"ignored what looks like {what}: {shown}; see log.{role}_column"
                yield f"warning: {said}" if lost else said
        if self.has("beam") and not all(source.beam for source in self.sources):
            yield "warning: the neighbours name no beam, so each counts as a beam named 'cell'"


def _quoted(columns: list[Column] | tuple[Column, ...]) -> str:
    return " and ".join(repr(column.name) for column in columns)


def likeness(cells: list[str], log: LogSettings) -> int:
    """How many roles a row would fill if it were the header."""
    cells = [cell[:200].strip() for cell in cells if re.search(r"[^\W\d_eE]", cell)]
    if not cells:
        return 0
    roles = _MAIN if candidates(cells, "value", log) else (*_MAIN, "last value")
    filled = [*(candidates(cells, role, log) for role in roles), wide_rows.wide(cells, log)]
    return sum(map(bool, filled))


def recognise(header: list[str], units: list[str], log: LogSettings) -> Columns:
    """`units` is the row of units under the header, if there is one."""
    problems: list[str] = []
    timing = {}
    for role in _TIMING:  # a map needs none of these, so a doubt never stops it
        with collecting(problems):
            timing[role] = only(candidates(header, role, log)[:1], role, log)
    with collecting(problems):
        kind, position = _position(header, log)
    with collecting(problems):
        found = sources_in(header, log)
        serving = _serving(header, found, log)
    cells = header if len(header) > 1 else "".join(header).split()
    if problems and is_data(cells) and likeness(cells, log) < 2:
        raise InputError(
            f"has no header: its first row is {listed((name[:20] for name in cells), 8)}. Name "
            'its columns in order, as in log.columns = ["time_s", "position_m", "pci", "rsrp"]; '
            "for a bare matrix of power, set log.spacing_m"
        )
    if problems:
        shown = listed((repr(name[:40]) for name in header), 12)
        raise InputError(*problems, f"the header was taken to be {shown}")

    def with_unit(column: Column, role: str) -> Column:
        if not (unit := names.spelt(units[column.number]) if units else ""):
            return column
        return column._replace(unit=unit if unit in ROLES[role].units else UNKNOWN)

    if not timing["time"]:
        timing |= {"time": timing["date"], "date": None}
    timing["time"] = timing["time"] and with_unit(timing["time"], "time")
    position = [with_unit(column, kind) for column in position]
    found = [source._replace(value=with_unit(source.value, "value")) for source in found]
    others = [column for column in powers_in(header) if column.number != found[0].value.number]
    return Columns(kind, position, found, **timing, serving=serving, other_powers=others)


def only_usual(header: list[str], log: LogSettings) -> list[str]:
    """The header with no names but the most usual of each role, and those that settings give."""
    kept = [column for role in _MAIN for column in names.tiers(header, role, log)[0]]
    kept += [column for role in _TIMING for column in candidates(header, role, log)]
    kept += [source.value for source in wide_rows.wide(header, log) if not source.station]
    return without(header, {*range(len(header))} - {column.number for column in kept}, log)


def _serving(header: list[str], sources: list[Source], log: LogSettings) -> Column | None:
    """A column with another job, such as the station's name, is none."""
    parts = (part for source in sources for part in ((source.value,), *source[1:3]))
    used = (column.number for part in parts if isinstance(part, tuple) for column in part)
    return only(candidates(without(header, used, log), "serving", log)[:1], "serving", log)


def _position(header: list[str], log: LogSettings) -> tuple[str, list[Column]]:
    kinds = [*_POSITIONS, ("point",) if log.spacing_m else ("speed",)]
    chosen = [r for r in kinds if any(getattr(log, f"{role}_column", None) for role in r)]
    usual = [r for r in _POSITIONS if all(names.tiers(header, role, log)[0] for role in r)]
    present = [r for r in kinds if all(candidates(header, role, log) for role in r)]
    for roles in (chosen + usual + present)[:1]:
        found = [c for role in roles if (c := only(candidates(header, role, log), role, log))]
        if len(found) == len(roles) and (roles != ("speed",) or candidates(header, "time", log)):
            return roles[0].replace("distance", "position"), found
    if log.spacing_m and not chosen:
        return "rows", []
    raise InputError(
        "has no position: it needs position_m, x and y, latitude and longitude, or time and speed, "
        "or their names in log.position_column and the like; for evenly spaced rows, "
        "set log.spacing_m"
    )
