"""`planner` on a recorded drive: it follows the vehicle through its training samples.

The belief says which beams to probe, and what each will give. The table adds what lies ahead,
which decides whether a handover is worth its time.
"""

from typing import Annotated, NamedTuple, Protocol

import numpy as np

from plql.jit import inline, record_type, routine
from plql.policies.belief import (
    BY_SAMPLE,
    BY_ZONE,
    Belief,
    Measurement,
    empty_belief,
    expect,
    forget,
    gather_likely,
    mean_difference_db,
    move,
    weigh,
)
from plql.policies.examples import Examples, Scale, to_db
from plql.policies.learned import Conditions
from plql.policies.table import Greedy, locate, observation_in
from plql.qtable.rows import value_of
from plql.road.coverage import heading, is_handover, zone_time_s
from plql.road.radio_map import LEVELS, NULL
from plql.road.trip import after_handover_s
from plql.road.world import Moment, Probes, VehicleState

# From cross-validation on training drives: see benchmarks/tuning.py.
_MOST_WEIGHED = 16  # of a sample's measurements, the strongest
_REAL_DB = 0.3  # the least that a beam really differs from the examples, beside any noise
_REAL_NOW = 0.8  # the part of that difference that counts in the sample that was measured,
_REAL_NEXT = 0.15  # and in the next
_USUAL = 0.3  # with no probes, the weight of a link's usual rate beside what the belief expects
_CARRIES = 0.5  # the part of a station's difference that shows in its coming rate


class Trail(Protocol):
    """What it remembers of the drive, beside the belief."""

    along_m: Annotated[float, "<f8"]  # of the sample that the belief is about
    next_m: Annotated[float, "<f8"]  # of the decision
    beam: Annotated[int, "<i8"]  # that it took last
    was_probed: Annotated[bool, "?"]  # that beam, in the sample in which it was taken
    measured: Annotated[int, "<i8"]  # how many of `measurements` are in use


class Plan(NamedTuple):
    """What the table was planned on."""

    mean_gbps: np.ndarray  # [direction, links]
    top_gbps: float
    handover_s: float


class _Work(NamedTuple):
    """Buffers for one decision."""

    weighed: np.ndarray  # the measurements that the belief is given
    expected: np.ndarray  # [beams] whatever mean is being worked out
    extra_db: np.ndarray  # [beams] what a measurement adds to the belief's mean
    off_levels: np.ndarray  # [stations] how much stronger it was measured than was expected
    best_gbps: np.ndarray  # [stations] of its beams, by the belief
    usual_gbps: np.ndarray  # [stations] and by the plan
    strongest_db: np.ndarray  # [particles] of the beams chosen for probing so far


class Following(NamedTuple):
    table: Greedy
    plan: Plan
    examples: Examples
    scale: Scale
    station_beams: np.ndarray  # [beams, 2] the first of its station's, and one past the last
    budget: int
    price_db: float
    noise_db: float  # of its own measurements
    by_sample: bool
    probe_age: int
    belief: Belief
    trail: np.ndarray  # [1]
    measurements: np.ndarray  # of one sample, by beam
    work: _Work

    def begin_drive(self, probes: Probes, count: int) -> None:
        trail = self.trail[0]
        trail.along_m, trail.beam, trail.was_probed, trail.measured = np.nan, NULL, False, 0
        forget(self.belief)
        for entry in range(count):
            _note(self, probes.beam[entry], probes.value[entry])

    def observe_moment(self, vehicle: VehicleState, moment: Moment) -> None:
        """Bring the belief to the sample that the probes will show."""
        trail = self.trail[0]
        trail.next_m, initial_access = moment.along_m, trail.measured > 0
        if not (self.by_sample and trail.along_m == moment.last_along_m):
            _move(self, vehicle, moment.last_along_m)
        if not (np.isnan(moment.last_value) or trail.was_probed):
            _note(self, vehicle.beam, moment.last_value)
        # Probes of the same sample that are already chosen are weighed together with that value.
        if initial_access or not (self.by_sample and self.probe_age):
            _weigh(self)
        if not self.probe_age:
            _move(self, vehicle, moment.along_m)
        if initial_access or not self.probe_age:
            trail.measured = 0

    def choose_probes(self, vehicle: VehicleState, probes: Probes) -> int:
        """One by one, the beam that most raises the expected strongest measurement."""
        beams, free = _beams(self, vehicle), self.trail[0].beam if self.probe_age else NULL
        if self.budget >= len(beams) and not self.price_db:
            for entry, beam in enumerate(beams):
                probes.beam[entry] = beam
            return len(beams)
        count = _best_probes(self, beams, free, probes)
        # By itself a measurement has nothing to be compared with.
        return 0 if self.price_db and count == 1 and free == NULL else count

    def decide(self, vehicle: VehicleState, probes: Probes, count: int) -> int:
        trail, beams = self.trail[0], _beams(self, vehicle)
        expected_db, extra_db = self.work.expected, self.work.extra_db
        for entry in range(count):
            _note(self, probes.beam[entry], probes.value[entry])
        if count or (self.by_sample and self.probe_age):
            _weigh(self)
        _compare(self, beams)
        if self.by_sample and self.probe_age:
            _move(self, vehicle, trail.next_m)
        choice = _best_by_rate(self, vehicle, beams, _USUAL / (1 + count))
        if self.by_sample:  # within that station, a change of beam is free
            station = range(self.station_beams[choice, 0], self.station_beams[choice, 1])
            expect(self.examples, self.belief, self.examples.value_db, station, expected_db)
            for beam in station:
                if expected_db[beam] + extra_db[beam] > expected_db[choice] + extra_db[choice]:
                    choice = beam
        trail.beam, trail.measured, trail.was_probed = choice, 0, False
        if self.by_sample and not self.probe_age:
            for entry in range(count):
                trail.was_probed |= probes.beam[entry] == choice
        return choice


