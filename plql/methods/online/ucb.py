"""`ucb`: a bandit for each place and direction, the field's usual on-line baseline.

It is in the spirit of Va et al. (arXiv:1809.03014) and of Asadi et al.'s FML (2018). It probes the
beams with the highest index, and takes the strongest of what it has measured:

    index(b) = mean(b) + bonus / sqrt(count(b))

Measurements nearby count for a place too, and old ones fade, as they do for `bayes`. Its constants
come from the same search on the same drives: see benchmarks/online_tuning.py.
"""

from typing import Annotated, NamedTuple, Protocol

import numpy as np

from plql.core.config import Settings
from plql.core.jit import inline, record_type
from plql.methods.controllers.learned import Conditions, Model
from plql.methods.controllers.scale import Scale
from plql.methods.online.drive_report import ReportedDrive
from plql.methods.online.method import Method
from plql.methods.online.sums import Places, add_steps, blurred, bounded_db
from plql.road.outline import Outline
from plql.road.radio_map import NULL
from plql.road.world import Moment, Probes, VehicleState


class UcbTuning(NamedTuple):
    width: float = 2.0  # of the window along the road, in steps from sample to sample
    bonus: float = 0.19  # in levels
    guess: float = 1.1  # the mean of a beam that was never measured, in levels above the floor
    guess_weight: float = 0.12  # in measurements
    kept: float = 0.88  # of the sums, at each drive


class Memory(Protocol):
    place: Annotated[int, "<i8"]
    beam: Annotated[int, "<i8"]  # that it took last; at first, the strongest of the initial access
    held: Annotated[int, "<i8"]  # in the last sample whose measurements have arrived
    held_value: Annotated[float, "<f8"]


class UcbPolicy(NamedTuple):
    ranking: np.ndarray  # [direction, places, beams less the null beam] by falling index
    place_m: float
    budget: int
    probe_age: int

    def controller(self, beam_station: np.ndarray) -> "UcbController":
        return UcbController(self, np.zeros(1, record_type(Memory)))


class UcbController(NamedTuple):
    policy: UcbPolicy
    memory: np.ndarray  # [1]

    def begin_drive(self, probes: Probes, count: int) -> None:
        self.memory[0].beam = _strongest(probes, count, NULL, -np.inf)

    def observe_moment(self, vehicle: VehicleState, moment: Moment) -> None:
        last_place = self.policy.ranking.shape[1] - 1
        self.memory[0].place = min(max(int(moment.along_m // self.policy.place_m), 0), last_place)
        self.memory[0].held = moment.last_beam
        self.memory[0].held_value = moment.last_value

    def choose_probes(self, vehicle: VehicleState, probes: Probes) -> int:
        """From age 1 on the beam that it holds is measured free, so no probe is spent on that."""
        free = self.memory[0].beam if self.policy.probe_age else NULL
        count = 0
        for beam in self.policy.ranking[vehicle.direction, self.memory[0].place]:
            if count == self.policy.budget:
                break
            if beam != free and probes.allowed[beam]:
                probes.beam[count] = beam
                count += 1
        return count

    def decide(self, vehicle: VehicleState, probes: Probes, count: int) -> int:
        memory = self.memory[0]
        beam = memory.beam
        if beam == NULL or not self.policy.budget:
            beam = self.policy.ranking[vehicle.direction, memory.place, 0]
        if not self.policy.probe_age:
            beam = _strongest(probes, count, beam, -np.inf)
        elif memory.held != NULL:  # else the initial access has shown the strongest of all
            beam = memory.held if self.policy.budget else beam
            beam = _strongest(probes, count, beam, memory.held_value)
        memory.beam = beam
        return beam


@inline
def _strongest(probes: Probes, count: int, beam: int, value: float) -> int:
    """The strongest probe's beam, or `beam` if none is above `value`."""
    for entry in range(count):
        if probes.value[entry] > value:
            beam = probes.beam[entry]
            value = probes.value[entry]
    return beam


class Ucb(Method):
    signed = ("total_db",)

    def __init__(
        self, outline: Outline, settings: Settings, tuning: UcbTuning | None = None
    ) -> None:
        self.tuning = tuning or UcbTuning()
        self.scale = Scale.of(outline.level_edges, in_db=outline.in_db)
        self.places = Places.on(outline)
        self.beams = len(outline.beams)

    def initial_model(self) -> dict[str, np.ndarray]:
        shape = 2, self.places.size, self.beams
        sums = {name: np.zeros(shape, np.float32) for name in ("count", "total_db")}
        return sums | {"step_sums": np.zeros(2)}

    def learn(self, model: Model, drive: ReportedDrive) -> None:
        values_db = bounded_db(self.scale, drive.values.astype(float))
        place = self.places.of(drive)
        sample, beam = np.nonzero(~np.isnan(values_db))
        weight = add_steps(model["step_sums"], drive)[sample]
        for name, term in (("count", 1), ("total_db", values_db[sample, beam])):
            array = model[name][drive.direction]
            array[place.min() : place.max() + 1] *= np.float32(self.tuning.kept)
            np.add.at(array, (place[sample], beam), (weight * term).astype(np.float32))

    def policy(self, model: Model, conditions: Conditions) -> UcbPolicy:
        assert conditions.network
        tuning = self.tuning
        level_db = self.scale.level_db
        new_beams = len(conditions.network.beam_station) - self.beams
        sums = np.array([model["count"], model["total_db"]])[..., NULL + 1 :]
        sums = np.pad(sums, [(0, 0)] * 3 + [(0, new_beams)])
        count, total_db = blurred(sums, self.places.width(model["step_sums"], tuning.width), axis=2)
        count += tuning.guess_weight
        mean_db = (total_db + tuning.guess_weight * tuning.guess * level_db) / count
        index_db = mean_db + tuning.bonus * level_db / np.sqrt(count)
        # Equal beams are tried in an order that spreads over all, and differs from place to place.
        _, place, beam = np.indices(index_db.shape, sparse=True)
        scattered = (beam * 0.618 + place * 0.414) % 1
        ranking = NULL + 1 + np.argsort(-index_db + 1e-4 * level_db * scattered, axis=2)
        return UcbPolicy(ranking, self.places.place_m, conditions.probes, conditions.probe_age)
