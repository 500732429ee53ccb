"""Running a service, and asking how it is doing."""

from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from plql.app.api.inputs import Logs, Overrides, gather, load, warn_of
from plql.app.api.training import resumed_settings
from plql.core import files
from plql.core.config import TRACKING, Settings, StrPath, validate
from plql.core.errors import InputError
from plql.core.interrupts import stop_requests
from plql.core.user_code import Code
from plql.fleet.backends.ray_session import check_ready
from plql.fleet.enodeb import update_log
from plql.fleet.enodeb.store import SharedStore
from plql.fleet.runs.experiment import Experiment
from plql.fleet.runs.folder import RunFolder
from plql.methods.update_rules.agent import State
from plql.methods.update_rules.own_type import load_own_agent
from plql.methods.update_rules.registry import agent_type
from plql.road.radio_map import RadioMap
from plql.service.enodeb.server import Watch, listen, run_service, service_state
from plql.service.protocol import KEY_FILE, SLOTS, await_key, key_path
from plql.service.vehicles.rpc import RpcClient

_SERVICE_RUN = {
    "run.learners": SLOTS,
    "run.vehicles_per_actor": 1,
    "run.writers": "serial",
    "run.backend": "ray",
}
_STARTING_S = 120.0  # how long to wait for a service that is starting
# What a service may change of the run that it goes on from; and besides, if that was on drives.
_FREE = ("run.address", "run.checkpoint_s", "agent.epsilon_", "network.sharing")
_FREE_ON_DRIVES = ("network.probes", "network.handover_s", *TRACKING)
_LIVE_RULES = {"network.decide": "sample", "network.probe_age": 1}


def serve(
    *,
    config: StrPath | None = None,
    overrides: Overrides | None = None,
    log: Logs | None = None,
    coverage: StrPath | None = None,
    start_from: StrPath | None = None,
    agent: Any = None,
    frozen: bool = False,
    audit: bool | None = None,
    address: str | None = None,
    out: StrPath | None = None,
    resume: StrPath | None = None,
    http: int | None = None,
    http_host: str = "127.0.0.1",
    watch: Watch | None = None,
) -> dict[str, Any]:
    """Keep an eNodeB running for outside vehicles, until Ctrl-C or SIGTERM.

    Args:
        config, overrides, log: the settings and the road, as for `load_map`.
        coverage: or else the road as a file of station, beam, from_m and to_m.
        start_from, frozen: or else a run's road and table; and whether to stop learning.
        agent, audit, address, out, resume: as for `run_training`.
        http, http_host: the port and the host on which to take ticks over HTTP.
        watch: called with the status once a second.

    Returns:
        The count of `updates`, and the folder in `out`.
    """
    flags = {"log.file": log, "agent.name": agent, "run.audit": audit, "run.address": address}
    values, code = load_own_agent(gather(config, overrides, flags))
    sources = [source for source in (log, coverage, start_from, resume) if source]
    if len(sources) > 1 or (resume and out):
        raise InputError(
            "give one of --log, --coverage, --from and --resume; --resume has no --out"
        )
    if frozen and not (start_from or resume):
        raise InputError("--frozen needs a table to decide by: add --from RUN")
    with ExitStack() as stack:
        listener = None if http is None else stack.enter_context(listen(http_host, http))
        if resume:
            folder = RunFolder.open(resume)
            stack.enter_context(files.exclusive(folder.path))
            if not folder.is_service:
                raise InputError(f"{resume}: is a training run; serve it with --from")
            experiment = Experiment(_settings(folder, values), folder.read_map(), code)
            experiment.agent.require_code()
            state = experiment.read_checkpoint(folder, service_state(experiment)).state
            (folder.path / KEY_FILE).unlink(missing_ok=True)  # a killed service leaves its key
        else:
            settings, radio_map, origin = _origin(values, code, coverage, start_from)
            settings = settings.changed(_SERVICE_RUN | {"road.changes_at": []})
            experiment = Experiment(settings, radio_map, code)
            if not frozen:
                experiment.agent.require_code()
            origin = _carried_over(origin, experiment.agent.initial_state())
            state = service_state(experiment)
            state |= {name: array for name, array in origin.items() if name in state}
        _check_drives(experiment, frozen=frozen)
        check_ready(1, experiment.settings.run.address)
        store = stack.enter_context(SharedStore.create(state))
        if not resume:
            folder = stack.enter_context(RunFolder.create(out))
            folder.write_origin(experiment.agent.to_store(origin))
            folder.start(experiment.settings, experiment.radio_map, experiment.task.report)
        elif experiment.settings.run.audit:
            update_log.rewind(folder.log, experiment.task.report, int(state["applied"]))
        stack.enter_context(stop_requests())
        run_service(experiment, store, folder, listener, watch or (lambda _: None), frozen=frozen)
        return {"updates": int(store.state["applied"]), "out": str(folder.path)}


