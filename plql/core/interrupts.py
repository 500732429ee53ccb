"""Ctrl-C and SIGTERM as a request to stop, which is checked where stopping is safe."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from plql.core.errors import Interrupted

_stop: ContextVar[threading.Event] = ContextVar("stop")


@contextmanager
def stop_requests() -> Iterator[None]:
    """Within the block, Ctrl-C and SIGTERM only set the flag that `stop_requested` reads."""
    stop = threading.Event()
    token = _stop.set(stop)
    old_handlers = {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            old_handlers[number] = signal.signal(number, lambda *_: stop.set())
    try:
        yield
    finally:
        _stop.reset(token)
        for number, handler in old_handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def stop_requested() -> bool:
    stop = _stop.get(None)
    return stop is not None and stop.is_set()


def raise_if_stopped(message: str = "interrupted") -> None:
    if stop_requested():
        raise Interrupted(message)
