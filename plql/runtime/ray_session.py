"""Getting a Ray: the caller's own, a given cluster, or a private instance on loopback."""

import logging
import os
import secrets
import signal
import socket
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any
from unittest import mock

import psutil
import ray
from ray._private import node, ray_constants
from ray._raylet import AuthenticationTokenLoader, Config  # type: ignore[attr-defined]

from plql.errors import InputError, Interrupted, PlqlError
from plql.runtime.segments import scratch

ACTOR_BYTES = 110e6  # measured: a worker process with numpy, numba and Ray
_OBJECT_STORE_BYTES = 512 * 2**20
_SOCKET_FOLDER_LIMIT = 43  # bytes; Ray's socket paths must fit in 107

# By default Ray listens on every interface, probes a public address to learn its own,
# reports usage, and writes a token to HOME.
_PRIVATE_ENVIRONMENT = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_AUTH_MODE": "token",
}


def cluster_address(address: str | None) -> str | None:
    """The cluster to join, or None for a private instance."""
    address = address or os.environ.get("RAY_ADDRESS")
    return None if address in ("", "local") else address


def _check_reachable(address: str) -> None:
    if "://" in address:
        raise InputError(f"Ray address {address}: give host:port, or use `ray job submit`")
    if address != "auto":
        host, _, port = address.rpartition(":")
        try:  # Ray itself would keep trying for many minutes
            socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
        except (OSError, ValueError, OverflowError) as error:
            raise InputError(
                f"no Ray cluster answers at {address} ({error}): give its head's host:port "
                "in --address or RAY_ADDRESS, or neither for a private instance"
            ) from None


def check_ready(actors: int, address: str | None) -> None:
    """Refuse, before anything starts, a cluster that is not there or a run that does not fit."""
    if ray.is_initialized():
        return
    if address := cluster_address(address):
        _check_reachable(address)
        return
    available = psutil.virtual_memory().available
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            available = min(available, int(Path(limit).read_text()))
    require_memory(actors, available)


def require_memory(actors: int, available_bytes: float) -> None:
    if actors * ACTOR_BYTES > available_bytes:
        raise InputError(
            f"{actors:,} actors need about {actors * ACTOR_BYTES / 1e9:.1f} GB of memory, and "
            f"{available_bytes / 1e9:.1f} GB is available: raise run.vehicles_per_actor, lower "
            "--learners, or use --backend local"
        )


@contextmanager
def ray_session(address: str | None) -> Iterator[None]:
    """Leaves a Ray that is already running in this program as it is."""
    if ray.is_initialized():
        yield
        return
    address = cluster_address(address)
    # Ray prints a notice for every actor that it restarts; the summary counts those.
    quiet = mock.patch("ray._private.worker.print_to_stdstream", lambda *_, **__: None)
    with quiet, joined(address) if address else _private():
        yield


def cluster_token() -> str | None:
    """The token of the Ray that this program has joined, unless Ray keeps it in a file itself."""
    return os.environ.get("RAY_AUTH_TOKEN")


@contextmanager
def joined(address: str, *, private: bool = False, token: str | None = None) -> Iterator[None]:
    """Join a cluster: with `private`, one that another plql has started on loopback."""
    _check_reachable(address)
    with _settings(private, token):
        try:
            _init(address=address)
            yield
        finally:
            ray.shutdown()


@contextmanager
def _settings(private: bool, token: str | None) -> Iterator[None]:
    """Ray's own settings, for the length of the block only."""
    environment = dict(_PRIVATE_ENVIRONMENT) if private else {}
    environment |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": token} if token else {}
    with ExitStack() as stack:
        stack.callback(_reload_token)
        stack.enter_context(mock.patch.dict(os.environ, environment))
        _reload_token()
        # Ray read two of those variables when it was imported.
        for name in ("ENABLE_RAY_CLUSTER", "RAY_ENABLE_UV_RUN_RUNTIME_ENV") if private else ():
            stack.enter_context(mock.patch.object(ray_constants, name, False))
        yield


@contextmanager
def _private() -> Iterator[None]:
    temp = Path(tempfile.gettempdir())
    if len(bytes(temp / "plql-01234567.run")) > _SOCKET_FOLDER_LIMIT:
        temp = Path("/tmp")
    with ExitStack() as stack:
        folder = stack.enter_context(scratch(temp))
        stack.enter_context(_settings(private=True, token=secrets.token_hex(32)))
        # The dashboard process asks the cloud metadata addresses, even when switched off.
        stack.enter_context(mock.patch.object(node.Node, "start_api_server"))

        others = set(psutil.Process().children())
        roots: set[psutil.Process] = set()
        stack.callback(_shut_down, roots)
        try:
            _init(
                address="local",
                include_dashboard=False,
                num_gpus=0,
                object_store_memory=_OBJECT_STORE_BYTES,
                _temp_dir=str(folder),
            )
        finally:
            roots |= set(psutil.Process().children()) - others
        yield


def _init(**options: Any) -> None:
    """`ray.init`, without its chatter and without its own handler for SIGTERM."""
    on_sigterm = signal.getsignal(signal.SIGTERM)
    try:
        with warnings.catch_warnings(action="ignore"):
            ray.init(logging_level=logging.CRITICAL, log_to_driver=False, **options)
    except SystemExit:
        raise Interrupted("interrupted while Ray was starting") from None
    except Exception as error:
        raise PlqlError(f"Ray did not start: {error}") from error
    finally:
        if threading.current_thread() is threading.main_thread() and on_sigterm is not None:
            signal.signal(signal.SIGTERM, on_sigterm)


def _reload_token() -> None:
    """Ray reads its token once for each process, and a program may start Ray again."""
    Config.initialize("")
    AuthenticationTokenLoader.instance().reset_cache()


def _shut_down(roots: set[psutil.Process]) -> None:
    """Ray's agents and workers can linger after `shutdown`, so see each of them out."""
    family = set(roots)
    for process in roots:
        with suppress(psutil.Error):
            family.update(process.children(recursive=True))
    kill_all = node.Node.kill_all_processes

    def at_once(self: node.Node, **_: object) -> None:  # it holds nothing worth a second's grace
        kill_all(self, check_alive=False, allow_graceful=False, wait=True)

    with mock.patch.object(node.Node, "kill_all_processes", at_once):
        ray.shutdown()
    for process in family:
        with suppress(psutil.Error):
            process.kill()
    for process in family:
        with suppress(psutil.Error):
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                with suppress(psutil.TimeoutExpired):
                    process.wait(0.01)
