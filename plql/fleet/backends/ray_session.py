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

import psutil
import ray

from plql.core.errors import InputError, Interrupted, PlqlError
from plql.core.machine import memory_bytes
from plql.fleet.backends import ray_private
from plql.fleet.enodeb.shared_memory import scratch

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
    if address == "auto":
        return
    host, _, port = address.rpartition(":")
    try:  # Ray itself would keep trying for many minutes
        socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
    except (OSError, ValueError, OverflowError) as error:
        raise InputError(
            f"no Ray cluster answers at {address} ({error}): give its head's host:port "
            "in --address or RAY_ADDRESS, or --address local for a private instance"
        ) from None


def check_ready(actors: int, address: str | None) -> None:
    """Refuse, before anything starts, a cluster that is not there or a run that does not fit."""
    if ray.is_initialized():
        return
    address = cluster_address(address)
    if address:
        _check_reachable(address)
    else:
        ray_private.check_loopback()
        require_memory(actors, min(psutil.virtual_memory().available, memory_bytes()))


def require_memory(actors: int, available_bytes: float) -> None:
    needed_bytes = actors * ACTOR_BYTES
    if needed_bytes > available_bytes:
        raise InputError(
            f"{actors:,} actors need about {needed_bytes / 1e9:.1f} GB of memory, and "
            f"{available_bytes / 1e9:.1f} GB is available: raise run.vehicles_per_actor, lower "
            "--learners, or use --backend local"
        )


@contextmanager
def ray_session(address: str | None) -> Iterator[None]:
    """Have a Ray until the block ends. One that this program already has is left as it is."""
    if ray.is_initialized():
        yield
        return
    address = cluster_address(address)
    session = joined(address) if address else _private_instance()
    with ray_private.quiet(), session:
        yield


def cluster_token() -> str | None:
    """The token of the Ray that this program has joined, from where Ray looks for it."""
    if token := os.environ.get("RAY_AUTH_TOKEN"):
        return token
    if ray_private.uses_token():
        with suppress(OSError, RuntimeError):
            path = os.environ.get("RAY_AUTH_TOKEN_PATH") or Path.home() / ".ray" / "auth_token"
            return Path(path).read_text().strip()
    return None


@contextmanager
def joined(address: str, *, private: bool = False, token: str | None = None) -> Iterator[None]:
    """Join a cluster: with `private`, one that another plql has started on loopback."""
    _check_reachable(address)
    with _settings(private, token):
        try:
            _init(address=address)
            yield
        finally:
            with suppress(Exception):
                ray.shutdown()


@contextmanager
def _settings(private: bool, token: str | None) -> Iterator[None]:
    """Ray's own settings, for the length of the block only."""
    environment = dict(_PRIVATE_ENVIRONMENT) if private else {}
    if token:
        environment |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": token}
    with ExitStack() as stack:
        stack.callback(ray_private.reload_token)
        stack.callback(_restore_environment, dict(os.environ))
        os.environ.update(environment)
        ray_private.reload_token()
        if private:
            stack.enter_context(ray_private.on_loopback())
        yield


def _restore_environment(saved: dict[str, str]) -> None:
    for name in os.environ.keys() - saved:
        del os.environ[name]
    os.environ.update(saved)


@contextmanager
def _private_instance() -> Iterator[None]:
    """Start a Ray on loopback, and end all of its processes when the block ends."""
    temp = Path(tempfile.gettempdir())
    if len(bytes(temp / "plql-01234567.run/ray")) > _SOCKET_FOLDER_LIMIT:
        temp = Path("/tmp")
    with ExitStack() as stack:
        folder = stack.enter_context(scratch(temp))
        stack.enter_context(_settings(private=True, token=secrets.token_hex(32)))
        earlier_children = set(psutil.Process().children())
        ray_children: set[psutil.Process] = set()  # filled in below, even if the start fails
        stack.callback(_shut_down, ray_children)
        try:
            _init(
                address="local",
                include_dashboard=False,
                num_gpus=0,
                object_store_memory=_OBJECT_STORE_BYTES,
                _temp_dir=str(folder / "ray"),  # Ray opens it to all users, but not its parent
            )
        finally:
            ray_children.update(set(psutil.Process().children()) - earlier_children)
        yield


def _init(**options: Any) -> None:
    """`ray.init`, without its messages and without its own handler for SIGTERM."""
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


def _shut_down(children: set[psutil.Process]) -> None:
    """Ray's agents and workers can linger after `shutdown`, so end each of them and wait for it."""
    descendants = set(children)
    for process in children:
        with suppress(psutil.Error):
            descendants.update(process.children(recursive=True))
    ray_private.shut_down_at_once()
    for process in descendants:
        with suppress(psutil.Error):
            process.kill()
    for process in descendants:
        with suppress(psutil.Error):
            _wait_until_dead(process)


def _wait_until_dead(process: psutil.Process) -> None:
    while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
        with suppress(psutil.TimeoutExpired):
            process.wait(0.01)
