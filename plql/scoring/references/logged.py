"""What the network really did, where the log marks its serving station."""

from itertools import pairwise

import numpy as np

from plql.methods.yardsticks.hindsight import Planned
from plql.road.drives.measurements import Samples
from plql.road.radio_map import NULL
from plql.scoring.references.reference import Reference
from plql.scoring.scenarios import RecordedDrives


def logged(scenario: RecordedDrives) -> Planned:
    """Where no beam is marked it keeps the last. Until a drive's first mark, it takes that one."""
    drives = scenario.radio_map.recorded
    assert drives
    beam = drives.serving.astype(np.int64)
    for first, stop in pairwise(drives.first_sample):
        marked = first + np.flatnonzero(beam[first:stop] != NULL)
        if len(marked):
            latest = marked.searchsorted(np.arange(first, stop), "right") - 1
            beam[first:stop] = beam[marked[latest.clip(0)]]
        else:
            beam[first:stop] = _strongest(scenario.world.samples, first)
    return Planned(beam[scenario.world.epochs.start])


def _strongest(samples: Samples, sample: int) -> int:
    """The strongest beam of a sample. Among equals, or if none was heard, the lowest."""
    indices = slice(*samples.first_value[sample : sample + 2])
    values = np.full(int(samples.beam[indices].max(initial=NULL + 1)) + 1, -np.inf)
    values[samples.beam[indices]] = samples.value[indices]
    return NULL + 1 + int(values[NULL + 1 :].argmax())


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
