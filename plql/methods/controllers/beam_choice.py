"""`planner` on a recorded drive: it follows the vehicle through its training samples.

The belief says which beams to probe, and which of a station's beams to take. outlook.py chooses
that station.
"""

from typing import Annotated, NamedTuple, Protocol

import numpy as np

from plql.core.jit import inline, record_type, routine
from plql.methods.controllers.greedy import Greedy
from plql.methods.controllers.handover_plan import Outlook, link_here, place_at
from plql.methods.controllers.learned import Conditions
from plql.methods.controllers.particle_filter import (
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
from plql.methods.controllers.survey import Examples, to_db
from plql.road.controller import begin_drive, decide, observe_moment
from plql.road.coverage import NO_LINK, heading
from plql.road.radio_map import LEVELS, NULL
from plql.road.world import Moment, Probes, VehicleState

# From cross-validation on training drives: see benchmarks/tuning.py.
_MOST_WEIGHED = 16  # of a sample's measurements, the strongest
_REAL_DB = 0.3  # the least that a beam really differs from the examples, beside any noise
_REAL_NOW = 0.8  # the part of that difference that counts in the sample that was measured,
_REAL_NEXT = 0.15  # and in the next
_USUAL = 0.3  # with no probes, the weight of a link's usual rate beside what the belief expects


class Trail(Protocol):
    """What it remembers of the drive, beside the belief."""

    along_m: Annotated[float, "<f8"]  # of the sample that the belief is about
    next_m: Annotated[float, "<f8"]  # of the decision
    beam: Annotated[int, "<i8"]  # that it took last
    was_probed: Annotated[bool, "?"]  # that beam, in the sample in which it was taken
    measured: Annotated[int, "<i8"]  # how many of `measurements` are in use
    searched: Annotated[int, "<i8"]  # the beam that a spare probe last went to


class _Work(NamedTuple):
    """Buffers for one decision."""

    weighed: np.ndarray  # the measurements that the belief is given
    expected: np.ndarray  # [beams] whatever mean is being worked out
    extra_db: np.ndarray  # [beams] what a measurement adds to the belief's mean; 0 between uses
    strongest_db: np.ndarray  # [particles] of the beams chosen for probing so far
    heard: np.ndarray  # [stations] whether training heard it in this zone


class Following(NamedTuple):
    outlook: Outlook
    examples: Examples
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
        trail.searched = NULL
        forget(self.belief)
        begin_drive(self.outlook, probes, count)
        for entry in range(count):
            _note(self, probes.beam[entry], probes.value[entry])

    def observe_moment(self, vehicle: VehicleState, moment: Moment) -> None:
        """Bring the belief to the sample that the probes will show."""
        observe_moment(self.outlook, vehicle, moment)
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
        every = len(self.outlook.beam_station) - 1
        if self.budget >= every and not self.price_db:
            for entry in range(every):
                probes.beam[entry] = NULL + 1 + entry
            return every
        free = self.trail[0].beam if self.probe_age else NULL
        count = _best_probes(self, vehicle, free, probes)
        if self.price_db:  # by itself a measurement has nothing to be compared with
            return 0 if count == 1 and free == NULL else count
        return _search(self, probes, count)

    def decide(self, vehicle: VehicleState, probes: Probes, count: int) -> int:
        trail = self.trail[0]
        for entry in range(count):
            _note(self, probes.beam[entry], probes.value[entry])
        if count or (self.by_sample and self.probe_age):
            _weigh(self)
        _compare(self)
        if self.by_sample and self.probe_age:
            _move(self, vehicle, trail.next_m)
        choice = decide(self.outlook, vehicle, probes, count)
        if link_here(self.outlook, vehicle, choice) != NO_LINK:  # else the examples know no better
            choice = _best_beam(self, vehicle, choice, _USUAL / (1 + count))
        for each in self.measurements[: trail.measured]:
            self.work.extra_db[each.beam] = 0
        trail.beam, trail.measured, trail.was_probed = choice, 0, False
        if self.by_sample and not self.probe_age:
            for entry in range(count):
                trail.was_probed |= probes.beam[entry] == choice
        return choice

    def memory(self) -> list[tuple[np.ndarray, int]]:
        """As `Outlook.memory`."""
        belief = self.belief
        single = (self.trail, 1), (belief.match_db, 1), (belief.used, 1)
        return [*self.outlook.memory(), *single, (belief.particles, belief.used[0])]

    @property
    def table(self) -> Greedy:
        return self.outlook.table


def following(outlook: Outlook, examples: Examples, conditions: Conditions) -> Following:
    station = outlook.table.coverage.beam_station
    belief = empty_belief(examples, BY_SAMPLE if conditions.by_sample else BY_ZONE)
    edges = np.flatnonzero(np.diff(station, prepend=-1, append=-1))
    measurements, weighed = np.zeros((2, len(station)), record_type(Measurement))
    expected, extra_db = np.zeros((2, len(station)), np.float32)
    strongest_db, heard = np.zeros(len(belief.slot), np.float32), np.zeros(station.max() + 1, bool)
    return Following(
        outlook,
        examples,
        station_beams=np.c_[edges[:-1], edges[1:]].repeat(np.diff(edges), axis=0),
        budget=conditions.probes,
        price_db=float(conditions.probe_price_db),
        noise_db=float(conditions.noise_db),
        by_sample=conditions.by_sample,
        probe_age=conditions.probe_age,
        belief=belief,
        trail=np.zeros(1, record_type(Trail)),
        measurements=measurements,
        work=_Work(weighed, expected, extra_db, strongest_db, heard),
    )


@inline
def _beams(policy: Following, vehicle: VehicleState) -> range:
    """A range that holds all those of the stations that training heard in this zone."""
    coverage, ends = policy.outlook.table.coverage, policy.station_beams
    zone, _ = place_at(policy.outlook.table, vehicle.zone, vehicle.direction)
    first, last = coverage.first_link[zone], coverage.first_link[zone + 1] - 1
    return range(ends[coverage.link_beam[first], 0], ends[coverage.link_beam[last], 1])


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
        measured[place].beam, measured[place].db = beam, to_db(policy.outlook.scale, value)
        trail.measured += 1


@inline
def _mark_stations(policy: Following, measured: np.ndarray) -> None:
    station = policy.outlook.beam_station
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
            stronger += other.db > each.db or (other.db == each.db and other.beam < each.beam)
            if stronger == _MOST_WEIGHED:
                break
        if stronger < _MOST_WEIGHED:
            policy.work.weighed[count], count = each, count + 1
    if count:
        _mark_stations(policy, policy.work.weighed[:count])
        weigh(policy.examples, policy.belief, policy.work.weighed[:count])


@routine
def _best_probes(policy: Following, vehicle: VehicleState, free: int, probes: Probes) -> int:
    """Among the stations that training heard here. `free` is measured anyway, or is NULL."""
    beams, heard = _beams(policy, vehicle), policy.work.heard
    coverage = policy.outlook.table.coverage
    examples, belief, gains = policy.examples, policy.belief, policy.work.expected[: len(beams)]
    zone, _ = place_at(policy.outlook.table, vehicle.zone, vehicle.direction)
    heard[:] = False
    for beam in coverage.link_beam[coverage.first_link[zone] : coverage.first_link[zone + 1]]:
        heard[coverage.beam_station[beam]] = True
    count = gather_likely(belief)
    likely, strongest, beam = belief.moved[:count], policy.work.strongest_db, free
    strongest[:count] = to_db(policy.outlook.scale, -np.inf) - 1
    for entry in range(min(policy.budget, len(beams))):
        gains[:] = 0
        for index, particle in enumerate(likely):
            row = examples.value_db[examples.first_value[particle.hypothesis] :]
            if NULL < beam < examples.beams:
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
            if not heard[coverage.beam_station[beams.start + place]]:
                gains[place] = -np.inf
            best = place if gains[place] > gains[best] else best
        if gains[best] == -np.inf or (policy.price_db and gains[best] < policy.price_db):
            return entry
        beam = probes.beam[entry] = beams.start + best
    return min(policy.budget, len(beams))


@routine
def _search(policy: Following, probes: Probes, count: int) -> int:
    """Spend what is left of the budget on the other stations' beams, each in its turn."""
    trail, station, chosen = policy.trail[0], policy.outlook.beam_station, count
    for entry in range(chosen):
        probes.entry[probes.beam[entry]] = entry
    for _ in range(len(station) - 1):
        if count == policy.budget:
            break
        trail.searched = trail.searched % (len(station) - 1) + 1
        if probes.entry[trail.searched] < 0 and station[trail.searched] != station[trail.beam]:
            probes.beam[count], count = trail.searched, count + 1
    for beam in probes.beam[:chosen]:
        probes.entry[beam] = -1
    return count


@routine
def _compare(policy: Following) -> None:
    """Note how far each measured beam is off the examples, beside the others of its station."""
    expected_db, real = policy.work.expected, _real_part(policy)
    measured, first = policy.measurements[: policy.trail[0].measured], 0
    _mark_stations(policy, measured)
    while first < len(measured):
        station = measured[first : measured[first].stop]
        first += len(station)
        if len(station) > 1:
            around = range(station[0].beam, station[len(station) - 1].beam + 1)
            expect(policy.examples, policy.belief, policy.examples.value_db, around, expected_db)
            mean_db = mean_difference_db(station, expected_db)
            for each in station:
                difference_db = each.db - expected_db[each.beam] - mean_db
                policy.work.extra_db[each.beam] = real * difference_db


@inline
def _real_part(policy: Following) -> float:
    """Of a measured beam's difference from the examples."""
    noise = policy.noise_db**2
    real = max(policy.belief.match_db[0] ** 2 / 2 - noise, _REAL_DB**2)
    return (_REAL_NEXT if policy.probe_age else _REAL_NOW) * real / (real + noise)


@routine
def _best_beam(policy: Following, vehicle: VehicleState, choice: int, kept: float) -> int:
    """Of that beam's station. By zones it must last, so a `kept` part of its usual rate counts."""
    outlook, examples, worth = policy.outlook, policy.examples, policy.work.expected
    beams = range(policy.station_beams[choice, 0], policy.station_beams[choice, 1])
    direction = place_at(outlook.table, vehicle.zone, vehicle.direction)[1]
    gbps_per_db = outlook.rates_gbps[-1] / (LEVELS - 1) / outlook.scale.level_db
    values = examples.value_db if policy.by_sample else examples.gbps
    expect(examples, policy.belief, values, beams, worth)
    for beam in beams:
        if policy.by_sample:
            worth[beam] += policy.work.extra_db[beam]
        elif link_here(outlook, vehicle, beam) == NO_LINK:
            worth[beam] = -np.inf
        else:
            usual_gbps = outlook.mean_gbps[direction, link_here(outlook, vehicle, beam)]
            worth[beam] += kept * (usual_gbps - worth[beam])
            worth[beam] += policy.work.extra_db[beam] * gbps_per_db
    for beam in beams:
        choice = beam if worth[beam] > worth[choice] else choice
    return choice
