"""A compiled policy that Python asks, one decision at a time."""

import functools
import threading
from collections.abc import Callable, Mapping

import numpy as np

from plql.core.jit import inline, kernel, specialised
from plql.methods.controllers.greedy import Greedy, Observation, epsilon_greedy, observation_in
from plql.methods.controllers.learned import TablePolicy
from plql.road.controller import Policy, begin_drive, choose_probes, observe_moment
from plql.road.world import VEHICLE, Moment, Probes, VehicleState, empty_probes

Seen = Mapping[int, tuple[int, float]]  # {beam: (level, value)}
_PROBES = -1


class PolicyRunner:
    """The policy's table must have stand-ins. Check a state before asking about it."""

    def __init__(self, policy: TablePolicy, beams: int = 0) -> None:
        """`beams` is their count, if there are more than the table has."""
        self.table, self.policy, self._lock = policy.table, policy, threading.Lock()
        self._vehicle, self._state = np.zeros(1, VEHICLE), np.zeros(5, np.int64)
        self._probes = empty_probes(beams or len(self.table.coverage.beam_station))

    def to_probe(self, state: Observation) -> list[int]:
        with self._lock:
            return self._probes.beam[: self._ask(state, _PROBES, 0, 0.0)].tolist()

    def decide(
        self, state: Observation, seen: Seen, key: int, epsilon: float
    ) -> tuple[Observation, int]:
        """The state as the table takes it, and the beam."""
        with self._lock:
            beam = self._ask(state, self._fill(seen), key, epsilon)
            return Observation(*self._state.tolist()), beam

    def observe(self, state: Observation, moment: Moment, initial: Seen | None) -> None:
        """On a recorded drive, once before each decision. With `initial`, a new drive begins."""
        with self._lock:
            self._state[:], count = state, -1 if initial is None else self._fill(initial)
            _observe(self.policy, self._vehicle, self._state, moment, self._probes, count)

    def _fill(self, seen: Seen) -> int:
        probes = self._probes
        for entry, (beam, shown) in enumerate(seen.items()):
            probes.beam[entry], (probes.level[entry], probes.value[entry]) = beam, shown
        return len(seen)

    def _ask(self, state: Observation, count: int, key: int, epsilon: float) -> int:
        self._state[:] = state
        return self._kernel(count, key, epsilon)

    @functools.cached_property
    def _kernel(self) -> Callable[[int, int, float], int]:
        """It takes its types on trust, so it is bound to all its arguments but the numbers."""
        fixed = self.table, self.policy, self._vehicle, self._state, self._probes
        return functools.partial(specialised(_ask, *fixed, 0, 0, 0.0), *fixed)


@inline
def _put(state: np.ndarray, v: VehicleState) -> None:
    v.zone, v.direction, v.speed_mps = state[0], state[1], state[2]
    v.beam, v.level = state[3], state[4]


@kernel
def _observe(
    policy: Policy,
    vehicles: np.ndarray,
    state: np.ndarray,
    moment: Moment,
    probes: Probes,
    count: int,
) -> None:
    _put(state, vehicles[0])
    if count >= 0:
        begin_drive(policy, probes, count)
    observe_moment(policy, vehicles[0], moment)


@kernel
def _ask(
    table: Greedy,
    policy: Policy,
    vehicles: np.ndarray,
    state: np.ndarray,
    probes: Probes,
    count: int,
    key: int,
    epsilon: float,
) -> int:
    v = vehicles[0]
    _put(state, v)
    v.key = key
    if count == _PROBES:
        return choose_probes(policy, v, probes)
    for index, fact in enumerate(observation_in(table, v)):
        state[index] = fact
    return epsilon_greedy(table.coverage, policy, v, probes, count, epsilon)
