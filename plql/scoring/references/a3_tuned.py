"""`a3` with the settings that give it the most data, on other trips than those that are scored."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from plql.core.config.learning import A3Settings
from plql.road.draws import trip_keys
from plql.scoring.references.a3 import A3, a3_with, rule_for, settings_of, works_in_db
from plql.scoring.references.reference import Reference
from plql.scoring.scenarios import RecordedDrives, Scenario
from plql.scoring.scenarios.rollout import drive_trips

_IN_DB = {
    "offset_db": (0, 2, 4, 8),
    "hysteresis_db": (0,),
    "time_to_trigger_s": (0, 0.32),
    "filter_coefficient": (0, 4, 11),
}
_IN_LEVELS = {
    "offset_levels": (0, 1, 3, 6),
    "hysteresis_levels": (0,),
    "filter_coefficient": (0, 2, 4, 8, 12),
}
_ON_DRIVES = {"missed_samples": (0, 1)}
_ON_A_MAP = {"filter_beams": (True,)}
# The most that each point of the grid is tried on, which bounds the time.
_MOST_VALUES = 500_000
_MOST_LINKS = 50_000
_LEAST_TRIPS, _MOST_TRIPS = 4, 100


def _grid(scenario: Scenario) -> list[tuple[float, ...]]:
    """The user's own settings come first, and so win a tie."""
    axes = _IN_DB if works_in_db(scenario) else _IN_LEVELS
    axes = axes | (_ON_DRIVES if scenario.conditions.recorded else _ON_A_MAP)
    points = (dict(zip(axes, point, strict=True)) for point in product(*axes.values()))
    settings = scenario.settings.a3, *map(A3Settings.model_validate, points)
    return [rule_for(scenario, each) for each in settings]


def _tuned(scenario: Scenario) -> A3:
    grid = _grid(scenario)
    if isinstance(scenario, RecordedDrives):
        return a3_with(scenario, _best_on_drives(scenario, grid))
    alone = scenario.alone
    trips = np.clip(_MOST_LINKS // len(alone.radio_map.link_beam), _LEAST_TRIPS, _MOST_TRIPS)
    keys = trip_keys(alone.settings.evaluation.seed, "tuning", int(trips))
    rates_gbps = []
    for rule in grid:
        data_gbit, time_s, _, _ = drive_trips(alone.world, a3_with(alone, [rule]), keys).totals.T
        rates_gbps.append(data_gbit.sum() / time_s.sum())
    return a3_with(scenario, [grid[np.argmax(rates_gbps)]])


def _best_on_drives(
    scenario: RecordedDrives, grid: list[tuple[float, ...]]
) -> list[tuple[float, ...]]:
    """The best rule on the training drives. With none, for each drive the best of those before."""
    radio_map = scenario.learned_from if _has_training(scenario) else scenario.radio_map
    assert radio_map and radio_map.recorded
    radio_map = replace(radio_map, recorded=radio_map.recorded.head(_MOST_VALUES))
    trial = RecordedDrives(radio_map, scenario.settings)
    data_gbit = np.array([trial.rollout(a3_with(trial, [rule])).data_gbit for rule in grid])
    best = data_gbit.cumsum(axis=1).round(9).argmax(axis=0)  # after each drive
    chosen = best[-1:] if _has_training(scenario) else [0, *best][: scenario.facts["drives"]]
    return [grid[point] for point in chosen]


def _has_training(scenario: RecordedDrives) -> bool:
    return bool(scenario.learned_from and scenario.learned_from.recorded)


def _facts(scenario: Scenario, a3: A3) -> dict[str, Any]:
    where = "other trips of a lone vehicle"
    if isinstance(scenario, RecordedDrives):
        where = "the training drives" if _has_training(scenario) else "the drives before the last"
    return {"settings": settings_of(a3), "tuned_on": where}


A3_TUNED = Reference(
    "a3_tuned", "a3 with the best of a grid of settings", "#882255", _tuned, facts=_facts
)
