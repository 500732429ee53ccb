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
    """The beam's number. A new beam is added to `beams`."""
    if beams.setdefault(beam, len(beams)) >= MAX_BEAMS:
        raise InputError(f"has over {MAX_BEAMS:,} beams, the limit: check the beam column")
    return beams[beam]


def name_beams(
    beams: Beams, like: RadioMap | None, notes: list[str]
) -> tuple[list[tuple[str, str]], np.ndarray]:
    """Return the distinct (station, beam) names, and the index among them of each of `beams`.

    A PCI is reused on other carriers and by other technologies. Where that happens, the name tells
    them apart, as in 11@6200. Against a run, its names are used.
    """
    technologies: dict[str, list[str]] = defaultdict(list)
    carriers: dict[tuple[str, str], list[str]] = defaultdict(list)
    cells = dict.fromkeys((beam.station, beam.technology, beam.carrier) for beam in beams)
    for station, technology, carrier in cells:
        if technology and technology not in technologies[station]:
            technologies[station].append(technology)
        if carrier:
            carriers[station, technology].append(carrier)
    run_names = set(like.station_names.tolist() if like else ())
    names = []
    split = set()
    merged = set()
    for station, beam, technology, carrier in beams:
        its_technologies = technologies[station]
        its_carriers = carriers[station, technology]
        # A row that leaves one out gets the first that the station had.
        technology = technology or next(iter(its_technologies), "")
        carrier = carrier or next(iter(its_carriers), "")
        own_name = _name(
            station,
            technology if len(its_technologies) > 1 else "",
            carrier if len(its_carriers) > 1 else "",
        )
        spellings = (_name(station, t, c) for t in (technology, "") for c in (carrier, ""))
        name = next((name for name in spellings if name in run_names), own_name)
        names.append((name, beam))
        if name != station:
            split.add(name)
        elif own_name != station:
            merged.add(own_name)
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
