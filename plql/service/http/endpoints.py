"""Ticks over HTTP, for simulators in any language."""

import asyncio
import gc
import json
import secrets
import socket
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import uvicorn
from fastapi import Depends, FastAPI, Request, Response
from fastapi.security import HTTPBearer
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from plql import __version__
from plql.core.errors import InputError, PlqlError, UserCodeError
from plql.service.http.bodies import (
    LONGEST_ERROR,
    MAX_BODY_BYTES,
    MAX_TICKS,
    Choices,
    Refusal,
    Road,
    Ticks,
    read_ticks,
)
from plql.service.http.gateway import FORGOTTEN_S, MAX_VEHICLES, Gateway, TicksRefused
from plql.service.http.sockets import SILENT_SOCKET_S, ClosedWhenSilent
from plql.service.vehicles.connection import Connection

_NO_TOKEN = "send the token of service.json as Authorization: Bearer TOKEN"
_TOO_LARGE = f"the limit is {MAX_BODY_BYTES:,} bytes: send fewer ticks in a request"
_PUBLIC_PATHS = ("/health", "/openapi.json")
_ABOUT = f"""Send the service's token as `Authorization: Bearer`. A request is applied whole or not
at all, unless it says `partial`. Limits: {MAX_BODY_BYTES:,} bytes and {MAX_TICKS:,} ticks a request
(fewer with power or coordinates: see /road), and {MAX_VEHICLES:,} vehicles at once. A vehicle that
is silent for {FORGOTTEN_S:.0f} s has left, and a socket that is silent for {SILENT_SOCKET_S} s is
closed."""


def _refusal(
    code: int, *errors: str, headers: Mapping[str, str] | None = None, **more: Any
) -> Response:
    body = json.dumps({"errors": [error[:LONGEST_ERROR] for error in errors], **more})
    return Response(body, code, headers, media_type="application/json")


def _documented_refusals(*codes: int) -> dict[int | str, dict[str, Any]]:
    return {code: {"model": Refusal} for code in codes}


def _has_token(headers: Mapping[bytes, bytes], token: str) -> bool:
    scheme, _, given = headers.get(b"authorization", b"").partition(b" ")
    return scheme.lower() == b"bearer" and secrets.compare_digest(given.strip(), token.encode())


def _guarded(app: FastAPI, token: str) -> Callable[..., Any]:
    """Check the token and the size before a body is read."""

    async def guard(scope: Any, receive: Any, send: Any) -> None:
        headers = dict(scope["headers"])
        respond: Any = app
        if scope["path"] not in _PUBLIC_PATHS and not _has_token(headers, token):
            respond = _refusal(401, _NO_TOKEN, headers={"WWW-Authenticate": "Bearer"})
        elif int(headers.get(b"content-length", 0)) > MAX_BODY_BYTES:
            respond = _refusal(413, _TOO_LARGE)
        received = 0

        async def receive_within_limit() -> Any:  # a body in chunks does not announce its size
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > MAX_BODY_BYTES:
                raise HTTPException(413, _TOO_LARGE)
            return message

        if scope["method"] == "HEAD":  # FastAPI would refuse it; uvicorn leaves out the body
            scope = scope | {"method": "GET"}
        await respond(scope, receive_within_limit, send)

    return guard


def make_app(gateway: Gateway, status: Callable[[], dict[str, Any]]) -> FastAPI:
    # No page of documentation: it would load scripts from another host.
    app = FastAPI(
        title="plql", version=__version__, description=_ABOUT, docs_url=None, redoc_url=None
    )
    bearer = [Depends(HTTPBearer(auto_error=False))]  # for the description; `_guarded` checks it

    # `read_ticks` reads the body: FastAPI would parse it whatever that costs.
    schema = Ticks.model_json_schema(ref_template="#/components/schemas/{model}")
    content = {"application/json": {"schema": {"$ref": "#/components/schemas/Ticks"}}}
    road = gateway.road.model_dump_json()

    @app.post(
        "/ticks",
        response_model=Choices,
        responses=_documented_refusals(400, 401, 409, 413, 422, 500, 503),
        dependencies=bearer,
        openapi_extra={"requestBody": {"required": True, "content": content}},
    )
    async def ticks(request: Request) -> Response:
        """One step of any number of vehicles. Gives each the beam to use until its next tick."""
        body = await request.body()
        if "json" not in request.headers.get("content-type", "json").lower():
            raise InputError("send JSON, with Content-Type: application/json")
        gc.disable()  # or it would walk a large body again and again, for a fifth of the time
        try:
            return Response(gateway.answer(read_ticks(body), body), media_type="application/json")
        finally:
            gc.enable()

    @app.get("/road", response_model=Road, responses=_documented_refusals(401), dependencies=bearer)
    async def get_road() -> Response:
        """The road's extent, its beams, and what ticks it takes."""
        return Response(road, media_type="application/json")

    @app.get("/status", responses=_documented_refusals(401, 503), dependencies=bearer)
    def get_status() -> dict[str, Any]:
        """What `plql status --json` prints."""
        return status()

    @app.get("/health")
    async def health() -> dict[str, bool]:
        """Needs no token."""
        return {"ok": True}

    @app.exception_handler(ClientDisconnect)
    async def cut_short(request: Request, error: ClientDisconnect) -> Response:
        return _refusal(400, "the body was cut short")  # nobody reads it, but it spares the log

    @app.exception_handler(TicksRefused)
    async def ticks_refused(request: Request, error: TicksRefused) -> Response:
        return _refusal(422, *error.problems, refused=error.refused)

    @app.exception_handler(UserCodeError)
    async def method_failed(request: Request, error: UserCodeError) -> Response:
        return _refusal(500, *str(error).splitlines())

    @app.exception_handler(PlqlError)
    async def refused(request: Request, error: PlqlError) -> Response:
        code = 422 if isinstance(error, InputError) else 503
        return _refusal(code, *str(error).splitlines())

    @app.exception_handler(HTTPException)
    async def other(request: Request, error: HTTPException) -> Response:
        return _refusal(error.status_code, error.detail, headers=error.headers)

    schemas = app.openapi()["components"]["schemas"]
    schemas.update(schema.pop("$defs"))
    schemas["Ticks"] = schema
    return app


@contextmanager
def serving(
    listener: socket.socket,
    connection: Connection,
    token: str,
    status: Callable[[], dict[str, Any]],
) -> Iterator[None]:
    """Answer requests on `listener`, in a thread, until the block ends."""
    gateway = Gateway(connection)
    config = uvicorn.Config(
        _guarded(make_app(gateway, status), token),
        http=ClosedWhenSilent,
        ws="none",
        lifespan="off",
        interface="asgi3",
        timeout_graceful_shutdown=5,
        log_config=None,
        log_level="error",  # or it would warn of each offer to upgrade to HTTP/2
        access_log=False,
    )
    server = uvicorn.Server(config)

    async def run() -> None:
        task = asyncio.create_task(server.serve([listener]))
        while True:
            done, _ = await asyncio.wait([task], timeout=1)
            if done:
                return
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
