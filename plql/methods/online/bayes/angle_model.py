"""Learning what angle_filter.py needs: each station's beam pattern, and how its angle moves.

After a drive, the filter's likeliest path gives each sample an angle, a gain and an offset. The
measurements are then added to sums, and older sums fade. Estimates are ratios of those sums.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from plql.methods.controllers.learned import Model
from plql.methods.online.bayes.angle_filter import (
    ANGLES,
    MARGIN,
    SPAN,
    AngleModel,
    FilterTuning,
    empty_angle_filter,
    error_variance,
)
from plql.methods.online.bayes.angle_path import PATH, likeliest_path
from plql.methods.online.bayes.beam_order import LEAST_BEAMS
from plql.methods.online.sums import agreement, blurred

_MOST_TURN = 14  # angles in a sample; a longer step is a jump, which says nothing of the slope
_TELLING_TURN = SPAN / 16  # angles, each step weighed by how clear it was
_FIRST_GAIN_DB = 5.0
_FIRST_MISFIT_WEIGHT = 80  # measurements


class AngleTuning(NamedTuple):
    """Widths are standard deviations in angles. A prior's weight is in clear measurements."""

    lobe_width: float = 5.9  # the pattern at first is one lobe,
    side_level: float = 0.085  # on this level
    lobe_doubt: float = 0.035  # the variance of that guess at the peak,
    side_doubt: float = 0.038  # and away from it
    least_doubt: float = 0.00037
    shape_prior: float = 0.31  # against what is seen at one distance from the peak
    cell_prior: float = 0.41  # of that shape, against what one beam shows at one angle
    cell_width: float = 7.8
    slope_width: float = 7.2
    slope_prior_m: float = 0.21  # of the slope over a much wider range of angles
    first_misfit: float = 4.0  # which is also the least
    most_misfit: float = 34.0  # past this, a filter that trusts nothing would never fit again
    misfit_gain: float = 12.0  # errors are judged after the fit, and so seem smaller than they are
    kept: float = 0.98  # of the sums, at each drive


