"""A vehicle under the service of a radio map. It reports each epoch to the eNodeB."""

import random
from collections.abc import Mapping
from typing import Any

from plql.core.errors import InputError
from plql.methods.controllers.greedy import Observation
from plql.road.coverage import heading, link_of, nearest_speed, zone_time_s
from plql.road.locator import Beam, finite
from plql.road.radio_map import NULL
from plql.road.simulated.trip import epoch_of
from plql.service.vehicles.map_session import Decision, EpochResult, MapSession, checked_level
from plql.service.vehicles.rates import Meter
from plql.service.vehicles.ticks import CheckedTick, OpenEpoch
from plql.service.vehicles.track import STRAY_M, Tick, Track, checked_direction, checked_speed
from plql.service.vehicles.vehicle import Vehicle

_LONGEST = 8  # times the usual; a longer epoch held a wait
_SHORTEST_TICK_S = 0.01  # data comes in packets, so a shorter tick may show any rate


class MapVehicle(Vehicle):
    _session: MapSession

    def __init__(self, session: MapSession, rng: random.Random) -> None:
        super().__init__(session, rng)
        self._decision: Decision | None = None  # of `decide`, until it is reported on
        self._epoch: OpenEpoch | None = None  # of `tick`, likewise
        self._last: CheckedTick | None = None
        self._beam = NULL
        self._to_probe: list[Beam] | None = []  # None: to be worked out when it is asked for
        self._meter = Meter()
        self._number: int | None = None  # in its connection, from its first report on

    @property
    def to_probe(self) -> list[Beam]:
        if self._to_probe is None:
            assert self._epoch
            next_zone = self._epoch.model.next_zone
            ahead = self._epoch.decision.state._replace(zone=next_zone, beam=self._beam)
            self._to_probe = self._session.to_probe(ahead)
        return self._to_probe.copy()

    def decide(
        self,
        position_m: float,
        speed_mps: float,
        direction: int,
        beam: Beam,
        level: int,
        probes: Mapping[Beam, int] | None = None,
    ) -> Beam:
        self._require_present()
        session = self._session
        self._decision = self._decide(
            session.locator.zone(position_m),
            checked_direction(direction),
            checked_speed(speed_mps),
            session.locator.number(beam),
            checked_level(level),
            session.checked_probes(probes),
        )
        self._serve(self._decision.action)
        return session.locator.beams[self._decision.action]

    def report(
        self,
        data_gbit: float,
        duration_s: float,
        level: int,
        position_m: float | None,
        speed_mps: float = 0.0,
        *,
        beam: Beam = None,
    ) -> None:
        self._require_present()
        session = self._session
        decision = self._decision
        if decision is None:
            raise InputError("report: there is no decision to report on; call decide first")
        state = decision.state
        if finite("duration_s", duration_s) < 1e-9:
            raise InputError(f"duration_s is {duration_s!r}: must be above 0")
        session.rates.check(data_gbit, duration_s)
        if beam is not None:
            decision = decision._replace(action=session.locator.number(beam))
            if not session.covers(state.zone, decision.action):
                raise InputError(f"beam {beam!r} does not cover the zone of the decision")
        next_zone = None if position_m is None else session.locator.zone(position_m)
        zones = 1 if next_zone is None else (next_zone - state.zone) * heading(state.direction)
        if not 1 <= zones <= session.coverage.reach:
            raise InputError(
                f"position_m is {position_m!r}: an epoch ends on entering a zone from 1 to "
                f"{session.coverage.reach} ahead (as far as network.handover_s at top speed "
                "allows). Vehicle.tick copes with any position"
            )
        level = checked_level(level)
        next_speed = nearest_speed(session.coverage, checked_speed(speed_mps))

        data_gbit = self._meter.counted(session.rates, data_gbit, duration_s, level, stacklevel=2)
        usual_s = zones * zone_time_s(session.coverage, state.speed_mps)
        outage_s = session.outage_s(state.beam, decision.action)
        if duration_s > _LONGEST * max(usual_s, outage_s):  # as it is, it would outweigh the rest
            data_gbit = data_gbit / (duration_s - outage_s) * max(usual_s - outage_s, 0)
            duration_s = usual_s
        outcome = EpochResult(float(data_gbit), float(duration_s), level, next_zone, next_speed)
        self._report(decision, outcome)
        self._decision = None

    def leave(self, **power: Any) -> None:
        with self._session.lock:
            super().leave(**power)
            if self._number is not None:
                self._session.numbers.give_back(self._number)
                self._number = None

    def _end_trip(self) -> None:
        if self._last:
            self._close_epoch(self._last)
        self._last = None

    def _checked(self, tick: Tick, track: Track) -> CheckedTick:
        session = self._session
        last = self._last
        self._checked_power(tick.power_db, tick.probes_db)
        if last and track.time_s > last.time_s:
            session.rates.check(tick.data_gbit, max(track.time_s - last.time_s, _SHORTEST_TICK_S))
        if not last and self._beyond_m(track.position_m) > STRAY_M:
            session.locator.zone(track.position_m)  # raises, since the unit or origin may be wrong
        return CheckedTick(
            track.time_s,
            track.position_m,
            session.locator.any_zone(track.position_m),
            checked_speed(tick.speed_mps),
            track.direction,
            None if tick.level is None else checked_level(tick.level),
            finite("data_gbit", tick.data_gbit),
            session.checked_probes(tick.probes),
        )

    def _checked_power(self, power_db: Any, probes_db: Any) -> dict[Any, float]:
        if power_db is not None or probes_db:
            raise InputError(
                "this service is of a radio map, and takes level and probes. For power_db, serve "
                "with --online, or a run that learned from drives"
            )
        return {}

    def _advance(self, tick: CheckedTick) -> Beam:
        last = self._last
        epoch = self._epoch
        if last and tick.time_s == last.time_s:  # the same tick again
            return self._session.locator.beams[self._beam]
        direction = tick.direction
        is_due = True
        if last and epoch:
            epoch.add_tick(last.time_s, self._metered(tick, last))
            if not epoch.has_turned(tick):
                direction = epoch.decision.state.direction
                is_due = epoch.level is not None and epoch.is_passed(tick) and not epoch.model.done
        if self._beyond_m(tick.position_m) > STRAY_M:
            self._close_epoch(tick)
            self._beam = NULL
        elif is_due:
            self._open_epoch(tick, direction, self._close_epoch(tick))
        self._last = tick
        self._serve(self._beam if self._gets_data(tick) else NULL)
        return self._session.locator.beams[self._beam]

    def _gets_data(self, tick: CheckedTick) -> bool:
        epoch = self._epoch
        if epoch is None or tick.time_s < epoch.flows_from_s:
            return False
        return epoch.level is None or tick.has_link

    def _metered(self, tick: CheckedTick, last: CheckedTick) -> CheckedTick:
        rates = self._session.rates
        duration_s = max(tick.time_s - last.time_s, _SHORTEST_TICK_S)
        data_gbit = self._meter.counted(rates, tick.data_gbit, duration_s, tick.level, stacklevel=5)
        return tick if data_gbit == tick.data_gbit else tick._replace(data_gbit=data_gbit)

    def _report(self, decision: Decision, outcome: EpochResult) -> None:
        with self._session.lock:
            if self._number is None:
                self._number = self._session.numbers.take()
            self._session.report(self._number, decision, outcome)

    def _close_epoch(self, tick: CheckedTick) -> int:
        """Report the open epoch, if any data could flow in it. Returns its level."""
        epoch = self._epoch
        level = 0
        if epoch:
            next_speed = nearest_speed(self._session.coverage, tick.speed_mps)
            if outcome := epoch.outcome(self._session, next_speed):
                self._report(epoch.decision, outcome)
                level = outcome.level
        self._epoch = None
        self._to_probe = []
        return level

    def _open_epoch(self, tick: CheckedTick, direction: int, level: int) -> None:
        session = self._session
        zone = min(max(tick.zone, 0), session.coverage.zones - 1)
        decision = self._decide(zone, direction, tick.speed_mps, self._beam, level, tick.probed)
        state = decision.state
        link = link_of(session.coverage, zone, decision.action)
        model = epoch_of(
            session.road, state.zone, state.direction, state.speed_mps, state.beam, link
        )
        self._epoch = OpenEpoch(
            decision,
            model,
            flows_from_s=tick.time_s + session.outage_s(self._beam, decision.action),
            furthest_m=tick.position_m,
            zones=int(abs(model.next_zone - zone)),
            heading=int(heading(direction)),
        )
        self._beam = decision.action
        self._to_probe = None if session.probes and not model.done else []

    def _decide(
        self,
        zone: int,
        direction: int,
        speed_mps: float,
        beam: int,
        level: int,
        probed: dict[int, int],
    ) -> Decision:
        if self._session.shares:
            self._serve(NULL)  # it is no load on itself
        speed = self._session.speed_for_deciding(speed_mps)
        state = Observation(zone, direction, speed, beam, level)
        return self._session.decide(state, probed, self._rng.getrandbits(63))
