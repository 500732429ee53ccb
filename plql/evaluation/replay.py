"""Policies on recorded drives: the field's metrics, with intervals over drives."""

from collections.abc import Mapping
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from plql.config import Settings
from plql.evaluation.intervals import half_width, ratio_errors, students_t
from plql.jit import inline, kernel
from plql.policies.a3 import make_a3
from plql.policies.policy import Policy, drive_trips
from plql.policies.reference import MaxRate
from plql.road.coverage import is_handover
from plql.road.draws import seed_sequence, trip_keys
from plql.road.radio_map import LEVELS, NULL, RadioMap
from plql.road.recorded import INSTANT_S, Recorded, airtime_s, build_recorded, span_of, values_of
from plql.yardsticks.hindsight import hindsight

PING_PONG_S = 1.0  # 3GPP TR 36.839
_RESAMPLES = 400
_SUMS = ("handovers", "ping_pongs", "best_beam_s", "loss_db_s", "decisions", "probes")
_DRIVE = np.dtype([("level_s", "<f8", (LEVELS,)), *((name, "<f8") for name in _SUMS)])


class Replayed(NamedTuple):
    """What one policy did."""

    taken: np.ndarray  # [epochs] NULL where a handover left no decision
    drives: np.ndarray  # a _DRIVE record for each


class _Figure(NamedTuple):
    value: float
    errors: np.ndarray  # each drive's part in its error; for a percentile, resampled values
    resampled: bool = False


class Replay:
    """Scores policies on the drives of one map."""

    def __init__(self, radio_map: RadioMap, settings: Settings) -> None:
        self.radio_map, self._seed = radio_map, settings.evaluation.seed
        self.world = build_recorded(
            radio_map, settings.network.handover_s, settings.traffic.speed_mps
        )
        self.keys = trip_keys(self._seed, "replay", len(self.world.direction))
        self._a3 = make_a3(radio_map, settings.a3, recorded=True)

    @cached_property
    def hindsight(self) -> Replayed:
        return self.tally(hindsight(self.world), np.zeros(len(self.keys)))

    def beside_references(self, ours: Mapping[str, Replayed]) -> dict[str, Replayed]:
        references = {
            "max_rate": self.drive(MaxRate(random_ties=False)),
            "a3": self.drive(self._a3),
        }
        return {"hindsight": self.hindsight, **ours, **references}

    def drive(self, policy: Policy) -> Replayed:
        sizes = {"beams": len(self.world.beam_station), "decisions": len(self.world.start)}
        trips = drive_trips(self.world, policy, self.keys, **sizes)
        return self.tally(trips.trail["action"].astype(np.int64), trips.probes)

    def tally(self, taken: np.ndarray, probes: np.ndarray) -> Replayed:
        drives = np.zeros(len(self.keys), _DRIVE)
        _tally(self.world, float(self.radio_map.level_edges[0]), taken, drives)
        drives["probes"] = probes
        return Replayed(taken, drives)

    def rate_gbps(self, replayed: Replayed) -> float:
        level_s = replayed.drives["level_s"].sum(axis=0)
        return float(level_s @ self.world.rates_gbps / level_s.sum())

    def scores(self, policies: Mapping[str, Replayed]) -> dict[str, Any]:
        """Each one's score, and the differences between them, paired by drive."""
        figures = {name: self._figures(each.drives) for name, each in policies.items()}
        paired = []
        for name, other in combinations(sorted(figures, key=lambda n: n == "hindsight"), 2):
            differences = {
                key: ours and theirs and _Figure(ours[0] - theirs[0], ours[1] - theirs[1], ours[2])
                for (key, ours), theirs in zip(
                    figures[name].items(), figures[other].values(), strict=True
                )
            }
            paired.append({"policy": name, "minus": other} | self._score(differences))
        return {
            "drives": len(self.keys),
            "samples": len(self.world.time_s),
            "policies": {name: self._score(each) for name, each in figures.items()},
            "paired": paired,
        }

    def _score(self, figures: Mapping[str, _Figure | None]) -> dict[str, Any]:
        def width(figure: _Figure) -> float:
            if figure.resampled:
                return float(np.ptp(np.percentile(figure.errors, [2.5, 97.5])) / 2)
            return half_width(figure.errors, students_t(len(self.keys)))

        ci95 = {key: f and width(f) for key, f in figures.items()} if len(self.keys) > 1 else None
        return {key: figure and figure.value for key, figure in figures.items()} | {"ci95": ci95}

    def _figures(self, drives: np.ndarray) -> dict[str, _Figure | None]:
        def ratio(above: np.ndarray, below: np.ndarray, of_nothing: float = 0.0) -> _Figure:
            value = float(above.sum() / below.sum()) if below.any() else of_nothing
            return _Figure(value, ratio_errors(above, below))

        rates_gbps, level_s, each = self.world.rates_gbps, drives["level_s"], np.ones(len(drives))
        data_gbit, time_s = level_s @ rates_gbps, level_s.sum(axis=1)
        share = ratio(data_gbit, self.hindsight.drives["level_s"] @ rates_gbps, 1.0)
        if share.value < 1 + 1e-12:  # only rounding is hidden, and no more
            share = share._replace(value=min(share.value, 1.0))
        power = self.radio_map.measure == "rssi_db"
        return {
            "rate_gbps": ratio(data_gbit, time_s),
            "share_of_hindsight": share,
            "handovers": ratio(drives["handovers"], each),
            "ping_pongs": ratio(drives["ping_pongs"], each),
            "disconnection": ratio(level_s @ (rates_gbps == 0), time_s),
            "best_beam_share": ratio(drives["best_beam_s"], time_s),
            "loss_db": ratio(drives["loss_db_s"], time_s) if power else None,
            "p5_rate_gbps": self._fifth_percentile(level_s),
            "probes": ratio(drives["probes"], drives["decisions"]),
        }

    def _fifth_percentile(self, level_s: np.ndarray) -> _Figure:
        """Its interval is by resampling the drives, in the same way for every policy."""
        rng, count = np.random.default_rng(seed_sequence(self._seed, "resample")), len(level_s)
        times = (
            np.bincount(rng.integers(count, size=count), None, count) for _ in range(_RESAMPLES)
        )
        below_s = np.array([level_s.sum(axis=0), *(n @ level_s for n in times)]).cumsum(axis=1)
        gbps = self.world.rates_gbps[(below_s > (0.05 + 1e-12) * below_s[:, -1:]).argmax(axis=1)]
        return _Figure(float(gbps[0]), gbps[1:], resampled=True)


