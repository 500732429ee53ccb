"""A drive whose samples come one at a time, from a vehicle that is on the road now."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from plql.road.drives.drive_state import Orders, Rules, Start, empty_drive, empty_orders, entering
from plql.road.drives.loop import SPEED_OVER_S, in_handover
from plql.road.drives.measurements import empty_samples
from plql.road.drives.probing import slot_of
from plql.road.radio_map import NULL

_LEAST_SAMPLES = 32  # that a drive has room for


class LiveRoad:
    """What live drives share: the rules and some buffers. One may decide at a time."""

    def __init__(self, rules: Rules, beams: int) -> None:
        """The rules' beams from number `beams` on are spares, for those that the road lacks."""
        assert rules.by_sample and rules.probe_age == 1  # a tick brings the last one's values
        self.beams = beams
        rules = rules._replace(quantised=False)  # a receiver has done that, if at all
        self.buffers = empty_drive(rules, empty_samples(0, len(rules.beam_station)))


class PastSample(NamedTuple):
    """What a vehicle may report of a sample."""

    time_s: float
    position_m: float
    held: int
    measured: list[int]  # the beams


class LiveDrive:
    """One vehicle's. It keeps the samples that its speed needs, and the values of the last.

    After each `add_sample`, let the loop drive on with `state`, `vehicles` and `progress`.
    """

    def __init__(self, road: LiveRoad, key: int, direction: int) -> None:
        self.beam_station = road.buffers.rules.beam_station.copy()
        start = Start(key, direction, first=0, stop=0, next_epoch=0, beams=road.beams)
        self.vehicles, self.progress = entering(1, start)
        self.state = road.buffers._replace(
            rules=road.buffers.rules._replace(beam_station=self.beam_station),
            orders=empty_orders(road.buffers.rules, _LEAST_SAMPLES),
        )
        self._count = 0  # of the samples that it keeps
        self._make_room()

    @property
    def beam(self) -> int:
        return int(self.vehicles["beam"][0])

    @property
    def to_probe(self) -> list[int]:
        """The beams to measure in the sample that came last."""
        orders = self.state.orders
        slot = slot_of(orders, self._count - 1)
        count = orders.counts[slot]
        if count < 0 or self._count < 2:  # ALL or ALWAYS; or the initial access
            return list(range(NULL + 1, self.progress["beams"][0]))
        return orders.beams[slot, :count].tolist()

    @property
    def probes(self) -> int | None:
        """How many served the decision in the sample that came last. None if it had none."""
        taken = self.state.taken[self._count - 1]
        return int(taken["probes"]) if taken["decision"] else None

    def past_sample(self, back: int) -> PastSample:
        """With `back` = 0 the one that came last, and with 1 the one before."""
        state = self.state
        sample = self._count - 1 - back
        marks = state.measured[sample, NULL + 1 : self.progress["beams"][0]]
        return PastSample(
            time_s=state.samples.time_s[sample],
            position_m=state.samples.position_m[sample],
            held=state.taken["beam"][sample],
            measured=[NULL + 1 + index for index in marks.nonzero()[0].tolist()],
        )

    def is_in_handover(self, time_s: float) -> bool:
        return in_handover(time_s, self.progress["flows_from_s"][0])

    def add_beam(self, sibling: int | None) -> int | None:
        """Give a new beam the next spare number, if one is left. `sibling` shares its station."""
        number = int(self.progress["beams"][0])
        if number == len(self.beam_station):
            return None
        if sibling is not None:
            self.beam_station[number] = self.beam_station[sibling]
        self.progress["beams"] += 1
        return number

    def add_sample(
        self, time_s: float, position_m: float, zone: int, heard: Mapping[int, float]
    ) -> None:
        """Go on to a new sample. `heard` has each beam's value in the sample before it."""
        if self._count == len(self.state.samples.time_s):
            self._make_room()
        samples = self.state.samples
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
        samples.level[:count] = self.state.rules.thresholds.searchsorted(
            samples.value[:count], "right"
        )
        # These values are all of the sample before. Earlier samples, and this one, have none.
        samples.first_value[now - 1] = 0
        samples.first_value[now : now + 2] = count
        self.progress["stop"] = self._count

    def _make_room(self) -> None:
        """Move the samples that are still needed to new arrays, with room for as many again."""
        old = self.state.samples
        times_s = old.time_s[: self._count]
        dropped = 0
        if self._count:
            recent = int(times_s.searchsorted(times_s[-1] - SPEED_OVER_S))
            dropped = max(recent - 1, 0)  # the speed may be measured from the sample before those
        kept = slice(dropped, self._count)
        self._count -= dropped
        room = max(2 * self._count, _LEAST_SAMPLES)
        new = empty_samples(room, 0)._replace(
            time_s=_with_room(old.time_s[kept], room),
            position_m=_with_room(old.position_m[kept], room),
            zone=_with_room(old.zone[kept], room),
            beam=old.beam,
            value=old.value,
            level=old.level,
        )
        self.state = self.state._replace(
            samples=new,
            taken=_with_room(self.state.taken[kept], room),
            measured=_with_room(self.state.measured[kept], room),
        )
        if dropped:
            orders = Orders(*(np.roll(each, -dropped, axis=0) for each in self.state.orders))
            self.state = self.state._replace(orders=orders)
            self.progress["sample"] -= dropped
            self.progress["decision"] = np.maximum(self.progress["decision"] - dropped, 0)


def _with_room(rows: np.ndarray, room: int) -> np.ndarray:
    longer = np.zeros((room, *rows.shape[1:]), rows.dtype)
    longer[: len(rows)] = rows
    return longer
