"""Keeping a service's actor up, until it is asked to stop."""

import secrets
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from typing import Any

import numpy as np
import ray

from plql.core.errors import InputError, PlqlError
from plql.core.interrupts import stop_requested
from plql.fleet.backends.actors import write_config
from plql.fleet.backends.ray_run import POLL_S, fetch, start_actor, stop_actor
from plql.fleet.backends.ray_session import cluster_address, cluster_token, ray_session
from plql.fleet.backends.watchdog import Watchdog
from plql.fleet.enodeb import shared_memory
from plql.fleet.enodeb.store import SharedStore
from plql.fleet.runs.experiment import Experiment
from plql.fleet.runs.folder import NO_CURVE, Checkpoint, RunFolder
from plql.methods.update_rules.agent import State
from plql.service.enodeb.actor import ServiceActor, ServiceConfig
from plql.service.enodeb.drive_policy import drive_policy
from plql.service.load_counters import LoadCounters
from plql.service.protocol import KEY_FILE, NAMESPACE, SLOTS, ServiceInfo, ServiceKey, write_key
from plql.service.vehicles.connection import Connection

Watch = Callable[[dict[str, Any]], None]
_LAST_REPORTS_S = 20.0  # how long HTTP's vehicles wait for an eNodeB that is away


def service_state(experiment: Experiment) -> State:
    return experiment.initial_state() | {"evicted": np.zeros(SLOTS, np.int64)}


def listen(host: str, port: int) -> socket.socket:
    """For HTTP."""
    if not (find_spec("fastapi") and find_spec("uvicorn")):
        raise InputError('--http needs the http extra; in a clone: pip install ".[http]"')
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except (OSError, OverflowError, TypeError) as error:
        raise InputError(f"--http: cannot listen on {host}, port {port}: {error}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # its connections inherit that
    return listener


def run_service(
    experiment: Experiment,
    store: SharedStore,
    folder: RunFolder,
    listener: socket.socket | None,
    watch: Watch,
    *,
    frozen: bool,
) -> None:
    agent = experiment.agent

    def save(final: bool) -> None:
        folder.write_checkpoint(Checkpoint(agent.to_store(store.copy()), NO_CURVE, final))

    save(final=frozen)
    if frozen:  # never saved: the folder keeps the table that learning would go on from
        with store.transaction():
            store.state["q"][:] = agent.values(store.state)
            store.touch(None)

    with ExitStack() as stack:
        actor, key = _start(stack, experiment, store, folder, frozen)
        if listener:
            host, port = listener.getsockname()[:2]
            host = f"[{host}]" if ":" in host else host
            key = key._replace(http_url=f"http://{host}:{port}")
            if not key.token:
                key = key._replace(token=secrets.token_hex(32), ray_token=False)
        write_key(folder.path, key)
        stack.callback((folder.path / KEY_FILE).unlink, missing_ok=True)
        facts = {"out": str(folder.path), "http_url": key.http_url}
        with _gateway(listener, folder, key, actor):
            saved_at = time.monotonic()
            while not stop_requested():
                watch(fetch([actor.tick.remote()])[0] | facts)
                if time.monotonic() - saved_at > experiment.settings.run.checkpoint_s:
                    fetch([actor.save.remote()])
                    saved_at = time.monotonic()
                for _ in range(10):
                    time.sleep(0 if stop_requested() else 0.1)
        store.close()
    if not frozen:
        save(final=True)


@contextmanager
def _gateway(
    listener: socket.socket | None, folder: RunFolder, key: ServiceKey, actor: Any
) -> Iterator[None]:
    """Take ticks over HTTP, if there is a listener."""
    if not (listener and key.token):
        yield
        return
    from plql.service.http.endpoints import serving

    def status() -> dict[str, Any]:
        """It gives up before the client's socket would be closed as silent."""
        return fetch([actor.status.remote()], _LAST_REPORTS_S)[0] | {"http_url": key.http_url}

    connection = Connection(folder.path, _LAST_REPORTS_S)
    try:
        with serving(listener, connection, key.token, status):
            yield
    except BaseException:
        with suppress(PlqlError):  # an error from closing would hide the first one
            connection.close()
        raise
    connection.close()


def _start(
    stack: ExitStack, experiment: Experiment, store: SharedStore, folder: RunFolder, frozen: bool
) -> tuple[Any, ServiceKey]:
    """The actor, once it is ready, and the key to it."""
    settings = experiment.settings
    agent = experiment.agent
    radio_map = experiment.radio_map
    size = LoadCounters.size(len(agent.coverage.beam_station))
    counters, _ = stack.enter_context(shared_memory.create(size))
    on_drives = None
    if radio_map.recorded:
        on_drives = drive_policy(agent, store.state, radio_map, settings)
    info = ServiceInfo(
        radio_map=radio_map,
        coverage=agent.coverage,
        layout=agent.layout,
        settings=settings.flat(),
        store=store.address,
        published=agent.published,
        report=experiment.task.report,
        load_counters=counters,
        levels_above=agent.levels_above,
        on_drives=on_drives,
    )
    _, head_start = experiment.read_origin(folder)
    config = ServiceConfig(
        agent=agent,
        snapshot_at=[],
        report=experiment.task.report,
        log=folder.log if settings.run.audit else None,
        head_start=head_start,
        folder=folder.path.absolute(),
        name=f"enodeb-{secrets.token_hex(4)}",
        info=info,
        exploration=experiment.fleet_config.exploration,
        frozen=frozen,
    )
    write_config(store.address, config)

    private = not ray.is_initialized() and not cluster_address(settings.run.address)
    stack.enter_context(ray_session(settings.run.address))
    context = ray.get_runtime_context()
    options: dict[str, Any] = {"pinned": True, "name": config.name, "namespace": NAMESPACE}
    actor = start_actor(ServiceActor, context.get_node_id(), store.address, **options)
    stack.callback(stop_actor, actor)
    ready = [actor.ready.remote()]
    watchdog = Watchdog({"the eNodeB": [actor]})
    while not ray.wait(ready, timeout=POLL_S)[0]:
        watchdog.check(None)
    fetch(ready)
    return actor, ServiceKey(context.gcs_address, config.name, private, cluster_token())
