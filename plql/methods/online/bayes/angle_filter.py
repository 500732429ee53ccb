"""A Bayes filter for the direction in which one station sees the vehicle.

It needs beams that are numbered by angle. The *angle* is counted in 128 steps across them, with a
margin at each end. For each angle a the filter keeps a weight, and two small Kalman filters: of the
turn u that this drive adds to the usual one, and of the gain g.

`predict`: the vehicle has come d metres further.

    a' = a + slope(a) d + u + error,   or with a small chance any angle
    u' = u + error
    g' = g + pull x (usual gain - g) + error

`update`: beam b reads y_b in dB. The offset o is common to a sample's beams.

    y_b = o + g x pattern(a, b) + error

The errors of a' and y_b follow Student's t, so one wild value does not lose the track.
angle_model.py learns the pattern, the slope and the usual gain.
"""

import math
from typing import Annotated, Any, NamedTuple, Protocol

import numpy as np

from plql.core.jit import copy_rows, inline, record_type, routine

SPAN = 128  # angles across a station's beams
MARGIN = 4  # beyond the first beam, and beyond the last
ANGLES = SPAN + 2 * MARGIN
_LEAST_WEIGHT = 1e-6  # a lighter hypothesis is not carried on
_LIKELY_WEIGHT = 5e-4  # a lighter one has no say in a choice
_LEAST_GAIN_DB = 0.1
_FIRST_FIX_PERIOD = 5  # samples
_PEAK_ANGLES = 5  # on either side of a beam that may be at the peak


class FilterTuning(NamedTuple):
    """Turns are in angles for each sample. "New" is where no slope has been learned yet."""

    new_turn: float = 3.8  # the standard deviation of u at first,
    known_turn: float = 1.6
    new_turn_change: float = 1.0  # and of its change in a sample
    known_turn_change: float = 0.15
    jitter: float = 1.5  # the same of an angle's own error
    jump: float = 0.0028  # the chance of any other angle
    step_gain: float = 0.78  # the weight of the latest step in d, which evens out GPS
    gain_change: float = 0.16  # as a share of the gain,
    usual_gain_change: float = 0.12  # and of the usual gain
    pull: float = 0.46
    offset: float = 0.75  # the standard deviation of o, and the next two of y_b, before `misfit`
    error_db: float = 0.046
    error_share: float = 0.016  # of the gain
    worth: float = 17.0  # a sample's measurements are correlated, and count as this many at most
    doubted: float = 0.061  # the weight that moves to a beam which is stronger than it should be
    rival_share: float = 0.46  # of the gain: a beam off the main lobe must reach this for that


class AngleModel(NamedTuple):
    """What has been learned, ready for the filter."""

    tuning: FilterTuning
    noise_db: float  # of a vehicle's own measurements
    first_beam: np.ndarray  # [stations + 1] a station's beams run up to the next's first
    beam_angle: np.ndarray  # [beams]
    pattern: np.ndarray  # [ANGLES, beams] about 1 at the peak
    doubt: np.ndarray  # [ANGLES, beams] the variance of that
    slope: np.ndarray  # [stations, direction, ANGLES] angles for each metre driven
    known: np.ndarray  # [stations, direction, ANGLES] from 0, where the slope is a guess, to 1
    gain_db: np.ndarray  # [stations] the usual one
    step_m: np.ndarray  # [stations] the usual d
    misfit: np.ndarray  # [stations] by this its errors' variances are multiplied


class Hypothesis(Protocol):
    """That the vehicle is at one angle."""

    weight: Annotated[float, "<f8"]
    turn: Annotated[float, "<f8"]
    turn_variance: Annotated[float, "<f8"]
    gain_db: Annotated[float, "<f8"]
    gain_variance: Annotated[float, "<f8"]
    offset_db: Annotated[float, "<f8"]
    offset_variance: Annotated[float, "<f8"]
    covariance: Annotated[float, "<f8"]  # of the gain and the offset
    came_from: Annotated[int, "<i8"]  # the likeliest angle in the sample before
    score: Annotated[float, "<f8"]  # a buffer


