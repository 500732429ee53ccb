"""The table of metrics, in the order in which they are printed."""

from pkgutil import resolve_name

from plql.scoring.metrics.metric import Metric

_TABLE = [
    "plql.scoring.metrics.of_trips:RATE",
    "plql.scoring.metrics.of_trips:SHARE_OF_INFORMED",
    "plql.scoring.metrics.of_trips:SHARE_OF_OPTIMAL",
    "plql.scoring.metrics.of_drives:SHARE_OF_IDEAL",
    "plql.scoring.metrics.of_drives:SHARE_OF_HINDSIGHT",
    "plql.scoring.metrics.of_sharing:TOTAL_RATE",
    "plql.scoring.metrics.of_sharing:P5_RATE",
    "plql.scoring.metrics.of_sharing:FAIRNESS",
    "plql.scoring.metrics.of_trips:HANDOVERS",
    "plql.scoring.metrics.of_trips:DISCONNECTION",
    "plql.scoring.metrics.of_drives:PROBES",
    "plql.scoring.metrics.of_drives:OVERHEAD_REDUCTION",
    "plql.scoring.metrics.of_drives:PING_PONGS",
    "plql.scoring.metrics.of_drives:BEST_BEAM_SHARE",
    "plql.scoring.metrics.ranking:TOP_1",
    "plql.scoring.metrics.ranking:TOP_3",
    "plql.scoring.metrics.ranking:TOP_5",
    "plql.scoring.metrics.of_drives:BEST_PROBED_SHARE",
    "plql.scoring.metrics.of_drives:WITHIN_1DB_SHARE",
    "plql.scoring.metrics.of_drives:LOSS",
    "plql.scoring.metrics.of_drives:P95_LOSS",
    "plql.scoring.metrics.of_drives:P5_RATE",
]
METRICS: list[Metric] = [resolve_name(name) for name in _TABLE]


def metrics_in(*scenarios: type) -> dict[str, Metric]:
    """The metrics that are given in any of these kinds of scenario, by name."""
    return {
        metric.name: metric
        for metric in METRICS
        if any(issubclass(kind, metric.scenarios) for kind in scenarios)
    }
