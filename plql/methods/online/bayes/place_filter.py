"""A Bayes filter for what each beam reads, by what it usually reads at this place.

It needs no order among the beams. Beam b is taken to read

    y_b = mean(place + shift, b) + spread(place + shift, b) x z_b

The shift is the position's error, and the filter keeps a weight for each. Each z_b has a Kalman
filter, and begins at 0 with a variance of 1. A measurement sets its own z_b, and moves those of its
station a little. With each sample z_b fades. A high one also raises its neighbours', since the
strongest beam often moves on to one of them.
"""

import math
from typing import NamedTuple

import numpy as np

from plql.core.jit import copy_rows, inline, routine
from plql.methods.online.bayes.angle_probes import expected_gain
from plql.road.radio_map import NULL

_LIKELY_WEIGHT = 0.01  # a shift with less has no say in a mean


class SurpriseTuning(NamedTuple):
    kept: float = 0.79  # of z, at each sample
    certainty_kept: float = 0.76  # and of what a measurement took off its variance
    to_neighbour: float = 0.48  # the share of a neighbour's lead that z gains at each sample
    of_station: float = 0.058  # the correlation between two of a station's beams
    exploring: float = 7.5  # how many times the variance counts in a probe's worth
    shift_m: float = 42.0  # about how far off a position is
    shift_change: float = 0.081  # the chance, at each sample, of the next shift on either side
    shift_worth: float = 10.0  # a sample's measurements count as this many at most


class PlaceModel(NamedTuple):
    """What has been learned, ready for the filter."""

    tuning: SurpriseTuning
    noise_db: float
    place_m: float
    shifts: np.ndarray  # in places, rising
    station: np.ndarray  # [beams]
    first_beam: np.ndarray  # [stations + 1]
    mean_db: np.ndarray  # [direction, places, beams]
    spread_db: np.ndarray  # [direction, places, beams]


class PlaceFilter(NamedTuple):
    """One vehicle's."""

    model: PlaceModel
    weight: np.ndarray  # [shifts]
    surprise: np.ndarray  # [beams] z
    variance: np.ndarray  # [beams] of z
    # Where the vehicle is: [shifts + 1, beams] under each shift, and last under all together.
    mean_db: np.ndarray
    spread_db: np.ndarray


def empty_place_filter(model: PlaceModel) -> PlaceFilter:
    shifts = len(model.shifts)
    beams = len(model.station)
    return PlaceFilter(
        model=model,
        weight=np.zeros(shifts),
        surprise=np.zeros(beams),
        variance=np.zeros(beams),
        mean_db=np.zeros((shifts + 1, beams), np.float32),
        spread_db=np.zeros((shifts + 1, beams), np.float32),
    )


@routine
def reset(belief: PlaceFilter) -> None:
    model = belief.model
    belief.surprise[:] = 0
    belief.variance[:] = 1
    for index, shift in enumerate(model.shifts):
        belief.weight[index] = 1 / (1 + (shift * model.place_m / model.tuning.shift_m) ** 2)
    _normalise(belief.weight)


@routine
def copy_belief(source: PlaceFilter, target: PlaceFilter) -> None:
    copy_rows(source.weight, target.weight)
    copy_rows(source.surprise, target.surprise)
    copy_rows(source.variance, target.variance)
    for row in range(len(source.mean_db)):
        copy_rows(source.mean_db[row], target.mean_db[row])
        copy_rows(source.spread_db[row], target.spread_db[row])


@routine
def predict(belief: PlaceFilter, along_m: float, direction: int, samples: float) -> None:
    """Go on by that many samples, to that place."""
    model = belief.model
    tuning = model.tuning
    for index, shift in enumerate(model.shifts):
        at = min(max(0.0, along_m / model.place_m - 0.5 + shift), model.mean_db.shape[1] - 1.001)
        _interpolate(model.mean_db[direction], at, belief.mean_db[index])
        _interpolate(model.spread_db[direction], at, belief.spread_db[index])
    weight = belief.weight
    for index in range(len(weight) - 1):
        moved = tuning.shift_change * (weight[index] - weight[index + 1])
        weight[index] -= moved
        weight[index + 1] += moved
    _mix(belief)

    kept = tuning.kept**samples
    certainty_kept = tuning.certainty_kept**samples
    before = 0.0  # the z that the beam before had
    for beam in range(NULL + 1, len(model.station)):
        own = highest = belief.surprise[beam]
        if beam > model.first_beam[model.station[beam]]:
            highest = max(highest, before)
        if beam + 1 < model.first_beam[model.station[beam] + 1]:
            highest = max(highest, belief.surprise[beam + 1])
        before = own
        belief.surprise[beam] = kept * (own + tuning.to_neighbour * (highest - own))
        belief.variance[beam] = 1 + certainty_kept * (belief.variance[beam] - 1)


