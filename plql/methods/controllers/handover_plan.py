"""Which station `planner` and `bayes` take: what they measure now, against what lies ahead.

For each station it forecasts the rate over the next few steps. The forecast begins at the last
measurement, and fades into the rate that training saw at each place:

    rate(t) = usual(t) + fresh x exp(-age / lasts) x (measured - usual(t))

where `usual` includes a fading part of how much better than usual the station has lately been.
Backward induction over those steps then says whether a handover pays:

    worth(k, s) = max(stay(k, s), best over s' of stay(k, s') - outage and cost)
    stay(k, s) = rate(k, s) x step + worth(k + 1, s)

The constants come from cross-validation on training drives: see benchmarks/tuning.py.
"""

import math
from typing import Annotated, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from plql.core.jit import inline, record_type, routine
from plql.methods.controllers.greedy import Greedy
from plql.methods.controllers.learned import Conditions
from plql.methods.controllers.scale import Scale, above_floor_db
from plql.road.coverage import NO_LINK, Coverage, heading, link_of, within_reach
from plql.road.radio_map import LEVELS, NULL
from plql.road.world import Moment, Probes, VehicleState, sample_s_of

_STEPS = 12


class Tuning(NamedTuple):
    """Times are in *periods*: the time between samples, or a handover's if that is longer."""

    fresh: float = 0.95  # the weight of a measurement of the very moment that is forecast
    lasts: float = 6.0  # the time in which that weight falls to 1 / e
    bias_weight: float = 0.5  # of how much better than usual a station has lately been
    bias_over: float = 6.0  # the time over which that is averaged,
    bias_lasts: float = 40.0  # and in which it is forgotten


class Station(Protocol):
    """What a vehicle remembers of a station on this drive."""

    at_s: Annotated[float, "<f8"]  # when it was last measured
    beam: Annotated[int, "<i8"]  # the strongest one then; before that, any
    beam_gbps: Annotated[float, "<f8"]
    is_new: Annotated[bool, "?"]  # training never heard that beam there, nor a better one
    gbps: Annotated[float, "<f8"]  # of its best beam then, whether or not that was measured
    bias_gbps: Annotated[float, "<f8"]
    unusual: Annotated[int, "<i8"]  # 1 if it then gave twice its usual rate, -1 if half, else 0
    unusual_s: Annotated[float, "<f8"]  # and for how long it had done so
    # For one decision:
    evidence: Annotated[float, "<f8"]  # how much its best measurement says; -1 if it has none
    usual_beam: Annotated[int, "<i8"]  # its best in training, at the nearest place that has one
    worth_gbit: Annotated[float, "<f8"]  # of the steps to come, holding it


class Measured(Protocol):
    beam: Annotated[int, "<i8"]
    gbps: Annotated[float, "<f8"]


class Clock(Protocol):
    time_s: Annotated[float, "<f8"]
    last_time_s: Annotated[float, "<f8"]
    along_m: Annotated[float, "<f8"]
    last_along_m: Annotated[float, "<f8"]
    sample_s: Annotated[float, "<f8"]  # the usual time between samples
    measured: Annotated[int, "<i8"]  # how many of the buffer `measured` are in use


_STATION = record_type(Station)
_CLOCK = record_type(Clock)


class _Buffers(NamedTuple):
    """They hold nothing from one decision to the next."""

    measured: np.ndarray  # of one sample
    usual_gbps: np.ndarray  # [the step before, _STEPS, the step after][stations]
    forecast_gbps: np.ndarray  # [stations]


class Zones(NamedTuple):
    """Where usual rates are known. It is all that a plan needs of a `Greedy`."""

    coverage: Coverage
    stand_in: np.ndarray


Table = TypeVar("Table", bound=Greedy | Zones)


class HandoverPolicy(NamedTuple, Generic[Table]):
    """By itself, it is the policy of a `planner` that was trained without probes."""

    table: Table
    mean_gbps: np.ndarray  # [direction, links] what the table was planned on
    typical_gbps: float  # of a zone's best link, which is what a handover's cost is counted in
    scale: Scale
    rates_gbps: np.ndarray  # [LEVELS]
    handover_s: float
    cost_s: float  # of a handover, beyond its outage
    by_sample: bool
    probe_age: int
    tuning: Tuning
    buffers: _Buffers

    def controller(self, beam_station: np.ndarray) -> "HandoverPlanner":
        stations = np.zeros(len(self.buffers.forecast_gbps), _STATION)
        assert beam_station.max() < len(stations)  # kernels check no bounds
        return HandoverPlanner(self, beam_station, stations, clock=np.zeros(1, _CLOCK))


