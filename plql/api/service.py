"""Running a service, driving under it, and asking how it is doing."""

from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from plql import files
from plql.agents.agent import State
from plql.api.inputs import Logs, Overrides, gather, load
from plql.api.stored import open_run
from plql.api.train import resumed_settings
from plql.config import Settings, StrPath, validate
from plql.errors import InputError, Interrupted
from plql.road.draws import trip_keys
from plql.road.driver import Driver
from plql.road.radio_map import RadioMap
from plql.road.sources import load_map, map_values
from plql.road.trip import build_road
from plql.runs import update_log
from plql.runs.folder import RunFolder
from plql.runtime.experiment import Experiment
from plql.runtime.interrupts import stop_requests
from plql.runtime.ray_session import check_ready
from plql.runtime.store import SharedStore
from plql.runtime.training import Progress
from plql.service.actor import SEATS
from plql.service.client import connect
from plql.service.protocol import key_path
from plql.service.server import Watch, run_service, service_state
from plql.service.uplink import Uplink

_SEATED = {
    "run.learners": SEATS,
    "run.vehicles_per_actor": 1,
    "run.writers": "serial",
    "run.backend": "ray",
}
_FREE = ("run.address", "run.checkpoint_s", "agent.epsilon_")


def serve(
    *,
    config: StrPath | None = None,
    overrides: Overrides | None = None,
    log: Logs | None = None,
    coverage: StrPath | None = None,
    start_from: StrPath | None = None,
    agent: str | None = None,
    frozen: bool = False,
    audit: bool | None = None,
    address: str | None = None,
    out: StrPath | None = None,
    resume: StrPath | None = None,
    watch: Watch | None = None,
) -> dict[str, Any]:
    """Serve until Ctrl-C or SIGTERM. `watch` gets the status once a second."""
    flags = {"log.file": log, "agent.name": agent, "run.audit": audit, "run.address": address}
    values = gather(config, overrides, flags)
    if sum(map(bool, (log, coverage, start_from, resume))) > 1 or (resume and out):
        raise InputError(
            "give one of --log, --coverage, --from and --resume; --resume has no --out"
        )
    if frozen and not (start_from or resume):
        raise InputError("--frozen needs a table to decide by: add --from RUN")
    with ExitStack() as stack:
        if resume:
            folder = RunFolder.open(resume)
            stack.enter_context(files.exclusive(folder.path))
            if not folder.is_service:
                raise InputError(f"{resume}: is a training run; serve it with --from")
            experiment = Experiment(resumed_settings(folder, values, _FREE), folder.read_map())
            state = folder.read_checkpoint(like=service_state(experiment)).state
        else:
            settings, radio_map, origin = _origin(values, coverage, start_from)
            experiment = Experiment(settings.changed(_SEATED | {"road.changes_at": []}), radio_map)
            origin = experiment.agent.initial_state() | {"head_start": np.array(0)} | origin
            state = service_state(experiment)
            state |= {name: array for name, array in origin.items() if name in state}
        check_ready(1, experiment.settings.run.address)
        store = stack.enter_context(SharedStore.create(state))
        if not resume:
            folder = stack.enter_context(RunFolder.create(out))
            folder.write_origin(origin)
            folder.start(experiment.settings, experiment.radio_map, experiment.report)
        elif experiment.settings.run.audit:
            update_log.rewind(folder.log, experiment.report, int(state["applied"]))
        stop, watch = stack.enter_context(stop_requests()), watch or (lambda status: None)
        head_start = folder.read_origin()[1]
        run_service(
            experiment, store, folder, head_start=head_start, frozen=frozen, stop=stop, watch=watch
        )
        return {"updates": int(store.state["applied"]), "out": str(folder.path)}


def _origin(
    values: dict[str, Any], coverage: StrPath | None, start_from: StrPath | None
) -> tuple[Settings, RadioMap, State]:
    """A new service's settings and road, and what its agent knows already."""
    origin: State = {}
    if start_from:
        folder, (trained, (state, *_)) = RunFolder.open(start_from), open_run(start_from)
        settings = resumed_settings(folder, {"run.audit": False} | values, (*_FREE, "run.audit"))
        radio_map = trained.maps[trained.era(int(state["applied"]))]
        origin = {name: state[name] for name in trained.agent.initial_state()}
        origin["head_start"] = state["applied"] + folder.read_origin()[1]
    elif coverage:
        from plql.road.logs.coverage_file import coverage_road

        settings = validate(values)
        radio_map = coverage_road(Path(coverage), settings)
    else:
        settings, radio_map = load(values)
    if settings.agent.name == "dueling":
        raise InputError("a service needs a tabular agent: paper, zoned or planner")
    if settings.log.replay or settings.network.probes:
        raise InputError("a service cannot take log.replay or network.probes, or a run that has")
    return settings, radio_map, origin


def service_status(service: StrPath) -> dict[str, Any]:
    """A running service's vehicles, updates, staleness, and rate over the last ten seconds."""
    with closing(Uplink(key_path(service))) as uplink:
        return uplink.call("status")


def drive(
    service: StrPath,
    *,
    learners: int = 10,
    transitions: int = 100_000,
    seed: int | None = None,
    config: StrPath | None = None,
    overrides: Overrides | None = None,
    log: Logs | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Drive simulated vehicles under a service, on its road and settings unless given others."""
    counts = {"run.learners": learners, "run.transitions": transitions, "run.seed": seed}
    values = gather(config, overrides, {"log.file": log} | counts)
    if validate(values).run.learners == "all":
        raise InputError("--learners: give a number")
    with connect(service) as connection, stop_requests() as stop:
        settings = validate(connection._outbox.welcome.settings | values)
        radio_map = load_map(settings) if map_values(values) else connection.radio_map
        radio_map.require_levels()
        road, beams = build_road(radio_map, settings), [None, *radio_map.beams()[1:]]
        numbers = {beam: number for number, beam in enumerate(beams)}
        # Unseeded by default, so that two programs do not drive the same trips.
        rng = np.random.default_rng(None if seed is None else trip_keys(seed, "drive", 1))
        fleet = [
            (Driver(road), connection.join(seed=int(rng.integers(2**63)))) for _ in range(learners)
        ]
        totals = np.zeros(2)
        for count in range(transitions):
            if progress and count % 1000 == 0:
                progress(count, transitions)
            if stop.is_set():
                raise Interrupted(f"interrupted after {count:,} transitions, which are all saved")
            driver, vehicle = fleet[count % learners]
            if not driver.on_road:
                driver.enter(rng.integers(2**64, dtype=np.uint64))
            zone, direction, speed_mps, beam, level = driver.observed.tolist()
            told = vehicle.decide(
                radio_map.position_m(zone + 0.5), speed_mps, direction, beams[beam], level
            )
            if told not in numbers or not driver.mask()[numbers[told]]:
                raise InputError(
                    f"the service chose {told}, which does not cover that zone of this road"
                )
            before = driver.totals[:2].copy()
            driver.take(numbers[told])
            totals += (outcome := driver.totals[:2] - before)
            zone, _, speed_mps, _, level = driver.observed.tolist()
            position_m = radio_map.position_m(zone + 0.5) if driver.on_road else None
            vehicle.report(outcome[0], outcome[1], level, position_m, speed_mps)
    return {
        "learners": learners,
        "transitions": transitions,
        "rate_gbps": float(totals[0] / totals[1]),
    }
