"""The process that holds a client's Ray connection: `python -m plql.service.vehicles.ray_proxy`.

Ray ends a program whose cluster goes away, and a program can join only one. So a user's
simulator does not join itself: it can then outlive a restart, and have a Ray of its own.
"""

import os
import pickle
import sys
from multiprocessing.connection import Connection
from typing import Any

import ray

from plql.core.errors import PlqlError
from plql.fleet.backends.ray_run import fetch
from plql.fleet.backends.ray_session import joined
from plql.service.protocol import NAMESPACE, ServiceKey


def proxy(pipe: Connection) -> None:
    """Answer each (method, arguments) with the actor's result, or a PlqlError if it refuses."""
    key: ServiceKey = pipe.recv()
    token = key.token if key.ray_token else None
    if key.private:  # a token in the environment is for the user's own cluster
        os.environ.pop("RAY_AUTH_TOKEN", None)
        os.environ.pop("RAY_AUTH_TOKEN_PATH", None)
    try:
        with joined(key.address, private=key.private, token=token):
            actor = ray.get_actor(key.name, NAMESPACE)
            pipe.send(None)  # the answer to the key: it has joined
            while True:
                method, arguments = pipe.recv()
                answer = _call(actor, method, arguments)
                pipe.send_bytes(pickle.dumps(answer, protocol=4))
    except (PlqlError, ValueError) as error:
        pipe.send(PlqlError(f"cannot join the service at {key.address}: {_advice(error)}"))
    except (EOFError, OSError):
        pass


def _call(actor: Any, method: str, arguments: tuple[object, ...]) -> Any:
    """The actor's result, or its refusal. If the service is gone, this process ends."""
    try:
        return fetch([getattr(actor, method).remote(*arguments)])[0]
    except PlqlError as error:
        if error.__cause__:  # a failure of Ray's; a refusal has no cause
            os._exit(1)
        return error


def _advice(error: Exception) -> str:
    """Ray's own advice is about clusters, and here the key file is what to mend."""
    if "token" in str(error).lower():
        return (
            "the token is not the service's. It changes at each start, so copy service.json again"
        )
    if isinstance(error, ValueError):
        return "it has stopped, or has been restarted since. Copy its service.json again"
    return str(error)


if __name__ == "__main__":
    proxy(Connection(int(sys.argv[1])))