class Track(Protocol):
    station: Annotated[int, "<i8"]
    direction: Annotated[int, "<i8"]
    best: Annotated[int, "<i8"]  # the likeliest angle
    step_m: Annotated[float, "<f8"]  # d
    fix_age: Annotated[int, "<i8"]  # the samples since the position last changed
    fix_period: Annotated[int, "<i8"]  # and those between the two changes before


class AngleFilter(NamedTuple):
    """One vehicle's."""

    model: AngleModel
    hypotheses: np.ndarray  # [ANGLES]
    sums: np.ndarray  # [ANGLES] a buffer, in which `predict` adds up the next hypotheses
    track: np.ndarray  # [1]
    measured: np.ndarray  # [beams] a buffer for the numbers of those that `update` weighs


def empty_angle_filter(model: AngleModel) -> AngleFilter:
    return AngleFilter(
        model=model,
        hypotheses=np.zeros(ANGLES, record_type(Hypothesis)),
        sums=np.zeros(ANGLES, record_type(Hypothesis)),
        track=np.zeros(1, record_type(Track)),
        measured=np.zeros(len(model.beam_angle), np.int64),
    )


@routine
def copy_belief(source: AngleFilter, target: AngleFilter) -> None:
    copy_rows(source.hypotheses, target.hypotheses)
    copy_rows(source.track, target.track)


@inline
def beams_of(belief: AngleFilter) -> range:
    """Those of the station that it follows."""
    station = belief.track[0].station
    return range(belief.model.first_beam[station], belief.model.first_beam[station + 1])


@inline
def error_variance(model: AngleModel, station: int, gain_db: Any) -> Any:
    """That of a beam's true value around a pattern which is known exactly."""
    tuning = model.tuning
    return model.misfit[station] * (tuning.error_db**2 + (tuning.error_share * gain_db) ** 2)


@routine
def start(belief: AngleFilter, station: int, direction: int, values_db: np.ndarray) -> None:
    """Begin to follow a station, near the strongest of [beams] values. NaN is not measured."""
    model = belief.model
    track = belief.track[0]
    track.station = station
    track.direction = direction
    track.step_m = model.step_m[station]
    track.fix_age = 0
    track.fix_period = _FIRST_FIX_PERIOD
    count, strongest = _list_measured(belief, values_db)
    peak_db = values_db[strongest] if count else 0.0
    gain_db = model.gain_db[station]
    if count == len(beams_of(belief)):
        gain_db = _LEAST_GAIN_DB
        for beam in beams_of(belief):
            gain_db += (peak_db - values_db[beam]) / count
    track.best = model.beam_angle[strongest]
    for angle, each in enumerate(belief.hypotheses):
        each.weight = 1 / (1 + ((angle - track.best) / (SPAN / 8)) ** 2)
        each.turn = 0.0
        each.turn_variance = _first_turn_variance(belief, angle)
        each.gain_db = gain_db
        each.gain_variance = (gain_db / 3) ** 2
        _new_offset(belief, each, peak_db - gain_db)
        each.came_from = angle
    _normalise(belief)


@routine
def predict(belief: AngleFilter, moved_m: float) -> None:
    """Go on by one sample, in which the position has changed by that much along the way."""
    model = belief.model
    tuning = model.tuning
    track = belief.track[0]
    _note_step(track, moved_m, tuning.step_gain)
    usual_db = model.gain_db[track.station]

    # Each angle's sums begin with a jump from the likeliest.
    for angle, sums in enumerate(belief.sums):
        sums.weight = tuning.jump / ANGLES
        sums.turn = 0.0
        sums.turn_variance = sums.weight * _first_turn_variance(belief, angle)
        sums.gain_db = sums.weight * usual_db
        sums.gain_variance = sums.weight * 1.2 * usual_db**2
        sums.came_from = track.best
        sums.score = sums.weight * belief.hypotheses[track.best].weight
    offset_db = 0.0
    for angle, old in enumerate(belief.hypotheses):
        offset_db += old.weight * old.offset_db
        if old.weight > _LEAST_WEIGHT:
            _move(belief, angle)

    for angle, new in enumerate(belief.hypotheses):
        sums = belief.sums[angle]
        gain_db = sums.gain_db / sums.weight
        new.weight = sums.weight
        new.turn = sums.turn / sums.weight
        new.turn_variance = max(sums.turn_variance / sums.weight - new.turn**2, 0.0)
        new.gain_db = gain_db + tuning.pull * (usual_db - gain_db)
        new.gain_variance = max(sums.gain_variance / sums.weight - gain_db**2, 0.0)
        new.gain_variance += (tuning.gain_change * new.gain_db) ** 2
        new.gain_variance += (tuning.usual_gain_change * usual_db) ** 2
        _new_offset(belief, new, offset_db)
        new.came_from = sums.came_from
    _normalise(belief)