def handover_policy(
    table: Table, mean_gbps: np.ndarray, scale: Scale, conditions: Conditions
) -> HandoverPolicy[Table]:
    network = conditions.network
    assert network
    zone, direction = table.stand_in.T
    best_gbps = np.maximum.reduceat(mean_gbps, table.coverage.first_link[:-1], axis=1)
    stations = network.beam_station.max() + 1
    buffers = _Buffers(
        # The initial access, the probes and its own beam may all show one sample.
        measured=np.zeros(2 * len(network.beam_station) + 1, record_type(Measured)),
        usual_gbps=np.zeros((_STEPS + 2, stations)),
        forecast_gbps=np.zeros(stations),
    )
    return HandoverPolicy(
        table=table,
        mean_gbps=mean_gbps,
        typical_gbps=float(best_gbps[direction, zone].mean()),
        scale=scale,
        rates_gbps=network.rates_gbps,
        handover_s=network.handover_s,
        cost_s=network.handover_cost_s,
        by_sample=conditions.by_sample,
        probe_age=conditions.probe_age,
        tuning=Tuning(),
        buffers=buffers,
    )


class HandoverPlanner(NamedTuple):
    """One vehicle's controller."""

    policy: HandoverPolicy
    beam_station: np.ndarray  # [beams], of which the table may lack the last
    stations: np.ndarray
    clock: np.ndarray  # [1]

    def begin_drive(self, probes: Probes, count: int) -> None:
        for station in self.stations:
            station.at_s = -np.inf
            station.gbps = 0.0
            station.bias_gbps = 0.0
            station.unusual = 0
        for beam in range(len(self.beam_station) - 1, NULL, -1):
            self.stations[self.beam_station[beam]].beam = beam
        self.clock[0].sample_s = np.inf
        self.clock[0].measured = 0
        for entry in range(count):
            _note(self, probes.beam[entry], probes.value[entry])

    def observe_moment(self, vehicle: VehicleState, moment: Moment) -> None:
        clock = self.clock[0]
        clock.time_s = moment.time_s
        clock.last_time_s = moment.last_time_s
        clock.along_m = moment.along_m
        clock.last_along_m = moment.last_along_m
        # A pause in the log must not pass for its usual step.
        clock.sample_s = min(sample_s_of(moment), 2 * clock.sample_s)
        if not np.isnan(moment.last_value):
            _note(self, moment.last_beam, moment.last_value)
        if not self.policy.probe_age:
            _update(self, vehicle, clock.last_time_s, clock.last_along_m)

    def decide(self, vehicle: VehicleState, probes: Probes, count: int) -> int:
        clock = self.clock[0]
        for entry in range(count):
            _note(self, probes.beam[entry], probes.value[entry])
        if self.policy.probe_age:
            _update(self, vehicle, clock.last_time_s, clock.last_along_m)
        else:
            _update(self, vehicle, clock.time_s, clock.along_m)
        station = self.stations[_best_station(self, vehicle)]
        if station.is_new and station.at_s >= clock.last_time_s:
            return station.beam
        return station.beam if station.usual_beam == NULL else station.usual_beam

    def rank_beams(
        self, vehicle: VehicleState, probes: Probes, count: int, worths: np.ndarray
    ) -> None:
        """By their usual rates."""
        coverage = self.policy.table.coverage
        zone, direction = place_at(self.policy.table, vehicle.zone, vehicle.direction)
        for link in range(coverage.first_link[zone], coverage.first_link[zone + 1]):
            worths[coverage.link_beam[link]] = self.policy.mean_gbps[direction, link]


@inline
def place_at(table: Greedy | Zones, zone: int, direction: int) -> tuple[int, int]:
    """The zone and the direction of the table that stand for those."""
    zone = min(max(zone, 0), table.coverage.zones - 1)
    return table.stand_in[zone, direction, 0], table.stand_in[zone, direction, 1]


