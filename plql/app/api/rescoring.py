"""A stored run's policy on another log, or under other settings."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from plql.core.config import TRACKING, Settings
from plql.core.errors import InputError
from plql.fleet.online.online_model import OnlineModel
from plql.fleet.online.online_trained import OnlineTrained
from plql.fleet.runs.trained import Trained
from plql.logs.loading import load_recorded
from plql.methods.controllers.greedy import Greedy
from plql.methods.qtable.states import StateRule
from plql.methods.qtable.transfer import differences, transfer
from plql.road.controller import Policy
from plql.road.coverage import Coverage
from plql.road.radio_map import RadioMap
from plql.road.seen import REPEATED, has_seen
from plql.scoring.scenarios import RecordedDrives, Scenario, scenario_of
from plql.scoring.scenarios.rollout import AnyPolicy

AnyTrained = Trained | OnlineModel

# What gives the table its meaning, and so cannot differ when it is scored.
_FIXED = (
    "road.",
    "pathloss.",
    "agent.",
    "dueling.",
    "run.",
    "channel.rates",
    "log.floor_db",
    "log.ceiling_db",
    "log.smoothing_m",
    "log.polyline",
    "log.online",
    "log.shuffle",
)
SEEN = (
    "warning: these include drives that the run learned from, so its score is too high; "
    "give other drives with --log"
)
_SEEN_IN_A_MAP = (
    "warning: this map is made from drives that the run learned from, so its score is too high; "
    "for a fair one, use plql evaluate RUN --log OTHER_LOG"
)


class Rescoring(NamedTuple):
    """A scenario in which a stored run is to be scored, and the policies to score there."""

    scenario: Scenario
    policies: Callable[[Scenario], dict[str, AnyPolicy]]  # for that scenario, or for its `alone`
    notes: list[str]  # how it differs from the run's own


def with_a_table(trained: AnyTrained) -> Trained:
    if isinstance(trained, OnlineModel):
        raise InputError(
            "this needs a run with a Q-table, and that one learned on-line. Score it on recorded "
            "drives: plql replay RUN --log DRIVES"
        )
    return trained


def on_a_map(trained: Trained, values: dict[str, Any]) -> Rescoring:
    """Prepare to score a run on simulated trips, with the settings in `values` changed."""
    training = trained.scenario.alone
    training.radio_map.require_levels()
    if not values:
        notes = _seen_in_a_map(training.radio_map, training.radio_map)
        return Rescoring(trained.scenario.simulated, partial(_learned, trained), notes)
    if given := sorted(values.keys() & TRACKING):
        raise InputError(f"{', '.join(given)}: only for recorded drives; use plql replay")
    settings = _settings(trained, trained.experiment.settings, values)
    radio_map = training.radio_map
    if radio_map.recorded and values.get("network.probes"):
        raise InputError("network.probes: this run uses probes on recorded drives; use plql replay")
    if "log.file" in values:
        from plql.logs.measured import measured_road  # polars is slow to import

        radio_map = measured_road(settings, like=radio_map)
    scenario = scenario_of(replace(radio_map, recorded=None, held_out=None), settings)

    def policies(each: Scenario) -> dict[str, AnyPolicy]:
        optimum = _moved(trained, each, training.optimal, training.rule)
        return {"learned": moved_policy(trained, each), "training_optimal": optimum}

    notes = differences(*_roads(trained, scenario))
    return Rescoring(scenario, policies, notes + _seen_in_a_map(training.radio_map, radio_map))


def _seen_in_a_map(training_map: RadioMap, scored_map: RadioMap) -> list[str]:
    return [_SEEN_IN_A_MAP] if has_seen(training_map, scored_map) else []


def _learned(trained: AnyTrained, scenario: Scenario) -> dict[str, AnyPolicy]:
    return {"learned": trained.policy(scenario)}


def moved_policy(trained: Trained, scenario: Scenario) -> Policy:
    """A run's policy on a map, or at speeds, that may not be the run's own."""
    move = partial(_moved, trained, scenario, rule=trained.experiment.rule)
    conditions = scenario.conditions._replace(transfer=move)
    return trained.experiment.agent.make_policy(trained.state, conditions)


def _moved(trained: Trained, scenario: Scenario, table: Greedy, rule: StateRule) -> Greedy:
    moved = transfer(table.q, rule, *_roads(trained, scenario))
    return Greedy(scenario.alone.world.coverage, *moved)


def _roads(trained: Trained, scenario: Scenario) -> list[tuple[RadioMap, Coverage]]:
    """The map and the coverage of the training road, and then those of `scenario`."""
    return [(each.radio_map, each.alone.world.coverage) for each in (trained.scenario, scenario)]


def on_drives(
    trained: AnyTrained,
    values: dict[str, Any],
    beside: Sequence[RadioMap] = (),
    scale: RadioMap | None = None,
) -> Rescoring:
    """Prepare to score a run on the log in `values`; or else on its held-out or its own drives.

    For a comparison, only the stretch that the maps `beside` cover too is scored, and `scale`
    gives the level limits and the rates.
    """
    training_map = trained.experiment.radio_map
    replayed = {"log.replay": True, "network.sharing": "none", "road.changes_at": []}
    replayed |= {"log.online": False, "log.shuffle": False}  # so that all runs read a log alike
    before = trained.experiment.settings.changed(replayed)
    settings = _settings(trained, before, values)
    if "log.file" in values:
        radio_map = load_recorded(settings, like=training_map, beside=beside)
    else:
        radio_map = training_map.held_out or training_map
    if not radio_map.recorded:
        raise InputError("give the drives to replay with --log")
    notes = []
    if has_seen(training_map, radio_map) or _is_its_file(trained, settings, values):
        notes.append(REPEATED if radio_map is training_map.held_out else SEEN)
    if isinstance(trained, OnlineTrained) and not trained.is_finished:
        notes.append(f"warning: {trained.how_far()}")
    new_beams = len(radio_map.beam_names) - len(training_map.beam_names)
    if new_beams:
        notes.append(
            f"beams that are new to the run: {new_beams:,}; a learner can find them only by probes"
        )
    scenario = RecordedDrives(radio_map, settings, learned_from=training_map, scale=scale)
    return Rescoring(scenario, partial(_learned, trained), notes)


def _is_its_file(trained: AnyTrained, settings: Settings, values: dict[str, Any]) -> bool:
    """For an earlier release's run, which has no fingerprint: only a file's name can tell."""
    experiment = trained.experiment
    if experiment.radio_map.fingerprint is not None or "log.file" not in values:
        return False
    shared_files = set(experiment.settings.log.files) & set(settings.log.files)
    return bool(shared_files) and not settings.log.holdout


def _settings(trained: AnyTrained, before: Settings, values: dict[str, Any]) -> Settings:
    """The settings `before` with `values`, which must not change what the run's table means."""
    if "log.file" in values:  # another log is scored whole, unless `values` say otherwise
        before = before.changed({"log.holdout": 0, "log.training_drives": None})
    settings = before.changed(values)
    if settings.network.probes and not trained.uses_probes:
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
