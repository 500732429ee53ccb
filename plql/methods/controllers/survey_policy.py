"""`planner` on a drive, after a survey: it follows the vehicle through its training samples.

The particle filter says which beams to probe, and which of a station's beams to take.
handover_plan.py chooses that station.

Where measurements are over a sample old, the filter weighs them in their own sample. For a decision
it then looks ahead to the present, and afterwards goes back.
"""

from typing import Annotated, NamedTuple, Protocol

import numpy as np

from plql.core.jit import inline, record_type, routine
from plql.methods.controllers import particle_filter
from plql.methods.controllers.greedy import Greedy
from plql.methods.controllers.handover_plan import (
    HandoverPlanner,
    HandoverPolicy,
    known_link,
    place_at,
)
from plql.methods.controllers.learned import Conditions
from plql.methods.controllers.particle_filter import (
    FilterBuffers,
    Measurement,
    ParticleFilter,
    expect,
    mean_difference_db,
)
from plql.methods.controllers.probe_choice import ProbeChoice, best_probes, probe_choice
from plql.methods.controllers.scale import to_db
from plql.methods.controllers.survey import Examples
from plql.road.controller import begin_drive, decide, observe_moment, probe_all_allowed
from plql.road.coverage import NO_LINK, heading
from plql.road.drives.probing import asks_after_deciding
from plql.road.radio_map import LEVELS, NULL
from plql.road.world import Moment, Probes, VehicleState

# From cross-validation on training drives: see benchmarks/tuning.py.
_MOST_WEIGHED = 16  # of a sample's measurements, the strongest
_REAL_DB = 0.3  # the least that a beam really differs from the examples, beside any noise
_REAL_NOW = 0.8  # the part of that difference that counts in the sample that was measured,
_REAL_NEXT = 0.15  # and for each sample after it
_USUAL = 0.3  # with no probes, the weight of a link's usual rate beside what the filter expects


class Memory(Protocol):
    """What a vehicle remembers of its drive, beside the particles."""

    along_m: Annotated[float, "<f8"]  # of the sample that the particles are about
    next_m: Annotated[float, "<f8"]  # of the decision
    last_m: Annotated[float, "<f8"]  # of the last sample whose measurements have arrived,
    last_time_s: Annotated[float, "<f8"]
    last_age: Annotated[int, "<i8"]  # and how many samples ago that was
    is_repeat: Annotated[bool, "?"]  # the last decision had that sample too
    beam: Annotated[int, "<i8"]  # that it took last
    was_probed: Annotated[bool, "?"]  # that beam, in the sample in which it was taken
    measured: Annotated[int, "<i8"]  # how many of the buffer `measurements` are in use
    searched: Annotated[int, "<i8"]  # the beam that a spare probe last went to


_MEMORY = record_type(Memory)


class BeamModel(NamedTuple):
    """What every vehicle chooses its beams by."""

    examples: Examples
    station_beams: np.ndarray  # [beams, 2] the first of its station's, and one past the last
    noise_db: float  # of a vehicle's own measurements
    probing: ProbeChoice
    # Buffers, which hold nothing from one decision to the next:
    measurements: np.ndarray  # of one sample, by beam
    weighed: np.ndarray  # those of them that the filter is given
    expected: np.ndarray  # [beams] whatever mean is being worked out
    extra_db: np.ndarray  # [beams] what a measurement adds to the filter's mean; 0 between uses


class SurveyPolicy(NamedTuple):
    handover: HandoverPolicy
    model: BeamModel
    tuning: particle_filter.Tuning
    filter_buffers: FilterBuffers

    def controller(self, beam_station: np.ndarray) -> "SurveyController":
        of_filter = self.model.examples, self.tuning, self.filter_buffers
        return SurveyController(
            self.model,
            self.handover.controller(beam_station),
            belief=particle_filter.empty_filter(*of_filter),
            kept=particle_filter.empty_filter(*of_filter),
            memory=np.zeros(1, _MEMORY),
        )

    @property
    def table(self) -> Greedy:
        return self.handover.table


def survey_policy(
    handover: HandoverPolicy, examples: Examples, conditions: Conditions
) -> SurveyPolicy:
    coverage = handover.table.coverage
    beams = len(coverage.beam_station)
    edges = np.flatnonzero(np.diff(coverage.beam_station, prepend=-1, append=-1))
    price_db = conditions.probe_price_db
    model = BeamModel(
        examples=examples,
        station_beams=np.c_[edges[:-1], edges[1:]].repeat(np.diff(edges), axis=0),
        noise_db=conditions.error_db,
        probing=probe_choice(conditions.probes, price_db, handover.scale, examples, coverage),
        measurements=np.zeros(beams, record_type(Measurement)),
        weighed=np.zeros(beams, record_type(Measurement)),
        expected=np.zeros(beams, np.float32),
        extra_db=np.zeros(beams, np.float32),
    )
    tuning = particle_filter.BY_SAMPLE if conditions.by_sample else particle_filter.BY_ZONE
    return SurveyPolicy(handover, model, tuning, particle_filter.filter_buffers(examples))


