"""The table of metrics, in the order in which they are printed."""

from pkgutil import resolve_name

from plql.metrics.metric import Metric

_TABLE = [
    "plql.metrics.trips:RATE",
    "plql.metrics.trips:SHARE_OF_INFORMED",
    "plql.metrics.trips:SHARE_OF_OPTIMAL",
    "plql.metrics.drives:SHARE_OF_IDEAL",
    "plql.metrics.drives:SHARE_OF_HINDSIGHT",
    "plql.metrics.sharing:TOTAL_RATE",
    "plql.metrics.sharing:P5_RATE",
    "plql.metrics.sharing:FAIRNESS",
    "plql.metrics.trips:HANDOVERS",
    "plql.metrics.trips:DISCONNECTION",
    "plql.metrics.drives:PROBES",
    "plql.metrics.drives:PING_PONGS",
    "plql.metrics.drives:BEST_BEAM_SHARE",
    "plql.metrics.ranking:TOP_1",
    "plql.metrics.ranking:TOP_3",
    "plql.metrics.ranking:TOP_5",
    "plql.metrics.drives:BEST_PROBED_SHARE",
    "plql.metrics.drives:WITHIN_1DB_SHARE",
    "plql.metrics.drives:LOSS",
    "plql.metrics.drives:P95_LOSS",
    "plql.metrics.drives:P5_RATE",
]
METRICS: list[Metric] = [*map(resolve_name, _TABLE)]


def metrics_in(*scenarios: type) -> dict[str, Metric]:
    """Those that are given in any of these kinds of scenario, by name."""
    return {m.name: m for m in METRICS if any(issubclass(s, m.scenarios) for s in scenarios)}
