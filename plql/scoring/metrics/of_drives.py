"""The field's metrics on recorded drives."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from plql.road.drives.recorded import INSTANT_S
from plql.scoring.metrics.metric import Metric
from plql.scoring.references import reference_episodes
from plql.scoring.scenarios.episodes import Estimate, fifth_percentile
from plql.scoring.scenarios.recorded_drives import DriveEpisodes, RecordedDrives

_PING_PONG_S = 1.0  # 3GPP TR 36.839
_LEAST_DRIVES = 30  # for a percentile's interval: fewer often lack the bad drives that decide it


def _share_of(yardstick: str, e: DriveEpisodes, scenario: RecordedDrives) -> Estimate:
    share = e.ratio(e.data_gbit, reference_episodes(scenario, yardstick).data_gbit, 1.0)
    return share._replace(value=1.0) if 1 < share.value < 1 + 1e-12 else share  # only rounding


def _probes(e: DriveEpisodes, scenario: RecordedDrives) -> Estimate:
    return e.ratio(e.by_drive(e.samples["probes"]), e.by_drive(e.samples["decision"]))


def _ping_pongs(e: DriveEpisodes, scenario: RecordedDrives) -> Estimate:
    at, station = np.flatnonzero(e.samples["handover"]), scenario.world.beam_station
    taken, left = station[e.samples["beam"][at]], station[e.samples["beam"][at - 1]]
    drive = e.samples["drive"][at]
    soon = np.diff(scenario.world.time_s[at]) < _PING_PONG_S - INSTANT_S
    back = soon & (taken[1:] == left[:-1]) & (np.diff(drive) == 0)
    return e.trip_mean(np.bincount(drive[1:][back], minlength=e.units))


def _share_of_time(field: str, e: DriveEpisodes, scenario: RecordedDrives) -> Estimate:
    return _time_mean(e, e.samples[field])


def _time_mean(e: DriveEpisodes, values: np.ndarray) -> Estimate:
    return e.time_mean(e.by_drive(values * e.samples["duration_s"]))


def _loss_db(e: DriveEpisodes, scenario: RecordedDrives) -> Estimate:
    return _time_mean(e, e.samples["loss"])


def _within_1db(e: DriveEpisodes, scenario: RecordedDrives) -> Estimate:
    return _time_mean(e, e.samples["loss"] <= 1 + 1e-5)  # the margin is for values of 32 bits


def _p95_loss_db(e: DriveEpisodes, scenario: RecordedDrives) -> Estimate:
    samples, too_few = e.samples, e.units < _LEAST_DRIVES
    gain = fifth_percentile(-samples["loss"], samples["duration_s"], samples["drive"], too_few)
    return gain._replace(value=abs(gain.value))


def _of_power(estimate: Callable[[DriveEpisodes, RecordedDrives], Estimate]) -> Callable[..., Any]:
    """A log of rates has no dB."""
    return lambda e, s: estimate(e, s) if s.radio_map.in_db else None


def _p5_rate(e: DriveEpisodes, scenario: RecordedDrives) -> Estimate:
    samples, drives = e.samples, np.arange(e.units)
    outage_s = e.by_drive(samples["duration_s"] - samples["airtime_s"])
    gbps = np.r_[scenario.world.rates_gbps[samples["level"]], np.zeros(e.units)]
    times_s, drive = np.r_[samples["airtime_s"], outage_s], np.r_[samples["drive"], drives]
    return fifth_percentile(gbps, times_s, drive, too_few=e.units < _LEAST_DRIVES)


_metric = partial(Metric, scenarios=(RecordedDrives,))
_loss = partial(_metric, unit="dB", digits=2, lower_is_better=True)
SHARE_OF_IDEAL = _metric(
    "share_of_ideal", "share of ideal", "Share of ideal", partial(_share_of, "ideal")
)
SHARE_OF_HINDSIGHT = _metric(
    "share_of_hindsight",
    "share of hindsight",
    "Share of hindsight",
    partial(_share_of, "hindsight"),
)
PROBES = _metric("probes", "probes", "Probes for each decision", _probes, digits=1)
PING_PONGS = _metric(
    "ping_pongs", "ping-pongs", "Ping-pongs per drive", _ping_pongs, digits=1, lower_is_better=True
)
BEST_BEAM_SHARE = _metric(
    "best_beam_share",
    "best-beam share",
    "Share of time on the strongest beam",
    partial(_share_of_time, "is_best"),
)
BEST_PROBED_SHARE = _metric(
    "best_probed_share",
    "best probed",
    "Share of time in which the strongest beam was probed or taken",
    partial(_share_of_time, "best_probed"),
)
WITHIN_1DB_SHARE = _metric(
    "within_1db_share", "within 1 dB", "Share of time within 1 dB", _of_power(_within_1db)
)
LOSS = _loss("loss_db", "loss", "Power lost", _of_power(_loss_db))
P95_LOSS = _loss("p95_loss_db", "95% loss", "Loss passed 5% of the time", _of_power(_p95_loss_db))
P5_RATE = _metric(
    "p5_rate_gbps", "5th percentile", "5th percentile of time", _p5_rate, unit="Gbit/s"
)