@routine
def update(belief: AngleFilter, values_db: np.ndarray) -> None:
    """Weigh the hypotheses by one sample's [beams] values. NaN is not measured."""
    count, strongest = _list_measured(belief, values_db)
    if not count:
        return
    _doubt_the_lobe(belief, strongest, values_db[strongest])
    exponent = min(1.0, belief.model.tuning.worth / count)
    highest = -np.inf
    for angle, each in enumerate(belief.hypotheses):
        each.score = exponent * _log_likelihood(belief, angle, values_db, count)
        highest = max(highest, each.score)
    for each in belief.hypotheses:
        each.weight *= math.exp(each.score - highest) + 1e-100
    _normalise(belief)


@routine
def expect(belief: AngleFilter, means_db: np.ndarray) -> None:
    """Write the mean values of the station's beams to [beams] `means_db`."""
    beams = beams_of(belief)
    wanted = means_db[beams.start : beams.stop]
    wanted[:] = 0
    total = 0.0
    for angle, each in enumerate(belief.hypotheses):
        if is_likely(each):
            total += each.weight
            pattern = belief.model.pattern[angle, beams.start :]
            offset_db = each.weight * each.offset_db
            gain_db = each.weight * each.gain_db
            for index in range(len(wanted)):
                wanted[index] += offset_db + gain_db * pattern[index]
    for index in range(len(wanted)):
        wanted[index] /= total


@inline
def is_likely(hypothesis: Hypothesis) -> bool:
    return hypothesis.weight > _LIKELY_WEIGHT


@inline
def _note_step(track: Track, moved_m: float, gain: float) -> None:
    """A GPS may repeat its fix for many samples. The vehicle stands only once a fix is overdue."""
    track.fix_age += 1
    if moved_m:
        track.step_m += gain * (moved_m / track.fix_age - track.step_m)
        track.fix_period = min(track.fix_age, 2 * track.fix_period + 1)
        track.fix_age = 0
    elif track.fix_age > 2 * track.fix_period:
        track.step_m = 0.0


@inline
def _new_offset(belief: AngleFilter, hypothesis: Hypothesis, offset_db: float) -> None:
    """Each sample has an offset of its own, which is about that."""
    model = belief.model
    hypothesis.offset_db = offset_db
    hypothesis.offset_variance = model.misfit[belief.track[0].station] * model.tuning.offset**2
    hypothesis.covariance = 0.0


@inline
def _first_turn_variance(belief: AngleFilter, angle: int) -> float:
    tuning = belief.model.tuning
    return _variance_at(belief, angle, tuning.new_turn, tuning.known_turn)


@inline
def _variance_at(belief: AngleFilter, angle: int, if_new: float, if_known: float) -> float:
    """Between the squares of two standard deviations, by how well the slope is known there."""
    track = belief.track[0]
    known = belief.model.known[track.station, track.direction, angle]
    return (1 - known) * if_new**2 + known * if_known**2


@inline
def _move(belief: AngleFilter, angle: int) -> None:
    """Spread a hypothesis over the next angles. Each step's size also tells of its turn."""
    tuning = belief.model.tuning
    track = belief.track[0]
    old = belief.hypotheses[angle]
    change = _variance_at(belief, angle, tuning.new_turn_change, tuning.known_turn_change)
    turn_variance = min(float(SPAN), old.turn_variance + change)
    variance = turn_variance + tuning.jitter**2
    share = turn_variance / variance  # of a step's error that lasts
    centre = angle + belief.model.slope[track.station, track.direction, angle] * track.step_m
    centre = min(max(0.0, centre + old.turn), ANGLES - 1.0)
    deviation = math.sqrt(variance)
    reach = int(4.5 * deviation) + 1
    for target in range(int(centre) - reach + 1, int(centre) + reach + 1):
        error = target - centre
        weight = old.weight * 0.36 / deviation / (1 + error**2 / (8 * variance)) ** 4
        turn = old.turn + share * error
        sums = belief.sums[min(max(target, 0), ANGLES - 1)]
        sums.weight += weight
        sums.turn += weight * turn
        sums.turn_variance += weight * ((1 - share) * turn_variance + turn**2)
        sums.gain_db += weight * old.gain_db
        sums.gain_variance += weight * (old.gain_variance + old.gain_db**2)
        if weight > sums.score:
            sums.score = weight
            sums.came_from = angle


