"""`bayes` on a drive: it feeds the filters, and chooses probes and beams by them.

Where measurements are over a sample old, the filters weigh them in their own sample. For a decision
they then look ahead to the present, and afterwards go back.
"""

import math
from typing import Annotated, NamedTuple, Protocol

import numpy as np

from plql.core.jit import copy_rows, inline, record_type, routine
from plql.methods.controllers.handover_plan import HandoverPlanner, HandoverPolicy, Zones
from plql.methods.online.bayes import angle_filter, angle_probes, place_filter
from plql.methods.online.bayes.angle_filter import AngleFilter, AngleModel, beams_of
from plql.methods.online.bayes.angle_probes import AngleProbes, ProbeTuning
from plql.methods.online.bayes.beam_order import (
    LEAST_BEAMS,
    is_by_angle,
    mean_of_all,
    order_evidence,
)
from plql.methods.online.bayes.place_filter import PlaceFilter, PlaceModel
from plql.methods.online.sums import bounded_db
from plql.road.controller import begin_drive, decide, observe_moment, probe_all_allowed
from plql.road.coverage import heading
from plql.road.radio_map import NULL
from plql.road.world import Moment, Probes, VehicleState, sample_s_of

_ELSEWHERE = 0.1  # while an angle is followed, the weight of a probe of another station


class ChoiceTuning(NamedTuple):
    real_db: float = 0.28  # about how far a beam really is from what is expected, beside any noise
    lasting: float = 0.074  # the share of that which is left in the next sample


class Choice(NamedTuple):
    """The rules of a vehicle's choices."""

    tuning: ChoiceTuning
    budget: int
    price_db: float
    order_evidence: float  # of beam_order.py, from earlier drives


class Memory(Protocol):
    time_s: Annotated[float, "<f8"]  # of the sample that the filters are about; NaN at first
    along_m: Annotated[float, "<f8"]
    next_time_s: Annotated[float, "<f8"]  # of the decision
    next_along_m: Annotated[float, "<f8"]
    sample_s: Annotated[float, "<f8"]  # the time from sample to sample
    last_age: Annotated[int, "<i8"]  # as in `Moment`
    beam: Annotated[int, "<i8"]  # that it took last
    mean_db: Annotated[float, "<f8"]  # of the initial access
    order_evidence: Annotated[float, "<f8"]  # with that of this drive so far
    follows: Annotated[bool, "?"]  # the angle filter is at work


class _Beams(NamedTuple):
    """Each is [beams]."""

    new_db: np.ndarray  # the measurements that the filters have not yet weighed; else NaN
    measured_db: np.ndarray  # all those of the filters' sample
    extra_db: np.ndarray  # how far those were above the filters' means
    means_db: np.ndarray  # a buffer
    worths_db: np.ndarray  # a buffer


class _Kept(NamedTuple):
    """The filters as they were before they looked ahead."""

    angle: AngleFilter
    place: PlaceFilter
    measured_db: np.ndarray
    sample: np.ndarray  # its time_s and along_m


class BayesPolicy(NamedTuple):
    choice: Choice
    angles: AngleModel
    probe_tuning: ProbeTuning
    places: PlaceModel
    handover: HandoverPolicy[Zones]

    def controller(self, beam_station: np.ndarray) -> "BayesController":
        beams = len(self.places.station)
        assert len(beam_station) == beams  # kernels check no bounds
        return BayesController(
            choice=self.choice,
            angle=angle_filter.empty_angle_filter(self.angles),
            probing=angle_probes.empty_angle_probes(self.probe_tuning, beams),
            place=place_filter.empty_place_filter(self.places),
            handover=self.handover.controller(beam_station),
            beams=_Beams(*np.zeros((len(_Beams._fields), beams))),
            memory=np.zeros(1, record_type(Memory)),
            kept=_Kept(
                angle=angle_filter.empty_angle_filter(self.angles),
                place=place_filter.empty_place_filter(self.places),
                measured_db=np.zeros(beams),
                sample=np.zeros(2),
            ),
        )


