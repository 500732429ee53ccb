"""Top-k accuracy on recorded drives. Beyond the first beam, it needs a policy that ranks them."""

from functools import partial

from plql.scoring.metrics.metric import Metric
from plql.scoring.scenarios.episodes import Estimate
from plql.scoring.scenarios.recorded_drives import DriveEpisodes, RecordedDrives


def _accuracy(k: int, episodes: DriveEpisodes, scenario: RecordedDrives) -> Estimate | None:
    """The share of time in which the strongest beam is among the policy's first `k`."""
    samples = episodes.samples
    rank = samples["best_rank"]
    if k > 1 and not rank.any():
        return None
    is_among = samples["is_best"] | ((rank > 0) & (rank <= k))
    return episodes.time_mean(episodes.by_drive(is_among * samples["duration_s"]))


def _top(k: int) -> Metric:
    return Metric(
        name=f"top{k}_accuracy",
        title=f"top-{k}",
        description=f"Top-{k} accuracy",
        estimate=partial(_accuracy, k),
        scenarios=(RecordedDrives,),
    )


TOP_1 = _top(1)
TOP_3 = _top(3)
TOP_5 = _top(5)
