"""Learning what each beam usually reads along the road, for place_filter.py and for handovers.

A beam's mean at a place comes from the measurements nearest to it. Where those are few, it leans on
a wider stretch, and then on a guess. The guess is low, with a wide spread, and both are higher
where the beam's station is strong. That spread is what makes vehicles try a beam.
"""

from typing import NamedTuple

import numpy as np

from plql.logs.levels import levels_of
from plql.methods.controllers.learned import Model
from plql.methods.controllers.scale import Scale, to_db
from plql.methods.online.bayes.place_filter import PlaceModel, SurpriseTuning
from plql.methods.online.drive_report import ReportedDrive
from plql.methods.online.sums import Places, add_steps, agreement, blurred
from plql.road.outline import Outline

_SUMS = "place_weight", "place_db", "place_squares", "place_gbps"
_MOST_SHIFT_M = 12.0


class PlaceTuning(NamedTuple):
    """Widths are in steps from sample to sample, weights in measurements, and values in levels."""

    near_width: float = 0.26
    wide_width: float = 11.0
    rate_width: float = 0.51  # of the usual rates by which handovers are planned
    other_way: float = 0.053  # the weight of the other direction
    wide_prior: float = 1.8  # the weight of the wide mean, against the near one
    guess_prior: float = 1.2  # and of the guess, against the wide one
    rate_prior: float = 0.11  # of a rate of 0
    spread_prior: float = 0.81  # of the spread below, against the scatter that is seen
    guess: float = 0.7  # above an unheard beam
    guess_share: float = 0.028  # and this share of the station's strongest beam
    guess_spread: float = 0.67
    guess_spread_share: float = 0.2  # likewise
    least_spread: float = 0.38
    spread_share: float = 0.068  # of a beam's own mean
    kept: float = 0.993  # of the sums, at each drive that passes the place
    agreement: float = 1.2  # less is kept, in proportion, if a drive agrees less with them
    shift_price: float = 0.042  # the agreement that shifting a drive must gain, for each metre


