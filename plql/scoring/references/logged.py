"""What the network really did, where the log marks its serving station."""

from itertools import pairwise

import numpy as np

from plql.methods.yardsticks.hindsight import Planned
from plql.road.drives.recorded import initial_values
from plql.road.radio_map import NULL
from plql.scoring.references.reference import Reference
from plql.scoring.scenarios import RecordedDrives


def logged(scenario: RecordedDrives) -> Planned:
    """Where no beam is marked it keeps the last. Until a drive's first mark, it takes that one."""
    drives, world = scenario.radio_map.recorded, scenario.world
    assert drives
    beam = drives.serving.astype(np.int64)
    for drive, (first, stop) in enumerate(pairwise(drives.first_sample)):
        if len(marked := first + np.flatnonzero(beam[first:stop] != NULL)):
            latest = marked.searchsorted(np.arange(first, stop), "right") - 1
            beam[first:stop] = beam[marked[latest.clip(0)]]
        else:
            beam[first:stop] = NULL + 1 + initial_values(world, drive)[NULL + 1 :].argmax()
    return Planned(beam[world.start])


def _where_marked(scenario: RecordedDrives) -> RecordedDrives | None:
    drives = scenario.radio_map.recorded
    return scenario.by_sample if drives and (drives.serving != NULL).any() else None


LOGGED = Reference(
    "logged",
    "what the network really did, at every sample. Two things favour it: the network measured far "
    "more often than the log shows, and a phone always lists its serving cell but may skip others",
    "#0072B2",
    logged,
    (RecordedDrives,),
    where=_where_marked,
)
