"""A particle filter over the hypotheses of examples.py: where is the vehicle, by what it measures?

Each particle moves on along its own training drive by as far as the vehicle has moved. So the GPS
gives the steps, which it measures well, and the position only proposes new particles. The constants
come from cross-validation on training drives: see benchmarks/tuning.py.
"""

from typing import Annotated, NamedTuple, Protocol

import numpy as np

from plql.core.jit import inline, record_type, routine
from plql.methods.controllers.survey import Examples

_LEAST_WEIGHT = 3e-4  # lighter particles are merged, which bounds the work
_LIKELY_WEIGHT = 3e-3  # lighter ones have no say in a choice
_MOST_PROPOSED, _MOST_BEAMS_PROPOSED = 768, 64
_OTHER_WAY = 0.05  # the weight of an example from the other direction
_UNSEEN = 0.0002  # the weight of places that training never saw, where it has examples
_SLIP = 0.15  # the chance of being one example further on, and likewise of one less
_BEAMS_A_STEP = 3  # in such a place, the most that the strongest beam's number changes
_OFFSET_DB = 2.0  # about the difference in a station's overall power between two passes
_OFFSET_GAIN, _OFFSET_KEPT = 0.5, 0.9  # how a particle follows that difference, and forgets it
_MATCH_DB, _LEAST_MATCH_DB = 0.7, 0.3  # the scale of a beam's own difference: at first, at least
_MATCH_GAIN, _MATCH_TIMES = 0.2, 1.7  # it follows this multiple of the mean difference seen


class Tuning(NamedTuple):
    error_m: float  # the scale of a position's error
    renewed: float  # the weight of the particles that the position proposes at each step
    worth: float  # a sample's measurements are correlated, and count as this many at most


# By zones, steps are longer, and a choice must last. So the position has more say.
BY_SAMPLE, BY_ZONE = Tuning(3.0, 0.04, 4.0), Tuning(1.5, 0.15, 2.5)


class Particle(Protocol):
    hypothesis: Annotated[int, "<i8"]
    weight: Annotated[float, "<f8"]
    offset_db: Annotated[float, "<f8"]  # how much stronger than its example this drive has been


class Measurement(Protocol):
    beam: Annotated[int, "<i8"]
    db: Annotated[float, "<f8"]
    stop: Annotated[int, "<i8"]  # one past the last measurement of its station


class Belief(NamedTuple):
    tuning: Tuning
    particles: np.ndarray
    used: np.ndarray  # [1] how many of those
    match_db: np.ndarray  # [1] how closely measurements have matched the examples
    moved: np.ndarray  # a buffer for the next particles
    slot: np.ndarray  # [hypotheses] each one's place in `moved`; -1 between uses


def empty_belief(examples: Examples, tuning: Tuning) -> Belief:
    tuning = tuning._replace(error_m=max(tuning.error_m, examples.step_m))
    size = len(examples.first_value)
    particles, moved = np.zeros((2, size), record_type(Particle))
    return Belief(tuning, particles, np.zeros(1, np.int64), np.zeros(1), moved, np.full(size, -1))


@inline
def forget(belief: Belief) -> None:
    belief.used[0], belief.match_db[0] = 0, _MATCH_DB


@inline
def _likeness(difference: float) -> float:
    """Student's t with three degrees of freedom, whose heavy tails tolerate an outlier."""
    return 1 / (1 + difference * difference / 3) ** 2


@inline
def _merge_light(particles: np.ndarray) -> int:
    """Systematic resampling of the lightest, in place. Returns how many particles are left."""
    count, gathered = 0, _LEAST_WEIGHT / 2
    for particle in particles:
        if particle.weight < _LEAST_WEIGHT:
            gathered += particle.weight
            if gathered < _LEAST_WEIGHT:
                continue
            gathered, particle.weight = gathered - _LEAST_WEIGHT, _LEAST_WEIGHT
        particles[count], count = particle, count + 1
    return count