def following(
    table: Greedy, plan: Plan, examples: Examples, scale: Scale, conditions: Conditions
) -> Following:
    station = table.coverage.beam_station
    belief = empty_belief(examples, BY_SAMPLE if conditions.by_sample else BY_ZONE)
    edges = np.flatnonzero(np.diff(station, prepend=-1, append=-1))
    measurements, weighed = np.zeros((2, len(station)), record_type(Measurement))
    sizes = [len(station)] * 2 + [station.max() + 1] * 3 + [len(belief.slot)]
    return Following(
        table,
        plan,
        examples,
        scale,
        station_beams=np.c_[edges[:-1], edges[1:]].repeat(np.diff(edges), axis=0),
        budget=conditions.probes,
        price_db=float(conditions.probe_price_db),
        noise_db=float(conditions.noise_db),
        by_sample=conditions.by_sample,
        probe_age=conditions.probe_age,
        belief=belief,
        trail=np.zeros(1, record_type(Trail)),
        measurements=measurements,
        work=_Work(weighed, *(np.zeros(size, np.float32) for size in sizes)),
    )


@inline
def _beams(policy: Following, vehicle: VehicleState) -> range:
    """All those of the stations that training heard in this zone."""
    row, first_link = locate(policy.table, vehicle)
    first, last = first_link, first_link + row.actions - 1
    link_beam, ends = policy.table.coverage.link_beam, policy.station_beams
    return range(ends[link_beam[first], 0], ends[link_beam[last], 1])


@routine
def _move(policy: Following, vehicle: VehicleState, along_m: float) -> None:
    trail, way = policy.trail[0], heading(vehicle.direction)
    ahead_m = 0.0 if np.isnan(trail.along_m) else max((along_m - trail.along_m) * way, 0.0)
    beams = _beams(policy, vehicle)
    move(policy.examples, policy.belief, ahead_m, along_m, vehicle.direction, beams)
    trail.along_m = along_m


@routine
def _note(policy: Following, beam: int, value: float) -> None:
    """Put a measurement in its place, unless it has it already, or training never saw the beam."""
    trail, measured = policy.trail[0], policy.measurements
    place = trail.measured
    while place and measured[place - 1].beam > beam:
        place -= 1
    if beam < policy.examples.beams and not (place and measured[place - 1].beam == beam):
        for index in range(trail.measured, place, -1):
            measured[index] = measured[index - 1]
        measured[place].beam, measured[place].db = beam, to_db(policy.scale, value)
        trail.measured += 1


@inline
def _mark_stations(policy: Following, measured: np.ndarray) -> None:
    station = policy.table.coverage.beam_station
    for index in range(len(measured) - 1, -1, -1):
        last = index + 1 == len(measured)
        last = last or station[measured[index + 1].beam] != station[measured[index].beam]
        measured[index].stop = index + 1 if last else measured[index + 1].stop


@routine
def _weigh(policy: Following) -> None:
    """By the strongest few measurements, which tell the most."""
    measured, count = policy.measurements[: policy.trail[0].measured], 0
    for each in measured:
        stronger = 0
        for other in measured:
            stronger += other.db > each.db
            if stronger == _MOST_WEIGHED:
                break
        if stronger < _MOST_WEIGHED and count < _MOST_WEIGHED:
            policy.work.weighed[count], count = each, count + 1
    if count:
        _mark_stations(policy, policy.work.weighed[:count])
        weigh(policy.examples, policy.belief, policy.work.weighed[:count])


