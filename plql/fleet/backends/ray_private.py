"""All that plql needs of Ray's private names. Any of them may go away in a later Ray.

Where one is missing, plql does without it, unless a run could then leave loopback.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from typing import Any

import ray

from plql.core.errors import PlqlError

_NODE, _CONSTANTS = "ray._private.node:Node", "ray._private.ray_constants"
# The dashboard process asks the cloud metadata addresses, even when it is switched off. And Ray
# read from its environment, when it was imported, whether to listen on every interface.
_FOR_LOOPBACK = {
    (_NODE, "start_api_server"): lambda *_, **__: None,
    (_CONSTANTS, "ENABLE_RAY_CLUSTER"): False,
}


def _find(path: str) -> Any:
    module, _, name = path.partition(":")
    with suppress(ImportError):
        return getattr(import_module(module), name, None) if name else import_module(module)
    return None


@contextmanager
def _replaced(path: str, name: str, value: Any) -> Iterator[None]:
    with ExitStack() as stack:
        if hasattr(owner := _find(path), name):
            stack.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, value)
        yield


def check_loopback() -> None:
    if missing := [name for path, name in _FOR_LOOPBACK if not hasattr(_find(path), name)]:
        raise PlqlError(
            f"Ray {ray.__version__} lacks {' and '.join(missing)}, which plql needs to keep its "
            "own Ray on this machine. Use --backend local, or your own cluster with --address, or "
            'pip install "ray<2.62"'
        )


@contextmanager
def on_loopback() -> Iterator[None]:
    check_loopback()
    with ExitStack() as stack:
        for (path, name), value in _FOR_LOOPBACK.items():
            stack.enter_context(_replaced(path, name, value))
        stack.enter_context(_replaced(_CONSTANTS, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False))
        # One machine needs no autoscaler, and nobody reads its logs: two slow starts fewer.
        for name in ("start_monitor", "start_log_monitor"):
            stack.enter_context(_replaced(_NODE, name, lambda *_, **__: None))
        yield


def quiet() -> Any:
    """Ray prints a notice for every actor that it restarts; the summary counts those."""
    return _replaced("ray._private.worker", "print_to_stdstream", lambda *_, **__: None)


def reload_token() -> None:
    """Ray reads its token once for each process, and a program may start Ray again."""
    with suppress(AttributeError, TypeError):
        _find("ray._raylet:Config").initialize("")
    with suppress(AttributeError, TypeError):
        _find("ray._raylet:AuthenticationTokenLoader").instance().reset_cache()


def uses_token() -> bool:
    with suppress(AttributeError, TypeError):
        raylet = _find("ray._raylet")
        return bool(raylet.get_authentication_mode() == raylet.AuthenticationMode.TOKEN)
    return os.environ.get("RAY_AUTH_MODE") == "token"


def shut_down_at_once() -> None:
    """Skip Ray's second of waiting for its processes. The caller ends any that are left."""
    kill_all = getattr(_find(_NODE), "kill_all_processes", None)

    def at_once(node: Any, **_: object) -> None:
        kill_all(node, check_alive=False, allow_graceful=False, wait=True)  # type: ignore[misc]

    with suppress(Exception), _replaced(_NODE, "kill_all_processes", at_once):
        ray.shutdown()
    with suppress(Exception):  # in case that failed
        ray.shutdown()


def restarts(actor: Any) -> int:
    """How often Ray has restarted it; 0 if that cannot be known."""
    with suppress(Exception):
        return int(_find("ray._private.state").actors(actor._actor_id.hex())["NumRestarts"])
    return 0


def last_death() -> str:
    """What Ray noted of the latest worker that crashed, as a sentence."""
    with suppress(Exception):
        state, table = _find("ray._private.state:state"), _find("ray.core.generated.gcs_pb2")
        rows = map(
            table.WorkerTableData.FromString, state._connect_and_get_accessor().get_worker_table()
        )
        crashed = max((row for row in rows if row.exit_detail), key=lambda row: row.end_time_ms)
        return f"Ray says: {' '.join(crashed.exit_detail.split()).rstrip('.')}. "
    return ""
