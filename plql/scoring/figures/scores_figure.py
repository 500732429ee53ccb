"""The picture that goes with a table of scores."""

from typing import Any

import numpy as np

from plql.scoring.evaluation import Scores
from plql.scoring.figures.road_figures import load_figure, unit_of
from plql.scoring.figures.style import Picture
from plql.scoring.figures.trace import simulated_trace
from plql.scoring.figures.trip_figure import trip_figure
from plql.scoring.scenarios import SharedBeams


def scores_figure(scores: Scores) -> Picture:
    """The load on shared beams, or one simulated trip."""
    scenario = scores.scenario
    episodes: dict[str, Any] = dict(scores.episodes)
    if not isinstance(scenario, SharedBeams):
        return trip_figure(simulated_trace(scenario.alone, scores.policies["learned"]))
    resource = scenario.load.resource[scenario.radio_map.link_beam]
    unit, scale = unit_of(scenario.radio_map)
    loads = {}
    for name in ("optimal", "learned"):
        title = f"{name}: {episodes[name].rate().value * scale:.3g} {unit} a vehicle"
        loads[title] = np.bincount(resource, episodes[name].served)[resource]
    return load_figure(scenario.radio_map, loads, scenario.conditions.sharing)
