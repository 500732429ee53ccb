"""What each column of a log holds, going by its name."""

import re
from typing import NamedTuple

from plql.config import LogSettings
from plql.errors import InputError, collecting

METRES = {"m": 1.0, "cm": 0.01, "km": 1000.0, "ft": 0.3048, "mi": 1609.344}
GBPS = {"bps": 1e-9, "kbps": 1e-6, "mbps": 1e-3, "gbps": 1.0}
LINEAR_DB = {"mw": 0.0, "w": 30.0, "linear": 0.0}  # what 1 of each is in dB, or dBm
UNKNOWN = "?"

_SPELLINGS = {"metres": "m", "meters": "m", "feet": "ft", "miles": "mi", "degrees": "deg"}
_SPELLINGS |= {f"{prefix}bits": f"{prefix}bps" for prefix in ("", "k", "m", "g")}  # Mbit/s
_SPELLINGS |= {
    "sec": "s",
    "secs": "s",
    "seconds": "s",
    "msec": "ms",
    "millis": "ms",
    "\u03bcs": "us",
}
_SPELLINGS |= {"milliseconds": "ms", "usec": "us", "microseconds": "us", "nanoseconds": "ns"}
_POWER_UNITS = ("db", "dbm", *LINEAR_DB)
_IN_DB = "rssi|(nr|lte)?(ssb?|csi)?rsrp"
_POWER, _RATE = (
    "(rx|received)?(power|pwr)|pathgain",
    "(dl)?(data|bit)?(rate|throughput|tput|goodput)",
)
_NUMBER = "(id|index|idx|no|num|number|name)?"


class _Role(NamedTuple):
    names: str  # a pattern, for a name in lower case without spaces or signs
    units: tuple[str, ...] = ()
    plain: tuple[str, ...] = ()  # the names of the plain form, which win over the others


_ROLES = {
    "position": _Role("position|pos|chainage", (*METRES,), ("positionm",)),
    "distance": _Role("distance|dist", (*METRES,)),
    "x": _Role("(pos|position|rx|ue)?x|easting", (*METRES,)),
    "y": _Role("(pos|position|rx|ue)?y|northing", (*METRES,)),
    "latitude": _Role("(gps)?(lat|latitude)", ("deg",)),
    "longitude": _Role("(gps)?(lon|long|lng|longitude)", ("deg",)),
    "station": _Role(
        f"(serving|nr|lte)?(station|basestation|bs|pci|(physical)?cell|gnb|enb|tx|bssid){_NUMBER}",
        plain=("station",),
    ),
    "beam": _Role(f"(serving|nr|tx)?(beam|ssb|ssbbeam){_NUMBER}", plain=("beam",)),
    "value": _Role(
        f"{_IN_DB}|{_POWER}|{_RATE}", (*_POWER_UNITS, *GBPS), ("rssidb", "ratembps", "rategbps")
    ),
}
_CLOCK = "(gps|utc|unix|epoch|elapsed|local|system|sim|simulation|sample|measurement|log|rel)?"
_TIMING = {
    "time": _Role(
        f"{_CLOCK}(time|timestamp|datetime|t|epoch|utc|elapsed|seconds)(utc|local|unix|epoch)?",
        ("s", "ms", "us", "ns", "min", "h"),
        ("times",),
    ),
    "date": _Role(f"{_CLOCK}date"),
    "trip": _Role(
        f"(trip|drive|run|pass|lap|session|trace|trajectory|journey|episode){_NUMBER}|seqindex",
        plain=("trip",),
    ),
    "vehicle": _Role(f"(vehicle|veh|car|ue){_NUMBER}"),
}
# In order of trust: a ray tracer's "distance" is often the distance to the station.
_POSITIONS = (("position",), ("latitude", "longitude"), ("x", "y"), ("distance",))


class Column(NamedTuple):
    number: int
    name: str
    unit: str  # empty where the name gives none


class Columns(NamedTuple):
    kind: str  # of position: "position", "latitude" or "x"
    position: list[Column]
    station: Column | None
    beam: Column | None
    values: dict[str, Column]  # by beam; the long form has one, with no name
    time: Column | None
    date: Column | None
    trip: Column | None
    vehicle: Column | None

    def describe(self) -> str:
        first, *more = self.values.values()
        parts = [f"position from {' and '.join(repr(c.name) for c in self.position)}"]
        parts += [f"station from {self.station.name!r}"] if self.station else []
        parts += [f"time from {self.time.name!r}"] if self.time else []
        parts += [f"trip from {self.trip.name!r}"] if self.time and self.trip else []
        if "" not in self.values:
            return ", ".join([*parts, f"{1 + len(more)} beams from the columns {first.name!r} on"])
        parts.append(f"beam from {self.beam.name!r}" if self.beam else "one beam a station")
        return ", ".join([*parts, f"measurement from {first.name!r}"])


