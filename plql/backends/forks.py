"""Ray workers as forks of one process, since each would spend a second on the same imports.

Our private Ray runs this file in place of its own worker script. The file passes its arguments
to the server, whose fork runs that script. With no server to answer, it runs the script itself.
Every worker starts through here, so keep the imports light.
"""

import gc
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module

_SOCKET, _SCRIPT = "PLQL_FORK_SOCKET", "PLQL_WORKER_SCRIPT"
_PRELOADED = ("ray", "plql.backends.actors")
_SERVE = "import sys; sys.path[:] = sys.argv[2:]; from plql.backends.forks import serve; serve()"


@contextmanager
def server(socket_path: str, worker_script: str) -> Iterator[dict[str, str]]:
    """Start the server. Yields the environment by which Ray's workers find it."""
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(socket_path)
        listener.listen()  # so a worker that comes before the imports are done waits its turn
        process = subprocess.Popen(
            [sys.executable, "-c", _SERVE, str(listener.fileno()), *map(str, sys.path)],
            stdin=subprocess.PIPE,  # it closes when we die, and the server then ends
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[listener.fileno()],
            env={"OMP_NUM_THREADS": "1"} | os.environ,  # as Ray sets it, but after our imports
            start_new_session=True,
        )
    with process:
        try:
            yield {_SOCKET: socket_path, _SCRIPT: worker_script}
        finally:
            process.kill()


def serve() -> None:
    """The server's life. No thread may run here, since a fork would inherit its locks."""
    gc.disable()
    for name in _PRELOADED:
        import_module(name)
    gc.freeze()  # or each fork's collector would copy every page
    gc.enable()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # Ray takes an unreaped worker for a live one
    listener = socket.socket(fileno=int(sys.argv[1]))
    while sys.stdin not in select.select([sys.stdin, listener], [], [])[0]:
        with listener.accept()[0] as caller:
            if os.fork() == 0:
                listener.close()
                _become_worker(caller)
                return


def _become_worker(caller: socket.socket) -> None:
    with caller, caller.makefile() as lines:
        sys.argv, environment = json.loads(lines.readline())
        caller.sendall(b"forked")
    # Ray finds its process's title by way of the environment, so leave alone what is right.
    for name in os.environ.keys() - environment.keys():
        del os.environ[name]
    os.environ.update(environment.items() - os.environ.items())
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.setpgid(0, 0)  # Ray kills a worker's whole group
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    import_module("numpy.random").seed()
    runpy.run_path(sys.argv[0], run_name="__main__")


def _launch() -> None:
    arguments = [os.environ[_SCRIPT], *sys.argv[1:]]
    if "--runtime-env-hash=0" in arguments:  # any other environment may need other imports
        with suppress(OSError), socket.socket(socket.AF_UNIX) as server:
            server.connect(os.environ[_SOCKET])
            server.sendall(json.dumps([arguments, dict(os.environ)]).encode() + b"\n")
            if server.recv(1):
                return
    os.execv(sys.executable, [sys.executable, *arguments])


if __name__ == "__main__":
    _launch()
