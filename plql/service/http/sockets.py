"""Closing silent sockets. uvicorn does that only between one answer and the next request."""

import asyncio
from typing import Any, cast

from uvicorn.protocols.http.h11_impl import H11Protocol

SILENT_SOCKET_S = 30


class ClosedWhenSilent(asyncio.Protocol):
    """uvicorn's protocol, on a socket that is closed once no byte has moved for a while."""

    def __init__(self, **arguments: Any) -> None:
        # Never httptools, which uvicorn prefers. It drops the body of a request that offers an
        # upgrade to HTTP/2, as Java's client does by default.
        self._http = H11Protocol(**arguments)
        self._silent_s = 0
        self._unsent_bytes = 0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._timer = asyncio.get_running_loop().call_later(1, self._count_a_second)
        self._http.connection_made(self._transport)

    def connection_lost(self, error: Exception | None) -> None:
        self._timer.cancel()
        self._http.connection_lost(error)

    def data_received(self, data: bytes) -> None:
        self._silent_s = 0
        self._http.data_received(data)

    def eof_received(self) -> None:
        self._http.eof_received()

    def pause_writing(self) -> None:
        self._http.pause_writing()

    def resume_writing(self) -> None:
        self._http.resume_writing()

    def _count_a_second(self) -> None:
        """Count the silence in timer calls. A clock would add the time that the server was busy."""
        unsent_bytes = self._transport.get_write_buffer_size()
        self._silent_s = self._silent_s + 1 if unsent_bytes == self._unsent_bytes else 0
        self._unsent_bytes = unsent_bytes
        if self._silent_s >= SILENT_SOCKET_S:
            self._transport.abort()  # `close` would wait for a client that does not read
        else:
            self._timer = asyncio.get_running_loop().call_later(1, self._count_a_second)
