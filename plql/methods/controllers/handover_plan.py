"""Which station `planner` takes on a recorded drive: what it measures now, against what lies ahead.

For each station it forecasts the rate over the next few steps. The forecast begins at the last
measurement, and fades into the rate that training saw at each place. Backward induction over those
steps then says whether a handover pays. The constants come from cross-validation on training
drives: see benchmarks/tuning.py.
"""

import math
from typing import Annotated, NamedTuple, Protocol

import numpy as np

from plql.core.jit import inline, record_type, routine
from plql.methods.controllers.greedy import Greedy
from plql.methods.controllers.learned import Conditions
from plql.methods.controllers.survey import Scale, above_floor_db
from plql.road.coverage import NO_LINK, heading, link_of, within_reach
from plql.road.radio_map import LEVELS, NULL
from plql.road.world import Moment, Probes, VehicleState

_STEPS = 12


class Tuning(NamedTuple):
    """Times are in *periods*: the time between samples, or a handover's if that is longer."""

    fresh: float = 0.95  # the weight of a measurement of the very moment that is forecast
    lasts: float = 6.0  # the time in which that weight falls to 1 / e
    bias_weight: float = 0.5  # of how much better than usual a station has lately been
    bias_over: float = 6.0  # the time over which that is averaged,
    bias_lasts: float = 40.0  # and in which it is forgotten


class Station(Protocol):
    """What is remembered of it on this drive."""

    at_s: Annotated[float, "<f8"]  # when it was last measured
    beam: Annotated[int, "<i8"]  # the strongest one then; before that, any
    beam_gbps: Annotated[float, "<f8"]
    is_new: Annotated[bool, "?"]  # training never heard that beam there, nor a better one
    gbps: Annotated[float, "<f8"]  # of its best beam then, whether or not that was measured
    bias_gbps: Annotated[float, "<f8"]
    unusual: Annotated[int, "<i8"]  # 1 if it then gave twice its usual rate, -1 if half, else 0
    unusual_s: Annotated[float, "<f8"]  # and for how long it had done so
    # For one decision:
    telling: Annotated[float, "<f8"]  # how much its most telling measurement says; -1 for none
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
    measured: Annotated[int, "<i8"]  # how many of `measured` are in use


class Outlook(NamedTuple):
    """By itself, it is the policy of a `planner` that was trained without probes."""

    table: Greedy
    mean_gbps: np.ndarray  # [direction, links] what the table was planned on
    typical_gbps: float  # of a zone's best link, which is what a handover's cost is counted in
    scale: Scale
    rates_gbps: np.ndarray  # [LEVELS]
    beam_station: np.ndarray  # [beams], of which the table may lack the last
    handover_s: float
    cost_s: float  # of a handover, beyond its outage
    by_sample: bool
    probe_age: int
    tuning: Tuning
    stations: np.ndarray
    clock: np.ndarray  # [1]
    measured: np.ndarray  # of one sample
    usual_gbps: np.ndarray  # [the step before, _STEPS, the step after][stations] a buffer
    forecast_gbps: np.ndarray  # [stations] likewise

    def begin_drive(self, probes: Probes, count: int) -> None:
        for station in self.stations:
            station.at_s, station.gbps, station.bias_gbps, station.unusual = -np.inf, 0.0, 0.0, 0
        for beam in range(len(self.beam_station) - 1, NULL, -1):
            self.stations[self.beam_station[beam]].beam = beam
        self.clock[0].sample_s, self.clock[0].measured = np.inf, 0
        for entry in range(count):
            _note(self, probes.beam[entry], probes.value[entry])

    def observe_moment(self, vehicle: VehicleState, moment: Moment) -> None:
        clock = self.clock[0]
        clock.time_s, clock.last_time_s = moment.time_s, moment.last_time_s
        clock.along_m, clock.last_along_m = moment.along_m, moment.last_along_m
        # A pause in the log must not pass for its usual step.
        clock.sample_s = min(max(moment.time_s - moment.last_time_s, 1e-6), 2 * clock.sample_s)
        if not np.isnan(moment.last_value):
            _note(self, vehicle.beam, moment.last_value)
        if not self.probe_age:
            _update(self, vehicle, clock.last_time_s, clock.last_along_m)

    def decide(self, vehicle: VehicleState, probes: Probes, count: int) -> int:
        clock = self.clock[0]
        for entry in range(count):
            _note(self, probes.beam[entry], probes.value[entry])
        if self.probe_age:
            _update(self, vehicle, clock.last_time_s, clock.last_along_m)
        else:
            _update(self, vehicle, clock.time_s, clock.along_m)
        station = self.stations[_best_station(self, vehicle)]
        if station.is_new and station.at_s >= clock.last_time_s:
            return station.beam
        return station.beam if station.usual_beam == NULL else station.usual_beam

    def memory(self) -> list[tuple[np.ndarray, int]]:
        """The arrays that it carries to the next decision, each with how many entries it uses."""
        return [(self.stations, len(self.stations)), (self.clock, 1)]


