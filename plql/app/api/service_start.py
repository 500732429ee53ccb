"""What a service begins from: a road, a stored run, or its own folder."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from plql.app.api.inputs import load, warn_of
from plql.core.config import TRACKING, Settings, StrPath, validate
from plql.core.errors import InputError
from plql.core.user_code import Code
from plql.fleet.online.online_experiment import OnlineExperiment
from plql.fleet.online.online_setup import OnlineSetup
from plql.fleet.runs.experiment import Experiment
from plql.fleet.runs.folder import RunFolder
from plql.logs.blank_road import blank_road, blanked
from plql.methods.update_rules.agent import State
from plql.methods.update_rules.registry import agent_type
from plql.road.radio_map import RadioMap
from plql.service.enodeb.served import Served, served_online, served_table, table_state
from plql.service.power.power_history import empty_history, read_history
from plql.service.protocol import SLOTS
from plql.service.stored.online_service import online_counts, read_online_checkpoint

_OF_A_TABLE = {
    "run.learners": SLOTS,
    "run.vehicles_per_actor": 1,
    "run.writers": "serial",
    "run.backend": "ray",
    "road.changes_at": [],
}
_ONLINE = {
    "run.backend": "ray",
    "log.holdout": 0,
    "log.training_drives": None,
    "log.shuffle": False,
}
_LIVE_RULES = {"network.decide": "sample", "network.probe_age": 1}
# What a service may change of the run that it goes on from; and besides, if that was on drives.
_FREE = "run.address", "run.checkpoint_s", "agent.epsilon_", "network.sharing"
_FREE_ON_DRIVES = "network.probes", "network.handover_s", "agent.screen_reports", *TRACKING
_OF_PROBING = "network.probes", "network.probe_set", "agent.probe_price_db"
# A service has learned under these, so its audit needs them to stay.
_LEARNED_UNDER = "network.handover_s", "channel.probe_noise_db", "channel.reports"


class Start(NamedTuple):
    served: Served
    origin: State | None  # what the model of a new service has learned before, as it is stored


def on_a_road(values: dict[str, Any], code: Code | None, coverage: StrPath | None) -> Start:
    """From nothing."""
    if values.get("log.online"):
        values = values | _live_rules(values) | _ONLINE
        path = Path(coverage) if coverage else None
        settings, radio_map = load(values, read=lambda each: blank_road(each, path))
        warn_of(radio_map)
        return _online(OnlineSetup(settings, radio_map, code), {}, 0, frozen=False)
    if coverage:
        from plql.logs.coverage_file import coverage_road

        settings = validate(values)
        radio_map = coverage_road(Path(coverage), settings)
    else:
        settings, radio_map = load(values)
        warn_of(radio_map)
    if radio_map.recorded:
        raise InputError(
            "a service cannot learn from recorded drives. Leave out --replay: with --online it "
            "then learns from ticks of power, and without it a radio map. Or train on the drives, "
            "and serve that run with --from RUN --frozen"
        )
    return _with_a_table(settings, radio_map, code, {}, frozen=False)


def from_a_run(run: RunFolder, values: dict[str, Any], code: Code | None, *, frozen: bool) -> Start:
    stored = run.read_settings()
    values = {"run.audit": False, "run.address": None} | values  # that cluster may be gone
    if stored.log.online:
        return _from_an_online_run(run, values, code, frozen)
    if values.get("log.online"):
        raise InputError(f"{run.path}: did not learn on-line; leave out --online, or --from")
    if run.is_survey and not frozen:
        raise InputError(
            "only a run with --online goes on learning from ticks of power: serve that run with "
            f"--from RUN --frozen, as in {run.serve_command()}"
        )
    trained = Experiment(stored, run.read_map(), code)
    state = trained.read_checkpoint(run).state
    radio_map = trained.scenario_at(int(state["applied"])).radio_map
    known = {name: state[name] for name in trained.agent.initial_state()}
    _, head_start = trained.read_origin(run)
    known["head_start"] = state["applied"] + head_start
    settings = _changed(stored, values, "run.audit")
    return _with_a_table(settings, radio_map, code, known, frozen=frozen)


def resumed(folder: RunFolder, values: dict[str, Any], code: Code | None, *, frozen: bool) -> Start:
    stored = folder.read_settings()
    settings = _changed(stored, values)
    history = read_history(folder)
    if any(settings.flat().get(key) != stored.flat().get(key) for key in _OF_PROBING):
        history["decline"] = empty_history()["decline"]  # what is usual must be found anew
    if settings.log.online:
        stored.check_kept(settings, _LEARNED_UNDER.__contains__, "a service that goes on keeps")
        setup = OnlineSetup(settings, folder.read_map(), code)
        state = read_online_checkpoint(folder, setup).state
        return Start(served_online(setup, state, history, frozen=frozen), None)
    if folder.is_survey and not frozen:
        raise InputError(f"{folder.path}: learned from recorded drives, so it must stay frozen")
    experiment = Experiment(settings, folder.read_map(), code)
    state = experiment.read_checkpoint(folder, table_state(experiment)).state
    _, head_start = experiment.read_origin(folder)
    return Start(served_table(experiment, state, head_start, history, frozen=frozen), None)


def _from_an_online_run(
    run: RunFolder, values: dict[str, Any], code: Code | None, frozen: bool
) -> Start:
    stored = run.read_settings()
    radio_map = run.read_map()
    settings = _changed(stored, values, "run.audit").changed(_ONLINE)
    setup = OnlineSetup(settings, blanked(radio_map), code)
    setup.require_code()
    if run.is_service:
        state = read_online_checkpoint(run, setup).state
    else:
        state = OnlineExperiment(stored, radio_map, code).read_checkpoint(run).state
    _, head_start = run.read_origin(like={})
    return _online(setup, state, head_start + int(state["applied"]), frozen=frozen)


def _online(setup: OnlineSetup, known: State, head_start: int, *, frozen: bool) -> Start:
    _require_power(setup.radio_map)
    setup.require_code()
    model = {name: known.get(name, array) for name, array in setup.model_state().items()}
    served = served_online(setup, model | online_counts(), empty_history(), frozen=frozen)
    return Start(served, model | {"head_start": np.array(head_start)})


def _with_a_table(
    settings: Settings, radio_map: RadioMap, code: Code | None, known: State, *, frozen: bool
) -> Start:
    if not agent_type(settings).can_serve:
        raise InputError("a service needs a tabular agent: paper, zoned, planner or your own")
    if radio_map.recorded:
        _require_power(radio_map)
    experiment = Experiment(settings.changed(_OF_A_TABLE), radio_map, code)
    if not frozen:
        experiment.agent.require_code()
    origin = _carried_over(known, experiment.agent.initial_state())
    state = table_state(experiment)
    state |= {name: array for name, array in origin.items() if name in state}
    head_start = int(origin["head_start"])
    served = served_table(experiment, state, head_start, empty_history(), frozen=frozen)
    return Start(served, experiment.agent.to_store(origin))


def _require_power(radio_map: RadioMap) -> None:
    if not radio_map.in_db:
        raise InputError("this road is that of a log of rates, and ticks carry power in dB")


def _changed(stored: Settings, values: dict[str, Any], *also_free: str) -> Settings:
    """A run that learned from drives may be given the rules by which it is to decide, too."""
    free = (*_FREE, *also_free)
    if stored.log.replay:
        values = values | _live_rules(values)
        free += _FREE_ON_DRIVES
    settings = stored.changed(values)
    stored.check_kept(settings, lambda key: not key.startswith(free), "a run that goes on keeps")
    return settings


def _live_rules(values: dict[str, Any]) -> dict[str, Any]:
    wrong = [key for key, value in _LIVE_RULES.items() if values.get(key, value) != value]
    if wrong:
        raise InputError(
            f"{', '.join(wrong)}: a service decides at every tick, on what the last one measured"
        )
    return _LIVE_RULES


def _carried_over(known: State, fresh: State) -> State:
    """The `fresh` arrays, each replaced by the `known` one if that has the same shape.

    So arrays that are sized by the number of vehicles begin afresh: a service has its own.
    """
    fresh = fresh | {"head_start": np.array(0)}
    return {
        name: known[name] if name in known and known[name].shape == array.shape else array
        for name, array in fresh.items()
    }
