"""A particle filter over the hypotheses of survey.py: where is the vehicle, by what it measures?

A particle has a hypothesis h, a weight w, and an offset o in dB: how much stronger than its example
this drive has been. Below, t(z) = (1 + z^2 / 3)^-2 is Student's t with three degrees of freedom.

`predict`: the vehicle has come d metres further, and its position reads x.

    w'(j) = (1 - renewed) x sum over h of w(h) P(j | h, d)  +  renewed x proposal(j | x)

P moves a particle d metres on along its own training drive, give or take one example. The proposal
is in proportion to t((x_j - x) / error_m), x_j being where example j lay. So the GPS gives the
steps, which it measures well, and the position only adds particles. A new particle's offset is 0.9
times the weighted mean of those that it came from.

`update`: n beams have been measured, and beam b reads y_b in dB, where hypothesis h has m_hb. A
station's beams rise and fall together, so the mean e_s of y_b - m_hb over the beams of station s is
judged apart from the differences between them:

    L(h) = (product over stations of t((e_s - o) / 2 dB))
           x (product over beams of t((y_b - m_hb - e_s) / match_db))
    w'(h) = w(h) L(h)^min(1, worth / n)
    o' = o + (mean over all b of (y_b - m_hb) - o) / 2

`match_db` follows the scatter that is seen. After either step the weights are scaled to sum to 1.
The constants come from cross-validation on training drives: see benchmarks/tuning.py.
"""

from typing import Annotated, NamedTuple, Protocol

import numpy as np

from plql.core.jit import copy_rows, inline, record_type, routine
from plql.methods.controllers.survey import Examples

_LEAST_WEIGHT = 3e-4  # lighter particles are merged, which bounds the work
_LIKELY_WEIGHT = 3e-3  # lighter ones have no say in a choice
_MOST_PROPOSED = 768  # examples at each step
_MOST_BEAMS_PROPOSED = 64
_OTHER_WAY = 0.05  # the weight of an example from the other direction
_UNSEEN = 0.0002  # the weight of places that training never saw, where it has examples
_SLIP = 0.15  # the chance of being one example further on, and likewise of one less
_BEAMS_A_STEP = 3  # in an unseen place, the most that the strongest beam's number changes
_OFFSET_DB = 2.0  # about the difference in a station's overall power between two passes
_OFFSET_GAIN = 0.5  # the part of a new difference that a particle's offset takes on
_OFFSET_KEPT = 0.9  # at each step
_FIRST_MATCH_DB = 0.7
_LEAST_MATCH_DB = 0.3
_MATCH_GAIN = 0.2  # at each update, `match_db` goes this far
_MATCH_TIMES = 1.7  # toward this multiple of the mean difference seen


class Tuning(NamedTuple):
    error_m: float  # the scale of a position's error
    renewed: float  # the weight of the particles that the position proposes at each step
    worth: float  # a sample's measurements are correlated, and count as this many at most


BY_SAMPLE = Tuning(error_m=3.0, renewed=0.04, worth=4.0)
# By zones, steps are longer, and a choice must last. So the position has more say.
BY_ZONE = Tuning(error_m=1.5, renewed=0.15, worth=2.5)


class Particle(Protocol):
    hypothesis: Annotated[int, "<i8"]
    weight: Annotated[float, "<f8"]
    offset_db: Annotated[float, "<f8"]


class Measurement(Protocol):
    beam: Annotated[int, "<i8"]
    db: Annotated[float, "<f8"]
    stop: Annotated[int, "<i8"]  # one past the last measurement of its station


_PARTICLE = record_type(Particle)


class FilterBuffers(NamedTuple):
    """They hold nothing between two calls, so filters can share them."""

    moved: np.ndarray  # [hypotheses] the next particles
    slot: np.ndarray  # [hypotheses] each one's place in `moved`; -1 between uses


class ParticleFilter(NamedTuple):
    """One vehicle's."""

    tuning: Tuning
    particles: np.ndarray  # [hypotheses]
    used: np.ndarray  # [1] how many of those
    match_db: np.ndarray  # [1] how closely measurements have matched the examples
    buffers: FilterBuffers


def filter_buffers(examples: Examples) -> FilterBuffers:
    hypotheses = len(examples.first_value)
    return FilterBuffers(moved=np.zeros(hypotheses, _PARTICLE), slot=np.full(hypotheses, -1))


def empty_filter(examples: Examples, tuning: Tuning, buffers: FilterBuffers) -> ParticleFilter:
    return ParticleFilter(
        tuning=tuning._replace(error_m=max(tuning.error_m, examples.step_m)),
        # Left unwritten, so that only the few in use take up memory.
        particles=np.empty(len(examples.first_value), _PARTICLE),
        used=np.zeros(1, np.int64),
        match_db=np.full(1, _FIRST_MATCH_DB),
        buffers=buffers,
    )


