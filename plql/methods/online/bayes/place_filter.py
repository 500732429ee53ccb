"""A Kalman filter for how far each beam is from what it usually reads at this place.

It needs no order among the beams. Beam b is taken to read

    y_b = mean(place, b) + spread(place, b) x z_b

where z_b begins at 0 with a variance of 1. A measurement sets its own z_b, and moves those of its
station a little. With each sample z_b fades. Where beams are numbered by angle, a high z_b also
raises its neighbours', since the strongest beam moves on to one of them.
"""

from typing import NamedTuple

import numpy as np

from plql.core.jit import routine
from plql.methods.online.bayes.angle_probes import expected_gain
from plql.road.radio_map import NULL


class SurpriseTuning(NamedTuple):
    kept: float = 0.8  # of z, at each sample
    certainty_kept: float = 0.67  # and of what a measurement took off its variance
    to_neighbour: float = 0.33  # the share of a neighbour's lead that z gains at each sample
    of_station: float = 0.12  # the correlation between two of a station's beams
    exploring: float = 4.0  # how many times the variance counts in a probe's worth


class PlaceModel(NamedTuple):
    """What has been learned, ready for the filter."""

    tuning: SurpriseTuning
    noise_db: float
    place_m: float
    station: np.ndarray  # [beams]
    first_beam: np.ndarray  # [stations + 1]
    mean_db: np.ndarray  # [direction, places, beams]
    spread_db: np.ndarray  # [direction, places, beams]


class PlaceFilter(NamedTuple):
    """One vehicle's. Each array is [beams]."""

    model: PlaceModel
    surprise: np.ndarray  # z
    variance: np.ndarray  # of z
    mean_db: np.ndarray  # here
    spread_db: np.ndarray


def empty_place_filter(model: PlaceModel) -> PlaceFilter:
    surprise, variance, mean_db, spread_db = np.zeros((4, len(model.station)))
    return PlaceFilter(model, surprise, variance, mean_db, spread_db)


@routine
def reset(belief: PlaceFilter) -> None:
    belief.surprise[:] = 0
    belief.variance[:] = 1


@routine
def predict(
    belief: PlaceFilter, along_m: float, direction: int, samples: float, by_angle: bool
) -> None:
    """Go on by that many samples, to that place."""
    model = belief.model
    tuning = model.tuning
    at = min(max(0.0, along_m / model.place_m - 0.5), model.mean_db.shape[1] - 1.001)
    place = int(at)
    means_db = model.mean_db[direction, place:]
    spreads_db = model.spread_db[direction, place:]
    kept = tuning.kept**samples
    certainty_kept = tuning.certainty_kept**samples
    before = 0.0  # the z that the beam before had
    for beam in range(NULL + 1, len(model.station)):
        own = highest = belief.surprise[beam]
        if by_angle and beam > model.first_beam[model.station[beam]]:
            highest = max(highest, before)
        if by_angle and beam + 1 < model.first_beam[model.station[beam] + 1]:
            highest = max(highest, belief.surprise[beam + 1])
        before = own
        belief.surprise[beam] = kept * (own + tuning.to_neighbour * (highest - own))
        belief.variance[beam] = 1 + certainty_kept * (belief.variance[beam] - 1)
        part = at - place
        belief.mean_db[beam] = (1 - part) * means_db[0, beam] + part * means_db[1, beam]
        belief.spread_db[beam] = (1 - part) * spreads_db[0, beam] + part * spreads_db[1, beam]


@routine
def update(belief: PlaceFilter, values_db: np.ndarray) -> None:
    """Take in one sample's [beams] values. NaN is not measured."""
    model = belief.model
    for beam in range(NULL + 1, len(model.station)):
        if np.isnan(values_db[beam]):
            continue
        spread_db = belief.spread_db[beam]
        error = (values_db[beam] - belief.mean_db[beam]) / spread_db - belief.surprise[beam]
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
        means_db[beam] = belief.mean_db[beam] + belief.spread_db[beam] * belief.surprise[beam]


@routine
def write_worths(belief: PlaceFilter, means_db: np.ndarray, worths_db: np.ndarray) -> None:
    """Write what a probe of each beam would gain over the highest of [beams] `means_db`."""
    best_db = -np.inf
    for beam in range(NULL + 1, len(means_db)):
        best_db = max(best_db, means_db[beam])
    for beam in range(NULL + 1, len(means_db)):
        variance = belief.spread_db[beam] ** 2 * belief.variance[beam]
        lead_db = means_db[beam] - best_db
        worths_db[beam] = expected_gain(lead_db, belief.model.tuning.exploring * variance)
