"""Rules for what names a station."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from plql.core.amounts import listed
from plql.logs.checks.reading import Reading
from plql.logs.columns.names import PCI, normalised, technology_in
from plql.logs.columns.value_columns import power_by_technology
from plql.logs.geometry.positions import Placed
from plql.logs.geometry.samples import repeated_share
from plql.road.description import FEW_SAMPLES

_HIGHEST_PCI = 1007  # in NR; in LTE, 503
_LONG_ID = 1000


def are_ids(reading: Reading) -> Iterator[str]:
    names = sorted({station.split("@")[0] for station, _ in reading.beams})
    columns = [c for file in reading.files for c in file.rows.columns.naming("station")]
    whole = [int(name) for name in names if name.isascii() and name.isdigit() and len(name) < 20]
    if not columns:
        return
    said = f"{columns[0].name!r} holds"
    advice = "choose another column with log.station_column"
    odd = [name for name in names if re.fullmatch(r"-\d+(\.\d+)?|\d+\.\d{3,}", name)]
    if odd == ["-1"]:
        yield f'{said} -1; if that means "unknown", set log.rename = {{ "-1" = "" }}'
    elif odd:
        yield f"{said} numbers such as {odd[0]}, which look like measurements; {advice}"
    elif re.search(PCI, normalised(columns[0].name)) and max(whole, default=0) > _HIGHEST_PCI:
        high = ", ".join(f'"{number}" = ""' for number in whole if number > _HIGHEST_PCI)
        yield (
            f"{said} {max(whole)}, but no PCI is above {_HIGHEST_PCI}; {advice}"
            + (f", or set log.rename = {{ {high} }}" if len(high) < 80 else "")
        )
    elif "0" in names and len(whole) > 1 and sorted(whole)[1] >= _LONG_ID:
        yield (
            f"{said} 0 among long ids, which phones write for an unknown neighbour; {advice}, such "
            'as the PCI, or set log.rename = { "0" = "" }'
        )
    elif len(names) > max(len(reading.value) / 2, 2 * FEW_SAMPLES):
        yield f"{said} {len(names):,} names in {len(reading.value):,} measurements; {advice}"


def one_technology_a_value(reading: Reading) -> Iterator[str]:
    """A row of non-standalone 5G has an LTE cell and an NR cell, each with its power."""
    for file in reading.files:
        source = file.rows.columns.sources[0]
        if isinstance(source.station, str) or not source.station or reading.log.station_column:
            continue
        of_power = technology_in(source.value.name)
        of_cell = technology_in(source.station[-1].name)
        # A cell and a power that both name no technology belong together.
        cells_power = power_by_technology(file.rows.columns.other_powers).get(of_cell)
        mismatched = of_power and of_power != of_cell and (of_cell or cells_power)
        if mismatched and file.rows.technologies != {of_power}:
            advice = (
                f'set log.value_column = "{cells_power.name}", or see' if cells_power else "see"
            )
            yield (
                f"{file.name}: {source.value.name!r} is a power of {of_power}, but "
                f"{source.station[-1].name!r} may name a cell of another technology; "
                f"{advice} log.station_column"
            )


def one_technology(reading: Reading) -> Iterator[str]:
    found = sorted({name for file in reading.files for name in file.rows.technologies})
    if len(found) > 1:
        choices = " or ".join(f'log.technology = "{name}"' for name in found)
        yield f"the powers of {listed(found, 4)} are compared as if they were alike; set {choices}"


def none_merged(reading: Reading) -> Iterator[str]:
    if len(reading.value) < FEW_SAMPLES:
        return
    for file in reading.files:
        if not (file.rows.has_stations or file.samples) and _repeated_share(file) > 1 / 3:
            yield (
                f"{file.name}: many places have several values at once, and no station "
                "column was found; if these are different stations, set log.station_column"
            )


def _repeated_share(file: Placed) -> float:
    heard = np.flatnonzero(file.rows.count > 0)
    keys = file.rows.timing.trip, file.along_m, file.rows.leading_beam()
    return repeated_share(*(key[heard] for key in keys))


def spelt_one_way(reading: Reading) -> Iterator[str]:
    beams = defaultdict(set)
    for station, beam in reading.beams:
        beams[station].add(beam)
    if groups := _alike(set(beams)):
        pairs = (f"{_quoted(name)} = {_quoted(kept)}" for kept, *rest in groups for name in rest)
        yield (
            f"these names look alike, but are kept apart: {listed(map(str, groups), 20)}; "
            f"to join them, set log.rename = {{ {listed(pairs, 20)} }}"
        )
    alike_beams = [(station, group) for station in beams for group in _alike(beams[station])]
    for station, group in alike_beams[:5]:
        yield f"these beams of station {station} look alike, but are kept apart: {group}"


def _alike(names: set[str]) -> list[list[str]]:
    """Group names that differ only in case, signs or one stray byte, with the shortest first."""

    def plain(name: str) -> str:
        # A sign between two digits, or before the first, tells numbers apart.
        return re.sub(r"\\x..|[\W_]+(?!\d)|(?<=\D)[\W_]+", "", name.casefold())

    groups = defaultdict(list)
    known = {plain(name) for name in names}
    for name in sorted(names, key=lambda name: (len(name), name)):
        key = plain(name)
        without_stray = re.sub(r"[^\x00-\x7f]", "", key, count=1)
        if without_stray in known and len(without_stray) > 1:
            key = without_stray
        groups[key].append(name)
    return [group for group in groups.values() if len(group) > 1]


def _quoted(name: str) -> str:
    """Quote a name as TOML does."""
    return json.dumps(name, ensure_ascii=False)
