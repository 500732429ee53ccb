"""Calls to a service's actor, through a proxy process."""

import subprocess
import sys
import time
from multiprocessing import Pipe
from pathlib import Path
from typing import Any

from plql.core.errors import PlqlError
from plql.service.protocol import ServiceKey, read_key

_TIMEOUT_S = 60.0


class Lost(PlqlError):
    """The service has stopped, or does not answer. It may come back."""


class RpcClient:
    def __init__(self, key_file: Path, key: ServiceKey) -> None:
        self._key_file = key_file
        self._key = key
        self._pipe, proxy_end = Pipe()
        with proxy_end:
            descriptor = proxy_end.fileno()
            self._proxy = subprocess.Popen(
                [sys.executable, "-m", "plql.service.vehicles.ray_proxy", str(descriptor)],
                pass_fds=[descriptor],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,  # Ctrl-C must leave it able to send the last reports
            )
        try:
            self._ask(self._key)
        except BaseException:
            self.close()
            raise

    def call(self, method: str, *arguments: object) -> Any:
        return self._ask((method, arguments))

    def close(self) -> None:
        self._pipe.close()
        self._proxy.kill()
        self._proxy.wait()

    def _ask(self, request: object) -> Any:
        deadline = time.monotonic() + _TIMEOUT_S
        try:
            self._pipe.send(request)
            while not self._pipe.poll(0.5):
                if time.monotonic() > deadline or not self._same_service():
                    raise EOFError
            answer = self._pipe.recv()
        except (EOFError, OSError):
            raise Lost(f"the service in {self._key_file.parent} does not answer") from None
        if isinstance(answer, PlqlError):
            raise answer
        return answer

    def _same_service(self) -> bool:
        """Whether the key is still in its file. A stop removes it, and a restart replaces it."""
        try:
            return read_key(self._key_file) == self._key
        except PlqlError:
            return False
