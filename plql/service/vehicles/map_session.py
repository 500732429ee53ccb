"""What vehicles share under the service of a radio map: the table's policy, and their reports."""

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
from plql.methods.controllers.table_runner import TableRunner
from plql.road.coverage import for_python, is_handover, nearest_speed
from plql.road.locator import Beam
from plql.road.radio_map import LEVELS, NULL
from plql.road.reports import packed
from plql.road.simulated.trip import build_road
from plql.service.numbering import ConnectionNumbers
from plql.service.vehicles.rates import Rates
from plql.service.vehicles.sender import ReportSender
from plql.service.vehicles.session import Session
from plql.service.vehicles.track import NUMBERS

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


class MapSession(Session):
    def __init__(self, sender: ReportSender) -> None:
        info = sender.info
        assert info.on_map
        super().__init__(sender)
        self._on_map = info.on_map
        settings = validate(info.settings)
        self.coverage = for_python(info.on_map.coverage)
        self.road = build_road(self.radio_map, settings)._replace(coverage=self.coverage)
        self.probes = settings.network.probes_of(self.radio_map.most_beams())
        self.shares = settings.network.sharing != "none"
        self.rates = Rates(self.road.rates_gbps, info.on_map.levels_above)
        is_own = settings.agent.name == "own"  # no built-in agent tells vehicles apart
        self.numbers = ConnectionNumbers(info.settings["run.learners"] if is_own else None)
        self._load = no_load(info.on_map.coverage, settings.network.sharing)
        self._make_runner()
        # Compile now, so that no vehicle waits for numba.
        self.decide(Observation(0, 0, self.coverage.min_speed_mps, NULL, 0), {}, 0)

    def decide(self, state: Observation, probed: dict[int, int], key: int) -> Decision:
        """`probed` is {beam: level}."""
        with self.lock:
            runner = self._current_runner()
            read_at = int(self.sender.view.applied)
            if probed:
                probed = self._usable(probed, state, runner)
            if self._plan:
                served = self.sender.served()
                self._load.served[:] = np.bincount(self._load.resource, served, len(served))
            state, action = runner.decide(state, probed, key, self.sender.epsilon)
        return Decision(read_at, state, probed, action)

    def to_probe(self, state: Observation) -> list[Beam]:
        with self.lock:
            return [self.locator.beams[n] for n in self._current_runner().to_probe(state) if n]

    def report(self, vehicle: int, decision: Decision, outcome: EpochResult) -> None:
        """`vehicle` is one of `numbers`."""
        state = decision.state
        most_gbit = self.rates.most_gbps_at[outcome.level] * outcome.duration_s
        with self.lock:
            transition = (  # in the order of `Transition`
                min(outcome.data_gbit, most_gbit),
                outcome.duration_s,
                self.sender.posted % 2**32,
                vehicle,
                state.zone,
                state.beam,
                decision.action,
                state.zone if outcome.next_zone is None else outcome.next_zone,
                state.direction,
                state.speed_mps,
                state.level,
                outcome.next_speed_mps,
                outcome.level,
                outcome.next_zone is None,
            )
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
        self, probed: dict[int, int], state: Observation, runner: TableRunner
    ) -> dict[int, int]:
        """The probes of the zone's beams. Of more than the budget, those that it wanted."""
        probed = {n: level for n, level in probed.items() if self.covers(state.zone, n)}
        if len(probed) <= self.probes:
            return probed
        wanted = {n: probed[n] for n in runner.to_probe(state) if n in probed} | probed
        return dict(islice(wanted.items(), self.probes))

    def _current_runner(self) -> TableRunner:
        """A restarted service has a new table, and it renews its LoadPlan as it learns."""
        if self.sender.view is not self._view or self.sender.published is not self._plan:
            self._make_runner()
        return self._runner

    def _make_runner(self) -> None:
        self._view = self.sender.view
        self._plan = self.sender.published
        on_map = self._on_map
        stand_ins = no_stand_ins(on_map.coverage.zones)
        table = Greedy(on_map.coverage, on_map.layout, self._view.model["q"], stand_ins)
        self._runner = TableRunner(table_policy(table, self.probes, self._plan, self._load))


def checked_level(level: Any) -> int:
    if not isinstance(level, NUMBERS) or level not in _LEVELS:
        raise InputError(f"level is {level!r}: must be a whole number from 0 to {LEVELS - 1}")
    return int(level)