@inline
def known_link(table: Greedy | Zones, zone: int, beam: int) -> int:
    """The beam's link in a zone of the table, or NO_LINK if training did not hear it there."""
    known = beam < len(table.coverage.beam_station) and within_reach(table.coverage, zone, beam)
    return link_of(table.coverage, zone, beam) if known else NO_LINK


@inline
def _period_s(planner: HandoverPlanner) -> float:
    return max(planner.clock[0].sample_s, planner.policy.handover_s)


@routine
def _note(planner: HandoverPlanner, beam: int, value: float) -> None:
    """Keep a measurement as a rate. That is interpolated, since the next value will differ."""
    scale = planner.policy.scale
    rates_gbps = planner.policy.rates_gbps
    levels = above_floor_db(scale, value) / scale.level_db + 0.5
    gbps = 0.0
    if levels >= 0.5 and value != scale.nothing:
        levels = min(max(levels, 1.0), LEVELS - 1.0)
        level = min(int(levels), LEVELS - 2)
        gbps = rates_gbps[level] + (levels - level) * (rates_gbps[level + 1] - rates_gbps[level])
    clock = planner.clock[0]
    measured = planner.policy.buffers.measured
    if clock.measured < len(measured):
        measured[clock.measured].beam = beam
        measured[clock.measured].gbps = gbps
        clock.measured += 1