@inline
def _add_sample(
    world: Recorded, floor: float, sample: int, beam: int, from_s: float, drive: Any
) -> None:
    level, ours, best, weakest = 0, -np.inf, -np.inf, floor
    for index in values_of(world, sample):
        value = np.float64(world.value[index])
        if world.beam[index] == beam:
            level, ours = world.level[index], value
        if value > -np.inf:
            best, weakest = max(best, value), min(weakest, value)
    whole_s, flowing_s = airtime_s(world, sample, -np.inf), airtime_s(world, sample, from_s)
    drive.level_s[level] += flowing_s
    drive.level_s[0] += whole_s - flowing_s
    drive.best_beam_s += whole_s * (ours == best)
    drive.loss_db_s += whole_s * max(best - max(ours, weakest), 0.0)


@kernel
def _tally(world: Recorded, floor: float, taken: np.ndarray, drives: np.ndarray) -> None:
    for number in range(len(drives)):
        drive, epoch = drives[number], world.first_epoch[number]
        beam, left, left_s = NULL, NULL, 0.0  # the station that was last left, and when
        while epoch < world.first_epoch[number + 1]:
            handover = is_handover(world, beam, taken[epoch])
            if handover:
                now_s = world.time_s[world.start[epoch]]
                back = world.beam_station[taken[epoch]] == left
                drive.handovers += 1
                drive.ping_pongs += back and now_s - left_s < PING_PONG_S - INSTANT_S
                left, left_s = world.beam_station[beam], now_s
            beam, (following, from_s) = taken[epoch], span_of(world, epoch, handover)
            for sample in range(world.start[epoch], world.stop[following - 1]):
                _add_sample(world, floor, sample, beam, from_s, drive)
            drive.decisions += 1
            epoch = following
