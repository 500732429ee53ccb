"""What each column of a log holds, going by its name."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from plql.amounts import listed
from plql.config import LogSettings
from plql.errors import InputError, collecting
from plql.logs import names, wide_rows
from plql.logs.names import GBPS, ROLES, UNKNOWN, Column, candidates, normalised
from plql.logs.table import is_data
from plql.logs.wide_rows import Source

# In order of trust: a ray tracer's "distance" is often the distance to the station.
_POSITIONS = (("position",), ("latitude", "longitude"), ("x", "y"), ("distance",))
_TIMING = ("time", "date", "trip", "vehicle")
_LOOKS = {
    "value": ("a measurement", "rsrp|rssi|rxlev|si?nr|power|pwr|loss|gain|throughput|bitrate|dbm"),
    "beam": ("a beam", "beam|ssb"),
    "station": ("a station", rf"({names.PCI}|{names.CELL}|{names.NODE}|station(id)?|bssid)\d*$"),
}
_NEIGHBOURS, _NUMBERED = (
    rf"{names.NEIGHBOUR}|^nrx|^n\d",
    r"\d$|\d(rsrp|dbm)",
)  # of other measurements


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
                    lost = len(values) == 1 and any(re.search(others, normalised(n)) for n in alike)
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
    roles = [*(role for roles in _POSITIONS for role in roles), "station", "beam", "value"]
    roles += [] if candidates(cells, "value", log) else ["last value"]
    return sum(bool(candidates(cells, role, log)) for role in roles) + bool(
        wide_rows.wide(cells, log)
    )


def recognise(header: list[str], units: list[str], log: LogSettings) -> Columns:
    """`units` is the row of units under the header, if there is one."""
    problems: list[str] = []
    timing = {}
    for role in _TIMING:  # a map needs none of these, so a doubt never stops it
        with collecting(problems):
            timing[role] = _only(candidates(header, role, log)[:1], role, log)
    with collecting(problems):
        kind, position = _position(header, log)
    with collecting(problems):
        found = _sources(header, log)
        serving = _serving(header, found, log)
        found = _with_technologies(header, _with_carriers(header, found, log), log)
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
    powers = [column for column in candidates(header, "value", LogSettings()) if not column.is_rate]
    others = [column for column in powers if column.number != found[0].value.number]
    return Columns(kind, position, found, **timing, serving=serving, other_powers=others)


def only_usual(header: list[str], log: LogSettings) -> list[str]:
    """The header with no names but the most usual of each role, and those that settings give."""
    roles = [*(role for roles in _POSITIONS for role in roles), "station", "beam", "value"]
    kept = [column for role in roles for column in names.tiers(header, role, log)[0]]
    kept += [column for role in _TIMING for column in candidates(header, role, log)]
    kept += [source.value for source in wide_rows.wide(header, log) if not source.station]
    numbers = {column.number for column in kept}
    return _without(
        header, [Column(n, h, "") for n, h in enumerate(header) if n not in numbers], log
    )


def _only(found: list[Column], role: str, log: LogSettings) -> Column | None:
    key = f"{role if hasattr(log, f'{role}_column') else 'position'}_column"
    if len(found) > 1:
        shown = ", ".join(repr(column.name) for column in found)
        raise InputError(f"the {role} could be any of {shown}: choose with log.{key}, or rename")
    if not found and (name := getattr(log, f"{role}_column", None)):
        raise InputError(f"has no column {name!r}, which log.{key} names")
    return found[0] if found else None


def _preferring(found: list[Column], *patterns: str) -> list[Column]:
    for pattern in patterns:
        found = [column for column in found if re.search(pattern, normalised(column.name))] or found
    return found


def _position(header: list[str], log: LogSettings) -> tuple[str, list[Column]]:
    kinds = [*_POSITIONS, ("point",) if log.spacing_m else ("speed",)]
    chosen = [r for r in kinds if any(getattr(log, f"{role}_column", None) for role in r)]
    usual = [r for r in _POSITIONS if all(names.tiers(header, role, log)[0] for role in r)]
    present = [r for r in kinds if all(candidates(header, role, log) for role in r)]
    for roles in (chosen + usual + present)[:1]:
        found = [c for role in roles if (c := _only(candidates(header, role, log), role, log))]
        if len(found) == len(roles) and (roles != ("speed",) or candidates(header, "time", log)):
            return roles[0].replace("distance", "position"), found
    if log.spacing_m and not chosen:
        return "rows", []
    raise InputError(
        "has no position: it needs position_m, x and y, latitude and longitude, or time and speed, "
        "or their names in log.position_column and the like; for evenly spaced rows, "
        "set log.spacing_m"
    )


def _without(header: list[str], columns: list[Column], log: LogSettings) -> list[str]:
    """The header with those columns blanked, except any that a setting names."""
    given = {normalised(name) for key, name in log if key.endswith("_column") and name}
    taken = {column.number for column in columns if normalised(column.name) not in given}
    return ["" if number in taken else name for number, name in enumerate(header)]


def _sources(header: list[str], log: LogSettings) -> list[Source]:
    forced = log.beam_columns or log.station_columns
    places = wide_rows.slots(header) if log.neighbours and not forced else []
    header = _without(header, [column for slot in places for column in slot.values()], log)
    if places:  # nor is any other of the list's columns the serving cell's
        rest = [
            Column(n, h, "") for n, h in enumerate(header) if re.search(names.NEIGHBOUR, h.lower())
        ]
        header = _without(header, rest, log)
    wide = wide_rows.wide(header, log)
    header = _without(header, [source.value for source in wide], log)
    values = [] if forced else _values(header, log)
    if not (values or wide or places or forced or log.value_column):
        wide, values = wide_rows.numbered(header), candidates(header, "last value", log)
        if wide and wide_rows.are_percentiles(wide):
            middle = [source.value for source in wide if source.beam == "50"]
            wide, values = [], values[:1] or middle or [source.value for source in wide]
        values = (
            []
            if wide
            else [c._replace(unit="dbm") if normalised(c.name) == "dbm" else c for c in values]
        )

    def named(role: str) -> tuple[Column, ...]:
        if role == "station":
            by_pci = any(slot.keys() & {"pci", "station"} for slot in places)
            # Phones know their neighbours only by the PCI.
            by_pci |= bool(names.tiers(header, "serving", log)[-1])
            return _station(header, log, values, by_pci=by_pci)
        return tuple(filter(None, [_only(candidates(header, role, log), role, log)]))

    overall = names.tiers(header, "value", log)[0]
    if wide and (forced or not (log.value_column or overall) or _outweighs(wide, overall, log)):
        if len({source[1:] for source in wide}) < len(wide):
            raise InputError("has several columns for one beam: choose with log.beam_columns")
        station = () if all(source.station for source in wide) else named("station")
        # Beside an overall power, a beam column is the serving cell's, and not every station's.
        beam = () if wide[0].beam or (overall and not log.beam_column) else named("beam")
        return [Source(s.value, s.station or station, s.beam or beam) for s in wide]
    if not forced and (value := _only(values, "value", log)):
        station = named("station")
        joint = candidates(header, "pci and beam", LogSettings())
        both = station and station[0].number in {column.number for column in joint}
        serving = Source(value, station, named("beam") or (station if both else ()))
        return [serving, *wide_rows.listed(places, serving)]
    if found := wide_rows.listed(places, None):
        return [source._replace(station=source.station or named("station")) for source in found]
    raise InputError(
        "has no measurement: it needs rssi_db, rate_mbps or the like, or the names in "
        "log.value_column, log.beam_columns or log.station_columns"
    )


def _serving(header: list[str], sources: list[Source], log: LogSettings) -> Column | None:
    """A column with another job, such as the station's name, is none."""
    parts = (part for source in sources for part in ((source.value,), *source[1:3]))
    used = [column for part in parts if isinstance(part, tuple) for column in part]
    return _only(candidates(_without(header, used, log), "serving", log)[:1], "serving", log)