@routine
def _best_probes(policy: Following, beams: range, free: int, probes: Probes) -> int:
    """`free` is a beam that is measured anyway, or NULL."""
    examples, belief, gains = policy.examples, policy.belief, policy.work.expected[: len(beams)]
    count = gather_likely(belief)
    likely, strongest, beam = belief.moved[:count], policy.work.strongest_db, free
    strongest[:count] = to_db(policy.scale, -np.inf) - 1
    for entry in range(min(policy.budget, len(beams))):
        gains[:] = 0
        for index, particle in enumerate(likely):
            row = examples.value_db[examples.first_value[particle.hypothesis] :]
            if beam != NULL:
                strongest[index] = max(strongest[index], row[beam])
            row, weight, least = row[beams.start :], np.float32(particle.weight), strongest[index]
            for place in range(len(gains)):  # where no beam would gain, the strongest is next
                gain = row[place] - least
                gains[place] += weight * max(gain, np.float32(1e-4) * gain)
        for other in probes.beam[:entry]:
            gains[other - beams.start] = -np.inf
        if beams.start <= free < beams.stop:
            gains[free - beams.start] = -np.inf
        best = 0
        for place in range(len(gains)):
            best = place if gains[place] > gains[best] else best
        if gains[best] == -np.inf or (policy.price_db and gains[best] < policy.price_db):
            return entry
        beam = probes.beam[entry] = beams.start + best
    return min(policy.budget, len(beams))


@routine
def _compare(policy: Following, beams: range) -> None:
    """Note how far each measured beam is off the examples, and each measured station."""
    _, expected_db, extra_db, off_levels, _, _, _ = policy.work
    measured, first = policy.measurements[: policy.trail[0].measured], 0
    extra_db[beams.start : beams.stop], off_levels[:] = 0, 0
    _mark_stations(policy, measured)
    while first < len(measured):
        station, strongest = measured[first : measured[first].stop], -np.inf
        around = range(station[0].beam, station[len(station) - 1].beam + 1)
        expect(policy.examples, policy.belief, policy.examples.value_db, around, expected_db)
        mean_db = mean_difference_db(station, expected_db)
        for each in station:
            difference_db = each.db - expected_db[each.beam] - mean_db
            extra_db[each.beam] = _real_part(policy) * difference_db
            level, usual = _graded(policy, each.db), _graded(policy, expected_db[each.beam])
            if level + usual > strongest:  # the strongest beam shows a new blockage best
                strongest = level + usual
                off_levels[policy.table.coverage.beam_station[each.beam]] = level - usual
        first += len(station)


@inline
def _real_part(policy: Following) -> float:
    """Of a measured beam's difference from the examples."""
    noise = policy.noise_db**2
    real = max(policy.belief.match_db[0] ** 2 / 2 - noise, _REAL_DB**2)
    return (_REAL_NEXT if policy.probe_age else _REAL_NOW) * real / (real + noise)


@inline
def _graded(policy: Following, db: float) -> float:
    """In levels. Beyond the lowest and the highest, more or less power changes no rate."""
    return min(max(db / policy.scale.level_db + 1, 0.5), LEVELS - 0.5)


@routine
def _best_by_rate(policy: Following, vehicle: VehicleState, beams: range, kept: float) -> int:
    """The table's best, with the belief's rate in place of all but a `kept` part of the usual."""
    table, coverage, plan = policy.table, policy.table.coverage, policy.plan
    (row, first_link), now = locate(table, vehicle), observation_in(table, vehicle)
    links, means = coverage.link_beam[first_link:][: row.actions], plan.mean_gbps[now.direction]
    _, gbps, extra_db, off_levels, strongest, usual, _ = policy.work
    expect(policy.examples, policy.belief, policy.examples.gbps, beams, gbps)
    strongest[:], usual[:] = -np.inf, -np.inf
    for action, beam in enumerate(links):
        station = coverage.beam_station[beam]
        gbps[beam] += kept * (means[first_link + action] - gbps[beam])
        levels = _CARRIES * off_levels[station] + extra_db[beam] / policy.scale.level_db
        gbps[beam] += levels * plan.top_gbps / (LEVELS - 1)
        strongest[station] = max(strongest[station], gbps[beam])
        usual[station] = max(usual[station], means[first_link + action])
    best, choice, zone_s = -np.inf, links[0], zone_time_s(coverage, now.speed_mps)
    left_s = max(after_handover_s(plan.handover_s, zone_s), 0.01 * zone_s)
    for action, beam in enumerate(links):
        station, worth = coverage.beam_station[beam], value_of(table.layout, table.q, row, action)
        airtime_s = left_s if is_handover(coverage, now.beam, beam) else zone_s
        worth += airtime_s * (gbps[beam] - means[first_link + action])
        # A station stays better or worse than usual for about as long as a handover takes.
        worth += plan.handover_s * (strongest[station] - usual[station])
        if worth > best:
            best, choice = worth, beam
    return choice
