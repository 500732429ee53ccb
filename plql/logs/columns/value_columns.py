"""Which columns hold measurements, and which name the station, beam and carrier of each."""

import re

from plql.core.config import LogSettings
from plql.core.errors import InputError
from plql.logs.columns import names, wide_rows
from plql.logs.columns.names import (
    GBPS,
    ROLES,
    Column,
    candidates,
    normalised,
    only_one,
    technology_in,
    without,
)
from plql.logs.columns.wide_rows import Source

_NO_SETTINGS = LogSettings()  # for going by names alone


def sources_in(header: list[str], log: LogSettings) -> list[Source]:
    """Each column of measurements, with the columns that name its beams."""
    sources = _sources(header, log)
    sources = _with_carriers(header, sources, log)
    return _with_technologies(header, sources, log)


def powers_in(header: list[str]) -> list[Column]:
    """All columns that could be the power of a row's one cell."""
    found = candidates(header, "value", _NO_SETTINGS)
    return [
        column
        for column in found
        if not (column.is_rate or re.search(names.NEIGHBOUR, column.name.lower()))
    ]


def power_by_technology(powers: list[Column]) -> dict[str, Column]:
    """The first reference power of each technology, with "" for a power that names none."""
    found: dict[str, Column] = {}
    for column in powers:
        if re.search("rsrp|lev", normalised(column.name)):
            found.setdefault(technology_in(column.name), column)
    return found


def _sources(header: list[str], log: LogSettings) -> list[Source]:
    """Tell which of three shapes the rows have, and find that shape's columns.

    A row has a column for each beam or station; or one measurement, perhaps with a list of
    neighbours beside it; or only such a list.
    """
    forced = log.beam_columns or log.station_columns
    slots = wide_rows.find_slots(header) if log.neighbours and not forced else []
    if slots:
        listed = {column.number for slot in slots for column in slot.values()}
        listed |= {n for n, name in enumerate(header) if re.search(names.NEIGHBOUR, name.lower())}
        header = without(header, listed, log)
    wide = wide_rows.named_sources(header, log)
    header = without(header, (source.value.number for source in wide), log)
    values = [] if forced else _values(header, log)
    if not (values or wide or slots or forced or log.value_column):
        wide, values = _last_resort(header, log)

    def named(role: str) -> tuple[Column, ...]:
        if role == "station":
            by_pci = any(slot.keys() & {"pci", "station"} for slot in slots)
            # Phones know their neighbours only by the PCI.
            by_pci |= bool(names.tiers(header, "serving", log)[-1])
            return _station(header, log, values, by_pci=by_pci)
        return _as_tuple(only_one(candidates(header, role, log), role, log))

    overall = names.tiers(header, "value", log)[0]
    if wide and (forced or not (log.value_column or overall) or _outweighs(wide, overall, log)):
        if len({(source.station, source.beam) for source in wide}) < len(wide):
            raise InputError("has several columns for one beam: choose with log.beam_columns")
        station = () if all(source.station for source in wide) else named("station")
        # Beside an overall power, a beam column is the serving cell's, and not every station's.
        beam = () if wide[0].beam or (overall and not log.beam_column) else named("beam")
        return [Source(s.value, s.station or station, s.beam or beam) for s in wide]
    value = None if forced else only_one(values, "value", log)
    if value:
        station = named("station")
        joint = candidates(header, "pci and beam", _NO_SETTINGS)
        both = station and station[0].number in {column.number for column in joint}
        serving = Source(value, station, named("beam") or (station if both else ()))
        return [serving, *wide_rows.listed_sources(slots, serving)]
    if found := wide_rows.listed_sources(slots, None):
        return [source._replace(station=source.station or named("station")) for source in found]
    raise InputError(
        "has no measurement: it needs rssi_db, rate_mbps or the like, or the names in "
        "log.value_column, log.beam_columns or log.station_columns"
    )


def _as_tuple(column: Column | None) -> tuple[Column, ...]:
    return (column,) if column else ()


def _last_resort(header: list[str], log: LogSettings) -> tuple[list[Source], list[Column]]:
    """Numbered columns as beams; or else the columns of which one is the measurement."""
    numbered = wide_rows.numbered_sources(header)
    values = candidates(header, "last value", log)
    if not numbered:
        return [], [c._replace(unit="dbm") if normalised(c.name) == "dbm" else c for c in values]
    if not wide_rows.are_percentiles(numbered):
        return numbered, []
    medians = [source.value for source in numbered if source.beam == "50"]
    return [], values[:1] or medians or [source.value for source in numbered]


def _with_carriers(header: list[str], sources: list[Source], log: LogSettings) -> list[Source]:
    """Add the carrier columns, if every source has one and a single id names its station.

    A node and a cell id together name a station without a carrier.
    """
    listed = (column.number for slot in wide_rows.find_slots(header) for column in slot.values())
    found = candidates(without(header, listed, log), "carrier", log)
    if ours := technology_in(sources[0].value.name):
        found = [column for column in found if technology_in(column.name) in ("", ours)]
    own = _as_tuple(only_one(found[:1], "carrier", log))
    sources = [source if source.listed else source._replace(carrier=own) for source in sources]
    by_id = all(len(source.columns("station")) == 1 for source in sources)
    if log.carrier_column or (by_id and all(source.carrier for source in sources)):
        return sources
    return [source._replace(carrier=()) for source in sources]


def _with_technologies(header: list[str], sources: list[Source], log: LogSettings) -> list[Source]:
    """Add the technology columns. A neighbour with no column of its own has the row's."""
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
    usable_tiers = [[column for column in tier if usable(column)] for tier in signal]
    found = next((columns for columns in (plain, *usable_tiers, *tiers) if columns), [])
    if any(column.is_rate for column in found):
        return found
    return _preferring(found, "rsrp", "ssb?rsrp", "nr|5g", "serving", "level|rxlev")


def _station(
    header: list[str], log: LogSettings, values: list[Column], *, by_pci: bool
) -> tuple[Column, ...]:
    """The columns that name the serving cell. `by_pci` says that the neighbours go by their PCI."""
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
    return _as_tuple(only_one(found, "station", log))


def _of_technology(header: list[str], measurement: str, log: LogSettings) -> list[str]:
    """Blank the ids of other technologies than the measurement's, if that has an id of its own.

    An id that names no technology goes with a power that names none, where there is such a power.
    """
    roles = "station", "pci and beam"
    ours = technology_in(measurement)
    ids = [column for role in roles for tier in names.tiers(header, role, log) for column in tier]
    rivals = set(power_by_technology(powers_in(header)))
    if ours:
        rivals.update(names.TECHNOLOGIES)
    rivals.discard(ours)
    others = [column.number for column in ids if technology_in(column.name) in rivals]
    if any(technology_in(column.name) == ours for column in ids):
        return without(header, others, log)
    return header


def _preferring(found: list[Column], *patterns: str) -> list[Column]:
    """Narrow the columns down by each pattern in turn, unless none of them matches it."""
    for pattern in patterns:
        found = [column for column in found if re.search(pattern, normalised(column.name))] or found
    return found