@routine
def _list_measured(belief: AngleFilter, values_db: np.ndarray) -> tuple[int, int]:
    """Fill the buffer `measured`. Returns the count, and the strongest beam or else the first."""
    count = 0
    strongest = beams_of(belief).start
    for beam in beams_of(belief):
        if not np.isnan(values_db[beam]):
            if count == 0 or values_db[beam] > values_db[strongest]:
                strongest = beam
            belief.measured[count] = beam
            count += 1
    return count, strongest


@inline
def _doubt_the_lobe(belief: AngleFilter, beam: int, value_db: float) -> None:
    """If a beam off the main lobe is about as strong as its peak, that may be a side lobe.

    The likelihood would pass one such value off as an outlier. So weight moves there beforehand.
    """
    model = belief.model
    best = belief.track[0].best
    followed = belief.hypotheses[best]
    height_db = value_db - followed.offset_db
    least_db = model.tuning.rival_share * followed.gain_db + 2 * model.noise_db
    if model.pattern[best, beam] > 0.7 or height_db < least_db:
        return
    weight = model.tuning.doubted / (2 * _PEAK_ANGLES + 1)
    centre = model.beam_angle[beam]
    for angle in range(max(centre - _PEAK_ANGLES, 0), min(centre + _PEAK_ANGLES + 1, ANGLES)):
        if belief.hypotheses[angle].weight < weight and angle != best:
            belief.hypotheses[angle] = followed
            rival = belief.hypotheses[angle]
            rival.weight = weight
            rival.gain_db = height_db / max(model.pattern[angle, beam], 0.5)
            rival.gain_variance = (rival.gain_db / 4) ** 2
            rival.covariance = 0.0


@inline
def _log_likelihood(belief: AngleFilter, angle: int, values_db: np.ndarray, count: int) -> float:
    """Also correct that angle's gain and offset, by a Kalman step for each measurement."""
    model = belief.model
    station = belief.track[0].station
    each = belief.hypotheses[angle]
    squared_gain = each.gain_db**2
    least_variance = error_variance(model, station, each.gain_db) + model.noise_db**2
    total = 0.0
    for beam in belief.measured[:count]:
        pattern = model.pattern[angle, beam]
        with_gain = each.gain_variance * pattern + each.covariance  # the covariances of y_b
        with_offset = each.covariance * pattern + each.offset_variance
        state_variance = with_gain * pattern + with_offset
        own_variance = least_variance + squared_gain * model.doubt[angle, beam]
        error_db = values_db[beam] - each.offset_db - each.gain_db * pattern
        tail = 1 + error_db**2 / (4 * (state_variance + own_variance))
        total -= 0.5 * math.log((state_variance + own_variance) * tail**5)
        step = 1 / (state_variance + own_variance * max(1.0, 0.8 * tail))  # less for an outlier
        each.gain_db += step * with_gain * error_db
        each.offset_db += step * with_offset * error_db
        each.gain_variance -= step * with_gain**2
        each.covariance -= step * with_gain * with_offset
        each.offset_variance -= step * with_offset**2
    each.gain_db = max(each.gain_db, _LEAST_GAIN_DB)
    return total


@routine
def _normalise(belief: AngleFilter) -> None:
    """Scale the weights to sum to 1, and find the likeliest angle."""
    total = 0.0
    best = 0
    for angle, each in enumerate(belief.hypotheses):
        total += each.weight
        if each.weight > belief.hypotheses[best].weight:
            best = angle
    for each in belief.hypotheses:
        each.weight /= total
    belief.track[0].best = best