@routine
def _look_up(
    planner: HandoverPlanner, along_m: float, direction: int, usual_gbps: np.ndarray
) -> None:
    """Write each station's usual rate at that place, and note its beam."""
    policy = planner.policy
    coverage = policy.table.coverage
    zone, direction = place_at(policy.table, int(along_m // coverage.zone_m), direction)
    usual_gbps[:] = 0
    for link in range(coverage.first_link[zone], coverage.first_link[zone + 1]):
        beam = coverage.link_beam[link]
        number = planner.beam_station[beam]
        if beam != NULL and policy.mean_gbps[direction, link] >= usual_gbps[number]:
            usual_gbps[number] = policy.mean_gbps[direction, link]
            planner.stations[number].usual_beam = beam


@routine
def _update(planner: HandoverPlanner, vehicle: VehicleState, time_s: float, along_m: float) -> None:
    """Take in the measurements that were noted, which are of one sample."""
    policy = planner.policy
    measured = policy.buffers.measured[: planner.clock[0].measured]
    planner.clock[0].measured = 0
    usual_gbps = policy.buffers.usual_gbps[0]
    _look_up(planner, along_m, vehicle.direction, usual_gbps)
    zone = int(along_m // policy.table.coverage.zone_m)
    zone, direction = place_at(policy.table, zone, vehicle.direction)
    for each in measured:
        station = planner.stations[planner.beam_station[each.beam]]
        station.evidence = -1.0
        station.beam_gbps = -1.0
    for each in measured:
        number = planner.beam_station[each.beam]
        station = planner.stations[number]
        link = known_link(policy.table, zone, each.beam)
        beam_usual_gbps = 0.0 if link == NO_LINK else policy.mean_gbps[direction, link]
        if each.gbps > station.beam_gbps:
            station.beam = each.beam
            station.beam_gbps = each.gbps
            station.is_new = link == NO_LINK and each.gbps > usual_gbps[number]
        # A station's beams rise and fall together, and a strong one shows that best.
        if each.gbps + beam_usual_gbps > station.evidence:
            station.evidence = each.gbps + beam_usual_gbps
            station.gbps = max(usual_gbps[number] + each.gbps - beam_usual_gbps, 0.0)
    for each in measured:
        number = planner.beam_station[each.beam]
        if planner.stations[number].evidence >= 0:
            _remember(planner, planner.stations[number], usual_gbps[number], time_s)


@inline
def _remember(planner: HandoverPlanner, station: Station, usual_gbps: float, time_s: float) -> None:
    """Compare a station that was just measured with its usual rate."""
    policy = planner.policy
    gbps = min(max(station.gbps, station.beam_gbps), policy.rates_gbps[-1])
    since_s = time_s - station.at_s
    station.bias_gbps *= _bias_left(planner, since_s - planner.clock[0].sample_s)
    gain = 1 - math.exp(-min(since_s / _period_s(planner), 1.0) / policy.tuning.bias_over)
    station.bias_gbps += gain * (gbps - usual_gbps - station.bias_gbps)
    unusual = 0
    if abs(gbps - usual_gbps) > max(gbps, usual_gbps, policy.rates_gbps[2]) / 2:
        unusual = 1 if gbps > usual_gbps else -1
    station.unusual_s = station.unusual_s + since_s if unusual * station.unusual > 0 else 0.0
    station.unusual = unusual
    station.gbps = gbps
    station.at_s = time_s
    station.evidence = -1.0


@inline
def _bias_left(planner: HandoverPlanner, after_s: float) -> float:
    return math.exp(-max(after_s, 0.0) / (planner.policy.tuning.bias_lasts * _period_s(planner)))


@routine
def _forecast(planner: HandoverPlanner, step: int, time_s: float) -> None:
    """Write each station's rate in that step, whose middle is at `time_s`."""
    policy = planner.policy
    tuning = policy.tuning
    usual = policy.buffers.usual_gbps
    for number in range(NULL + 1, len(planner.stations)):
        station = planner.stations[number]
        # Few drives place a station's edge only roughly, so the steps on either side count too.
        gbps = (usual[step, number] + usual[step + 1, number] + usual[step + 2, number]) / 3
        if station.at_s > -np.inf and (gbps or station.gbps):
            age_s = time_s - station.at_s
            gbps += tuning.bias_weight * _bias_left(planner, age_s) * station.bias_gbps
            # The longer that a cell has been new or gone, the longer it will stay so.
            lasts_s = tuning.lasts * (_period_s(planner) + station.unusual_s)
            gbps = min(max(gbps, 0.0), policy.rates_gbps[-1])
            gbps += tuning.fresh * math.exp(-age_s / lasts_s) * (station.gbps - gbps)
        policy.buffers.forecast_gbps[number] = gbps


@routine
def _best_station(planner: HandoverPlanner, vehicle: VehicleState) -> int:
    policy = planner.policy
    clock = planner.clock[0]
    stations = planner.stations
    # The steps must last long enough to repay a handover.
    step_s = max(_period_s(planner), (policy.handover_s + policy.cost_s) / 2)
    if not policy.by_sample:
        step_s = max(step_s, policy.table.coverage.zone_m / max(vehicle.speed_mps, 1))
    step_m = heading(vehicle.direction) * vehicle.speed_mps * step_s
    middle = (1 - clock.sample_s / step_s) / 2  # of a step, past that of its first sample
    for station in stations:
        station.usual_beam = NULL
        station.worth_gbit = 0.0
    for step in range(_STEPS, -1, -1):  # the nearest last, so that its beams are those that stay
        along_m = clock.along_m + step * step_m
        _look_up(planner, along_m, vehicle.direction, policy.buffers.usual_gbps[step + 1])

    for step in range(_STEPS - 1, -1, -1):
        _forecast(planner, step, clock.time_s + (step + middle) * step_s)
        for number in range(NULL + 1, len(stations)):
            stations[number].worth_gbit += policy.buffers.forecast_gbps[number] * step_s
        if step:
            _, after_gbit = _best_handover(planner, True)
            for station in stations:
                station.worth_gbit = max(station.worth_gbit, after_gbit)
    held = planner.beam_station[vehicle.beam]
    best, after_gbit = _best_handover(planner, held != NULL)  # joining is free
    return best if held == NULL or after_gbit > stations[held].worth_gbit + 1e-6 else held


@inline
def _best_handover(planner: HandoverPlanner, costs: bool) -> tuple[int, float]:
    """The station to go to in the step that was last forecast, and its worth."""
    policy = planner.policy
    best = NULL + 1
    best_gbit = -np.inf
    for number in range(NULL + 1, len(planner.stations)):
        gbit = planner.stations[number].worth_gbit
        if costs:
            outage_gbit = policy.buffers.forecast_gbps[number] * policy.handover_s
            gbit -= outage_gbit + policy.typical_gbps * policy.cost_s
        if gbit > best_gbit:
            best = number
            best_gbit = gbit
    return best, best_gbit