class AngleLearner(NamedTuple):
    first_beam: np.ndarray  # [stations + 1]
    noise_db: float
    tuning: AngleTuning = AngleTuning()
    filter_tuning: FilterTuning = FilterTuning()

    def initial_model(self) -> dict[str, np.ndarray]:
        stations = len(self.first_beam) - 1
        return {
            "pattern_weight": np.zeros((ANGLES, self.first_beam[-1])),
            "pattern_sum": np.zeros((ANGLES, self.first_beam[-1])),
            "slope_samples": np.zeros((stations, 2, ANGLES)),
            "slope_m": np.zeros((stations, 2, ANGLES)),
            "slope_angles": np.zeros((stations, 2, ANGLES)),
            "gain_sums": np.zeros((stations, 2)),  # the samples, and their gains in dB
            "misfit_sums": np.zeros((stations, 2)),  # the measurements, and their misfits
        }

    def estimate(self, model: Model) -> AngleModel:
        tuning = self.tuning
        beams = np.diff(self.first_beam)
        station = np.arange(len(beams)).repeat(beams)
        within = np.arange(len(station)) - self.first_beam[station]
        beam_angle = MARGIN + (2 * within + 1) * SPAN // (2 * beams[station])
        pattern, doubt = self._pattern(model, station, beam_angle)
        slope, known = self._slope(model)
        samples, gains_db = model["gain_sums"].T
        measurements, misfits = model["misfit_sums"].T
        first_misfits = _FIRST_MISFIT_WEIGHT * tuning.first_misfit
        misfit = (misfits + first_misfits) / (measurements + _FIRST_MISFIT_WEIGHT)
        return AngleModel(
            tuning=self.filter_tuning,
            noise_db=float(self.noise_db),
            first_beam=self.first_beam,
            beam_angle=beam_angle,
            pattern=pattern,
            doubt=doubt,
            slope=slope,
            known=known,
            gain_db=(gains_db + _FIRST_GAIN_DB) / (samples + 1),
            step_m=model["slope_m"].sum(axis=(1, 2))
            / (model["slope_samples"].sum(axis=(1, 2)) + 1),
            misfit=misfit.clip(tuning.first_misfit, tuning.most_misfit),
        )

    def learn(
        self,
        model: Model,
        direction: int,
        values_db: np.ndarray,
        moved_m: np.ndarray,
        held: np.ndarray,
    ) -> None:
        """Learn from each stretch in which a drive held one station. `held` is [samples] beams."""
        estimate = self.estimate(model)
        station = self.first_beam.searchsorted(held, "right") - 1
        station[0] = station[1]  # the initial access
        faded = set()
        for first, stop in pairwise(np.flatnonzero(np.diff(station, prepend=-1, append=-1))):
            number = int(station[first])
            if np.diff(self.first_beam)[number] < LEAST_BEAMS or stop - first < 2:
                continue
            stretch = _Stretch(number, direction, values_db[first:stop], moved_m[first : stop - 1])
            path = np.zeros(stop - first, PATH)
            history = np.empty((len(path), ANGLES), PATH)
            likeliest_path(empty_angle_filter(estimate), *stretch, history, path)
            if number not in faded:
                self._fade(model, estimate, stretch, path)
                faded.add(number)
            self._add(model, estimate, stretch, path)

    def _pattern(
        self, model: Model, station: np.ndarray, beam_angle: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A guess is corrected by the distance from the peak, and then for each beam and angle."""
        tuning = self.tuning
        weight = model["pattern_weight"]
        total = model["pattern_sum"]
        distance = np.arange(ANGLES)[:, None] - beam_angle
        lobe = np.exp(-0.5 * (distance / tuning.lobe_width) ** 2)
        pattern = tuning.side_level + (1 - tuning.side_level) * lobe

        group = 2 * ANGLES * station + ANGLES + distance
        groups = 2 * ANGLES * (len(self.first_beam) - 1)

        def by_distance(values: np.ndarray) -> np.ndarray:
            return blurred(np.bincount(group.ravel(), values.ravel(), groups), 0.8)[group]

        shape_weight = by_distance(weight) + tuning.shape_prior
        pattern += by_distance(total - weight * pattern) / shape_weight
        cell_weight = blurred(weight, tuning.cell_width) + tuning.cell_prior
        pattern += blurred(total - weight * pattern, tuning.cell_width) / cell_weight
        first_doubt = tuning.side_doubt + (tuning.lobe_doubt - tuning.side_doubt) * lobe
        doubt = tuning.least_doubt + first_doubt * tuning.shape_prior / shape_weight
        return pattern.clip(-2, 2), doubt

    def _slope(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        tuning = self.tuning
        sums = np.array([model["slope_angles"], model["slope_m"], model["slope_samples"]])
        angles, metres, samples = blurred(sums, tuning.slope_width, axis=-1)
        all_angles, all_metres = blurred(sums[:2], SPAN / 5, axis=-1)
        prior_m = tuning.slope_prior_m
        broad_slope = all_angles / (all_metres.clip(0) + prior_m)
        slope = (angles + prior_m * broad_slope) / (metres.clip(0) + prior_m)
        return slope, samples / (samples + 2)

    def _fade(
        self, model: Model, estimate: AngleModel, stretch: "_Stretch", path: np.ndarray
    ) -> None:
        """If the angle has gone against its usual way, the station has changed: forget most."""
        station = stretch.station
        angle = path["angle"].astype(np.int64)
        usual = estimate.slope[station, stretch.direction, angle[:-1]] * path["step_m"][1:]
        weight = _turn_weight(_clearness(estimate, station, path), angle)
        is_telling = abs(usual @ weight) > _TELLING_TURN  # a wait or a short trip tells nothing
        changed = is_telling and agreement(usual, np.diff(angle), weight) < 0
        kept = 0.1 if changed else self.tuning.kept
        beams = slice(*self.first_beam[station : station + 2])
        for name in ("pattern_weight", "pattern_sum"):
            model[name][:, beams] *= kept
        for name in ("slope_samples", "slope_m", "slope_angles"):
            model[name][station, stretch.direction] *= kept
        for name in ("gain_sums", "misfit_sums"):
            model[name][station] *= kept

    def _add(
        self, model: Model, estimate: AngleModel, stretch: "_Stretch", path: np.ndarray
    ) -> None:
        station = stretch.station
        angle = path["angle"].astype(np.int64)
        clearness = _clearness(estimate, station, path)
        first_beam, stop_beam = self.first_beam[station : station + 2]
        sample, beam = np.nonzero(~np.isnan(stretch.values_db[:, first_beam:stop_beam]))
        beam += first_beam
        cell = angle[sample], beam
        gain_db = path["gain_db"][sample].astype(float)
        seen = (stretch.values_db[sample, beam] - path["offset_db"][sample]) / gain_db

        variance = error_variance(estimate, station, gain_db) + self.noise_db**2
        variance += gain_db**2 * estimate.doubt[cell]
        squared_error = (gain_db * (seen - estimate.pattern[cell])) ** 2
        weight = clearness[sample] / (1 + squared_error / (9 * variance))
        np.add.at(model["pattern_weight"], cell, weight)
        np.add.at(model["pattern_sum"], cell, weight * seen)

        weight = _turn_weight(clearness, angle)
        steps = {"slope_samples": 1, "slope_m": path["step_m"][1:], "slope_angles": np.diff(angle)}
        for name, step in steps.items():
            np.add.at(model[name][station, stretch.direction], angle[:-1], weight * step)

        beyond_noise = np.minimum(squared_error, 4 * variance) - self.noise_db**2
        misfits = self.tuning.misfit_gain * estimate.misfit[station] * beyond_noise / variance
        later = sample > 0  # an initial access would outweigh all else
        model["misfit_sums"][station] += later.sum(), misfits[later].sum()
        model["gain_sums"][station] += len(path), path["gain_db"].sum(dtype=float)


class _Stretch(NamedTuple):
    """The samples in which a drive held one station."""

    station: int
    direction: int
    values_db: np.ndarray  # [samples, beams]
    moved_m: np.ndarray  # [samples - 1]


def _clearness(estimate: AngleModel, station: int, path: np.ndarray) -> np.ndarray:
    """[samples] near 1 where the lobe stood far above the errors, and near 0 in a blockage."""
    gain_db = path["gain_db"].astype(float)
    of_gain = estimate.misfit[station] * (estimate.tuning.error_share * gain_db) ** 2
    return of_gain / (error_variance(estimate, station, gain_db) + estimate.noise_db**2)


def _turn_weight(clearness: np.ndarray, angle: np.ndarray) -> np.ndarray:
    """[samples - 1] how much each step says of the slope."""
    return np.minimum(clearness[:-1], clearness[1:]) * (np.abs(np.diff(angle)) < _MOST_TURN)