class SurveyController(NamedTuple):
    model: BeamModel
    handover: HandoverPlanner
    belief: ParticleFilter
    kept: ParticleFilter  # the belief as it was before it looked ahead
    memory: np.ndarray  # [1]

    def begin_drive(self, probes: Probes, count: int) -> None:
        memory = self.memory[0]
        memory.along_m = np.nan
        memory.last_time_s = np.nan
        memory.beam = NULL
        memory.was_probed = False
        memory.measured = 0
        memory.searched = NULL
        particle_filter.reset(self.belief)
        begin_drive(self.handover, probes, count)
        for entry in range(count):
            _note(self, probes.beam[entry], probes.value[entry])

    def observe_moment(self, vehicle: VehicleState, moment: Moment) -> None:
        """Bring the particles to the sample that the probes will show."""
        observe_moment(self.handover, vehicle, moment)
        policy = self.handover.policy
        memory = self.memory[0]
        memory.next_m = moment.along_m
        has_initial_access = memory.measured > 0
        memory.is_repeat = moment.last_time_s == memory.last_time_s
        if policy.probe_age > 1 and not np.isnan(memory.last_time_s):
            particle_filter.copy_particles(self.kept, self.belief)
            memory.along_m = memory.last_m
            is_there = memory.is_repeat
        else:
            is_there = policy.by_sample and memory.along_m == moment.last_along_m
        if not is_there:
            _predict(self, vehicle, moment.last_along_m)
        memory.last_m = moment.last_along_m
        memory.last_time_s = moment.last_time_s
        memory.last_age = moment.last_age
        if not (np.isnan(moment.last_value) or memory.was_probed):
            _note(self, moment.last_beam, moment.last_value)
        # Probes of the same sample that are already chosen are weighed together with that value.
        if has_initial_access or not asks_after_deciding(policy):
            _update(self)
        if not policy.probe_age:
            _predict(self, vehicle, moment.along_m)
        if has_initial_access or not policy.probe_age:
            memory.measured = 0

    def choose_probes(self, vehicle: VehicleState, probes: Probes) -> int:
        probing = self.model.probing
        every = probe_all_allowed(probes, probing.budget)
        if every and not probing.price_db:
            return every
        table = self.handover.policy.table
        zone, _ = place_at(table, vehicle.zone, vehicle.direction)
        beams = _beams_here(self, vehicle)
        free = self.memory[0].beam if self.handover.policy.probe_age else NULL
        count = best_probes(
            probing, self.model.examples, self.belief, table.coverage, zone, beams, free, probes
        )
        if probing.price_db:  # by itself a measurement has nothing to be compared with
            return 0 if count == 1 and free == NULL else count
        return _search(self, probes, count)

    def decide(self, vehicle: VehicleState, probes: Probes, count: int) -> int:
        policy = self.handover.policy
        memory = self.memory[0]
        for entry in range(count):
            _note(self, probes.beam[entry], probes.value[entry])
        if (count or asks_after_deciding(policy)) and not memory.is_repeat:
            _update(self)
        _compare(self)
        if policy.probe_age > 1:
            particle_filter.copy_particles(self.belief, self.kept)
        if asks_after_deciding(policy) or policy.probe_age > 1:
            for left in range(memory.last_age - 1, -1, -1):
                behind_m = (memory.next_m - memory.last_m) * left / memory.last_age
                _predict(self, vehicle, memory.next_m - behind_m)
        choice = decide(self.handover, vehicle, probes, count)
        zone, _ = place_at(policy.table, vehicle.zone, vehicle.direction)
        if known_link(policy.table, zone, choice) != NO_LINK:  # else the examples know no better
            choice = _best_beam(self, vehicle, choice, _USUAL / (1 + count))
        for each in self.model.measurements[: memory.measured]:
            self.model.extra_db[each.beam] = 0
        memory.beam = choice
        memory.measured = 0
        memory.was_probed = False
        if policy.by_sample and not policy.probe_age:
            for entry in range(count):
                memory.was_probed |= probes.beam[entry] == choice
        return choice

    def rank_beams(
        self, vehicle: VehicleState, probes: Probes, count: int, worths: np.ndarray
    ) -> None:
        model = self.model
        beams = _beams_here(self, vehicle)
        expect(model.examples, self.belief, model.examples.value_db, beams, model.expected)
        for beam in beams:
            worths[beam] = model.expected[beam]


@inline
def _beams_here(controller: SurveyController, vehicle: VehicleState) -> range:
    """A range that holds all beams of the stations that training heard in this zone."""
    table = controller.handover.policy.table
    zone, _ = place_at(table, vehicle.zone, vehicle.direction)
    lowest = table.coverage.link_beam[table.coverage.first_link[zone]]
    highest = table.coverage.link_beam[table.coverage.first_link[zone + 1] - 1]
    station_beams = controller.model.station_beams
    return range(station_beams[lowest, 0], station_beams[highest, 1])