@inline
def reset(belief: ParticleFilter) -> None:
    belief.used[0] = 0
    belief.match_db[0] = _FIRST_MATCH_DB


@routine
def copy_particles(source: ParticleFilter, target: ParticleFilter) -> None:
    target.used[0] = source.used[0]
    copy_rows(source.particles[: source.used[0]], target.particles)


@routine
def predict(
    examples: Examples,
    belief: ParticleFilter,
    ahead_m: float,
    along_m: float,
    direction: int,
    beams: range,
) -> None:
    """The vehicle has come `ahead_m` further, and seems to be at `along_m`, among those beams."""
    particles = belief.particles
    kept = _merge_light(particles[: belief.used[0]])
    count = 0
    for old in particles[:kept]:
        old.weight *= 1 - belief.tuning.renewed
        if old.hypothesis < len(examples.direction):
            count = _move_along_drive(examples, belief, count, old, ahead_m)
        else:
            count = _move_among_beams(examples, belief, count, old)
    count = _propose(examples, belief, count, along_m, direction, beams)
    for index in range(count):
        particles[index] = belief.buffers.moved[index]
        particles[index].offset_db *= _OFFSET_KEPT / particles[index].weight
        belief.buffers.slot[particles[index].hypothesis] = -1
    belief.used[0] = count
    _normalise(particles[:count])


@routine
def update(examples: Examples, belief: ParticleFilter, measured: np.ndarray) -> None:
    """Weigh the particles by one sample's measurements, in which each station's lie together."""
    particles = belief.particles[: belief.used[0]]
    match_db = belief.match_db[0]
    exponent = min(1.0, belief.tuning.worth / len(measured))
    total_weight = 0.0
    scatter_db = 0.0
    freedom = 0.0  # the degrees of freedom behind that scatter
    for particle in particles:
        row = examples.value_db[examples.first_value[particle.hypothesis] :]
        likelihood = 1.0
        summed_db = 0.0
        own_scatter_db = 0.0
        freedom = 0.0
        first = 0
        while first < len(measured):
            station = measured[first : measured[first].stop]
            mean_db = mean_difference_db(station, row)
            likelihood *= _student_t((mean_db - particle.offset_db) / _OFFSET_DB)
            for each in station:
                difference_db = each.db - row[each.beam] - mean_db
                likelihood *= _student_t(difference_db / match_db)
                own_scatter_db += abs(difference_db)
            freedom += (len(station) * (len(station) - 1)) ** 0.5
            summed_db += mean_db * len(station)
            first += len(station)
        particle.weight *= likelihood**exponent + 1e-200
        particle.offset_db += _OFFSET_GAIN * (summed_db / len(measured) - particle.offset_db)
        total_weight += particle.weight
        scatter_db += particle.weight * own_scatter_db
    if freedom:
        match_db += _MATCH_GAIN * (_MATCH_TIMES * scatter_db / total_weight / freedom - match_db)
        belief.match_db[0] = max(match_db, _LEAST_MATCH_DB)
    _normalise(particles)


@routine
def gather_likely(belief: ParticleFilter) -> int:
    """Copy the particles that matter to `moved`, with weights that sum to 1. Returns the count."""
    particles = belief.particles[: belief.used[0]]
    least = 0.0
    for particle in particles:
        least = max(least, min(particle.weight / 4, _LIKELY_WEIGHT))
    count = 0
    for particle in particles:
        if particle.weight >= least:
            belief.buffers.moved[count] = particle
            count += 1
    _normalise(belief.buffers.moved[:count])
    return count


@routine
def expect(
    examples: Examples, belief: ParticleFilter, values: np.ndarray, beams: range, means: np.ndarray
) -> None:
    """Write those beams' weighted means of `value_db`, or of `gbps`, to [beams] `means`."""
    likely = belief.buffers.moved[: gather_likely(belief)]
    wanted = means[beams.start : beams.stop]
    wanted[:] = 0
    for particle in likely:
        row = values[examples.first_value[particle.hypothesis] + beams.start :]
        weight = np.float32(particle.weight)
        for index in range(len(wanted)):
            wanted[index] += weight * row[index]


@inline
def mean_difference_db(measured: np.ndarray, row: np.ndarray) -> float:
    """How much stronger the measurements are than a [beams] row, on average."""
    total_db = 0.0
    for each in measured:
        total_db += each.db - row[each.beam]
    return total_db / len(measured)