def _with_carriers(header: list[str], sources: list[Source], log: LogSettings) -> list[Source]:
    """Only if every source has one. A node and a cell id name a station by themselves."""
    listed = [column for slot in wide_rows.slots(header) for column in slot.values()]
    found = candidates(_without(header, listed, log), "carrier", log)
    ours = names.technology_in(sources[0].value.name)
    found = [
        column for column in found if names.technology_in(column.name) in ("", ours) or not ours
    ]
    own = tuple(filter(None, [_only(found[:1], "carrier", log)]))
    sources = [source if source.listed else source._replace(carrier=own) for source in sources]
    by_id = all(isinstance(s.station, tuple) and len(s.station) == 1 for s in sources)
    if log.carrier_column or (by_id and all(source.carrier for source in sources)):
        return sources
    return [source._replace(carrier=()) for source in sources]


def _with_technologies(header: list[str], sources: list[Source], log: LogSettings) -> list[Source]:
    """A neighbour with no column of its own has the row's."""
    own = tuple(candidates(header, "technology", log)[:1])
    if log.technology and not own:
        raise InputError("has no column of each row's technology, which log.technology needs")
    return [source._replace(technology=source.technology or own) for source in sources]


def _outweighs(wide: list[Source], values: list[Column], log: LogSettings) -> bool:
    """Whether these columns detail an overall power. A bare beam_1, beam_2 may hold names."""
    measured = len(wide) > 3 or wide[0].beam == "0" or all(source.value.unit for source in wide)
    same_kind = any(value.is_rate == wide[0].value.is_rate for value in values)
    return len(wide) > 1 and measured and same_kind and not log.value_column


