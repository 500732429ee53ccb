"""Numbers and names for the beams of a road's files."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from plql.core.amounts import listed
from plql.core.errors import InputError
from plql.road.radio_map import MAX_BEAMS, RadioMap


class Beam(NamedTuple):
    station: str
    beam: str
    technology: str = ""  # empty where the log does not say
    carrier: str = ""


Beams = dict[Beam, int]  # numbered as they are met


def number_of(beam: Beam, beams: Beams) -> int:
    if beams.setdefault(beam, len(beams)) >= MAX_BEAMS:
        raise InputError(f"has over {MAX_BEAMS:,} beams, the limit: check the beam column")
    return beams[beam]


def named(
    beams: Beams, like: RadioMap | None, notes: list[str]
) -> tuple[list[tuple[str, str]], np.ndarray]:
    """The different (station, beam), and which of them each of `beams` is.

    A PCI is reused on other carriers and by other technologies. Where that happens, the name tells
    them apart, as in 11@6200. Against a run, its names are used.
    """
    technologies: dict[str, list[str]] = defaultdict(list)
    carriers: dict[tuple[str, str], list[str]] = defaultdict(list)
    for station, technology, carrier in dict.fromkeys((b.station, *b[2:]) for b in beams):
        if technology and technology not in technologies[station]:
            technologies[station].append(technology)
        if carrier:
            carriers[station, technology].append(carrier)
    theirs = set(like.station_names.tolist() if like else ())
    names, split, merged = [], set(), set()
    for station, beam, technology, carrier in beams:
        its_technologies, its_carriers = technologies[station], carriers[station, technology]
        # A row that leaves one out gets the first that the station had.
        technology = technology or next(iter(its_technologies), "")
        carrier = carrier or next(iter(its_carriers), "")
        ours = _name(
            station, technology * (len(its_technologies) > 1), carrier * (len(its_carriers) > 1)
        )
        known = (_name(station, t, c) for t in (technology, "") for c in (carrier, ""))
        name = next((name for name in known if name in theirs), ours)
        names.append((name, beam))
        if name != station:
            split.add(name)
        elif ours != station:
            merged.add(ours)
    if split:
        shown = listed(sorted(split), 8)
        notes.append(f"one id on several carriers or technologies, so kept apart: {shown}")
    if merged:
        shown = listed(sorted(merged), 8)
        notes.append(f"warning: the run does not tell these apart, so they are joined: {shown}")
    numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
    return list(numbers), np.array([numbers[name] for name in names], np.uint16)


def _name(*parts: str) -> str:
    return "@".join(filter(None, parts))
