"""The names and units under which tools write each kind of column."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

from plql.core.config import LogSettings
from plql.core.errors import InputError

METRES = {"m": 1.0, "cm": 0.01, "km": 1000.0, "ft": 0.3048, "mi": 1609.344}
MPS = {"mps": 1.0, "kmh": 1 / 3.6, "mph": 0.44704, "knots": 1852 / 3600}
GBPS = {"bps": 1e-9, "kbps": 1e-6, "mbps": 1e-3, "gbps": 1.0}
LINEAR_DB = {"mw": 0.0, "w": 30.0, "linear": 0.0}  # what 1 of each is in dB, or dBm
UNKNOWN = "?"

_SPELLINGS = {"metres": "m", "meters": "m", "feet": "ft", "miles": "mi", "degrees": "deg"}
_SPELLINGS |= {f"{prefix}bits": f"{prefix}bps" for prefix in ("", "k", "m", "g")}  # Mbit/s
_SPELLINGS |= {"sec": "s", "secs": "s", "seconds": "s", "msec": "ms", "millis": "ms"}
_SPELLINGS |= {"milliseconds": "ms", "usec": "us", "\u03bcs": "us", "microseconds": "us"}
_SPELLINGS |= {"nanoseconds": "ns", "kph": "kmh", "kmph": "kmh", "kn": "knots", "watts": "w"}

# Parts of patterns, for names as `normalised` gives them.
NUMBER = "(id|index|idx|no|num|number|name)?"
RATE = "(dl)?(data|bit)?(rate|throughput|tput|goodput)"
LOSS = "pathloss|pl"
NEIGHBOUR = "neighbou?r(ing)?s?|(?<![eg])nbr|detected|second(cell)?"
_IN_DB = "rssi|(nr|lte)?(ssb?|csi)?rsrp"
_POWER = "(rx|received)?(power|pwr)|pathgain"
_LEVEL = f"(rx|signal)?level|rxlev|signal(strength)?|rss|prx|(channel|beam)?gain|{LOSS}"
MEASURE = f"{_IN_DB}|{_POWER}|{RATE}|{_LEVEL}"
PCI = f"(pci|psc|phy(s|sical)?(layer)?cell(identity)?){NUMBER}"
CELL = f"(cell(identity)?|cid|ci|eci|nci|sector){NUMBER}"
NODE = f"(node|[eg]nb|[eg]nodeb|site|tower|bs|bts|basestation|tx|transmitter)(hex|{NUMBER})"
BEAM = f"(beam|ssb|ssbbeam){NUMBER}"
IS_NEIGHBOUR = "(is)?neighbou?r(ing)?"
_MEAN = "(avg|average|mean|median)"
_CELL_PREFIX = "(serving|nr|lte|5g)*"
# A tool's own long prefix, unless it speaks of another cell or of the uplink.
_ANY_PREFIX = f"(?!.*({NEIGHBOUR}|scell|top\\d|uplink|ul(?!t))|nrx|n\\d).*"
_TIME_PREFIX = (
    "(gps|utc|unix|epoch|elapsed|local|system|sim|simulation|sample|measurement|log|rel)?"
)
_VEHICLE_PREFIX = "(gps|ue|rx|veh|vehicle|user|unit2)?"
TECHNOLOGIES = {
    "NR": r"\b(nr(\b|pci|rsrp|ss|cell|arfcn)|5 ?g|(ssb?|csi) ?rsrp|ssb\b|g ?nb)",
    "LTE": r"\b(lte|4 ?g|e ?utra)",
    "UMTS": r"\b(umts|wcdma|hs[du]?pa|3 ?g)",
    "GSM": r"\b(gsm|edge|gprs|2 ?g)",
}


class Role(NamedTuple):
    names: tuple[str, ...]  # patterns in order of trust, for a name as `normalised` gives it
    units: tuple[str, ...] = ()
    plain: tuple[str, ...] = ()  # the names of the plain form, which win over the others


ROLES = {
    "position": Role(("position|pos|chainage",), (*METRES,), ("positionm",)),
    "distance": Role(("distance|dist", "odometer|distancetravell?ed|location"), (*METRES,)),
    "x": Role(
        ("(pos|position|rx|ue)?x|easting", f"{_VEHICLE_PREFIX}(pos|loc)?x(pos|coord)?"), (*METRES,)
    ),
    "y": Role(
        ("(pos|position|rx|ue)?y|northing", f"{_VEHICLE_PREFIX}(pos|loc)?y(pos|coord)?"), (*METRES,)
    ),
    "latitude": Role(
        ("(gps)?(lat|latitude)", f"{_VEHICLE_PREFIX}(loc|pos)?(lat|latitude)"), ("deg",)
    ),
    "longitude": Role(
        ("(gps)?(lon|long|lng|longitude)", f"{_VEHICLE_PREFIX}(loc|pos)?(lon|long|lng|longitude)"),
        ("deg",),
    ),
    "point": Role((f"(rx|receiver)?(point|location|position|rx|receiver){NUMBER}",)),
    "speed": Role((f"{_VEHICLE_PREFIX}(moving|ground)?(speed|velocity)",), (*MPS, "ms")),
    "station": Role(
        (
            f"(serving|nr|lte)?(station|basestation|bs|pci|(physical)?cell|gnb|enb|tx|bssid){NUMBER}",
            f"{_CELL_PREFIX}({PCI}|{CELL}|[en]?cgi|rawcellid)|{_ANY_PREFIX}pci",
            f"{_CELL_PREFIX}({NODE}|(ap|accesspoint|trp|rsu){NUMBER})",
        ),
        plain=("station",),
    ),
    "pci": Role((f"{_CELL_PREFIX}{PCI}", f"{_ANY_PREFIX}pci")),
    "cell": Role((f"{_CELL_PREFIX}{CELL}",)),
    "node": Role((f"{_CELL_PREFIX}{NODE}",)),
    "pci and beam": Role((f"{_CELL_PREFIX}pci{BEAM}",)),  # in one cell, as 301/0
    "carrier": Role(
        (
            f"{_CELL_PREFIX}(dl)?(e|u|ssb)?arfcn(dl)?|{_ANY_PREFIX}arfcn",
            f"{_CELL_PREFIX}(dl)?(ch|channel(number)?|carrier|(cent(er|re)|carrier)?freq(uency)?([kmg]?hz)?)",
            f"{_CELL_PREFIX}band",
        )
    ),
    "technology": Role(
        ("(net(work)?|radio|cell)?tech(nology)?|rat|act|radio|(net(work)?|radio|cell)?(type|mode)",)
    ),
    "beam": Role(
        (
            f"(serving|nr|tx)?{BEAM}",
            f"{_ANY_PREFIX}(?<!rx)(beam|ssb)(id|index|idx)|(best|bs){BEAM}|ssbri|ssblockindex",
        ),
        plain=("beam",),
    ),
    "value": Role(
        (
            f"{_IN_DB}|{_POWER}|{RATE}",
            f"{_LEVEL}|{_ANY_PREFIX}(rsrp|throughput|receivedpower)|(nr|lte|wifi)rssi",
            "(nr)?(ss)?(snr|sinr)",
        ),
        ("db", "dbm", *LINEAR_DB, *GBPS),
        ("rssidb", "ratembps", "rategbps"),
    ),
    "last value": Role(  # where no other column is a measurement
        (f"{_MEAN}({_IN_DB}|{_POWER})|({_IN_DB}|{_POWER}){_MEAN}", "dbm"), ("db", "dbm", *LINEAR_DB)
    ),
    "time": Role(
        (
            f"{_TIME_PREFIX}(time|timestamp|datetime|t|epoch|utc|elapsed|seconds)(utc|local|unix|epoch)?",
            "timeofday|dateandtime|clock|(measured|recorded|logged|created)at",
        ),
        ("s", "ms", "us", "ns", "min", "h"),
        ("times",),
    ),
    "date": Role((f"{_TIME_PREFIX}date",)),
    "trip": Role(
        (f"(trip|drive|run|pass|lap|session|trace|trajectory|journey|episode){NUMBER}|seqindex",),
        plain=("trip",),
    ),
    "serving": Role(
        (
            "(is|m)?(serving|registered|connected)(flag)?|is(serving|primary)(cell)?",
            f"serving(station|basestation|bs|pci|cell|gnb|enb){NUMBER}",
            IS_NEIGHBOUR,
        )
    ),
    "vehicle": Role((f"(vehicle|veh|car|ue){NUMBER}",)),
}


class Column(NamedTuple):
    number: int
    name: str
    unit: str  # empty where the name gives none

    @property
    def key(self) -> str:
        """The column's name in a table's blocks."""
        return str(self.number)

    @property
    def is_rate(self) -> bool:
        return self.unit in GBPS or bool(re.search(RATE, normalised(self.name)))


def normalised(name: str) -> str:
    """The name in lower case, with only its letters and digits."""
    return re.sub(r"[\W_]+", "", name.casefold())


def spelt(unit: str) -> str:
    """A unit, as plql spells it."""
    return _SPELLINGS.get(normalised(unit), normalised(unit))


def technology_in(text: str) -> str:
    """The technology that a column's name or a cell speaks of, if any.

    >>> [technology_in(text) for text in ("nr_ssRsrp", "PCI (LTE pcell)", "HSPA+", "SINR")]
    ['NR', 'LTE', 'UMTS', '']
    """
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", text).casefold()
    return next((name for name, said in TECHNOLOGIES.items() if re.search(said, words)), "")


def is_unit(text: str) -> bool:
    return any(spelt(text) in role.units for role in ROLES.values())


def tiers(header: list[str], role: str, log: LogSettings) -> list[list[Column]]:
    """The columns that could fill a role, the most trusted first; or the one that is set."""
    patterns = ROLES[role].names
    units = ROLES[role].units
    if given := getattr(log, f"{role}_column", None):
        numbers = [n for n, name in enumerate(header) if name == given]
        if not numbers:
            numbers = [n for n, name in enumerate(header) if normalised(name) == normalised(given)]
        pattern = "|".join(patterns)
        return [[Column(n, header[n], any_unit(header[n], pattern, units)) for n in numbers]]
    taken = _names_in_settings(log)
    return [
        [
            column
            for column in _matching(header, pattern, units)
            if normalised(column.name) not in taken
        ]
        for pattern in patterns
    ]


def _matching(header: list[str], pattern: str, units: tuple[str, ...]) -> Iterator[Column]:
    for number, name in enumerate(header):
        unit = unit_in(name, pattern, units)
        if unit is not None:
            yield Column(number, name, unit)


def _names_in_settings(log: LogSettings) -> set[str]:
    return {normalised(name) for key, name in log if key.endswith("_column") and name}


def candidates(header: list[str], role: str, log: LogSettings) -> list[Column]:
    """The most trusted columns for a role: the first tier that has any, and plain names first."""
    found = next(filter(None, tiers(header, role, log)), [])
    return [column for column in found if normalised(column.name) in ROLES[role].plain] or found


@lru_cache(2**16)
def unit_in(name: str, names: str, units: tuple[str, ...]) -> str | None:
    """The unit in a column's name, "" if it has none; None unless the name matches `names`."""
    stem, *brackets = re.split(r"[(\[]", name)
    words = "|".join([*units, *(word for word, unit in _SPELLINGS.items() if unit in units)])
    for text in (stem, stem + "".join(brackets[:-1])):
        if match := re.fullmatch(f"(?:{names})(?P<unit>{words})?", normalised(text)):
            unit = spelt("".join(brackets[-1:]) or match["unit"] or "")
            if not unit and re.fullmatch(_IN_DB, normalised(stem)):
                return "db"
            return unit if unit in (*units, "") else UNKNOWN
    return None


def any_unit(name: str, names: str, units: tuple[str, ...]) -> str:
    """The unit in a name of the user's own: in brackets, or as its last word."""
    known = unit_in(name, names, units)
    if known is not None:
        return known
    if re.search(r"[(\[]", name):
        return unit_in(name, ".*", units) or ""
    return unit_in(re.split(r"[\W_]+", name)[-1], "", units) or ""


def only_one(found: list[Column], role: str, log: LogSettings) -> Column | None:
    """The one column that was found for a role, or None. Several are the user's to choose from."""
    key = f"{role}_column" if hasattr(log, f"{role}_column") else "position_column"
    if len(found) > 1:
        shown = ", ".join(repr(column.name) for column in found)
        raise InputError(f"the {role} could be any of {shown}: choose with log.{key}, or rename")
    name = getattr(log, f"{role}_column", None)
    if name and not found:
        raise InputError(f"has no column {name!r}, which log.{key} names")
    return found[0] if found else None


def without(header: list[str], numbers: Iterable[int], log: LogSettings) -> list[str]:
    """The header with those columns blanked, except any that a setting names."""
    given = _names_in_settings(log)
    taken = {number for number in numbers if normalised(header[number]) not in given}
    return ["" if number in taken else name for number, name in enumerate(header)]
