"""A user's policy: Python functions of Gymnasium's observation and info."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from plql.core.errors import InputError
from plql.road.radio_map import NULL
from plql.road.stepper import OBSERVED, VehicleStepper
from plql.scoring.scenarios.policy_info import Briefing, Info

Beams = Sequence[int] | np.ndarray
ChooseBeam = Callable[[np.ndarray, Info], int | Beams]
ChooseProbes = Callable[[np.ndarray, Info], Beams]


class Functions(NamedTuple):
    policy: ChooseBeam
    probe: ChooseProbes | None
    begin_drive: Callable[[], object] | None
    budget: int | str | None  # network.probes
    briefing: Briefing

    def choose(self, stepper: VehicleStepper) -> int:
        return int(self.answer(stepper).flat[0])

    def answer(self, stepper: VehicleStepper) -> np.ndarray:
        """A beam, or a ranking that begins with the beam to take."""

        def look() -> tuple[np.ndarray, Info]:
            return self.briefing.with_new_beams(*stepper.look())

        if self.begin_drive and not stepper.sums[1]:  # no time has passed
            self.begin_drive()
        if self.probe and not stepper.has_probed(0):
            stepper.probe(0, self.probe(*look()))
        answer = _checked(self.policy(*look()), stepper)
        if self.probe and stepper.probes_ahead:
            observation, info = look()
            observation[OBSERVED.index("beam")] = answer.flat[0]
            stepper.probe_next(0, self.probe(observation, info))
        return answer


def _checked(answer: int | Beams, stepper: VehicleStepper) -> np.ndarray:
    beams, allowed = np.ravel(answer).tolist(), np.flatnonzero(stepper.mask).tolist()
    if np.ndim(answer):
        every = range(NULL, len(stepper.mask))
        if np.ndim(answer) > 1 or not 0 < len(beams) == len(set(beams).intersection(every)):
            raise InputError(
                f"the policy returned {answer!r}: a ranking lists beams by their numbers, up to "
                f"{every[-1]}, each once and the best first"
            )
    if beams[0] not in allowed:
        zone = stepper.state[0]
        raise InputError(f"the policy chose {beams[0]!r} in zone {zone}: choose from {allowed}")
    return np.array(beams if np.ndim(answer) else beams[0], np.int64)
