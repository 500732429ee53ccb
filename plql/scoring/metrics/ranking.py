"""Top-k accuracy on recorded drives, for a policy that ranks the beams."""

from functools import partial

from plql.scoring.metrics.metric import Metric
from plql.scoring.scenarios.episodes import Estimate
from plql.scoring.scenarios.recorded_drives import DriveEpisodes, RecordedDrives


def _accuracy(k: int, e: DriveEpisodes, scenario: RecordedDrives) -> Estimate | None:
    rank = e.samples["best_rank"]
    if not rank.any():
        return None
    return e.time_mean(e.by_drive((rank <= k) * e.samples["duration_s"]))


TOP_1, TOP_3, TOP_5 = (
    Metric(
        f"top{k}_accuracy",
        f"top-{k}",
        f"Top-{k} accuracy",
        partial(_accuracy, k),
        (RecordedDrives,),
    )
    for k in (1, 3, 5)
)