def _origin(
    values: dict[str, Any], code: Code | None, coverage: StrPath | None, start_from: StrPath | None
) -> tuple[Settings, RadioMap, State]:
    """A new service's settings and road, and what its agent knows already."""
    origin: State = {}
    if start_from:
        folder = RunFolder.open(start_from)
        settings = _settings(folder, {"run.audit": False} | values, "run.audit")
        trained = Experiment(folder.read_settings(), folder.read_map(), code)
        state = trained.read_checkpoint(folder).state
        radio_map = trained.scenario_at(int(state["applied"])).radio_map
        origin = {name: state[name] for name in trained.agent.initial_state()}
        _, head_start = trained.read_origin(folder)
        origin["head_start"] = state["applied"] + head_start
    elif coverage:
        from plql.logs.coverage_file import coverage_road

        settings = validate(values)
        radio_map = coverage_road(Path(coverage), settings)
    else:
        settings, radio_map = load(values)
        warn_of(radio_map)
    if not agent_type(settings).can_serve:
        raise InputError("a service needs a tabular agent: paper, zoned, planner or your own")
    return settings, radio_map, origin


def _settings(folder: RunFolder, values: dict[str, Any], *free: str) -> Settings:
    """A stored run's settings with `values`, which may also change the keys in `free`.

    A run that learned from drives may be given the rules by which it is to decide, too.
    """
    if not folder.read_settings().log.replay:
        return resumed_settings(folder, values, (*_FREE, *free))
    wrong = [key for key, value in _LIVE_RULES.items() if values.get(key, value) != value]
    if wrong:
        raise InputError(
            f"{', '.join(wrong)}: a service decides at every tick, on what the last one measured"
        )
    return resumed_settings(folder, values | _LIVE_RULES, (*_FREE, *_FREE_ON_DRIVES, *free))


def _check_drives(experiment: Experiment, *, frozen: bool) -> None:
    if experiment.radio_map.recorded and not frozen:
        raise InputError(
            "a service cannot learn from recorded drives, or from ticks of power. Train on the "
            "drives, and serve that run with --from RUN --frozen; or leave out --replay, to learn "
            "a radio map"
        )
    if experiment.radio_map.recorded and not experiment.radio_map.in_db:
        raise InputError("this run learned from a log of rates, and ticks carry power in dB")


def _carried_over(known: State, fresh: State) -> State:
    """The `fresh` arrays, each replaced by the `known` one if that has the same shape.

    So arrays that are sized by the number of vehicles begin afresh: a service has its own.
    """
    fresh = fresh | {"head_start": np.array(0)}
    return {
        name: known[name] if name in known and known[name].shape == array.shape else array
        for name, array in fresh.items()
    }


def service_status(service: StrPath) -> dict[str, Any]:
    """The vehicles, updates, staleness and recent rate of `service`: a folder, or a key file."""
    path = key_path(service)
    key = await_key(path, _STARTING_S, launching=False)
    with closing(RpcClient(path, key)) as rpc:
        return rpc.call("status") | {"http_url": key.http_url}
