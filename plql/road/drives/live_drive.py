"""A drive whose samples come one at a time, from a vehicle that is on the road now."""

from collections.abc import Mapping

import numpy as np

from plql.core.jit import specialised
from plql.road.controller import Policy, controller_of
from plql.road.drives.drive_state import TAKEN, Rules, Start, empty_drive, entering
from plql.road.drives.loop import SPEED_OVER_S, asks_after_deciding, drive_on, in_handover
from plql.road.drives.measurements import empty_samples
from plql.road.radio_map import NULL

_LEAST_SAMPLES = 32  # that a drive has room for


class LiveRoad:
    """What live drives share: the policy, the rules and some buffers. One may decide at a time."""

    def __init__(self, policy: Policy, rules: Rules, beams: int, thresholds: np.ndarray) -> None:
        """The rules' beams from number `beams` on are spares, for those that the road lacks.

        `thresholds` are the least values of levels 1 to 9.
        """
        assert asks_after_deciding(rules)  # a tick brings what was measured at the last one
        self.policy = policy
        self.beams = beams
        self.thresholds = thresholds
        self.buffers = empty_drive(rules, empty_samples(0, len(rules.beam_station)))
        # Compile now, so that no vehicle waits for numba.
        self.drive_on = specialised(drive_on, *LiveDrive(self, key=0, direction=0).arguments())


class LiveDrive:
    """One vehicle's. It keeps the samples that its speed needs, and the values of the last."""

    def __init__(self, road: LiveRoad, key: int, direction: int) -> None:
        self._road = road
        self._beam_station = road.buffers.rules.beam_station.copy()
        self._controller = controller_of(road.policy, self._beam_station)
        start = Start(key, direction, first=0, stop=0, next_epoch=0, beams=road.beams)
        self._vehicles, self._progress = entering(1, start)
        self._state = road.buffers._replace(
            rules=road.buffers.rules._replace(beam_station=self._beam_station),
            ordered=np.zeros_like(road.buffers.ordered),
        )
        self._count = 0  # of the samples that it keeps
        self._make_room()

    @property
    def beam(self) -> int:
        return int(self._vehicles["beam"][0])

    @property
    def to_probe(self) -> list[int]:
        """The beams to measure in the sample that came last."""
        count = self._progress["probe_count"][0]
        if count < 0 or self._count < 2:  # ALL or ALWAYS; or the initial access
            return list(range(NULL + 1, self._progress["beams"][0]))
        return self._state.ordered[:count].tolist()

    def arguments(self) -> tuple[object, ...]:
        """Those of `drive_on`."""
        return self._state, self._controller, self._vehicles, self._progress

    def is_in_handover(self, time_s: float) -> bool:
        return in_handover(time_s, self._progress["flows_from_s"][0])

    def add_beam(self, sibling: int | None) -> int | None:
        """Give a new beam the next spare number, if one is left. `sibling` shares its station."""
        number = int(self._progress["beams"][0])
        if number == len(self._beam_station):
            return None
        if sibling is not None:
            self._beam_station[number] = self._beam_station[sibling]
        self._progress["beams"] += 1
        return number

    def advance(
        self, time_s: float, position_m: float, zone: int, heard: Mapping[int, float]
    ) -> None:
        """Go on to a new sample. `heard` has each beam's value in the sample before it."""
        if self._count == len(self._state.samples.time_s):
            self._make_room()
        samples = self._state.samples
        now = self._count
        samples.time_s[now] = time_s
        samples.position_m[now] = position_m
        samples.zone[now] = zone
        self._count += 1
        if now == 0:
            return
        beams = sorted(heard)
        count = len(beams)
        samples.beam[:count] = beams
        samples.value[:count] = [heard[beam] for beam in beams]
        samples.level[:count] = self._road.thresholds.searchsorted(samples.value[:count], "right")
        # These values are all of the sample before. Earlier samples, and this one, have none.
        samples.first_value[now - 1] = 0
        samples.first_value[now : now + 2] = count
        self._progress["stop"] = self._count
        self._road.drive_on(*self.arguments())

    def _make_room(self) -> None:
        """Move the samples that are still needed to new arrays, with room for as many again."""
        old = self._state.samples
        times_s = old.time_s[: self._count]
        dropped = 0
        if self._count:
            recent = int(times_s.searchsorted(times_s[-1] - SPEED_OVER_S))
            dropped = max(recent - 1, 0)  # the speed may be measured from the sample before those
        kept = slice(dropped, self._count)
        self._count -= dropped
        room = max(2 * self._count, _LEAST_SAMPLES)
        new = empty_samples(room, 0)._replace(beam=old.beam, value=old.value, level=old.level)
        new.time_s[: self._count] = old.time_s[kept]
        new.position_m[: self._count] = old.position_m[kept]
        new.zone[: self._count] = old.zone[kept]
        self._state = self._state._replace(samples=new, taken=np.zeros(room, TAKEN))
        if dropped:
            self._progress["sample"] -= dropped
            self._progress["decision"] = np.maximum(self._progress["decision"] - dropped, 0)
