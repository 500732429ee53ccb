"""What a metric declares."""

from collections.abc import Callable
from typing import Any, NamedTuple

from plql.scoring.scenarios import Scenario
from plql.scoring.scenarios.episodes import Estimate


class Metric(NamedTuple):
    name: str  # its key in a score
    title: str  # of its column
    description: str  # the label of its axis
    estimate: Callable[[Any, Any], Estimate | None]  # given the episodes and their scenario
    scenarios: tuple[type[Scenario], ...] = (Scenario,)  # those in which it is given
    unit: str = ""
    digits: int = 3
    lower_is_better: bool = False
