"""One vehicle of a simulator or a testbed, under a live service."""

import random
from collections.abc import Mapping
from typing import Any

from plql.core.errors import InputError
from plql.methods.controllers.greedy import Observation
from plql.road.coverage import heading, link_of, nearest_speed, zone_time_s
from plql.road.locator import Beam, finite
from plql.road.radio_map import NULL
from plql.road.simulated.trip import epoch_of
from plql.service.vehicles.rates import Meter
from plql.service.vehicles.session import (
    ClientSession,
    Decision,
    EpochResult,
    checked_direction,
    checked_level,
)
from plql.service.vehicles.ticks import STRAY_M, CheckedTick, OpenEpoch
from plql.service.vehicles.track import Tick, Track, checked_speed, extended

_LONGEST = 8  # times the usual; a longer epoch held a wait
_SHORTEST_TICK_S = 0.01  # data comes in packets, so a shorter tick may show any rate


class Vehicle:
    """Call `tick` at each step of a simulation. Or `report` and `decide` in each new zone."""

    def __init__(self, session: ClientSession, rng: random.Random) -> None:
        self._session, self._rng, self._present = session, rng, True
        self._decision: Decision | None = None
        self._epoch: OpenEpoch | None = None
        self._last: CheckedTick | None = None
        self._track: Track | None = None
        self._beam = self._served_by = NULL
        self._to_probe: list[Beam] | None = []
        self._meter = Meter()
        self._number: int | None = None  # in its connection, from its first report on

    def tick(
        self,
        time_s: float,
        position_m: float | None = None,
        speed_mps: float | None = None,
        direction: int | None = None,
        level: int | None = None,
        data_gbit: float = 0.0,
        probes: Mapping[Beam, int] | None = None,
        *,
        power_db: float | None = None,
        probes_db: Mapping[Beam, float | None] | None = None,
        latitude: float | None = None,
        longitude: float | None = None,
    ) -> Beam:
        """The beam to use until the next tick, as (station, beam), or None if there is none.

        A refused tick raises InputError, and changes nothing.

        Args:
            time_s, position_m, speed_mps: the vehicle's clock, place and speed.
            latitude, longitude: in place of the position, on a road whose log had those.
            direction: 0 toward higher positions, 1 toward lower.
            level, data_gbit: on a map, what the held beam brought since the last tick. Without
                a level, the one with the nearest rate is taken, with a warning.
            probes: on a map, the levels that other beams show now.
            power_db, probes_db: for a run that learned from drives, what the held beam and each
                beam of `to_probe` measured at the last tick. None is a beam that was not heard.
        """
        motion, radio = (time_s, position_m, speed_mps, direction), (level, data_gbit, probes)
        tick = Tick(*motion, *radio, power_db, probes_db, latitude, longitude)
        return self._apply(self._prepare(tick))

    @property
    def to_probe(self) -> list[Beam]:
        """The beams worth measuring for the next `tick`."""
        if self._to_probe is None:
            assert self._epoch
            state, model = self._epoch.decision.state, self._epoch.model
            ahead = state._replace(zone=model.next_zone, beam=self._beam)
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
        """The beam to use in this zone, as (station, beam), or None if none covers it.

        `position_m`, `speed_mps`, `direction` and `probes` are as for `tick`. `beam` and `level`
        are those of the last epoch: None and 0 at first.
        """
        session = self._live()
        zone = session.locator.zone(position_m)
        motion = checked_direction(direction), checked_speed(speed_mps)
        held = session.locator.number(beam), checked_level(level)
        self._decision = self._decide(zone, *motion, *held, session.checked_probes(probes))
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
        """Report on the last decision. A refused report raises InputError, and changes nothing.

        Args:
            data_gbit, duration_s, level: what its epoch brought.
            position_m, speed_mps: the vehicle's now. The position is None if it has left the road.
            beam: the one that it used, if that is not the one it was told to.
        """
        session, decision = self._live(), self._decision
        if decision is None:
            raise InputError("report: there is no decision to report on; call decide first")
        coverage, (zone, direction, speed, held, _) = session.coverage, decision.state
        if finite("duration_s", duration_s) < 1e-9:
            raise InputError(f"duration_s is {duration_s!r}: must be above 0")
        session.rates.check(data_gbit, duration_s)
        if beam is not None:
            decision = decision._replace(action=session.locator.number(beam))
            if not session.covers(zone, decision.action):
                raise InputError(f"beam {beam!r} does not cover the zone of the decision")
        next_zone = None if position_m is None else session.locator.zone(position_m)
        zones = 1 if next_zone is None else (next_zone - zone) * heading(direction)
        if not 1 <= zones <= coverage.reach:
            raise InputError(
                f"position_m is {position_m!r}: an epoch ends on entering a zone from 1 to "
                f"{coverage.reach} ahead (as far as network.handover_s at top speed allows). "
                "Vehicle.tick copes with any position"
            )
        level, next_speed = checked_level(level), nearest_speed(coverage, checked_speed(speed_mps))
        data_gbit = self._meter.counted(session.rates, data_gbit, duration_s, level, stacklevel=2)
        usual_s = zones * zone_time_s(coverage, speed)
        outage_s = session.outage_s(held, decision.action)
        if duration_s > _LONGEST * max(usual_s, outage_s):  # as it is, it would outweigh the rest
            gbps = data_gbit / (duration_s - outage_s)
            data_gbit, duration_s = gbps * max(usual_s - outage_s, 0), usual_s
        outcome = EpochResult(float(data_gbit), float(duration_s), level, next_zone, next_speed)
        self._report(decision, outcome)
        self._decision = None

    def leave(self) -> None:
        """Its reports stay with the connection until the service has saved them."""
        with self._session.lock:
            if self._last and not self._session.closed:
                self._close_epoch(self._last)
            if self._number is not None:
                self._session.numbers.give_back(self._number)
                self._number = None
            self._serve(NULL)
            self._session.sender.vehicles -= self._present
            self._present = False

    def _prepare(self, tick: Tick) -> tuple[Track, Any]:
        """Check it, and change nothing. `_apply` takes the result."""
        track = extended(self._track, tick, self._live().axis)
        return track, self._checked(tick, track)

    def _apply(self, prepared: tuple[Track, Any]) -> Beam:
        self._track, checked = prepared
        return self._advance(checked)

    def _checked(self, tick: Tick, track: Track) -> Any:
        session, last = self._session, self._last
        if tick.power_db is not None or tick.probes_db:
            raise InputError(
                "this service is of a radio map, and takes level and probes. For power_db, serve a "
                "run that learned from drives, with --from RUN --frozen"
            )
        time_s, position_m, speed_mps, direction = track.time_s, track.position_m, *tick[2:4]
        if last and time_s > last.time_s:
            session.rates.check(tick.data_gbit, max(time_s - last.time_s, _SHORTEST_TICK_S))
        if not last and self._off_the_road(position_m):
            session.locator.zone(position_m)  # raises, since the unit or the origin may be wrong
        zone = session.locator.any_zone(position_m)
        motion = checked_speed(speed_mps), checked_direction(direction)
        level = None if tick.level is None else checked_level(tick.level)
        radio = level, finite("data_gbit", tick.data_gbit), session.checked_probes(tick.probes)
        return CheckedTick(time_s, position_m, zone, motion[0], motion[1], *radio)

    def _advance(self, tick: CheckedTick) -> Beam:
        session, last, epoch = self._session, self._last, self._epoch
        if last and tick.time_s == last.time_s:  # the same tick again
            return session.locator.beams[self._beam]
        direction, due = tick.direction, True
        if last and epoch:
            epoch.absorb(last.time_s, self._metered(tick, last))
            if not epoch.has_turned(tick):
                direction = epoch.decision.state.direction
                due = epoch.level is not None and epoch.is_passed(tick) and not epoch.model.done
        if self._off_the_road(tick.position_m):
            self._close_epoch(tick)
            self._beam = NULL
        elif due:
            self._open_epoch(tick, direction, self._close_epoch(tick))
        self._last, epoch = tick, self._epoch
        linked = epoch and (epoch.level is None or tick.has_link)
        flows = epoch and linked and tick.time_s >= epoch.flows_from_s
        self._serve(self._beam if flows else NULL)
        return session.locator.beams[self._beam]

    def _metered(self, tick: CheckedTick, last: CheckedTick) -> CheckedTick:
        rates, duration_s = self._session.rates, max(tick.time_s - last.time_s, _SHORTEST_TICK_S)
        data_gbit = self._meter.counted(rates, tick.data_gbit, duration_s, tick.level, stacklevel=5)
        return tick if data_gbit == tick.data_gbit else tick._replace(data_gbit=data_gbit)

    def _report(self, decision: Decision, outcome: EpochResult) -> None:
        with self._session.lock:
            if self._number is None:
                self._number = self._session.numbers.take()
            self._session.report(self._number, decision, outcome)

    def _close_epoch(self, tick: CheckedTick) -> int:
        """Report it. Returns its level."""
        session, epoch = self._session, self._epoch
        outcome = epoch and epoch.outcome(session, nearest_speed(session.coverage, tick.speed_mps))
        if epoch and outcome:
            self._report(epoch.decision, outcome)
        self._epoch, self._to_probe = None, []
        return outcome.level if outcome else 0

    def _open_epoch(self, tick: CheckedTick, direction: int, level: int) -> None:
        session = self._session
        zone = min(max(tick.zone, 0), session.coverage.zones - 1)
        decision = self._decide(zone, direction, tick.speed_mps, self._beam, level, tick.probed)
        link = link_of(session.coverage, zone, decision.action)
        model = epoch_of(session.road, *decision.state[:4], link)
        flows_from_s = tick.time_s + session.outage_s(self._beam, decision.action)
        span = int(abs(model.next_zone - zone)), int(heading(direction))
        self._epoch = OpenEpoch(decision, model, flows_from_s, tick.position_m, *span)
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

    def _serve(self, beam: int) -> None:
        if beam != self._served_by:
            with self._session.lock:
                self._session.sender.move_load(self._served_by, beam)
            self._served_by = beam

    def _off_the_road(self, position_m: float) -> bool:
        start_m, end_m = self._session.locator.ends_m
        return not start_m - STRAY_M <= position_m <= end_m + STRAY_M

    def _live(self) -> ClientSession:
        if not self._present or self._session.closed:
            raise InputError("the vehicle has left, or its connection is closed")
        return self._session