def squashed(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


def likeness(cells: list[str], log: LogSettings) -> int:
    """How many roles a row would fill if it were the header."""
    cells = [cell[:200] for cell in cells]
    return sum(bool(_candidates(cells, role, log)) for role in _ROLES) + bool(_wide(cells, log))


def recognise(header: list[str], log: LogSettings) -> Columns:
    problems: list[str] = []
    header = [name.strip() for name in header]

    def one(role: str) -> Column | None:
        with collecting(problems):
            return _only(header, role, log)
        return None

    def named(roles: tuple[str, ...]) -> bool:
        return any(getattr(log, f"{role}_column", None) for role in roles)

    present = [r for r in _POSITIONS if all(_candidates(header, role, log) for role in r)]
    chosen = [r for r in _POSITIONS if named(r)] or present
    roles = chosen[0] if chosen else ("position",)
    position = [column for role in roles if (column := one(role))]
    if not problems and len(position) < len(roles):
        problems.append(
            "has no position: it needs position_m, x and y, or latitude and longitude, "
            "or their names in log.position_column and the like"
        )
    station, wide, beam = one("station"), _wide(header, log), None
    if wide and (log.beam_columns or not _candidates(header, "value", log)):
        values = dict(wide)
        if len(values) < len(wide):
            problems.append("has several columns for one beam: choose with log.beam_columns")
    else:
        beam, value = one("beam"), None if log.beam_columns else one("value")
        values = {"": value} if value else {}
        if log.beam_columns or not _candidates(header, "value", log):
            problems.append(
                "has no measurement: it needs rssi_db, rate_mbps or the like, or the names in "
                "log.value_column or log.beam_columns"
            )
    timing = {}
    for role in _TIMING:  # a map needs none of these, so a doubt never stops it
        found = _candidates(header, role, log)
        timing[role] = min(
            found, key=lambda c: squashed(c.name) not in _TIMING[role].plain, default=None
        )
        if not found and (name := getattr(log, f"{role}_column", None)):
            problems.append(f"has no column {name!r}, which log.{role}_column names")
    if not timing["time"]:
        timing |= {"time": timing["date"], "date": None}
    if problems:
        shown = ", ".join(repr(name[:40]) for name in header[:12]) + ", ..." * (len(header) > 12)
        raise InputError(*problems, f"the header was taken to be {shown}")
    kind = "position" if len(roles) == 1 else roles[0]
    return Columns(kind, position, station, beam, values, **timing)


def _only(header: list[str], role: str, log: LogSettings) -> Column | None:
    found, key = _candidates(header, role, log), f"{role.replace('distance', 'position')}_column"
    found = [column for column in found if squashed(column.name) in _ROLES[role].plain] or found
    if len(found) > 1:
        names = ", ".join(repr(column.name) for column in found)
        raise InputError(f"the {role} could be any of {names}: choose with log.{key}, or rename")
    if not found and (name := getattr(log, key)):
        raise InputError(f"has no column {name!r}, which log.{key} names")
    return found[0] if found else None


def _candidates(header: list[str], role: str, log: LogSettings) -> list[Column]:
    names, units, _ = (_ROLES | _TIMING)[role]
    given = getattr(log, f"{role}_column", None)
    if given:
        numbers = [n for n, name in enumerate(header) if name == given] or [
            n for n, name in enumerate(header) if squashed(name) == squashed(given)
        ]
        return [Column(n, header[n], _any_unit(header[n], names, units)) for n in numbers]
    taken = {squashed(name) for key, name in log if key.endswith("_column") and name}
    found = ((n, name, _unit(name, names, units)) for n, name in enumerate(header))
    return [
        Column(n, name, u) for n, name, u in found if u is not None and squashed(name) not in taken
    ]


def _unit(name: str, names: str, units: tuple[str, ...]) -> str | None:
    """The unit in a column's name, if that is one of `names`."""
    stem, *bracket = re.split(r"[(\[]", name, maxsplit=1)
    spelt = "|".join([*units, *(word for word, unit in _SPELLINGS.items() if unit in units)])
    if not (match := re.fullmatch(f"(?:{names})(?P<unit>{spelt})?", squashed(stem))):
        return None
    unit = squashed("".join(bracket)) or match["unit"] or ""
    unit = _SPELLINGS.get(unit, unit)
    if not unit and re.fullmatch(_IN_DB, squashed(stem)):
        return "db"
    return unit if unit in (*units, "") else UNKNOWN


def _any_unit(name: str, names: str, units: tuple[str, ...]) -> str:
    """The unit in a name of the user's own: in brackets, or as its last word."""
    if (known := _unit(name, names, units)) is not None:
        return known
    if re.search(r"[(\[]", name):
        return _unit(name, ".*", units) or ""
    return _unit(re.split(r"[\W_]+", name)[-1], "", units) or ""


def _wide(header: list[str], log: LogSettings) -> list[tuple[str, Column]]:
    """The columns that each hold one beam, with the beams' names."""
    names, units, _ = _ROLES["value"]
    pattern = r"(?P<before>.*?)(?:beam|ssb)[\W_]*(?P<beam>\d+)(?P<after>.*)"
    if log.beam_columns:
        before, after = map(re.escape, log.beam_columns.split("*"))
        pattern = f"(?P<before>{before})(?P<beam>.+)(?P<after>{after})"
    found = []
    for number, name in enumerate(header):
        if match := re.fullmatch(pattern, name.strip(), re.IGNORECASE):
            rest = f"{match['before']} {match['after']}".strip()
            unit = _unit(rest, f"(?:{names})?", units)
            if unit is not None or log.beam_columns:
                found.append(
                    (match["beam"], Column(number, name, unit or _any_unit(rest, "", units)))
                )
    return found