@routine
def _predict(controller: SurveyController, vehicle: VehicleState, along_m: float) -> None:
    memory = controller.memory[0]
    ahead_m = 0.0
    if not np.isnan(memory.along_m):
        ahead_m = max((along_m - memory.along_m) * heading(vehicle.direction), 0.0)
    beams = _beams_here(controller, vehicle)
    particle_filter.predict(
        controller.model.examples, controller.belief, ahead_m, along_m, vehicle.direction, beams
    )
    memory.along_m = along_m


@routine
def _note(controller: SurveyController, beam: int, value: float) -> None:
    """Put a measurement in its place, unless it is there, or training never saw its beam."""
    memory = controller.memory[0]
    measured = controller.model.measurements
    place = memory.measured
    while place and measured[place - 1].beam > beam:
        place -= 1
    if beam >= controller.model.examples.beams or (place and measured[place - 1].beam == beam):
        return
    for index in range(memory.measured, place, -1):
        measured[index] = measured[index - 1]
    measured[place].beam = beam
    measured[place].db = to_db(controller.handover.policy.scale, value)
    memory.measured += 1


@inline
def _mark_stations(beam_station: np.ndarray, measured: np.ndarray) -> None:
    """Set each measurement's `stop`."""
    stop = len(measured)
    for index in range(len(measured) - 1, -1, -1):
        if beam_station[measured[index].beam] != beam_station[measured[stop - 1].beam]:
            stop = index + 1
        measured[index].stop = stop


@routine
def _update(controller: SurveyController) -> None:
    """Give the filter the strongest few measurements, which tell the most."""
    model = controller.model
    measured = model.measurements[: controller.memory[0].measured]
    count = 0
    for each in measured:
        stronger = 0
        for other in measured:
            stronger += other.db > each.db or (other.db == each.db and other.beam < each.beam)
            if stronger == _MOST_WEIGHED:
                break
        if stronger < _MOST_WEIGHED:
            model.weighed[count] = each
            count += 1
    if count:
        _mark_stations(controller.handover.beam_station, model.weighed[:count])
        particle_filter.update(model.examples, controller.belief, model.weighed[:count])


@routine
def _search(controller: SurveyController, probes: Probes, count: int) -> int:
    """Spend what is left of the budget on the other stations' beams, each in its turn."""
    memory = controller.memory[0]
    station = controller.handover.beam_station
    chosen = count
    for entry in range(chosen):
        probes.entry[probes.beam[entry]] = entry
    for _ in range(len(station) - 1):
        if count == controller.model.probing.budget:
            break
        memory.searched = memory.searched % (len(station) - 1) + 1
        is_left = probes.allowed[memory.searched] and probes.entry[memory.searched] < 0
        if is_left and station[memory.searched] != station[memory.beam]:
            probes.beam[count] = memory.searched
            count += 1
    for beam in probes.beam[:chosen]:
        probes.entry[beam] = -1
    return count


@routine
def _compare(controller: SurveyController) -> None:
    """Note how far each measured beam is off the examples, beside the others of its station."""
    model = controller.model
    measured = model.measurements[: controller.memory[0].measured]
    _mark_stations(controller.handover.beam_station, measured)
    real = _real_part(controller)
    first = 0
    while first < len(measured):
        station = measured[first : measured[first].stop]
        first += len(station)
        if len(station) > 1:
            beams = range(station[0].beam, station[len(station) - 1].beam + 1)
            expect(
                model.examples, controller.belief, model.examples.value_db, beams, model.expected
            )
            mean_db = mean_difference_db(station, model.expected)
            for each in station:
                model.extra_db[each.beam] = real * (each.db - model.expected[each.beam] - mean_db)


@inline
def _real_part(controller: SurveyController) -> float:
    """How much of a measured beam's difference from the examples is real, and will last."""
    noise_variance = controller.model.noise_db**2
    real_variance = max(controller.belief.match_db[0] ** 2 / 2 - noise_variance, _REAL_DB**2)
    is_old = controller.handover.policy.probe_age > 0
    lasting = _REAL_NEXT ** controller.memory[0].last_age if is_old else _REAL_NOW
    return lasting * real_variance / (real_variance + noise_variance)


@routine
def _best_beam(
    controller: SurveyController, vehicle: VehicleState, choice: int, usual_share: float
) -> int:
    """The best of that beam's station. By zones it must last, so its usual rate has a share."""
    model = controller.model
    policy = controller.handover.policy
    beams = range(model.station_beams[choice, 0], model.station_beams[choice, 1])
    zone, direction = place_at(policy.table, vehicle.zone, vehicle.direction)
    gbps_per_db = policy.rates_gbps[-1] / (LEVELS - 1) / policy.scale.level_db
    values = model.examples.value_db if policy.by_sample else model.examples.gbps
    worth = model.expected
    expect(model.examples, controller.belief, values, beams, worth)
    for beam in beams:
        if policy.by_sample:
            worth[beam] += model.extra_db[beam]
            continue
        link = known_link(policy.table, zone, beam)
        if link == NO_LINK:
            worth[beam] = -np.inf
        else:
            worth[beam] += usual_share * (policy.mean_gbps[direction, link] - worth[beam])
            worth[beam] += model.extra_db[beam] * gbps_per_db
    for beam in beams:
        if worth[beam] > worth[choice]:
            choice = beam
    return choice
