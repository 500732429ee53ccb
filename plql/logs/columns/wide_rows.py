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


class Source(NamedTuple):
    """A column of measurements, and what names their station and beam: columns, or its own name."""

    value: Column
    station: tuple[Column, ...] | str = ()
    beam: tuple[Column, ...] | str = ()
    listed: bool = False  # a place in a list, which is often empty
    carrier: tuple[Column, ...] = ()
    technology: tuple[Column, ...] = ()


def wide(header: list[str], log: LogSettings) -> list[Source]:
    """The columns whose names say which beam or station they hold."""
    if given := log.beam_columns or log.station_columns:
        before, after = given.split("*")
        shared = any_unit(f"{before} {after}".strip(" _-"), f"(?:{names.MEASURE})?", _UNITS)
        pattern = f"{re.escape(before)}(.+){re.escape(after)}"
        matches = ((n, re.fullmatch(pattern, name, re.IGNORECASE)) for n, name in enumerate(header))
        return [
            Source(Column(n, m[0], shared), *(((), m[1]) if log.beam_columns else (m[1], ())))
            for n, m in matches
            if m
        ]
    found = []
    for number, name in enumerate(header):
        beam, rest = _cut(name, _BEAM)
        station, rest = _cut(rest, _STATION)
        if (beam or station) and (unit := _unit(rest)) is not None:
            found.append(Source(Column(number, name, unit), station or (), beam or ()))
    return [source for source in found if source.beam] or found


def numbered(header: list[str]) -> list[Source]:
    """Columns such as pwr_0, pwr_1, or plain 0, 1, taken as beams."""
    found = []
    for number, name in enumerate(header):
        beam, rest = _cut(name, r"[(\[]?(\d+)[)\]]?")
        if beam and (unit := _unit(rest)) is not None:
            found.append(Source(Column(number, name, unit), (), beam))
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


def slots(header: list[str]) -> list[dict[str, Column]]:
    """The places of a list of cells or beams, such as NCell1 with NRxLev1: columns by field."""
    found: dict[tuple, dict[str, Column]] = defaultdict(dict)
    for number, name in enumerate(header):
        text = re.sub(
            r"(?<!\d)[45]g|layer ?\d|[(\[][^\d)\]]*[)\]]|[\W_]dbm?(?=\W*\d*$)", " ", name.casefold()
        )
        digits, letters = re.findall(r"\d+", text), re.sub(r"[\W\d_]", "", text)
        marks = (
            f"{names.NEIGHBOUR}|^n[bc]?(?=cell|rx|pci|psc|rsrp|ssb|beam|node|level|e?arfcn|tech|$)"
        )
        rest, marked = re.subn(marks, "", letters)
        marked = marked or bool(re.search(names.NEIGHBOUR, name.casefold()))
        field = next((f for f, end in _FIELDS.items() if re.search(f"({end})$", rest)), None)
        if field and (marked or (digits and rest and "scell" not in normalised(name))):
            slot = found[bool(marked), *digits[-1:], _bracketed(name)]
            # A cell's name is often left empty beside its number.
            if field not in slot or "rsrp" in rest or "name" in slot[field].name.lower():
                slot[field] = Column(number, name, any_unit(name, names.MEASURE, _UNITS))
    return [slot for slot in found.values() if "value" in slot and slot.keys() - {"value", *_KINDS}]


def _bracketed(name: str) -> str:
    """A list of each technology may stand side by side, as in "RSRP (LTE detected) - 1"."""
    return names.technology_in("".join(re.findall(r"[(\[].*?[)\]]", name)))


def listed(places: list[dict[str, Column]], serving: Source | None) -> list[Source]:
    """Those places that measure what the serving cell's column does, and name cells as it does."""
    ours = serving.station if serving else ()
    fields: list[tuple[str, ...]] = [("pci",), ("station",), ("node", "cell"), ("cell",)]
    if len(ours) == 2:
        fields = [("node", "cell")]
    elif ours and isinstance(ours, tuple) and re.search(names.PCI, normalised(ours[0].name)):
        fields = fields[:2]
    elif ours and isinstance(ours, tuple) and re.search(names.CELL, normalised(ours[0].name)):
        fields = [("cell",), ("station",)]
    found, technology = [], _technology(places, serving)
    for slot in places:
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
            station = _cut(slot["value"].name, _STATION)[0]  # as in "gNB1 RSRP" and "gNB1 beam"
            found.append(Source(slot["value"], station or ours, beam, listed=True))
    return found


def _technology(places: list[dict[str, Column]], serving: Source | None) -> str:
    """The serving cell's; with none, the newest that is listed."""
    if serving:
        return names.technology_in(serving.value.name)
    found = {names.technology_in(slot["value"].name) for slot in places}
    return next((name for name in ("NR", "LTE", "UMTS") if name in found), "")


def _quantity(column: Column) -> str:
    other = re.search("rssi|si?nr|rsrq|qual|loss", normalised(column.name))
    return "rate" if column.is_rate else other[0] if other else "power"