class BayesController(NamedTuple):
    choice: Choice
    angle: AngleFilter
    probing: AngleProbes
    place: PlaceFilter
    handover: HandoverPlanner
    beams: _Beams
    memory: np.ndarray  # [1]
    kept: _Kept

    def begin_drive(self, probes: Probes, count: int) -> None:
        memory = self.memory[0]
        memory.time_s = np.nan
        memory.beam = NULL
        memory.follows = False
        begin_drive(self.handover, probes, count)
        place_filter.reset(self.place)
        self.beams.new_db[:] = bounded_db(
            self.handover.policy.scale, -np.inf
        )  # `probes` lack those
        _note(self, probes, count)
        memory.mean_db = mean_of_all(self.beams.new_db)
        memory.order_evidence = self.choice.order_evidence

    def observe_moment(self, vehicle: VehicleState, moment: Moment) -> None:
        """Bring the filters to the sample that the probes will show."""
        observe_moment(self.handover, vehicle, moment)
        memory = self.memory[0]
        memory.next_time_s = moment.time_s
        memory.next_along_m = moment.along_m
        memory.sample_s = sample_s_of(moment)
        memory.last_age = moment.last_age
        is_first = np.isnan(memory.time_s)
        if self.handover.policy.probe_age > 1 and not is_first:
            _go_back(self)
        if not abs(memory.time_s - moment.last_time_s) < memory.sample_s / 2:
            _predict(self, vehicle, moment.last_time_s, moment.last_along_m)
        if not np.isnan(moment.last_value):
            self.beams.new_db[moment.last_beam] = bounded_db(
                self.handover.policy.scale, moment.last_value
            )
        if is_first or not self.handover.policy.probe_age:
            _update(self, vehicle)
        if not self.handover.policy.probe_age:
            _predict(self, vehicle, moment.time_s, moment.along_m)

    def choose_probes(self, vehicle: VehicleState, probes: Probes) -> int:
        choice = self.choice
        every = probe_all_allowed(probes, choice.budget)
        if every and not choice.price_db:
            return every
        if not self.handover.policy.probe_age:
            # One measurement tells nothing by itself, and the beam that is taken is measured free.
            free = _strongest_expected(self) if choice.budget == 1 else NULL
            count = _pick_probes(self, probes, free)
            return 0 if count == 1 and free == NULL else count
        beam = self.memory[0].beam
        return 0 if beam == NULL else _pick_probes(self, probes, beam)  # NULL: all was just seen

    def decide(self, vehicle: VehicleState, probes: Probes, count: int) -> int:
        memory = self.memory[0]
        tuning = self.choice.tuning
        _note(self, probes, count)
        _update(self, vehicle)
        real = tuning.real_db**2 / (tuning.real_db**2 + self.place.model.noise_db**2)
        if self.handover.policy.probe_age:
            _look_ahead(self, vehicle)
            real *= tuning.lasting**memory.last_age
        choice = decide(self.handover, vehicle, probes, count)
        _expect(self)
        best_db = -np.inf
        beam_station = self.handover.beam_station
        for beam in range(NULL + 1, len(beam_station)):
            value_db = self.beams.means_db[beam] + real * self.beams.extra_db[beam]
            if beam_station[beam] == beam_station[choice] and value_db > best_db:
                best_db = value_db
                choice = beam
        memory.beam = choice
        if memory.follows and self.place.model.station[choice] != self.angle.track[0].station:
            memory.follows = False
        return choice

    def rank_beams(
        self, vehicle: VehicleState, probes: Probes, count: int, worths: np.ndarray
    ) -> None:
        for beam in range(len(worths)):
            worths[beam] = self.beams.means_db[beam]


@inline
def _look_ahead(controller: BayesController, vehicle: VehicleState) -> None:
    """Bring the filters to the decision's sample, by even steps."""
    memory = controller.memory[0]
    kept = controller.kept
    if controller.handover.policy.probe_age > 1:
        angle_filter.copy_belief(controller.angle, kept.angle)
        place_filter.copy_belief(controller.place, kept.place)
        copy_rows(controller.beams.measured_db, kept.measured_db)
        kept.sample[0] = memory.time_s
        kept.sample[1] = memory.along_m
    step_m = (memory.next_along_m - memory.along_m) / memory.last_age
    for left in range(memory.last_age - 1, -1, -1):
        time_s = memory.next_time_s - left * memory.sample_s
        _predict(controller, vehicle, time_s, memory.next_along_m - left * step_m)


@inline
def _go_back(controller: BayesController) -> None:
    kept = controller.kept
    angle_filter.copy_belief(kept.angle, controller.angle)
    place_filter.copy_belief(kept.place, controller.place)
    copy_rows(kept.measured_db, controller.beams.measured_db)
    controller.memory[0].time_s = kept.sample[0]
    controller.memory[0].along_m = kept.sample[1]


@routine
def _note(controller: BayesController, probes: Probes, count: int) -> None:
    scale = controller.handover.policy.scale
    for entry in range(count):
        controller.beams.new_db[probes.beam[entry]] = bounded_db(scale, probes.value[entry])