@inline
def _student_t(difference: float) -> float:
    """Its heavy tails tolerate an outlier."""
    return 1 / (1 + difference * difference / 3) ** 2


@inline
def _normalise(particles: np.ndarray) -> None:
    total = 0.0
    for particle in particles:
        total += particle.weight
    for particle in particles:
        particle.weight /= total


@inline
def _merge_light(particles: np.ndarray) -> int:
    """Systematic resampling of the lightest, in place. Returns how many particles are left."""
    count = 0
    gathered = _LEAST_WEIGHT / 2
    for particle in particles:
        if particle.weight < _LEAST_WEIGHT:
            gathered += particle.weight
            if gathered < _LEAST_WEIGHT:
                continue
            gathered -= _LEAST_WEIGHT
            particle.weight = _LEAST_WEIGHT
        particles[count] = particle
        count += 1
    return count


@inline
def _add(
    belief: ParticleFilter, count: int, hypothesis: int, weight: float, offset_db: float
) -> int:
    """Add weight to a hypothesis, among the `count` next particles. Returns their new count."""
    moved, slot = belief.buffers
    if slot[hypothesis] < 0:
        slot[hypothesis] = count
        moved[count].hypothesis = hypothesis
        moved[count].weight = 1e-300
        moved[count].offset_db = 0.0
        count += 1
    particle = moved[slot[hypothesis]]
    particle.weight += weight
    particle.offset_db += weight * offset_db  # a sum, until `predict` divides it
    return count


@inline
def _move_along_drive(
    examples: Examples, belief: ParticleFilter, count: int, old: Particle, ahead_m: float
) -> int:
    """Share a particle's weight between the examples around its new place, if its drive goes on."""
    driven_m = examples.driven_m
    continues = examples.continues
    at = old.hypothesis
    target_m = driven_m[at] + ahead_m
    while continues[at] and driven_m[at + 1] <= target_m:
        at += 1
    part = 0.0  # of the way to the next example
    if continues[at]:
        part = (target_m - driven_m[at]) / (driven_m[at + 1] - driven_m[at])
    elif target_m > driven_m[at] + belief.tuning.error_m / 2:
        return count
    first = at - 1 if at and continues[at - 1] else at
    last = at
    while last < at + 2 and continues[last]:
        last += 1
    for example in range(first, last + 1):
        share = (1 - part) * _slip(example - at) + part * _slip(example - at - 1)
        count = _add(belief, count, example, share * old.weight, old.offset_db)
    return count


@inline
def _slip(examples: int) -> float:
    """The chance of being that many examples off."""
    if examples == 0:
        return 1 - 2 * _SLIP
    return _SLIP if abs(examples) == 1 else 0.0


@inline
def _move_among_beams(examples: Examples, belief: ParticleFilter, count: int, old: Particle) -> int:
    """With no example to go by, the strongest beam may move either way."""
    first = max(old.hypothesis - _BEAMS_A_STEP, len(examples.direction) + 1)  # not the null beam
    stop = min(old.hypothesis + _BEAMS_A_STEP + 1, len(examples.first_value))
    for other in range(first, stop):
        share = (_BEAMS_A_STEP + 1 - abs(other - old.hypothesis)) / (_BEAMS_A_STEP + 1) ** 2
        count = _add(belief, count, other, share * old.weight, old.offset_db)
    return count


@inline
def _propose(
    examples: Examples,
    belief: ParticleFilter,
    count: int,
    along_m: float,
    direction: int,
    beams: range,
) -> int:
    """Add the examples nearby; and the further away those are, the more of unseen places."""
    error_m = belief.tuning.error_m
    renewed = belief.tuning.renewed
    turn = belief.used[0]  # where there are too many to propose, they take turns
    first, stop = _rank(examples, along_m - 4 * error_m), _rank(examples, along_m + 4 * error_m)
    every = (stop - first) // _MOST_PROPOSED + 1
    nearby = range(first + turn % every, stop, every)
    total = 0.0
    nearest = 0.0
    for rank in nearby:
        total += _closeness(examples, rank, along_m, error_m, direction)
        nearest = max(nearest, _student_t((examples.along_m[rank] - along_m) / error_m))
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
        if examples.along_m[middle] < along_m:
            low = middle + 1
        else:
            high = middle
    return low


@inline
def _closeness(
    examples: Examples, rank: int, along_m: float, error_m: float, direction: int
) -> float:
    same_way = examples.direction[examples.by_place[rank]] == direction
    weight = _student_t((examples.along_m[rank] - along_m) / error_m)
    return weight if same_way else _OTHER_WAY * weight
