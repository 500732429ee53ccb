"""The paper's metrics, and the shares of the exact optima."""

from functools import partial

from plql.scoring.metrics.metric import Metric
from plql.scoring.references import reference_episodes
from plql.scoring.scenarios import SIMULATED, Episodes, RecordedDrives, Scenario
from plql.scoring.scenarios.episodes import Estimate

_LEAST_DRIVES = 150  # for an interval of disconnection, most of which comes from a few drives


def _disconnection(episodes: Episodes, scenario: Scenario) -> Estimate:
    share = episodes.time_mean(episodes.time_s - episodes.connected_s)
    too_few = isinstance(scenario, RecordedDrives) and episodes.units < _LEAST_DRIVES
    return share._replace(value=max(0.0, share.value), too_few=too_few)  # against rounding


def _share_of(yardstick: str, episodes: Episodes, scenario: Scenario) -> Estimate | None:
    if scenario is not scenario.alone:  # no optimum is known among other vehicles
        return None
    ours = episodes.rate()
    best = reference_episodes(scenario, yardstick).rate()
    if not best.value:  # where nothing can be delivered, every policy is the best
        return ours._replace(value=1.0)
    return ours._replace(value=ours.value / best.value, errors=ours.errors / best.value, sums=None)


RATE = Metric(
    name="rate_gbps",
    title="rate",
    description="Rate",
    estimate=lambda episodes, _: episodes.rate(),
    unit="Gbit/s",
)
HANDOVERS = Metric(
    name="handovers",
    title="handovers",
    description="Handovers per trip",
    estimate=lambda episodes, _: episodes.trip_mean(episodes.handovers),
    digits=1,
    lower_is_better=True,
)
DISCONNECTION = Metric(
    name="disconnection",
    title="disconnection",
    description="Disconnection (share of time)",
    estimate=_disconnection,
    lower_is_better=True,
)
SHARE_OF_OPTIMAL = Metric(
    name="share_of_optimal",
    title="share of optimal",
    description="Share of the optimal rate",
    estimate=partial(_share_of, "optimal"),
    scenarios=SIMULATED,
)
SHARE_OF_INFORMED = Metric(
    name="share_of_informed",
    title="share of informed",
    description="Share of informed, the optimum with probes",
    estimate=partial(_share_of, "informed"),
    scenarios=SIMULATED,
)
