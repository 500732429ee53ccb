"""The field's metrics on recorded drives."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from plql.road.drives.loop import INSTANT_S
from plql.scoring.metrics.metric import Metric
from plql.scoring.references import reference_episodes
from plql.scoring.scenarios.episodes import Estimate, fifth_percentile
from plql.scoring.scenarios.recorded_drives import DriveEpisodes, RecordedDrives

_PING_PONG_S = 1.0  # 3GPP TR 36.839
_LONGEST_STEP_S = 0.95  # with samples further apart, only a clock's jitter could show a ping-pong
_LEAST_DRIVES = 30  # for a percentile's interval: fewer often lack the bad drives that decide it


def _share_of(yardstick: str, episodes: DriveEpisodes, scenario: RecordedDrives) -> Estimate:
    best_gbit = reference_episodes(scenario, yardstick).data_gbit
    share = episodes.ratio(episodes.data_gbit, best_gbit, 1.0)
    return share._replace(value=1.0) if 1 < share.value < 1 + 1e-12 else share  # only rounding


def _probes(episodes: DriveEpisodes, scenario: RecordedDrives) -> Estimate:
    probes = episodes.by_drive(episodes.samples["probes"])
    decisions = episodes.by_drive(episodes.samples["decision"])
    return episodes.ratio(probes, decisions)


def _overhead_reduction(episodes: DriveEpisodes, scenario: RecordedDrives) -> Estimate:
    """Against measuring every beam for each decision."""
    every = (episodes.beams - 1) * episodes.by_drive(episodes.samples["decision"])
    return episodes.ratio(every - episodes.by_drive(episodes.samples["probes"]), every)


def _ping_pongs(episodes: DriveEpisodes, scenario: RecordedDrives) -> Estimate | None:
    """Handovers that go back, within _PING_PONG_S, to the station that the last one left."""
    steps_s = np.diff(scenario.world.samples.time_s)
    if np.median(steps_s[steps_s > 0]) > _LONGEST_STEP_S:
        return None
    handovers = np.flatnonzero(episodes.samples["handover"])
    beam_station = scenario.world.beam_station
    joined = beam_station[episodes.samples["beam"][handovers]]
    left = beam_station[episodes.samples["beam"][handovers - 1]]
    drive = episodes.samples["drive"][handovers]
    soon = np.diff(scenario.world.samples.time_s[handovers]) < _PING_PONG_S - INSTANT_S
    goes_back = soon & (joined[1:] == left[:-1]) & (np.diff(drive) == 0)
    return episodes.trip_mean(np.bincount(drive[1:][goes_back], minlength=episodes.units))


def _share_of_time(field: str, episodes: DriveEpisodes, scenario: RecordedDrives) -> Estimate:
    return _time_mean(episodes, episodes.samples[field])


def _time_mean(episodes: DriveEpisodes, values: np.ndarray) -> Estimate:
    return episodes.time_mean(episodes.by_drive(values * episodes.samples["duration_s"]))


def _loss_db(episodes: DriveEpisodes, scenario: RecordedDrives) -> Estimate:
    return _time_mean(episodes, episodes.samples["loss"])


def _within_1db(episodes: DriveEpisodes, scenario: RecordedDrives) -> Estimate:
    within = episodes.samples["loss"] <= 1 + 1e-5  # the margin is for values of 32 bits
    return _time_mean(episodes, within)


def _p95_loss_db(episodes: DriveEpisodes, scenario: RecordedDrives) -> Estimate:
    """The loss that is passed 5% of the time: minus the 5th percentile of the gain."""
    samples = episodes.samples
    too_few = episodes.units < _LEAST_DRIVES
    gain = fifth_percentile(-samples["loss"], samples["duration_s"], samples["drive"], too_few)
    return gain._replace(value=abs(gain.value))


def _of_power(estimate: Callable[[DriveEpisodes, RecordedDrives], Estimate]) -> Callable[..., Any]:
    """Give an estimate only for a log of power, since a log of rates has no dB."""

    def if_in_db(episodes: DriveEpisodes, scenario: RecordedDrives) -> Estimate | None:
        return estimate(episodes, scenario) if scenario.radio_map.in_db else None

    return if_in_db


def _p5_rate(episodes: DriveEpisodes, scenario: RecordedDrives) -> Estimate:
    """The 5th percentile of the rate over time. Each drive's outages add one entry of rate 0."""
    samples = episodes.samples
    outage_s = episodes.by_drive(samples["duration_s"] - samples["airtime_s"])
    gbps = np.r_[scenario.world.truth.rates_gbps[samples["level"]], np.zeros(episodes.units)]
    times_s = np.r_[samples["airtime_s"], outage_s]
    drive = np.r_[samples["drive"], np.arange(episodes.units)]
    return fifth_percentile(gbps, times_s, drive, too_few=episodes.units < _LEAST_DRIVES)


_metric = partial(Metric, scenarios=(RecordedDrives,))
_loss = partial(_metric, unit="dB", digits=2, lower_is_better=True)
SHARE_OF_IDEAL = _metric(
    name="share_of_ideal",
    title="share of ideal",
    description="Share of ideal",
    estimate=partial(_share_of, "ideal"),
)
SHARE_OF_HINDSIGHT = _metric(
    name="share_of_hindsight",
    title="share of hindsight",
    description="Share of hindsight",
    estimate=partial(_share_of, "hindsight"),
)
PROBES = _metric(
    name="probes",
    title="probes",
    description="Probes for each decision",
    estimate=_probes,
    digits=1,
)
OVERHEAD_REDUCTION = _metric(
    name="overhead_reduction",
    title="overhead reduction",
    description="Overhead reduction",
    estimate=_overhead_reduction,
)
PING_PONGS = _metric(
    name="ping_pongs",
    title="ping-pongs",
    description="Ping-pongs per drive",
    estimate=_ping_pongs,
    digits=1,
    lower_is_better=True,
)
BEST_BEAM_SHARE = _metric(
    name="best_beam_share",
    title="best-beam share",
    description="Share of time on the strongest beam",
    estimate=partial(_share_of_time, "is_best"),
)
BEST_PROBED_SHARE = _metric(
    name="best_probed_share",
    title="best probed",
    description="Share of time in which the strongest beam was probed or taken",
    estimate=partial(_share_of_time, "best_probed"),
)
WITHIN_1DB_SHARE = _metric(
    name="within_1db_share",
    title="within 1 dB",
    description="Share of time within 1 dB",
    estimate=_of_power(_within_1db),
)
LOSS = _loss(name="loss_db", title="loss", description="Power lost", estimate=_of_power(_loss_db))
P95_LOSS = _loss(
    name="p95_loss_db",
    title="95% loss",
    description="Loss passed 5% of the time",
    estimate=_of_power(_p95_loss_db),
)
P5_RATE = _metric(
    name="p5_rate_gbps",
    title="5th percentile",
    description="5th percentile of time",
    estimate=_p5_rate,
    unit="Gbit/s",
)