@inline
def _add(belief: Belief, count: int, hypothesis: int, weight: float, offset_db: float) -> int:
    if belief.slot[hypothesis] < 0:
        new, belief.slot[hypothesis] = belief.moved[count], count
        new.hypothesis, new.weight, new.offset_db = hypothesis, 1e-300, 0.0
        count += 1
    particle = belief.moved[belief.slot[hypothesis]]
    particle.weight += weight
    particle.offset_db += weight * offset_db  # a sum, until `move` divides it
    return count


@routine
def move(
    examples: Examples, belief: Belief, ahead_m: float, along_m: float, direction: int, beams: range
) -> None:
    """The vehicle has come `ahead_m` further, and seems to be at `along_m`, among those beams."""
    particles, count = belief.particles, 0
    for old in particles[: _merge_light(particles[: belief.used[0]])]:
        old.weight *= 1 - belief.tuning.renewed
        if old.hypothesis < len(examples.direction):
            count = _drive_on(examples, belief, count, old, ahead_m)
        else:
            count = _wander(examples, belief, count, old)
    count = _propose(examples, belief, count, along_m, direction, beams)
    for index in range(count):
        particles[index] = belief.moved[index]
        particles[index].offset_db *= _OFFSET_KEPT / particles[index].weight
        belief.slot[particles[index].hypothesis] = -1
    belief.used[0] = count
    _normalise(particles[:count])


@inline
def _drive_on(examples: Examples, belief: Belief, count: int, old: Particle, ahead_m: float) -> int:
    """Share its weight between the examples around its new place. It ends with its drive."""
    at, driven_m, continues = old.hypothesis, examples.driven_m, examples.continues
    target_m = driven_m[at] + ahead_m
    while continues[at] and driven_m[at + 1] <= target_m:
        at += 1
    if not continues[at] and target_m > driven_m[at] + belief.tuning.error_m / 2:
        return count
    part = (target_m - driven_m[at]) / (driven_m[at + 1] - driven_m[at]) if continues[at] else 0.0
    first = at - 1 if at and continues[at - 1] else at
    last = at if not continues[at] else at + 2 if continues[at + 1] else at + 1
    for example in range(first, last + 1):
        share = (1 - part) * _slip(example - at) + part * _slip(example - at - 1)
        count = _add(belief, count, example, share * old.weight, old.offset_db)
    return count


@inline
def _slip(examples: int) -> float:
    return 1 - 2 * _SLIP if examples == 0 else _SLIP if abs(examples) == 1 else 0.0


@inline
def _wander(examples: Examples, belief: Belief, count: int, old: Particle) -> int:
    """With no example to go by, the strongest beam may move either way."""
    first = max(old.hypothesis - _BEAMS_A_STEP, len(examples.direction) + 1)  # not the null beam
    for other in range(first, min(old.hypothesis + _BEAMS_A_STEP + 1, len(examples.first_value))):
        share = (_BEAMS_A_STEP + 1 - abs(other - old.hypothesis)) / (_BEAMS_A_STEP + 1) ** 2
        count = _add(belief, count, other, share * old.weight, old.offset_db)
    return count


@inline
def _propose(
    examples: Examples, belief: Belief, count: int, along_m: float, direction: int, beams: range
) -> int:
    """Add the examples nearby; and the further away those are, the more of unseen places."""
    error_m, renewed, _ = belief.tuning
    turn = belief.used[0]  # where there are too many to propose, they take turns
    first, stop = _rank(examples, along_m - 4 * error_m), _rank(examples, along_m + 4 * error_m)
    every = (stop - first) // _MOST_PROPOSED + 1
    nearby, total, nearest = range(first + turn % every, stop, every), 0.0, 0.0
    for rank in nearby:
        total += _closeness(examples, rank, along_m, error_m, direction)
        nearest = max(nearest, _likeness((examples.along_m[rank] - along_m) / error_m))
    for rank in nearby:
        weight = renewed * nearest * _closeness(examples, rank, along_m, error_m, direction) / total
        count = _add(belief, count, examples.by_place[rank], weight, 0.0)
    every = (len(beams) - 1) // _MOST_BEAMS_PROPOSED + 1
    weight = (_UNSEEN + renewed * (1 - nearest)) * every / len(beams)
    for beam in range(beams.start + turn % every, beams.stop, every):
        count = _add(belief, count, len(examples.direction) + beam, weight, 0.0)
    return count


