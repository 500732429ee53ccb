"""Rows with several measurements: a column for each beam or station, or a list of neighbours."""

import re
from collections import defaultdict
from typing import NamedTuple

from plql.core.config import LogSettings
from plql.logs.columns import names
from plql.logs.columns.names import Column, any_unit, normalised, unit_in

_UNITS = names.ROLES["value"].units
_BEAM = r"(?:beam|ssb)[\W_]*(?:(?:id|index|idx)[\W_]*)?(\d+)"
_STATION = (
    r"(?:[eg]nb|[eg]nodeb|(?:base[\W_]*)?station|bs|(?<![a-z])(?:cell|pci|site|sector|tx|ap|trp|rsu))"
    r"(?:[\W_]*(\d+)|[\W_]+([a-z])(?![a-z]))"
)
_PERCENTILES = {1, 5, 10, 20, 25, 50, 75, 80, 90, 95, 99}
# What a name may hold besides its field and its place in a list: a technology, a layer, a unit.
_NO_PART_OF_FIELD = r"(?<!\d)[45]g|layer ?\d|[(\[][^\d)\]]*[)\]]|[\W_]dbm?(?=\W*\d*$)"
_NEIGHBOUR_MARK = (
    f"{names.NEIGHBOUR}|^n[bc]?(?=cell|rx|pci|psc|rsrp|ssb|beam|node|level|e?arfcn|tech|$)"
)
_KINDS = "carrier", "technology"
_FIELDS = {
    "value": "rsrp|rxlev(el)?|level|rssi|power",
    "pci": names.PCI,
    "node": f"(node|[eg]nb|[eg]nodeb|site){names.NUMBER}",
    "cell": "cellid|cellidentity|cid|eci|nci",
    "carrier": "arfcn|channel(number)?",
    "technology": "tech(nology)?",
    "beam": names.BEAM,
    "station": f"(cell|station|bs|^){names.NUMBER}",
}


# One place in a list of cells or beams: its columns, by the keys of _FIELDS.
Slot = dict[str, Column]


class Source(NamedTuple):
    """A column of measurements, and what names their station and beam: columns, or its own name."""

    value: Column
    station: tuple[Column, ...] | str = ()
    beam: tuple[Column, ...] | str = ()
    listed: bool = False  # a place in a list, which is often empty
    carrier: tuple[Column, ...] = ()
    technology: tuple[Column, ...] = ()

    def columns(self, role: str) -> tuple[Column, ...]:
        """The columns that name the "station", the "beam", the "carrier" or the "technology"."""
        given = getattr(self, role)
        return given if isinstance(given, tuple) else ()


def named_sources(header: list[str], log: LogSettings) -> list[Source]:
    """The columns whose names say which beam or station they hold."""
    if given := log.beam_columns or log.station_columns:
        return _sources_like(given, header, are_beams=bool(log.beam_columns))
    found = []
    for number, name in enumerate(header):
        beam, rest = _cut(name, _BEAM)
        station, rest = _cut(rest, _STATION)
        unit = _unit(rest) if beam or station else None
        if unit is not None:
            found.append(Source(Column(number, name, unit), station or (), beam or ()))
    return [source for source in found if source.beam] or found


def _sources_like(template: str, header: list[str], *, are_beams: bool) -> list[Source]:
    """The columns that match a template such as "pwr_*". The star names the beam or station."""
    before, after = template.split("*")
    unit = any_unit(f"{before} {after}".strip(" _-"), f"(?:{names.MEASURE})?", _UNITS)
    pattern = f"{re.escape(before)}(.+){re.escape(after)}"
    found = []
    for number, name in enumerate(header):
        if match := re.fullmatch(pattern, name, re.IGNORECASE):
            column = Column(number, name, unit)
            if are_beams:
                found.append(Source(column, beam=match[1]))
            else:
                found.append(Source(column, station=match[1]))
    return found


def numbered_sources(header: list[str]) -> list[Source]:
    """Columns such as pwr_0, pwr_1, or plain 0, 1, taken as beams."""
    found = []
    for number, name in enumerate(header):
        beam, rest = _cut(name, r"[(\[]?(\d+)[)\]]?")
        unit = _unit(rest) if beam else None
        if unit is not None:
            found.append(Source(Column(number, name, unit), beam=beam))
    return found if len(found) > 1 else []


