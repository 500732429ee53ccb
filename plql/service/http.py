"""Ticks over HTTP, for simulators in any language."""

import asyncio
import gc
import json
import secrets
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import uvicorn
from fastapi import Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.security import HTTPBearer
from starlette.exceptions import HTTPException

from plql import __version__
from plql.errors import InputError, PlqlError
from plql.service.client import Connection
from plql.service.gateway import (
    FORGOTTEN_S,
    MAX_BODY_BYTES,
    MAX_TICKS,
    MAX_VEHICLES,
    Choices,
    Gateway,
    Refusal,
    Ticks,
)

_TOO_LARGE = f"the limit is {MAX_BODY_BYTES:,} bytes: send fewer ticks in a request"
_OPEN = ("/health", "/openapi.json")
_ABOUT = f"""Send the service's token as `Authorization: Bearer`. A request is applied whole or not
at all. Limits: {MAX_BODY_BYTES:,} bytes and {MAX_TICKS:,} ticks a request, and {MAX_VEHICLES:,}
vehicles at once. A vehicle that is silent for {FORGOTTEN_S:.0f} s has left."""


def _refusal(code: int, *errors: str) -> Response:
    return Response(json.dumps({"errors": errors}), code, media_type="application/json")


def _guarded(app: FastAPI, token: str) -> Callable[..., Any]:
    """Check the token and the size before a body is read."""

    async def guard(scope: Any, receive: Any, send: Any) -> None:
        headers = dict(scope["headers"])
        respond: Any = app
        given, size = headers.get(b"authorization", b""), int(headers.get(b"content-length", 0))
        known = secrets.compare_digest(given, f"Bearer {token}".encode())
        if scope["path"] not in _OPEN and not known:
            respond = _refusal(401, "send the token of service.json as Authorization: Bearer TOKEN")
        elif size > MAX_BODY_BYTES:
            respond = _refusal(413, _TOO_LARGE)
        received = 0

        async def bounded() -> Any:  # a body in chunks does not announce its size
            nonlocal received
            message = await receive()
            if (received := received + len(message.get("body", b""))) > MAX_BODY_BYTES:
                raise HTTPException(413, _TOO_LARGE)
            return message

        await respond(scope, bounded, send)

    return guard


def make_app(gateway: Gateway, status: Callable[[], dict[str, Any]]) -> FastAPI:
    # No page of documentation: it would load scripts from another host.
    app = FastAPI(
        title="plql", version=__version__, description=_ABOUT, docs_url=None, redoc_url=None
    )
    refusals: Any = {code: {"model": Refusal} for code in (400, 401, 409, 413, 422, 503)}
    bearer = [Depends(HTTPBearer(auto_error=False))]  # for the description; `_guarded` checks it

    @app.post("/ticks", response_model=Choices, responses=refusals, dependencies=bearer)
    async def ticks(body: Ticks, request: Request) -> Response:
        """One step of any number of vehicles. Gives each the beam to use until its next tick."""
        return Response(gateway.answer(body, await request.body()), media_type="application/json")

    @app.get("/status", responses={401: refusals[401]}, dependencies=bearer)
    def get_status() -> dict[str, Any]:
        """What `plql status --json` prints."""
        return status()

    @app.get("/health")
    async def health() -> dict[str, bool]:
        """Needs no token."""
        return {"ok": True}

    @app.exception_handler(RequestValidationError)
    async def malformed(request: Request, error: RequestValidationError) -> Response:
        errors = [f"{'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors()[:20]]
        if "json" not in request.headers.get("content-type", ""):
            errors = ["send JSON, with Content-Type: application/json"]
        return _refusal(422, *errors)

    @app.exception_handler(PlqlError)
    async def refused(request: Request, error: PlqlError) -> Response:
        return _refusal(422 if isinstance(error, InputError) else 503, *str(error).splitlines())

    @app.exception_handler(HTTPException)
    async def other(request: Request, error: HTTPException) -> Response:
        return _refusal(error.status_code, error.detail)

    return app


@contextmanager
def serving(
    listener: socket.socket,
    connection: Connection,
    token: str,
    status: Callable[[], dict[str, Any]],
) -> Iterator[None]:
    gateway = Gateway(connection)
    app = _guarded(make_app(gateway, status), token)
    options: Any = {"lifespan": "off", "ws": "none", "interface": "asgi3", "log_config": None}
    server = uvicorn.Server(
        uvicorn.Config(app, timeout_graceful_shutdown=5, access_log=False, **options)
    )

    async def run() -> None:
        task = asyncio.create_task(server.serve([listener]))
        while not (await asyncio.wait([task], timeout=1))[0]:
            with suppress(PlqlError):  # the next request will say what is wrong
                gateway.expire()

    thread = threading.Thread(target=asyncio.run, args=[run()], name="plql http", daemon=True)
    gc.freeze()  # or a collection would walk all of Ray and numba in the middle of a request
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        thread.join()
        gc.unfreeze()
        gateway.expire(0)