@inline
def _rank(examples: Examples, along_m: float) -> int:
    """How many examples lie before that place."""
    low, high = 0, len(examples.along_m)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if examples.along_m[middle] < along_m else (low, middle)
    return low


@inline
def _closeness(
    examples: Examples, rank: int, along_m: float, error_m: float, direction: int
) -> float:
    same_way = examples.direction[examples.by_place[rank]] == direction
    weight = _likeness((examples.along_m[rank] - along_m) / error_m)
    return weight if same_way else _OTHER_WAY * weight


@routine
def weigh(examples: Examples, belief: Belief, measured: np.ndarray) -> None:
    """By one sample's measurements, in which each station's lie together.

    A station's beams rise and fall together, so its mean difference from an example is judged
    apart from the differences between its beams.
    """
    particles, match_db = belief.particles[: belief.used[0]], belief.match_db[0]
    power = min(1.0, belief.tuning.worth / len(measured))
    total, scatter_db, freedom = 0.0, 0.0, 0.0
    for particle in particles:
        row = examples.value_db[examples.first_value[particle.hypothesis] :]
        fit, all_db, apart_db, freedom, first = 1.0, 0.0, 0.0, 0.0, 0
        while first < len(measured):
            station = measured[first : measured[first].stop]
            mean_db = mean_difference_db(station, row)
            fit *= _likeness((mean_db - particle.offset_db) / _OFFSET_DB)
            for each in station:
                difference_db = each.db - row[each.beam] - mean_db
                fit *= _likeness(difference_db / match_db)
                apart_db += abs(difference_db)
            freedom += (len(station) * (len(station) - 1)) ** 0.5
            all_db, first = all_db + mean_db * len(station), first + len(station)
        particle.weight *= fit**power + 1e-200
        particle.offset_db += _OFFSET_GAIN * (all_db / len(measured) - particle.offset_db)
        total, scatter_db = total + particle.weight, scatter_db + particle.weight * apart_db
    if freedom:
        match_db += _MATCH_GAIN * (_MATCH_TIMES * scatter_db / total / freedom - match_db)
        belief.match_db[0] = max(match_db, _LEAST_MATCH_DB)
    _normalise(particles)


@inline
def mean_difference_db(measured: np.ndarray, row: np.ndarray) -> float:
    total_db = 0.0
    for each in measured:
        total_db += each.db - row[each.beam]
    return total_db / len(measured)


@inline
def _normalise(particles: np.ndarray) -> None:
    total = 0.0
    for particle in particles:
        total += particle.weight
    for particle in particles:
        particle.weight /= total


@routine
def gather_likely(belief: Belief) -> int:
    """Copy those that matter to `moved`, with weights that sum to 1. Returns their count."""
    least, count = 0.0, 0
    for particle in belief.particles[: belief.used[0]]:
        least = max(least, min(particle.weight / 4, _LIKELY_WEIGHT))
    for particle in belief.particles[: belief.used[0]]:
        if particle.weight >= least:
            belief.moved[count], count = particle, count + 1
    _normalise(belief.moved[:count])
    return count


@routine
def expect(
    examples: Examples, belief: Belief, values: np.ndarray, beams: range, means: np.ndarray
) -> None:
    """Write those beams' weighted means of `value_db`, or of `gbps`, to [beams] `means`."""
    likely = belief.moved[: gather_likely(belief)]
    ours = means[beams.start : beams.stop]
    ours[:] = 0
    for particle in likely:
        row = values[examples.first_value[particle.hypothesis] + beams.start :]
        weight = np.float32(particle.weight)
        for index in range(len(ours)):
            ours[index] += weight * row[index]
