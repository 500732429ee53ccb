"""A table's controller on a radio map, which Python asks one decision at a time."""

import functools
import threading
from collections.abc import Callable, Mapping

import numpy as np

from plql.core.jit import kernel, specialised
from plql.methods.controllers.greedy import Greedy, Observation, epsilon_greedy, observation_in
from plql.methods.controllers.learned import TablePolicy
from plql.road.controller import Controller, choose_probes, controller_of
from plql.road.world import VEHICLE, Probes, empty_probes

_ASK_FOR_PROBES = -1  # in place of a count of probes


class TableRunner:
    """The policy's table must have stand-ins. Check a state before asking about it."""

    def __init__(self, policy: TablePolicy) -> None:
        self._table = policy.table
        self._controller = controller_of(policy, self._table.coverage.beam_station)
        self._lock = threading.Lock()
        self._vehicles = np.zeros(1, VEHICLE)
        self._state = np.zeros(len(Observation._fields), np.int64)
        self._probes = empty_probes(len(self._table.coverage.beam_station))

    def to_probe(self, state: Observation) -> list[int]:
        with self._lock:
            self._state[:] = state
            count = self._kernel(_ASK_FOR_PROBES, 0, 0.0)
            return self._probes.beam[:count].tolist()

    def decide(
        self, state: Observation, levels: Mapping[int, int], key: int, epsilon: float
    ) -> tuple[Observation, int]:
        """The state as the table takes it, and the beam. `levels` has those of the probed beams."""
        with self._lock:
            for entry, (beam, level) in enumerate(levels.items()):
                self._probes.beam[entry] = beam
                self._probes.level[entry] = self._probes.value[entry] = level
            self._state[:] = state
            beam = self._kernel(len(levels), key, epsilon)
            return Observation(*self._state.tolist()), beam

    @functools.cached_property
    def _kernel(self) -> Callable[[int, int, float], int]:
        """It takes its types on trust, so it is bound to all its arguments but the numbers."""
        fixed = self._table, self._controller, self._vehicles, self._state, self._probes
        return functools.partial(specialised(_ask, *fixed, 0, 0, 0.0), *fixed)


@kernel
def _ask(
    table: Greedy,
    controller: Controller,
    vehicles: np.ndarray,
    state: np.ndarray,
    probes: Probes,
    count: int,
    key: int,
    epsilon: float,
) -> int:
    vehicle = vehicles[0]
    vehicle.zone = state[0]
    vehicle.direction = state[1]
    vehicle.speed_mps = state[2]
    vehicle.beam = state[3]
    vehicle.level = state[4]
    vehicle.key = key
    if count == _ASK_FOR_PROBES:
        return choose_probes(controller, vehicle, probes)
    for index, fact in enumerate(observation_in(table, vehicle)):
        state[index] = fact
    return epsilon_greedy(table.coverage, controller, vehicle, probes, count, epsilon)
