"""A stored run's policy on another log, or under other settings."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from plql.config import TRACKING, Settings
from plql.errors import InputError
from plql.maps import load_drives
from plql.policies.policy import Policy
from plql.policies.table import Greedy
from plql.qtable.states import StateRule
from plql.qtable.transfer import differences, transfer
from plql.scenarios import RecordedDrives, Scenario, scenario_of
from plql.training.trained import Trained

# What gives the table its meaning, and so cannot differ when it is scored.
_FIXED = (
    *("road.", "pathloss.", "agent.", "dueling.", "run.", "channel.rates"),
    *("log.floor_db", "log.ceiling_db", "log.smoothing_m", "log.polyline"),
)
_SEEN = (
    "warning: these are the drives that the run learned from, so its score is too high; "
    "give other drives with --log"
)


class Rescoring(NamedTuple):
    scenario: Scenario
    policies: Callable[[Scenario], dict[str, Policy]]  # for that scenario, or for its `alone`
    notes: list[str]  # how it differs from the run's own


def on_a_map(trained: Trained, values: dict[str, Any]) -> Rescoring:
    """On simulated trips, under `values`."""
    home, experiment = trained.scenario.alone, trained.experiment
    home.radio_map.require_levels()
    if not values:
        return Rescoring(trained.scenario.simulated, lambda s: {"learned": trained.policy(s)}, [])
    if given := sorted(values.keys() & TRACKING):
        raise InputError(f"{', '.join(given)}: only for recorded drives; use plql replay")
    settings, radio_map = _settings(trained, experiment.settings, values), home.radio_map
    if radio_map.recorded and values.get("network.probes"):
        raise InputError("network.probes: this run uses probes on recorded drives; use plql replay")
    if "log.file" in values:
        from plql.logs.measured import measured_road  # polars is slow to import

        radio_map = measured_road(settings, like=radio_map)
    scenario = scenario_of(replace(radio_map, recorded=None), settings)
    roads = (home.radio_map, home.world.coverage), (radio_map, scenario.alone.world.coverage)

    def moved(table: Greedy, rule: StateRule = experiment.rule) -> Greedy:
        return Greedy(scenario.alone.world.coverage, *transfer(table.q, rule, *roads))

    def policies(each: Scenario) -> dict[str, Policy]:
        conditions = each.conditions._replace(transfer=moved)
        learned = experiment.agent.make_policy(trained.state, conditions)
        return {"learned": learned, "training_optimal": moved(home.optimal, home.rule)}

    return Rescoring(scenario, policies, differences(*roads))


def on_drives(trained: Trained, values: dict[str, Any]) -> Rescoring:
    """On the drives of the log in `values`, or else on the run's own."""
    before, home = trained.experiment.settings, trained.experiment.radio_map
    before = before.changed({"log.replay": True, "network.sharing": "none", "road.changes_at": []})
    settings = _settings(trained, before, values)
    seen = set(trained.experiment.settings.log.files)
    notes = [_SEEN] if "log.file" not in values or seen & set(settings.log.files) else []
    radio_map = load_drives(settings, like=home) if "log.file" in values else home
    if not radio_map.recorded:
        raise InputError("give the drives to replay with --log")
    if new := len(radio_map.beam_names) - len(home.beam_names):
        notes.append(
            f"beams that are new to the run: {new:,}; a learner can find them only by probes"
        )
    scenario = RecordedDrives(radio_map, settings, learned_from=home)
    return Rescoring(scenario, lambda s: {"learned": trained.policy(s)}, notes)


def _settings(trained: Trained, before: Settings, values: dict[str, Any]) -> Settings:
    """The run's settings with `values`, which must leave its table its meaning."""
    settings = before.changed(values)
    if settings.network.probes and not trained.experiment.task.probes:
        raise InputError(
            "network.probes: this run was trained without probes, so it has not learned what they "
            "tell; train with --agent planner --set network.probes=all"
        )
    if "log.file" not in values and any(key.startswith("log.") for key in values):
        raise InputError("settings of the log only apply to a new one: add --log")

    def fixed(key: str) -> bool:
        return key.startswith(_FIXED) and key not in TRACKING

    before.check_kept(settings, fixed, "a trained policy is scored with")
    return settings