def are_percentiles(sources: list[Source]) -> bool:
    numbers = {int(str(source.beam)) for source in sources}
    return numbers <= _PERCENTILES and (50 in numbers or numbers == {100 - n for n in numbers})


def _cut(name: str, pattern: str) -> tuple[str, str]:
    """What the pattern's group holds, and the name without the pattern."""
    if match := re.search(pattern, name, re.IGNORECASE):
        return match[match.lastindex or 0], f"{name[: match.start()]} {name[match.end() :]}"
    return "", name


def _unit(rest: str) -> str | None:
    return unit_in(re.sub(r"[(\[]\s*[)\]]", "", rest), f"(?:{names.MEASURE})?", _UNITS)


def find_slots(header: list[str]) -> list[Slot]:
    """The places of a list of cells or beams, such as NCell1 with NRxLev1."""
    found: dict[tuple, Slot] = defaultdict(dict)
    for number, name in enumerate(header):
        text = re.sub(_NO_PART_OF_FIELD, " ", name.casefold())
        digits = re.findall(r"\d+", text)
        letters = re.sub(r"[\W\d_]", "", text)
        rest, marks = re.subn(_NEIGHBOUR_MARK, "", letters)
        is_neighbour = bool(marks or re.search(names.NEIGHBOUR, name.casefold()))
        is_numbered = digits and rest and "scell" not in normalised(name)
        field = next((f for f, end in _FIELDS.items() if re.search(f"({end})$", rest)), None)
        if field and (is_neighbour or is_numbered):
            slot = found[is_neighbour, *digits[-1:], _bracketed(name)]
            # A cell's name is often left empty beside its number.
            if field not in slot or "rsrp" in rest or "name" in slot[field].name.lower():
                slot[field] = Column(number, name, any_unit(name, names.MEASURE, _UNITS))
    return [slot for slot in found.values() if "value" in slot and slot.keys() - {"value", *_KINDS}]


def _bracketed(name: str) -> str:
    """The technology in a name's brackets, as in "RSRP (LTE detected) - 1". Each has its list."""
    return names.technology_in("".join(re.findall(r"[(\[].*?[)\]]", name)))


def listed_sources(slots: list[Slot], serving: Source | None) -> list[Source]:
    """The slots that measure what the serving cell's column does, and name cells as it does."""
    ours = serving.station if serving else ()
    fields: list[tuple[str, ...]] = [("pci",), ("station",), ("node", "cell"), ("cell",)]
    if len(ours) == 2:
        fields = [("node", "cell")]
    elif ours and isinstance(ours, tuple) and re.search(names.PCI, normalised(ours[0].name)):
        fields = [("pci",), ("station",)]
    elif ours and isinstance(ours, tuple) and re.search(names.CELL, normalised(ours[0].name)):
        fields = [("cell",), ("station",)]
    technology = _technology(slots, serving)
    found = []
    for slot in slots:
        if serving and _quantity(slot["value"]) != _quantity(serving.value):
            continue
        if technology and names.technology_in(slot["value"].name) not in ("", technology):
            continue
        beam = (slot["beam"],) if "beam" in slot else ()
        if named := next((each for each in fields if slot.keys() >= {*each}), None):
            ids = tuple(slot[field] for field in named)
            kinds = {kind: (slot[kind],) for kind in _KINDS if kind in slot}
            found.append(Source(slot["value"], ids, beam, listed=True, **kinds))
        elif slot.keys() - _KINDS == {"value", "beam"}:
            station, _ = _cut(slot["value"].name, _STATION)  # as in "gNB1 RSRP" and "gNB1 beam"
            found.append(Source(slot["value"], station or ours, beam, listed=True))
    return found


def _technology(slots: list[Slot], serving: Source | None) -> str:
    """The serving cell's technology; without a serving cell, the newest that is listed."""
    if serving:
        return names.technology_in(serving.value.name)
    found = {names.technology_in(slot["value"].name) for slot in slots}
    return next((name for name in ("NR", "LTE", "UMTS") if name in found), "")


def _quantity(column: Column) -> str:
    if column.is_rate:
        return "rate"
    other = re.search("rssi|si?nr|rsrq|qual|loss", normalised(column.name))
    return other[0] if other else "power"