def outlook(table: Greedy, mean_gbps: np.ndarray, scale: Scale, conditions: Conditions) -> Outlook:
    network = conditions.network
    assert network
    zone, way = table.stand_in.T
    best_gbps = np.maximum.reduceat(mean_gbps, table.coverage.first_link[:-1], axis=1)
    stations = network.beam_station.max() + 1
    return Outlook(
        table,
        mean_gbps,
        float(best_gbps[way, zone].mean()),
        scale,
        *network,
        conditions.by_sample,
        conditions.probe_age,
        Tuning(),
        stations=np.zeros(stations, record_type(Station)),
        clock=np.zeros(1, record_type(Clock)),
        # The initial access, the probes and its own beam may all show one sample.
        measured=np.zeros(2 * len(network.beam_station) + 1, record_type(Measured)),
        usual_gbps=np.zeros((_STEPS + 2, stations)),
        forecast_gbps=np.zeros(stations),
    )


@inline
def place_at(table: Greedy, zone: int, direction: int) -> tuple[int, int]:
    """The zone and the direction of the table that stand for those."""
    zone = min(max(zone, 0), table.coverage.zones - 1)
    return table.stand_in[zone, direction, 0], table.stand_in[zone, direction, 1]


@inline
def link_here(policy: Outlook, vehicle: VehicleState, beam: int) -> int:
    """NO_LINK if training did not hear the beam here."""
    return _link(policy.table, place_at(policy.table, vehicle.zone, vehicle.direction)[0], beam)


@inline
def _link(table: Greedy, zone: int, beam: int) -> int:
    known = beam < len(table.coverage.beam_station) and within_reach(table.coverage, zone, beam)
    return link_of(table.coverage, zone, beam) if known else NO_LINK


@inline
def _period_s(policy: Outlook) -> float:
    return max(policy.clock[0].sample_s, policy.handover_s)


@routine
def _note(policy: Outlook, beam: int, value: float) -> None:
    """Between two levels' middles the rate is interpolated, since the next value will differ."""
    clock, rates = policy.clock[0], policy.rates_gbps
    levels = above_floor_db(policy.scale, value) / policy.scale.level_db + 0.5
    gbps = 0.0
    if levels >= 0.5 and value != policy.scale.nothing:
        levels = min(max(levels, 1.0), LEVELS - 1.0)
        level = min(int(levels), LEVELS - 2)
        gbps = rates[level] + (levels - level) * (rates[level + 1] - rates[level])
    if clock.measured < len(policy.measured):
        policy.measured[clock.measured].beam, policy.measured[clock.measured].gbps = beam, gbps
        clock.measured += 1


