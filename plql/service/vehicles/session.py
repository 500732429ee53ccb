"""What a connection's vehicles share: the road, the policy, and the way to the eNodeB."""

import threading
import warnings
from bisect import bisect_left
from collections.abc import Mapping
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from plql.core.config import validate
from plql.core.errors import InputError
from plql.methods.controllers.greedy import Greedy, Observation, no_stand_ins
from plql.methods.controllers.learned import table_policy
from plql.methods.controllers.load_aware import no_load
from plql.methods.controllers.runner import PolicyRunner, Seen
from plql.road.coverage import for_python, is_handover, nearest_speed
from plql.road.locator import Beam, Locator
from plql.road.radio_map import LEVELS, NULL
from plql.road.reports import packed
from plql.road.simulated.trip import build_road
from plql.service.numbering import ConnectionNumbers
from plql.service.vehicles.coordinates import RoadAxis
from plql.service.vehicles.rates import Rates
from plql.service.vehicles.sender import ReportSender

_NUMBERS = (int, float, np.number, np.bool_)
_LEVELS = frozenset(range(LEVELS))


class Decision(NamedTuple):
    read_at: int  # how many updates the table had seen
    state: Observation
    probed: dict[int, int]
    action: int


class EpochResult(NamedTuple):
    data_gbit: float
    duration_s: float
    level: int
    next_zone: int | None  # None: the trip has ended
    next_speed_mps: int


class ClientSession:
    def __init__(self, sender: ReportSender) -> None:
        self.sender, info = sender, sender.info
        self.radio_map, self.coverage = info.radio_map, for_python(info.coverage)
        settings = validate(info.settings)
        self.road = build_road(self.radio_map, settings)._replace(coverage=self.coverage)
        self.locator, self.axis = Locator(self.radio_map), RoadAxis(self.radio_map)
        self.probes = settings.network.probes_of(self.radio_map.most_beams())
        self.shares = settings.network.sharing != "none"
        self.rates = Rates(self.road.rates_gbps, info.levels_above)
        is_own = settings.agent.name == "own"  # no built-in agent tells vehicles apart
        self.numbers = ConnectionNumbers(info.settings["run.learners"] if is_own else None)
        self.lock, self.closed = threading.RLock(), False
        self._load = no_load(info.coverage, settings.network.sharing)
        self._made_of: tuple[Any, Any] = None, None
        # Compile now, so that no vehicle waits for numba.
        self.decide(Observation(0, 0, self.coverage.min_speed_mps, NULL, 0), {}, 0)

    def decide(self, state: Observation, probed: dict[int, int], key: int) -> Decision:
        """`probed` is {beam: level}."""
        with self.lock:
            runner, read_at = self._current_runner(), int(self.sender.table.applied)
            seen: Seen = {}
            if probed:
                probed = self._usable(probed, state, runner)
                seen = {n: (level, level) for n, level in probed.items()}
            if self.sender.plan:
                served = self.sender.served()
                self._load.served[:] = np.bincount(self._load.resource, served, len(served))
            state, action = runner.decide(state, seen, key, self.sender.epsilon)
        return Decision(read_at, state, probed, action)

    def to_probe(self, state: Observation) -> list[Beam]:
        with self.lock:
            return [self.locator.beams[n] for n in self._current_runner().to_probe(state) if n]

    def report(self, vehicle: int, decision: Decision, outcome: EpochResult) -> None:
        """`vehicle` is one of `numbers`."""
        zone, direction, speed_mps, held, last_level = decision.state
        done = outcome.next_zone is None
        most_gbit = self.rates.most_gbps_at[outcome.level] * outcome.duration_s
        data_gbit = min(outcome.data_gbit, most_gbit)
        where = zone, held, decision.action, zone if done else outcome.next_zone
        facts = direction, speed_mps, last_level, outcome.next_speed_mps, outcome.level, done
        with self.lock:
            number = self.sender.posted % 2**32
            transition: Any = data_gbit, outcome.duration_s, number, vehicle, *where, *facts
            self.sender.post(decision.read_at, packed(transition, decision.probed, self.probes))

    def outage_s(self, held: int, action: int) -> float:
        return float(self.road.handover_s * is_handover(self.coverage, held, action))

    def covers(self, zone: int, beam: int) -> bool:
        first, after = self.coverage.first_link[zone : zone + 2]
        beams = self.coverage.link_beam  # each zone has one at least, and they are sorted
        return beams[bisect_left(beams, beam, first, after - 1)] == beam

    def speed_for_deciding(self, speed_mps: float) -> int:
        """The table's nearest. One that is well outside it is counted, unless it is a crawl."""
        nearest = nearest_speed(self.coverage, speed_mps)
        known_mps = nearest + self.coverage.speed_shift_mps
        if speed_mps >= 1 and abs(speed_mps - known_mps) > 1 + known_mps / 2:
            self.sender.odd_speeds += 1
            if self.sender.odd_speeds == 1:
                warnings.warn(
                    f"a vehicle is at {speed_mps:g} m/s, and the service decides for it as at "
                    f"{known_mps:g}, the nearest in its table. If that is common, check the "
                    "unit, or serve with another traffic.speed_mps and traffic.speed_spread_mps",
                    stacklevel=4,
                )
        return nearest

    def checked_probes(self, probes: Mapping[Beam, int] | None) -> dict[int, int]:
        if probes is None:
            return {}
        if not isinstance(probes, Mapping):
            raise InputError(f"probes is {probes!r}: must be {{(station, beam): level}}")
        if probes and not self.probes:
            raise InputError("this service takes no probes: serve planner with network.probes set")
        return {self.locator.number(beam): checked_level(level) for beam, level in probes.items()}

    def _usable(
        self, probed: dict[int, int], state: Observation, runner: PolicyRunner
    ) -> dict[int, int]:
        """The probes of the zone's beams. Of more than the budget, those that it wanted."""
        probed = {n: level for n, level in probed.items() if self.covers(state.zone, n)}
        if len(probed) <= self.probes:
            return probed
        wanted = {n: probed[n] for n in runner.to_probe(state) if n in probed} | probed
        return dict(islice(wanted.items(), self.probes))

    def _current_runner(self) -> PolicyRunner:
        """A restarted service has a new table, and it renews its LoadPlan as it learns."""
        view, plan = self.sender.table, self.sender.plan
        if view is not self._made_of[0] or plan is not self._made_of[1]:
            layout, coverage = self.sender.info.layout, self.sender.info.coverage
            table = Greedy(coverage, layout, view.q, no_stand_ins(coverage.zones))
            self._runner = PolicyRunner(table_policy(table, self.probes, plan, self._load))
            self._made_of = view, plan
        return self._runner


def checked_level(level: Any) -> int:
    if not isinstance(level, _NUMBERS) or level not in _LEVELS:
        raise InputError(f"level is {level!r}: must be a whole number from 0 to {LEVELS - 1}")
    return int(level)


def checked_direction(direction: Any) -> int:
    if not isinstance(direction, _NUMBERS) or direction not in (0, 1):
        raise InputError(f"direction is {direction!r}: must be 0 (up the road) or 1 (down)")
    return 1 if direction else 0
