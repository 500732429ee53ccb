"""Which samples of its training drives `planner` keeps as examples.

Its filter follows a vehicle along whole drives. So of a log that is too large it keeps fewer
drives, and not fewer samples of each. Only where a few drives are too large does it skip samples.
"""

import math
from typing import NamedTuple

import numpy as np

NO_SLOT = -1
_MOST_VALUES = 2**21  # examples x beams
_LEAST_DRIVES = 16
_GOLDEN = (math.sqrt(5) - 1) / 2
_TRIPS_FOR_OTHERS = 3  # on the drives that are kept, for each trip that is drawn from all
_TRANSITIONS_AN_EXAMPLE = 4  # each reports one sample at random, so this finds nearly all


class SurveyMemory(NamedTuple):
    drives: np.ndarray  # the numbers of those that are kept
    slots: np.ndarray  # [samples] where each one's example is kept, or NO_SLOT

    @property
    def examples(self) -> int:
        return int(self.slots.max(initial=NO_SLOT)) + 1

    @property
    def enough_transitions(self) -> int:
        """For a survey to fill it."""
        return _TRANSITIONS_AN_EXAMPLE * self.examples

    def trips(self, drives: int) -> np.ndarray:
        """What vehicles draw from, of that many drives. All of them count in the links' rates."""
        if len(self.drives) == drives:
            return self.drives
        return np.r_[np.arange(drives), np.resize(self.drives, _TRIPS_FOR_OTHERS * drives)]


NO_MEMORY = SurveyMemory(drives=np.empty(0, np.int64), slots=np.empty(0, np.int64))


def survey_memory(first_sample: np.ndarray, beams: int, *, whole_drives: bool) -> SurveyMemory:
    """For drives that begin at those samples. Without `whole_drives`, it thins all alike."""
    sizes = np.diff(first_sample)
    # However many are taken in this order, they spread over the log, and over both directions.
    order = np.argsort(np.arange(len(sizes)) * _GOLDEN % 1)
    fitting = np.count_nonzero(sizes[order].cumsum() * beams < _MOST_VALUES)
    drives = np.sort(order[: max(fitting, _LEAST_DRIVES)] if whole_drives else order)
    is_kept = np.isin(np.arange(len(sizes)), drives).repeat(sizes)
    thinning = 1 + is_kept.sum() * beams // _MOST_VALUES
    return SurveyMemory(drives, np.where(is_kept, (is_kept.cumsum() - 1) // thinning, NO_SLOT))
