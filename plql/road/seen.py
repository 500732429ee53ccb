"""Whether a score is on drives that were learned from."""

import numpy as np

from plql.road.drives.fingerprint import Series, fingerprint
from plql.road.radio_map import RadioMap

# For a map's notes, if the fault lies within its log.
REPEATED = (
    "warning: drives that are scored repeat some that were learned from, so the score is too "
    "high; keep each drive only once in the log"
)


def has_seen(training_map: RadioMap, scored_map: RadioMap) -> bool:
    """Whether the logs of two maps have a drive in common, or a stretch of one."""
    ours = training_map.fingerprint
    theirs = scored_map.fingerprint
    if ours is None or theirs is None:  # as in a run's held-out drives, or an earlier release's run
        if not (training_map.recorded and scored_map.recorded):
            return False
        ours = fingerprint([Series.of(training_map.recorded)])
        theirs = fingerprint([Series.of(scored_map.recorded)])
    return np.intersect1d(ours, theirs).size > 0  # numpy 2.0's `isin` overflows on such numbers
