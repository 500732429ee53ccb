"""The policy of a run that learned from drives, deciding for any number of live vehicles."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from plql.core.config import Settings
from plql.core.jit import inline, kernel, specialised
from plql.logs.levels import thresholds
from plql.methods.controllers.beam_choice import Following
from plql.methods.controllers.greedy import Observation
from plql.methods.controllers.handover_plan import Outlook
from plql.methods.update_rules.agent import Agent, State
from plql.road.controller import Policy, begin_drive, choose_probes, decide_on_drive
from plql.road.radio_map import NULL, RadioMap
from plql.road.world import VEHICLE, Moment, Probes, VehicleState, empty_probes, measure_all
from plql.scoring.scenarios.recorded_drives import recorded_conditions

_SPARE_BEAMS = 64  # for those that a vehicle hears and training did not


class Served(NamedTuple):
    policy: Policy
    beam_station: np.ndarray  # the policy's own array, with any spare beams at the end


def with_all_beams(radio_map: RadioMap) -> RadioMap:
    """A beam that only the held-out drives heard is known to exist, as it is in their replay."""
    return radio_map.held_out or radio_map


def served(agent: Agent, state: State, radio_map: RadioMap, settings: Settings) -> Served:
    """With a count of probes there are no spare beams: the policy would spend probes on them."""
    conditions = recorded_conditions(radio_map, settings, radio_map)
    known = with_all_beams(radio_map).beam_station
    assert conditions.network
    spare = _SPARE_BEAMS if settings.network.probes in (None, 0, "all") else 0
    beam_station = np.r_[known, known.max() + 1 + np.arange(spare)].astype(np.int32)
    network = conditions.network._replace(beam_station=beam_station)
    return Served(agent.make_policy(state, conditions._replace(network=network)), beam_station)


@dataclass
class Memory:
    """What one vehicle's policy remembers of its drive."""

    beam_station: np.ndarray
    key: int  # picks among equal beams
    saved: list[bytes] = field(default_factory=list)
    to_probe: np.ndarray | None = None  # None before the first decision


class _LastSample(NamedTuple):
    """All that a live vehicle has of a `World`: what it measured at its last tick."""

    value: np.ndarray  # [beams] -inf where nothing was heard
    thresholds: np.ndarray
    moment: np.ndarray

    def measure(self, vehicle: VehicleState, probes: Probes, count: int) -> None:
        for entry in range(count):
            probes.value[entry] = self.value[probes.beam[entry]]
            probes.level[entry] = _level(self, probes.value[entry])

    def measure_all(self, vehicle: VehicleState, probes: Probes, ago: int) -> int:
        count = 0
        for beam, value in enumerate(self.value):
            if value > -np.inf:
                probes.beam[count], probes.value[count] = beam, value
                probes.level[count], count = _level(self, value), count + 1
        return count

    def moment_of(self, vehicle: VehicleState) -> Moment:
        own = np.nan if vehicle.beam == NULL else np.float64(self.value[vehicle.beam])
        return Moment(self.moment[0], self.moment[1], self.moment[2], self.moment[3], own)


class Decider:
    """There is one policy. A vehicle's memory is put into it for each decision."""

    def __init__(self, served: Served, radio_map: RadioMap) -> None:
        self._policy, self._beam_station = served
        self._first_stations, self.beams = self._beam_station.copy(), len(self._beam_station)
        edges = thresholds(radio_map.level_edges)
        self._sample = _LastSample(np.zeros(self.beams, np.float32), edges, np.zeros(4))
        self._probes, self._state = empty_probes(self.beams), np.zeros(5, np.int64)
        self._fixed = self._sample, self._policy, np.zeros(1, VEHICLE), self._state, self._probes
        self._decide = specialised(_decide, *self._fixed, 0)
        self._bytes = [array.view(np.uint8).data for array, _ in self._remembered()]

    def empty_memory(self, key: int) -> Memory:
        return Memory(self._first_stations.copy(), key)

    def decide(
        self,
        memory: Memory,
        state: Observation,
        moment: tuple[float, float, float, float],
        heard: dict[int, float],
    ) -> int:
        """The beam to take. `moment` begins as a `Moment` does; `heard` is of its last sample."""
        self._sample.value[:], self._sample.moment[:] = -np.inf, moment
        for number, db in heard.items():
            self._sample.value[number] = db
        self._state[:], self._beam_station[:] = (*state[:4], memory.key), memory.beam_station
        asked = -1
        if memory.to_probe is not None:
            self._probes.beam[: (asked := len(memory.to_probe))] = memory.to_probe
            for saved, place in zip(memory.saved, self._bytes, strict=True):
                place[: len(saved)] = saved
        beam, asked = self._decide(*self._fixed, asked)
        memory.saved = [array[:used].tobytes() for array, used in self._remembered()]
        memory.to_probe = self._probes.beam[:asked].copy()
        return beam

    def _remembered(self) -> list[tuple[np.ndarray, int]]:
        return self._policy.memory() if isinstance(self._policy, Following | Outlook) else []


@inline
def _level(sample: _LastSample, value: float) -> int:
    level = 0
    for threshold in sample.thresholds:
        level += value >= threshold
    return level


@kernel
def _decide(
    sample: Any,  # a _LastSample
    policy: Policy,
    vehicles: np.ndarray,
    state: np.ndarray,
    probes: Probes,
    asked: int,
) -> tuple[int, int]:
    """The beam, and how many probes the next decision wants. `asked` is -1 on a new drive."""
    v = vehicles[0]
    v.zone, v.direction, v.speed_mps = state[0], state[1], state[2]
    v.beam, v.key = state[3], state[4]
    v.level = _level(sample, sample.value[v.beam])
    if asked < 0:
        begin_drive(policy, probes, measure_all(sample, v, probes, 0))
    beam, _, _ = decide_on_drive(sample, policy, v, probes, asked, asked >= 0)
    return beam, choose_probes(policy, v, probes)
