"""Ctrl-C and SIGTERM as a request to stop, heeded where stopping is safe."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def stop_requests() -> Iterator[threading.Event]:
    stop = threading.Event()
    theirs = {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            theirs[number] = signal.signal(number, lambda *_: stop.set())
    try:
        yield stop
    finally:
        for number, handler in theirs.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
