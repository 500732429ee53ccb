"""All that plql needs of Ray's private names. Any of them may go away in a later Ray.

Where one is missing, plql does without it, unless a run could then leave loopback.
"""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from importlib import import_module
from typing import Any

import ray

from plql.core.errors import PlqlError

_NODE = "ray._private.node:Node"
_CONSTANTS = "ray._private.ray_constants"


def _do_nothing(*_: object, **__: object) -> None:
    pass


# The dashboard process asks the cloud metadata addresses, even when it is switched off. And Ray
# read from its environment, when it was imported, whether to listen on every interface.
_FOR_LOOPBACK = {
    (_NODE, "start_api_server"): _do_nothing,
    (_CONSTANTS, "ENABLE_RAY_CLUSTER"): False,
}


def _find(path: str) -> Any:
    """What `path` names, as "module" or "module:attribute", or None if this Ray lacks it."""
    module_name, _, attribute = path.partition(":")
    try:
        module = import_module(module_name)
        return getattr(module, attribute, None) if attribute else module
    except ImportError:
        return None


@contextmanager
def _replaced(path: str, name: str, value: Any) -> Iterator[None]:
    """Set an attribute of what `path` names until the block ends, if it has that attribute."""
    owner = _find(path)
    with ExitStack() as stack:
        if hasattr(owner, name):
            stack.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, value)
        yield


def check_loopback() -> None:
    """Refuse a version of Ray that cannot be kept on loopback."""
    missing = [name for path, name in _FOR_LOOPBACK if not hasattr(_find(path), name)]
    if missing:
        raise PlqlError(
            f"Ray {ray.__version__} lacks {' and '.join(missing)}, which plql needs to keep its "
            "own Ray on this machine. Use --backend local, or your own cluster with --address, or "
            'pip install "ray<2.62"'
        )


@contextmanager
def on_loopback() -> Iterator[None]:
    """Keep a Ray that starts within the block on this machine."""
    check_loopback()
    with ExitStack() as stack:
        for (path, name), value in _FOR_LOOPBACK.items():
            stack.enter_context(_replaced(path, name, value))
        stack.enter_context(_replaced(_CONSTANTS, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False))
        # One machine needs no autoscaler, and nobody reads its logs: two slow starts fewer.
        for name in ("start_monitor", "start_log_monitor"):
            stack.enter_context(_replaced(_NODE, name, _do_nothing))
        yield


def quiet() -> AbstractContextManager[None]:
    """Silence Ray's notice for every actor that it restarts. The summary counts those."""
    return _replaced("ray._private.worker", "print_to_stdstream", _do_nothing)


def reload_token() -> None:
    """Make Ray read its token anew. It caches the token, and a program may start Ray again."""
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
    """How often Ray has restarted the actor, or 0 if that cannot be known."""
    with suppress(Exception):
        return int(_find("ray._private.state").actors(actor._actor_id.hex())["NumRestarts"])
    return 0


def last_death() -> str:
    """What Ray noted of the latest worker that crashed, as a sentence."""
    with suppress(Exception):
        accessor = _find("ray._private.state:state")._connect_and_get_accessor()
        parse = _find("ray.core.generated.gcs_pb2").WorkerTableData.FromString
        workers = [parse(row) for row in accessor.get_worker_table()]
        crashed = [worker for worker in workers if worker.exit_detail]
        latest = max(crashed, key=lambda worker: worker.end_time_ms)
        detail = " ".join(latest.exit_detail.split()).rstrip(".")
        return f"Ray says: {detail}. "
    return ""
