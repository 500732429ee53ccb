"""The field's metrics on recorded drives."""

from functools import partial

import numpy as np

from plql.metrics.metric import Metric
from plql.references import reference_episodes
from plql.road.draws import seed_sequence
from plql.road.radio_map import LEVELS
from plql.road.recorded import INSTANT_S
from plql.scenarios.drives import DriveEpisodes, RecordedDrives
from plql.scenarios.episodes import Estimate

_PING_PONG_S = 1.0  # 3GPP TR 36.839
_RESAMPLES = 400


def _share_of_hindsight(e: DriveEpisodes, scenario: RecordedDrives) -> Estimate:
    share = e.ratio(e.data_gbit, reference_episodes(scenario, "hindsight").data_gbit, 1.0)
    return share._replace(value=1.0) if 1 < share.value < 1 + 1e-12 else share  # only rounding


def _probes(e: DriveEpisodes, scenario: RecordedDrives) -> Estimate:
    return e.ratio(e.probes, e.by_drive(e.samples["decision"]))


def _ping_pongs(e: DriveEpisodes, scenario: RecordedDrives) -> Estimate:
    at, station = np.flatnonzero(e.samples["handover"]), scenario.world.beam_station
    taken, left = station[e.samples["beam"][at]], station[e.samples["beam"][at - 1]]
    drive = e.samples["drive"][at]
    soon = np.diff(scenario.world.time_s[at]) < _PING_PONG_S - INSTANT_S
    back = soon & (taken[1:] == left[:-1]) & (np.diff(drive) == 0)
    return e.trip_mean(np.bincount(drive[1:][back], minlength=e.units))


def _best_beam_share(e: DriveEpisodes, scenario: RecordedDrives) -> Estimate:
    return e.time_mean(e.by_drive(e.samples["is_best"] * e.samples["duration_s"]))


def _loss_db(e: DriveEpisodes, scenario: RecordedDrives) -> Estimate | None:
    if scenario.radio_map.measure != "rssi_db":
        return None
    return e.time_mean(e.by_drive(e.samples["loss"] * e.samples["duration_s"]))


def _p5_rate(e: DriveEpisodes, scenario: RecordedDrives) -> Estimate:
    """Its interval is by resampling the drives, in the same way for every policy."""
    samples, count = e.samples, e.units
    level_s = np.zeros((count, LEVELS))
    np.add.at(level_s, (samples["drive"], samples["level"]), samples["airtime_s"])
    level_s[:, 0] += e.by_drive(samples["duration_s"] - samples["airtime_s"])
    rng = np.random.default_rng(seed_sequence(scenario.settings.evaluation.seed, "resample"))
    times = (np.bincount(rng.integers(count, size=count), None, count) for _ in range(_RESAMPLES))
    below_s = np.array([level_s.sum(axis=0), *(n @ level_s for n in times)]).cumsum(axis=1)
    gbps = scenario.world.rates_gbps[(below_s > (0.05 + 1e-12) * below_s[:, -1:]).argmax(axis=1)]
    return Estimate(float(gbps[0]), gbps[1:], resampled=True)


_metric = partial(Metric, scenarios=(RecordedDrives,))
SHARE_OF_HINDSIGHT = _metric(
    "share_of_hindsight", "share of hindsight", "Share of hindsight", _share_of_hindsight
)
PROBES = _metric("probes", "probes", "Probes for each decision", _probes, digits=1)
PING_PONGS = _metric(
    "ping_pongs", "ping-pongs", "Ping-pongs per drive", _ping_pongs, digits=1, lower_is_better=True
)
BEST_BEAM_SHARE = _metric(
    "best_beam_share", "best-beam share", "Share of time on the strongest beam", _best_beam_share
)
LOSS = _metric("loss_db", "loss", "Power lost", _loss_db, unit="dB", digits=2, lower_is_better=True)
P5_RATE = _metric(
    "p5_rate_gbps", "5th percentile", "5th percentile of time", _p5_rate, unit="Gbit/s"
)