def _values(header: list[str], log: LogSettings) -> list[Column]:
    """The columns that could be the measurement: one, unless it is for the user to choose."""

    def usable(column: Column) -> bool:
        if log.unit:
            return column.is_rate == (log.unit in GBPS)
        return column.unit in GBPS or not column.is_rate

    tiers = [tier for tier in names.tiers(header, "value", log) if tier]
    plain = [c for tier in tiers[:1] for c in tier if normalised(c.name) in ROLES["value"].plain]
    signal = [tier for tier in tiers if not re.search("si?nr", normalised(tier[0].name))]
    found = plain or next(filter(None, [list(filter(usable, t)) for t in signal] + tiers), [])
    if any(column.is_rate for column in found):
        return found
    return _preferring(found, "rsrp", "ssb?rsrp", "nr|5g", "serving", "level|rxlev")


def _station(
    header: list[str], log: LogSettings, values: list[Column], *, by_pci: bool
) -> tuple[Column, ...]:
    """`by_pci`: the neighbours go by their PCI, so the serving cell must too."""
    found = candidates(header, "station", log)
    if log.stations and not names.tiers(header, "station", log)[0]:
        return ()  # what the user says wins over a less usual name
    if not log.station_column and [normalised(column.name) for column in found] != ["station"]:
        header = _of_technology(header, values[0].name if values else "", log)
        found = candidates(header, "station", log) or candidates(header, "pci and beam", log)
        pci, node, cell = (candidates(header, role, log) for role in ("pci", "node", "cell"))
        if pci and (by_pci or {*pci} & {*found}):
            found = pci
        elif len(node) == len(cell) == 1 and {*found} <= {*node, *cell}:
            return node[0], cell[0]  # a cell's number is often unique only within its node
    return tuple(filter(None, [_only(found, "station", log)]))


def _of_technology(header: list[str], measurement: str, log: LogSettings) -> list[str]:
    """Where ids of several technologies stand in one row, those of the measurement's alone."""
    tiers = (
        tier for role in ("station", "pci and beam") for tier in names.tiers(header, role, log)
    )
    ids = [column for tier in tiers for column in tier]
    ours = names.technology_in(measurement)
    others = [column for column in ids if names.technology_in(column.name) != ours]
    return _without(header, others, log) if len(others) < len(ids) else header
