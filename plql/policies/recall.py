"""Using a few probes on a real road, by recalling the training samples that looked the same.

Probes tell where the vehicle really is and what state the street is in, so they inform on the
beams that were not probed as well. Each remembered example is weighted by its place, its
direction, and how well it matches. The constants come from cross-validation on training drives.
"""

import math
from typing import NamedTuple

import numpy as np

from plql.jit import inline
from plql.policies.table import Greedy, locate, observation_in
from plql.qtable.rows import value_of
from plql.road.coverage import is_handover, zone_time_s
from plql.road.radio_map import LEVELS, NULL
from plql.road.trip import after_handover_s
from plql.road.world import Probes, VehicleState

_NEAREST = 400  # examples that a decision looks at
_PLACE_M = 1.5  # about the error of a position
_OTHER_WAY = 0.05  # the weight of an example from the other direction
_MATCH_LEVELS = 0.7  # about the difference between two probes of one situation
_COMMON = 0.8  # the part of a station's mean mismatch that is ignored: gains drift together
_LAST_LEVEL = 0.5  # the weight of the held beam's last level, beside a probe's 1
_MAP = 0.02  # the weight of the zone's mean rate, beside the examples' 1
_CARRIES = 0.7  # the part of a station's mean mismatch that shows in its coming rate
_LASTS_S = 0.1  # how long a station stays better or worse than usual, beyond this zone
_UNHEARD = -1.0  # in levels; all that is weaker is alike


class Scale(NamedTuple):
    """Values become fractional levels, so that one set of constants suits every log."""

    floor: float
    step: float


class Examples(NamedTuple):
    along_m: np.ndarray  # [examples]
    direction: np.ndarray  # [examples]
    value: np.ndarray  # [examples, beams] what probes showed; NaN where it is not known
    gbps: np.ndarray  # [examples, beams] the mean rate over the zone's length that followed


class Recall(NamedTuple):
    table: Greedy
    budget: int
    scale: Scale
    examples: Examples  # by place, with their values in levels
    first_example: np.ndarray  # [zones + 1] the first of those nearest to a zone's lower edge
    mean_gbps: np.ndarray  # [direction, links] what the table expects of each link
    gbps_per_level: float
    handover_s: float
    weights: np.ndarray  # buffers: for the nearest examples' weights,
    by_example: np.ndarray  # and for other sums
    by_beam: np.ndarray
    by_station: np.ndarray

    def choose_probes(self, vehicle: VehicleState, probes: Probes) -> int:
        """One by one, the beam that most raises the expected strongest probe."""
        _weigh(self, vehicle)
        (row, first_link), first = locate(self.table, vehicle), _first(self, vehicle)
        beams = self.table.coverage.link_beam[first_link : first_link + row.actions]
        if self.budget >= len(beams):
            for entry, beam in enumerate(beams):
                probes.beam[entry] = beam
            return len(beams)
        strongest, gains = self.by_example, self.by_beam[0]
        strongest[:] = _UNHEARD
        for entry in range(self.budget):
            gains[: len(beams)] = 0
            for index, weight in enumerate(self.weights):
                values, least = self.examples.value[first + index], strongest[index]
                for action, beam in enumerate(beams):
                    gain = values[beam] - least
                    gains[action] += weight * gain if gain > 0 else 0.0
            best = -1.0
            for action, beam in enumerate(beams):
                if gains[action] > best and probes.entry[beam] < 0:
                    best, probes.beam[entry] = gains[action], beam
            probes.entry[probes.beam[entry]] = entry
            for index in range(len(strongest)):
                value = self.examples.value[first + index, probes.beam[entry]]
                if value > strongest[index]:
                    strongest[index] = value
        for entry in range(self.budget):
            probes.entry[probes.beam[entry]] = -1
        return self.budget

    def decide(self, vehicle: VehicleState, probes: Probes, count: int) -> int:
        """The table's worth, with the rate that the probes suggest in place of the usual one."""
        table, coverage, first = self.table, self.table.coverage, _first(self, vehicle)
        for entry in range(count):
            self.by_beam[1, entry] = _in_levels(self.scale, probes.value[entry])
        _match(self, first, probes, count)

        # A station's strongest probe shows how far it is off its examples, as under a new blockage.
        off, strongest, usual = self.by_station[0], self.by_station[1], self.by_station[2]
        off[:], strongest[:] = 0, -np.inf
        for entry in range(count):
            beam, level = probes.beam[entry], _graded(self.by_beam[1, entry])
            recalled = _recalled(self, self.examples.value[first:], beam, level, True)
            station = coverage.beam_station[beam]
            if level + recalled > strongest[station]:
                strongest[station], off[station] = level + recalled, level - recalled

        (row, first_link), now = locate(table, vehicle), observation_in(table, vehicle)
        beams = coverage.link_beam[first_link : first_link + row.actions]
        means, expected = self.mean_gbps[now.direction, first_link:], self.by_beam[0]
        strongest[:], usual[:], examples_gbps = -np.inf, -np.inf, self.examples.gbps[first:]
        for action, beam in enumerate(beams):
            station = coverage.beam_station[beam]
            expected[action] = _recalled(self, examples_gbps, beam, means[action], False)
            expected[action] += _CARRIES * off[station] * self.gbps_per_level
            strongest[station] = max(strongest[station], expected[action])
            usual[station] = max(usual[station], means[action])

        best, choice, zone_s = -np.inf, beams[0], zone_time_s(coverage, now.speed_mps)
        left_s = max(after_handover_s(self.handover_s, zone_s), 0.01 * zone_s)
        for action, beam in enumerate(beams):
            airtime_s = left_s if is_handover(coverage, now.beam, beam) else zone_s
            station = coverage.beam_station[beam]
            worth = value_of(table.layout, table.q, row, action)
            worth += airtime_s * (expected[action] - means[action])
            worth += _LASTS_S * (strongest[station] - usual[station])
            if worth > best:
                best, choice = worth, beam
        return choice


