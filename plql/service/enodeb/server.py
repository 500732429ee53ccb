"""Keeping a service's actor up, until it is asked to stop."""

import secrets
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import ray

from plql.core.errors import InputError, PlqlError
from plql.core.interrupts import stop_requested
from plql.fleet.backends.actors import write_config
from plql.fleet.backends.ray_run import POLL_S, fetch, start_actor, stop_actor
from plql.fleet.backends.ray_session import cluster_address, cluster_token, ray_session
from plql.fleet.backends.watchdog import Watchdog
from plql.fleet.enodeb import shared_memory
from plql.fleet.enodeb.store import SharedStore
from plql.fleet.runs.folder import RunFolder
from plql.service.enodeb.live_actor import Place
from plql.service.enodeb.served import Served
from plql.service.load_counters import LoadCounters
from plql.service.protocol import KEY_FILE, NAMESPACE, ServiceKey, write_key
from plql.service.vehicles.connection import Connection
from plql.service.vehicles.outbox import OUTBOX_FILE

Watch = Callable[[dict[str, Any]], None]
_LAST_REPORTS_S = 20.0  # how long HTTP's vehicles wait for an eNodeB that is away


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
    served: Served,
    store: SharedStore,
    folder: RunFolder,
    listener: socket.socket | None,
    watch: Watch,
) -> None:
    outbox = None if served.config.info.frozen else folder.path / OUTBOX_FILE
    with ExitStack() as stack:
        actor, key = _start(stack, served, store, folder)
        if listener:
            host, port = listener.getsockname()[:2]
            host = f"[{host}]" if ":" in host else host
            key = key._replace(http_url=f"http://{host}:{port}")
            if not key.token:
                key = key._replace(token=secrets.token_hex(32), ray_token=False)
        write_key(folder.path, key)
        stack.callback((folder.path / KEY_FILE).unlink, missing_ok=True)
        facts = {"out": str(folder.path), "http_url": key.http_url}
        with _gateway(listener, folder, outbox, key, actor):
            _keep_up(actor, served.settings.run.checkpoint_s, lambda status: watch(status | facts))
        store.close()
    served.config.save(folder, store.copy(), final=True)


def _keep_up(actor: Any, checkpoint_s: float, watch: Watch) -> None:
    saved_at = time.monotonic()
    while not stop_requested():
        watch(fetch([actor.tick.remote()])[0])
        if time.monotonic() - saved_at > checkpoint_s:
            fetch([actor.save.remote()])
            saved_at = time.monotonic()
        for _ in range(10):
            time.sleep(0 if stop_requested() else 0.1)


@contextmanager
def _gateway(
    listener: socket.socket | None,
    folder: RunFolder,
    outbox: Path | None,
    key: ServiceKey,
    actor: Any,
) -> Iterator[None]:
    """Take ticks over HTTP, if there is a listener. Send on what HTTP had taken before a kill."""
    if not (listener or (outbox and outbox.exists())):
        yield
        return

    def status() -> dict[str, Any]:
        """It gives up before the client's socket would be closed as silent."""
        figures = fetch([actor.status.remote()], _LAST_REPORTS_S)[0]
        return figures | {"http_url": key.http_url, "running": True}

    connection = Connection(folder.path, _LAST_REPORTS_S, _outbox=outbox)
    try:
        if listener and key.token:
            from plql.service.http.endpoints import serving

            with serving(listener, connection, key.token, status):
                yield
        else:
            yield
    except BaseException:
        with suppress(PlqlError):  # an error from closing would hide the first one
            connection.close()
        raise
    connection.close()


def _start(
    stack: ExitStack, served: Served, store: SharedStore, folder: RunFolder
) -> tuple[Any, ServiceKey]:
    """The actor, once it is ready, and the key to it."""
    settings = served.settings
    size = LoadCounters.size(len(served.config.info.radio_map.beam_names))
    counters, _ = stack.enter_context(shared_memory.create(size))
    place = Place(RunFolder(folder.path.absolute()), f"enodeb-{secrets.token_hex(4)}", counters)
    write_config(store.address, served.config)

    private = not ray.is_initialized() and not cluster_address(settings.run.address)
    stack.enter_context(ray_session(settings.run.address))
    context = ray.get_runtime_context()
    options: dict[str, Any] = {"pinned": True, "name": place.name, "namespace": NAMESPACE}
    actor = start_actor(served.actor, context.get_node_id(), store.address, place, **options)
    stack.callback(stop_actor, actor)
    ready = [actor.ready.remote()]
    watchdog = Watchdog({"the eNodeB": [actor]})
    while not ray.wait(ready, timeout=POLL_S)[0]:
        watchdog.check(None)
    fetch(ready)
    return actor, ServiceKey(context.gcs_address, place.name, private, cluster_token())
