"""A user's policy: Python functions of Gymnasium's observation and info."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from plql.core.errors import InputError
from plql.road.radio_map import NULL
from plql.road.steppers.stepper import OBSERVED, Stepper, as_array
from plql.scoring.scenarios.policy_info import Info, PolicyInfo

Beams = Sequence[int] | np.ndarray
ChooseBeam = Callable[[np.ndarray, Info], int | Beams]
ChooseProbes = Callable[[np.ndarray, Info], Beams]


class Functions(NamedTuple):
    """A user's controller. It answers a stepper as a compiled one answers the loop."""

    policy: ChooseBeam
    probe: ChooseProbes | None
    begin_drive: Callable[[], object] | None
    budget: int | str | None  # network.probes
    info: PolicyInfo
    end_drive: Callable[[], object] = lambda: None  # on recorded drives

    def choose(self, stepper: Stepper) -> int:
        return int(self.answer(stepper).flat[0])

    def answer(self, stepper: Stepper) -> np.ndarray:
        """A beam, or a ranking that begins with the beam to take."""

        def look() -> tuple[np.ndarray, Info]:
            return self.info.with_new_beams(*stepper.look())

        if self.begin_drive and stepper.totals.time_s == 0:
            self.begin_drive()
        if self.probe and stepper.asks_before_deciding:
            stepper.probe(0, self.probe(*look()))
        answer = _checked(self.policy(*look()), stepper)
        if self.probe and stepper.asks_after_deciding:
            observation, info = look()
            observation[OBSERVED.index("beam")] = answer.flat[0]
            stepper.probe_next(0, self.probe(observation, info))
        return answer


def _checked(answer: int | Beams, stepper: Stepper) -> np.ndarray:
    if as_array(answer).dtype.kind not in "iuf":
        raise InputError(
            f"the policy returned {answer!r}: it must return a beam's number, or a list of them"
        )
    beams = np.ravel(answer).tolist()
    if np.ndim(answer):
        every = range(NULL, len(stepper.mask))
        if np.ndim(answer) > 1 or not 0 < len(beams) == len(set(beams).intersection(every)):
            raise InputError(
                f"the policy returned {answer!r}: a ranking lists beams by their numbers, up to "
                f"{every[-1]}, each once and the best first"
            )
    allowed = np.flatnonzero(stepper.mask).tolist()
    if beams[0] not in allowed:
        zone = stepper.state[0]
        raise InputError(f"the policy chose {beams[0]!r} in zone {zone}: choose from {allowed}")
    return np.array(beams if np.ndim(answer) else beams[0], np.int64)