@routine
def _predict(
    controller: BayesController, vehicle: VehicleState, time_s: float, along_m: float
) -> None:
    memory = controller.memory[0]
    samples = 0.0 if np.isnan(memory.time_s) else (time_s - memory.time_s) / memory.sample_s
    place_filter.predict(controller.place, along_m, vehicle.direction, max(samples, 0.0))
    if memory.follows:
        moved_m = (along_m - memory.along_m) * heading(vehicle.direction)
        angle_filter.predict(controller.angle, moved_m)
    memory.time_s = time_s
    memory.along_m = along_m
    controller.beams.measured_db[:] = np.nan


@routine
def _update(controller: BayesController, vehicle: VehicleState) -> None:
    """Let the filters weigh the new measurements. One that they have had already is left out."""
    beams = controller.beams
    memory = controller.memory[0]
    for beam in range(len(beams.new_db)):
        if np.isnan(beams.measured_db[beam]):
            beams.measured_db[beam] = beams.new_db[beam]
        else:
            beams.new_db[beam] = np.nan
    place_filter.update(controller.place, beams.new_db)
    model = controller.angle.model
    memory.order_evidence += order_evidence(
        model.first_beam, beams.new_db, memory.mean_db, model.noise_db
    )
    if not is_by_angle(memory.order_evidence):
        memory.follows = False
    elif not memory.follows:
        _try_to_follow(controller, vehicle)
    if memory.follows:
        angle_filter.update(controller.angle, beams.new_db)
        angle_probes.note_rivals(controller.probing, controller.angle, beams.new_db)
    _expect(controller)
    for beam in range(NULL + 1, len(beams.new_db)):
        extra_db = beams.measured_db[beam] - beams.means_db[beam]
        beams.extra_db[beam] = 0.0 if np.isnan(extra_db) else extra_db
    beams.new_db[:] = np.nan


@inline
def _try_to_follow(controller: BayesController, vehicle: VehicleState) -> None:
    """Follow the angle of the station that it holds; at first, that of the strongest beam's."""
    memory = controller.memory[0]
    model = controller.angle.model
    values_db = controller.beams.measured_db
    beam = _strongest(values_db) if memory.beam == NULL else memory.beam
    if beam >= len(model.beam_angle) or np.isnan(values_db[beam]):
        return
    station = controller.place.model.station[beam]
    if model.first_beam[station + 1] - model.first_beam[station] >= LEAST_BEAMS:
        memory.follows = True
        angle_filter.start(controller.angle, station, vehicle.direction, values_db)
        angle_probes.forget_rivals(controller.probing)


@routine
def _expect(controller: BayesController) -> None:
    """Fill the buffer `means_db`. For its station, the angle filter knows better."""
    place_filter.expect(controller.place, controller.beams.means_db)
    if controller.memory[0].follows:
        angle_filter.expect(controller.angle, controller.beams.means_db)


@routine
def _strongest_expected(controller: BayesController) -> int:
    _expect(controller)
    return _strongest(controller.beams.means_db)


@inline
def _strongest(values_db: np.ndarray) -> int:
    """Of [beams] values."""
    best = NULL + 1
    for beam in range(NULL + 1, len(values_db)):
        if values_db[beam] > values_db[best]:
            best = beam
    return best


@routine
def _pick_probes(controller: BayesController, probes: Probes, free: int) -> int:
    """Pick the beams of the highest worth, one by one. `free` is measured anyway, or is NULL."""
    choice = controller.choice
    follows = controller.memory[0].follows
    worths_db = controller.beams.worths_db
    _expect(controller)
    place_filter.write_worths(controller.place, controller.beams.means_db, worths_db)
    if follows:
        for beam in range(len(worths_db)):
            worths_db[beam] *= _ELSEWHERE
        angle_probes.begin_picking(controller.probing, controller.angle, choice.budget)
    picked = free
    for entry in range(min(choice.budget, len(worths_db) - 1)):
        if follows:
            followed = beams_of(controller.angle)
            if followed.start <= picked < followed.stop:
                angle_probes.note_picked(controller.probing, controller.angle, picked)
            angle_probes.write_worths(controller.probing, controller.angle, worths_db)
        for beam in range(len(worths_db)):
            if beam == free or not probes.allowed[beam]:
                worths_db[beam] = -np.inf
        for beam in probes.beam[:entry]:
            worths_db[beam] = -np.inf
        picked = _strongest(worths_db)
        # Worths include a bonus for doubt. On real streets a probe saves about their square.
        if not worths_db[picked] >= math.sqrt(choice.price_db):
            return entry
        probes.beam[entry] = picked
    return min(choice.budget, len(worths_db) - 1)
