"""From a simulator's ticks to the model's epochs.

An epoch is reported as the model has it: with the time that its zones take at the table's speed,
and one level. So a wait at a light counts no more than driving through.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from plql.road.coverage import NO_LINK
from plql.road.drives.loop import INSTANT_S
from plql.road.radio_map import LEVELS
from plql.road.simulated.trip import Epoch
from plql.service.vehicles.map_session import Decision, EpochResult, MapSession
from plql.service.vehicles.track import STRAY_M

_TURN_M = 2.5  # back from its furthest point, a vehicle that says it has turned is believed
_NOT_GIVEN = LEVELS  # the extra level under which ticks without a level are summed


class CheckedTick(NamedTuple):
    time_s: float
    position_m: float
    zone: int  # it may lie off the road
    speed_mps: float
    direction: int
    level: int | None
    data_gbit: float
    probed: dict[int, int]

    @property
    def has_link(self) -> bool:
        return self.data_gbit > 0 if self.level is None else self.level > 0


@dataclass
class OpenEpoch:
    """The epoch that a vehicle is in, with the airtime and the data so far at each level."""

    decision: Decision
    model: Epoch
    flows_from_s: float  # the end of the handover, if there is one
    furthest_m: float
    zones: int  # that it spans
    heading: int  # a plain int: numpy's are slow, and this is asked at every tick
    level: int | None = None  # the last within its zones, once data could flow
    airtime_s: list[float] = field(default_factory=lambda: [0.0] * (LEVELS + 1))
    data_gbit: list[float] = field(default_factory=lambda: [0.0] * (LEVELS + 1))

    def add_tick(self, since_s: float, tick: CheckedTick) -> None:
        """Add what a tick has brought since the one before, which came at `since_s`."""
        if self._behind_m(tick) < 0:
            self.furthest_m = tick.position_m
        airtime_s = tick.time_s - max(since_s, self.flows_from_s)
        # The tick that leaves the epoch may have been measured where the beam no longer covers.
        if airtime_s > INSTANT_S and (self.level is None or not self.is_passed(tick)):
            self.level = _NOT_GIVEN if tick.level is None else tick.level
            self.airtime_s[self.level] += airtime_s
            self.data_gbit[self.level] += tick.data_gbit

    def is_passed(self, tick: CheckedTick) -> bool:
        return (tick.zone - self.decision.state.zone) * self.heading >= self.zones

    def has_turned(self, tick: CheckedTick) -> bool:
        says_so = tick.direction != self.decision.state.direction
        return self._behind_m(tick) > (_TURN_M if says_so else STRAY_M)

    def outcome(self, session: MapSession, next_speed_mps: int) -> EpochResult | None:
        """What the epoch brought, or None if it ended before any data could flow."""
        if self.level is None:
            return None
        model = self.model
        rates = session.rates
        gbps = min(self.data_gbit[self.level] / self.airtime_s[self.level], rates.most_gbps)
        # By the rate of the whole epoch, since data comes in packets.
        level = rates.level_of(gbps) if self.level == _NOT_GIVEN else self.level
        if model.link == NO_LINK:
            level = 0
        if session.shares:  # the table holds the values of beams that are not shared
            gbps = session.road.rates_gbps[level]
        next_zone = None if model.done else model.next_zone
        data_gbit = gbps * model.airtime_s
        return EpochResult(data_gbit, model.duration_s, level, next_zone, next_speed_mps)

    def _behind_m(self, tick: CheckedTick) -> float:
        """How far the tick lies behind the furthest point so far. Negative if it lies beyond."""
        return (self.furthest_m - tick.position_m) * self.heading