@routine
def _look_up(policy: Outlook, along_m: float, direction: int, usual_gbps: np.ndarray) -> None:
    """Write each station's usual rate at that place, and note its beam."""
    coverage = policy.table.coverage
    zone, direction = place_at(policy.table, int(along_m // coverage.zone_m), direction)
    usual_gbps[:] = 0
    for link in range(coverage.first_link[zone], coverage.first_link[zone + 1]):
        beam, gbps = coverage.link_beam[link], policy.mean_gbps[direction, link]
        number = policy.beam_station[beam]
        if beam != NULL and gbps >= usual_gbps[number]:
            usual_gbps[number], policy.stations[number].usual_beam = gbps, beam


@routine
def _update(policy: Outlook, vehicle: VehicleState, time_s: float, along_m: float) -> None:
    """Take in the measurements that were noted, which are of one sample."""
    table, clock, usual = policy.table, policy.clock[0], policy.usual_gbps[0]
    measured, clock.measured = policy.measured[: clock.measured], 0
    zone, way = place_at(table, int(along_m // table.coverage.zone_m), vehicle.direction)
    _look_up(policy, along_m, vehicle.direction, usual)
    for each in measured:
        station = policy.stations[policy.beam_station[each.beam]]
        station.telling, station.beam_gbps = -1.0, -1.0
    for each in measured:
        number, link = policy.beam_station[each.beam], _link(table, zone, each.beam)
        station = policy.stations[number]
        beam_usual = 0.0 if link == NO_LINK else policy.mean_gbps[way, link]
        if each.gbps > station.beam_gbps:
            station.beam, station.beam_gbps = each.beam, each.gbps
            station.is_new = link == NO_LINK and each.gbps > usual[number]
        # A station's beams rise and fall together, and a strong one shows that best.
        if each.gbps + beam_usual > station.telling:
            station.telling = each.gbps + beam_usual
            station.gbps = max(usual[number] + each.gbps - beam_usual, 0.0)
    for each in measured:
        number = policy.beam_station[each.beam]
        if policy.stations[number].telling >= 0:
            _remember(policy, policy.stations[number], usual[number], time_s)


@inline
def _remember(policy: Outlook, station: Station, usual_gbps: float, time_s: float) -> None:
    """Compare a station that was just measured with its usual rate."""
    gbps = station.gbps = min(max(station.gbps, station.beam_gbps), policy.rates_gbps[-1])
    since_s, period_s = time_s - station.at_s, _period_s(policy)
    station.bias_gbps *= _bias_left(policy, since_s - policy.clock[0].sample_s)
    gain = 1 - math.exp(-min(since_s / period_s, 1.0) / policy.tuning.bias_over)
    station.bias_gbps += gain * (gbps - usual_gbps - station.bias_gbps)
    unusual = 0
    if abs(gbps - usual_gbps) > max(gbps, usual_gbps, policy.rates_gbps[2]) / 2:
        unusual = 1 if gbps > usual_gbps else -1
    station.unusual_s = station.unusual_s + since_s if unusual * station.unusual > 0 else 0.0
    station.unusual, station.at_s, station.telling = unusual, time_s, -1.0


@inline
def _bias_left(policy: Outlook, after_s: float) -> float:
    return math.exp(-max(after_s, 0.0) / (policy.tuning.bias_lasts * _period_s(policy)))


@routine
def _forecast(policy: Outlook, step: int, time_s: float) -> None:
    """Each station's rate in that step, whose middle is at `time_s`."""
    tuning, usual = policy.tuning, policy.usual_gbps
    for number in range(NULL + 1, len(policy.stations)):
        station = policy.stations[number]
        # Few drives place a station's edge only roughly, so the steps on either side count too.
        gbps = (usual[step, number] + usual[step + 1, number] + usual[step + 2, number]) / 3
        if station.at_s > -np.inf and (gbps or station.gbps):
            age_s = time_s - station.at_s
            gbps += tuning.bias_weight * _bias_left(policy, age_s) * station.bias_gbps
            # The longer that a cell has been new or gone, the longer it will stay so.
            lasts_s = tuning.lasts * (_period_s(policy) + station.unusual_s)
            gbps = min(max(gbps, 0.0), policy.rates_gbps[-1])
            gbps += tuning.fresh * math.exp(-age_s / lasts_s) * (station.gbps - gbps)
        policy.forecast_gbps[number] = gbps


@routine
def _best_station(policy: Outlook, vehicle: VehicleState) -> int:
    clock, stations, gbps = policy.clock[0], policy.stations, policy.forecast_gbps
    # The steps must last long enough to repay a handover.
    step_s = max(_period_s(policy), (policy.handover_s + policy.cost_s) / 2)
    if not policy.by_sample:
        step_s = max(step_s, policy.table.coverage.zone_m / max(vehicle.speed_mps, 1))
    step_m = heading(vehicle.direction) * vehicle.speed_mps * step_s
    middle = (1 - clock.sample_s / step_s) / 2  # of a step, past that of its first sample
    for station in stations:
        station.usual_beam, station.worth_gbit = NULL, 0.0
    for step in range(_STEPS, -1, -1):  # the nearest last, so that its beams are those that stay
        along_m = clock.along_m + step * step_m
        _look_up(policy, along_m, vehicle.direction, policy.usual_gbps[step + 1])

    for step in range(_STEPS - 1, -1, -1):
        _forecast(policy, step, clock.time_s + (step + middle) * step_s)
        for number in range(NULL + 1, len(stations)):
            stations[number].worth_gbit += gbps[number] * step_s
        if step:
            after_gbit = _best_handover(policy, True)[1]
            for station in stations:
                station.worth_gbit = max(station.worth_gbit, after_gbit)
    held = policy.beam_station[vehicle.beam]
    best, after_gbit = _best_handover(policy, held != NULL)
    return best if held == NULL or after_gbit > stations[held].worth_gbit + 1e-6 else held


@inline
def _best_handover(policy: Outlook, costs: bool) -> tuple[int, float]:
    """The station to go to in the step that was last forecast, and its worth. Joining is free."""
    best, best_gbit = NULL + 1, -np.inf
    for number in range(NULL + 1, len(policy.stations)):
        outage_gbit = policy.forecast_gbps[number] * policy.handover_s
        gbit = policy.stations[number].worth_gbit
        gbit -= costs * (outage_gbit + policy.typical_gbps * policy.cost_s)
        if gbit > best_gbit:
            best, best_gbit = number, gbit
    return best, best_gbit