def make_recall(
    table: Greedy,
    count: int,
    examples: Examples,
    scale: Scale,
    mean_gbps: np.ndarray,
    top_gbps: float,
    handover_s: float,
) -> Recall:
    coverage, order = table.coverage, np.argsort(examples.along_m, kind="stable")
    examples = examples._replace(value=_in_levels(scale, examples.value).astype(np.float32))
    examples = Examples(*(array[order] for array in examples))
    nearest, edges_m = min(_NEAREST, len(order)), np.arange(coverage.zones + 1) * coverage.zone_m
    first = (examples.along_m.searchsorted(edges_m) - nearest // 2).clip(0, len(order) - nearest)
    beams, stations = len(coverage.beam_station), coverage.beam_station.max() + 1
    buffers = *np.zeros((2, nearest)), np.zeros((2, beams)), np.zeros((3, stations))
    known = mean_gbps.clip(0, top_gbps), float(top_gbps / (LEVELS - 1)), float(handover_s)
    return Recall(table, count, scale, examples, first, *known, *buffers)


@inline
def _in_levels(scale: Scale, value: np.ndarray) -> np.ndarray:
    return np.maximum((value - scale.floor) / scale.step + 1, _UNHEARD)


@inline
def _likeness(difference: float) -> float:
    """Student's t with three degrees of freedom, whose heavy tails tolerate an outlier."""
    return (1 + difference**2 / 3) ** -2


@inline
def _graded(level: float) -> float:
    """Beyond the lowest level and the highest, more or less power changes no rate."""
    return min(max(level, 0.5), LEVELS - 0.5)


@inline
def _first(policy: Recall, vehicle: VehicleState) -> int:
    return policy.first_example[vehicle.zone + vehicle.direction]


@inline
def _weigh(policy: Recall, vehicle: VehicleState) -> None:
    """By what is known before probing."""
    examples, zone_m, first = policy.examples, policy.table.coverage.zone_m, _first(policy, vehicle)
    along_m, error_m = (vehicle.zone + vehicle.direction) * zone_m, _PLACE_M
    if vehicle.beam == NULL:  # a drive begins anywhere in its zone
        along_m, error_m = (vehicle.zone + 0.5) * zone_m, math.hypot(_PLACE_M, zone_m / 3)
    for index in range(len(policy.weights)):
        weight = _likeness((examples.along_m[first + index] - along_m) / error_m)
        weight *= 1.0 if examples.direction[first + index] == vehicle.direction else _OTHER_WAY
        held = examples.value[first + index, vehicle.beam]
        if vehicle.beam != NULL and not np.isnan(held):
            gap = _graded(held) - vehicle.level - 0.5
            weight *= _likeness(gap / _MATCH_LEVELS) ** _LAST_LEVEL
        policy.weights[index] = weight


@inline
def _match(policy: Recall, first: int, probes: Probes, count: int) -> None:
    """Weigh the examples by the probes too, to a sum of 1."""
    station_of = policy.table.coverage.beam_station
    sums = policy.by_station[0]
    counts = policy.by_station[1]
    fits, best = policy.by_example, -np.inf
    for index in range(len(fits)):
        values, fit, compared = policy.examples.value[first + index], 0.0, 0
        sums[:], counts[:] = 0, 0
        for entry in range(count):
            gap = policy.by_beam[1, entry] - values[probes.beam[entry]]
            if not np.isnan(gap):
                sums[station_of[probes.beam[entry]]] += gap
                counts[station_of[probes.beam[entry]]] += 1
        for entry in range(count):
            station = station_of[probes.beam[entry]]
            gap = policy.by_beam[1, entry] - values[probes.beam[entry]]
            if not np.isnan(gap):
                gap -= _COMMON * sums[station] / counts[station]
                fit, compared = fit + math.log(_likeness(gap / _MATCH_LEVELS)), compared + 1
        fit += (count - compared) * math.log(_likeness(2.0))  # unknown is no good match
        # Beams are correlated, so many probes are worth less than their number.
        fits[index] = math.log(policy.weights[index] + 1e-300) + fit * min(1.0, 2 / count**0.5)
        best = max(best, fits[index])
    total = 0.0
    for index in range(len(fits)):
        policy.weights[index] = math.exp(fits[index] - best)
        total += policy.weights[index]
    for index in range(len(fits)):
        policy.weights[index] /= total


@inline
def _recalled(policy: Recall, values: np.ndarray, beam: int, prior: float, graded: bool) -> float:
    """The weighted mean of those of the examples' `values` that are known."""
    total, weights = _MAP * prior, _MAP
    for index, weight in enumerate(policy.weights):
        if weight > 1e-4 and not np.isnan(values[index, beam]):
            value = values[index, beam]
            total += weight * (_graded(value) if graded else value)
            weights += weight
    return total / weights
