"""Numbers and names for the beams of a road's files."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from plql.amounts import listed
from plql.errors import InputError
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
    heard: dict[tuple[str, ...], dict[str, None]] = defaultdict(dict)
    for station, _, technology, carrier in beams:
        heard[station,][technology] = heard[station, technology][carrier] = None
    theirs, names = set(like.station_names.tolist() if like else ()), []
    for station, beam, technology, carrier in beams:
        technologies, carriers = (
            [*filter(None, heard[k])] for k in ((station,), (station, technology))
        )
        # A row that leaves one out gets the first that the station had.
        technology, carrier = (
            technology or "".join(technologies[:1]),
            carrier or "".join(carriers[:1]),
        )
        ours = _name(station, technology * (len(technologies) > 1), carrier * (len(carriers) > 1))
        known = (_name(station, t, c) for t in (technology, "") for c in (carrier, ""))
        names.append((next((name for name in known if name in theirs), ours), beam))
        if names[-1][0] == station != ours:
            notes.append(f"warning: the run has one station {station}, so {ours} counts as that")
    if split := sorted(
        {name for (name, _), beam in zip(names, beams, strict=True) if name != beam.station}
    ):
        notes.append(
            f"one id on several carriers or technologies, so kept apart: {listed(split, 8)}"
        )
    numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
    return list(numbers), np.array([numbers[name] for name in names], np.uint16)


def _name(*parts: str) -> str:
    return "@".join(filter(None, parts))
