"""Keeping a service's actor up, until it is asked to stop."""

import secrets
import time
from collections.abc import Callable
from contextlib import ExitStack
from threading import Event
from typing import Any

import numpy as np
import ray

from plql.agents.agent import State
from plql.files import replacing
from plql.runs.folder import CURVE, Checkpoint, RunFolder
from plql.runtime.actors import duty_file, seal
from plql.runtime.enodeb import Duty
from plql.runtime.experiment import Experiment
from plql.runtime.ray_backend import fetch, start_actor
from plql.runtime.ray_session import cluster_address, cluster_token, ray_session
from plql.runtime.store import SharedStore
from plql.service.actor import SEATS, Charter, ServiceActor, charter_file
from plql.service.protocol import KEY_FILE, NAMESPACE, Key, Welcome, write_key

Watch = Callable[[dict[str, Any]], None]


def service_state(experiment: Experiment) -> State:
    return experiment.initial_state() | {"evicted": np.zeros(SEATS, np.int64)}


def run_service(
    experiment: Experiment,
    store: SharedStore,
    folder: RunFolder,
    *,
    head_start: int,
    frozen: bool,
    stop: Event,
    watch: Watch,
) -> None:
    settings, agent, name = experiment.settings, experiment.agent, f"enodeb-{secrets.token_hex(4)}"
    assert settings.agent.epsilon_start is not None and settings.agent.epsilon_end is not None
    coverage = experiment.roads[0].coverage
    welcome = Welcome(experiment.radio_map, coverage, agent.layout, settings.flat(), store.address)
    epsilons = settings.agent.epsilon_start, settings.agent.epsilon_end
    log = folder.log if settings.run.audit else None
    duty = Duty(agent, [], experiment.report, log, head_start=head_start)
    charter = Charter(folder.path.absolute(), name, welcome, *epsilons, frozen)
    for path, value in ((duty_file(store.address), duty), (charter_file(store.address), charter)):
        with replacing(path) as file:
            file.write(seal(value))

    def save(final: bool) -> None:
        folder.write_checkpoint(Checkpoint(store.copy(), np.empty(0, CURVE), final))

    save(final=frozen)
    if frozen:  # never saved: the folder keeps the table that learning would go on from
        with store.transaction():
            store.state["q"][:] = agent.policy(store.state)
            store.touch(None)

    private = not ray.is_initialized() and not cluster_address(settings.run.address)
    with ExitStack() as stack:
        stack.enter_context(ray_session(settings.run.address))
        context = ray.get_runtime_context()
        options: dict[str, Any] = {"pinned": True, "name": name, "namespace": NAMESPACE}
        actor = start_actor(ServiceActor, context.get_node_id(), store.address, **options)
        stack.callback(ray.kill, actor)
        fetch([actor.ready.remote()])
        write_key(folder.path, Key(context.gcs_address, name, private, cluster_token()))
        stack.callback((folder.path / KEY_FILE).unlink, missing_ok=True)
        saved_at = time.monotonic()
        while not stop.is_set():
            watch(fetch([actor.tick.remote()])[0] | {"out": str(folder.path)})
            if time.monotonic() - saved_at > settings.run.checkpoint_s:
                fetch([actor.save.remote()])
                saved_at = time.monotonic()
            for _ in range(10):  # not `stop.wait`, whose lock the signal handler takes
                time.sleep(0 if stop.is_set() else 0.1)
        store.close()
    if not frozen:
        save(final=True)