@routine
def update(belief: PlaceFilter, values_db: np.ndarray) -> None:
    """Take in one sample's [beams] values. NaN is not measured."""
    model = belief.model
    for index in range(len(belief.weight)):
        belief.weight[index] *= _likelihood(belief, index, values_db) + 1e-6
    _normalise(belief.weight)
    _mix(belief)
    for beam in range(NULL + 1, len(model.station)):
        if np.isnan(values_db[beam]):
            continue
        spread_db = belief.spread_db[-1, beam]
        error = (values_db[beam] - belief.mean_db[-1, beam]) / spread_db - belief.surprise[beam]
        own_variance = belief.variance[beam]
        variance = own_variance + 0.01 + (model.noise_db / spread_db) ** 2
        station = model.station[beam]
        for other in range(model.first_beam[station], model.first_beam[station + 1]):
            correlation = 1.0 if other == beam else model.tuning.of_station
            covariance = correlation * min(own_variance, belief.variance[other])
            belief.surprise[other] += covariance / variance * error
            belief.variance[other] -= covariance**2 / variance


@routine
def expect(belief: PlaceFilter, means_db: np.ndarray) -> None:
    """Write every beam's mean value to [beams] `means_db`."""
    for beam in range(NULL + 1, len(means_db)):
        means_db[beam] = (
            belief.mean_db[-1, beam] + belief.spread_db[-1, beam] * belief.surprise[beam]
        )


@routine
def write_worths(belief: PlaceFilter, means_db: np.ndarray, worths_db: np.ndarray) -> None:
    """Write what a probe of each beam would gain over the highest of [beams] `means_db`."""
    best_db = -np.inf
    for beam in range(NULL + 1, len(means_db)):
        best_db = max(best_db, means_db[beam])
    for beam in range(NULL + 1, len(means_db)):
        variance = belief.spread_db[-1, beam] ** 2 * belief.variance[beam]
        lead_db = means_db[beam] - best_db
        worths_db[beam] = expected_gain(lead_db, belief.model.tuning.exploring * variance)


@inline
def _interpolate(rows: np.ndarray, at: float, result: np.ndarray) -> None:
    below = rows[int(at)]
    above = rows[int(at) + 1]
    part = np.float32(at - int(at))
    for beam in range(len(result)):
        result[beam] = below[beam] + part * (above[beam] - below[beam])


@routine
def _mix(belief: PlaceFilter) -> None:
    """Write the last rows: the mean and the standard deviation over the likely shifts."""
    mean_db = belief.mean_db[-1]
    squares = belief.spread_db[-1]
    mean_db[:] = 0
    squares[:] = 0
    total = 0.0
    for index, weight in enumerate(belief.weight):
        if weight > _LIKELY_WEIGHT:
            total += weight
            for beam in range(len(mean_db)):
                own_db = belief.mean_db[index, beam]
                mean_db[beam] += weight * own_db
                squares[beam] += weight * (own_db**2 + belief.spread_db[index, beam] ** 2)
    for beam in range(len(mean_db)):
        mean_db[beam] /= total
        squares[beam] = math.sqrt(max(1e-4, squares[beam] / total - mean_db[beam] ** 2))


@inline
def _likelihood(belief: PlaceFilter, index: int, values_db: np.ndarray) -> float:
    """Of a shift, from 0 to 1. It goes by how the measured beams differ from each other."""
    count = 0
    total = 0.0
    squares = 0.0
    for beam in range(NULL + 1, len(values_db)):
        if not np.isnan(values_db[beam]):
            error = (values_db[beam] - belief.mean_db[index, beam]) / belief.spread_db[-1, beam]
            count += 1
            total += error
            squares += error**2
    if count < 2:
        return 1.0
    scatter = squares / count - (total / count) ** 2
    return (1 + scatter) ** (-min(count - 1, belief.model.tuning.shift_worth))


@inline
def _normalise(weights: np.ndarray) -> None:
    total = 0.0
    for weight in weights:
        total += weight
    for index in range(len(weights)):
        weights[index] /= total