class PlaceLearner(NamedTuple):
    outline: Outline
    places: Places
    scale: Scale
    tuning: PlaceTuning = PlaceTuning()
    filter_tuning: SurpriseTuning = SurpriseTuning()

    def initial_model(self) -> dict[str, np.ndarray]:
        shape = 2, self.places.size, len(self.outline.beams)
        return {name: np.zeros(shape, np.float32) for name in _SUMS} | {"step_sums": np.zeros(2)}

    def learn(self, model: Model, drive: ReportedDrive, values_db: np.ndarray) -> None:
        sums = [model[name][drive.direction] for name in _SUMS]
        sample, beam = np.nonzero(~np.isnan(values_db))
        seen_db = values_db[sample, beam]
        place, agreed = self._aligned(model, drive, (sample, beam), seen_db)
        kept = self.tuning.kept * min(max(agreed / self.tuning.agreement, 0.2), 1.0)

        outline = self.outline
        level = levels_of(drive.values[sample, beam], outline.level_edges, outline.measure)
        terms = 1, seen_db, seen_db**2, outline.rates_gbps[level]
        sample_weight = add_steps(model["step_sums"], drive)[sample]
        for array, term in zip(sums, terms, strict=True):
            array[place.min() : place.max() + 1] *= np.float32(kept)
            np.add.at(array, (place[sample], beam), (sample_weight * term).astype(np.float32))

    def estimate(self, model: Model, first_beam: np.ndarray, noise_db: float) -> PlaceModel:
        """`first_beam` may end with beams that the model lacks, of which nothing is then known."""
        tuning = self.tuning
        level_db = self.scale.level_db
        unheard_db = float(to_db(self.scale, -np.inf))
        beams = np.diff(first_beam)
        station = np.arange(len(beams)).repeat(beams)
        sums = self._both_ways(model, _SUMS[:3], len(station))
        weight, total_db, squares = self._along(model, sums, tuning.near_width)
        wide_weight, wide_total_db = self._along(model, sums[:2], tuning.wide_width)
        wide_weight *= tuning.near_width / tuning.wide_width
        wide_total_db *= tuning.near_width / tuning.wide_width

        above_db = (wide_total_db - unheard_db * wide_weight) / (wide_weight + 0.05)
        station_db = np.maximum.reduceat(above_db, first_beam[:-1], axis=2) * (beams > 1)
        station_db = station_db[..., station]
        guess_db = unheard_db + tuning.guess * level_db + tuning.guess_share * station_db
        guessed = tuning.guess_prior / (wide_weight + tuning.guess_prior)
        wide_db = guessed * (guess_db + wide_total_db / tuning.guess_prior)
        leaning = tuning.wide_prior / (weight + tuning.wide_prior)
        mean_db = leaning * (wide_db + total_db / tuning.wide_prior)

        least_db = tuning.least_spread * level_db
        usual_spread_db = least_db + tuning.spread_share * (mean_db - unheard_db)
        scatter = np.maximum(squares - 2 * mean_db * total_db + weight * mean_db**2, 0)
        variance = scatter + tuning.spread_prior * usual_spread_db**2
        variance /= weight + tuning.spread_prior
        guess_spread_db = tuning.guess_spread * level_db + tuning.guess_spread_share * station_db
        variance += leaning * guessed * guess_spread_db**2 + least_db**2
        return PlaceModel(
            tuning=self.filter_tuning,
            noise_db=float(noise_db),
            place_m=self.places.place_m,
            shifts=self._shifts,
            station=station,
            first_beam=first_beam,
            mean_db=np.ascontiguousarray(mean_db, np.float32),
            spread_db=np.ascontiguousarray(np.sqrt(variance), np.float32),
        )

    def usual_gbps(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        """[direction, places, beams] each one's mean rate, and [places, direction] where known."""
        sums = self._both_ways(model, ("place_weight", "place_gbps"), len(self.outline.beams))
        weight, total_gbps = self._along(model, sums, self.tuning.rate_width).astype(float)
        own_weight = self._along(model, model["place_weight"].max(axis=2)[None], 2.0)[0]
        return total_gbps / (weight + self.tuning.rate_prior), own_weight.T > 0.5

    @property
    def _shifts(self) -> np.ndarray:
        most = int(_MOST_SHIFT_M / max(self.places.place_m, 1))
        return np.arange(-most, most + 1)

    def _aligned(
        self,
        model: Model,
        drive: ReportedDrive,
        measured: tuple[np.ndarray, ...],
        seen_db: np.ndarray,
    ) -> tuple[np.ndarray, float]:
        """[samples] places, shifted to where the drive agrees best with the sums; and how well."""
        sample, beam = measured
        shifts = self._shifts
        places = (self.places.of(drive) + shifts[:, None]).clip(0, self.places.size - 1)
        cells = drive.direction, places[:, sample], beam
        weight = model["place_weight"][cells].astype(float)
        known = np.minimum(weight, 1)
        usual_db = model["place_db"][cells] / np.maximum(weight, 1e-6)

        def centred(values_db: np.ndarray) -> np.ndarray:
            total = np.maximum(known.sum(axis=1), 1e-6)
            return values_db - ((values_db * known).sum(axis=1) / total)[:, None]

        agreed = agreement(centred(usual_db), centred(seen_db), known)
        evidence = agreed * np.sqrt(known.mean(axis=1))
        best = (evidence - self.tuning.shift_price * np.abs(shifts) * self.places.place_m).argmax()
        return places[best], float(agreed[best])

    def _both_ways(self, model: Model, names: tuple[str, ...], beams: int) -> np.ndarray:
        """[names, direction, places, beams] each direction's sums, with a little of the other's."""
        sums = np.zeros((len(names), 2, self.places.size, beams), np.float32)
        for padded, name in zip(sums, names, strict=True):
            own = model[name]
            padded[..., : own.shape[2]] = own + self.tuning.other_way * own[::-1]
        return sums

    def _along(self, model: Model, sums: np.ndarray, steps: float) -> np.ndarray:
        return blurred(sums, self.places.width(model["step_sums"], steps), axis=2)
