"""Top-k accuracy on recorded drives, for a policy that ranks the beams."""

from functools import partial

from plql.scoring.metrics.metric import Metric
from plql.scoring.scenarios.episodes import Estimate
from plql.scoring.scenarios.recorded_drives import DriveEpisodes, RecordedDrives


def _accuracy(k: int, episodes: DriveEpisodes, scenario: RecordedDrives) -> Estimate | None:
    """The share of time in which the strongest beam is among the policy's first `k`."""
    rank = episodes.samples["best_rank"]
    if not rank.any():
        return None
    return episodes.time_mean(episodes.by_drive((rank <= k) * episodes.samples["duration_s"]))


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
