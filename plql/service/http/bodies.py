"""What HTTP takes and gives. A body is refused at a cost that does not grow with its faults."""

import json
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator, Field, ValidationError, with_config
from starlette.exceptions import HTTPException
from typing_extensions import TypedDict  # pydantic needs this one before Python 3.12

from plql.core.config import Section
from plql.core.errors import InputError

MAX_BODY_BYTES = 4 * 2**20
MAX_TICKS = 10_000
MAX_BRACKETS = 300_000  # twice what ticks can need. Each takes up to 200 bytes once it is parsed
MOST_ERRORS = 20
LONGEST_ERROR = 1000  # characters; an error may quote a key or a name of any length
_MAX_KEYS = 32  # in one object


def _whole(value: Any) -> Any:
    """Take 3.0 as 3, since JSON has one kind of number and some languages write it so."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


T = TypeVar("T")
Items = Annotated[list[T], Field(fail_fast=True)]
Name = Annotated[str, Field(min_length=1, max_length=200)]
Level = Annotated[int, Field(ge=0, le=9), BeforeValidator(_whole)]
Direction = Annotated[int, Field(ge=0, le=1), BeforeValidator(_whole)]


class BeamName(Section):
    station: str
    beam: str


# Probes stay dicts: a body may hold 100,000, and models take several times as long to make.
@with_config(Section.model_config)
class Probe(TypedDict):
    station: str
    beam: str
    level: Level


@with_config(Section.model_config)
class PowerProbe(TypedDict):
    station: str
    beam: str
    power_db: float | None
    """null if the beam was not heard."""


class Tick(Section):
    vehicle: Name
    """Any name. A new one joins."""
    time_s: float
    position_m: float | None = None
    """Give this, or latitude and longitude."""
    latitude: float | None = None
    """In decimal degrees, if /road has `takes_coordinates`."""
    longitude: float | None = None
    speed_mps: float | None = None
    """Needed on a radio map."""
    direction: Direction | None = None
    """0 toward higher positions, 1 toward lower. Always needed."""
    level: Level | None = None
    """On a radio map, what the held beam showed since the last tick."""
    data_gbit: float = 0.0
    """What it brought since then."""
    probes: Items[Probe] | None = None
    """On a radio map, the levels that other beams show now."""
    power_db: float | None = None
    """If /road has `takes_power`, what the held beam measured at the last tick; null if unheard."""
    probes_db: Items[PowerProbe] | None = None
    """The same for each beam of the last `to_probe`."""


class Leaving(Section):
    """A vehicle that has left, with what it measured after its last tick."""

    vehicle: Name
    power_db: float | None = None
    probes_db: Items[PowerProbe] = []


class Ticks(Section):
    request_id: Name | None = None
    """A request that is sent again with the same id is answered again, and applied once."""
    ticks: Items[Tick] = Field(default=[], max_length=MAX_TICKS)
    """At most one for each vehicle. /road may give a lower limit."""
    leave: Items[Name | Leaving] = Field(default=[], max_length=MAX_TICKS)
    """Vehicles that have left, after any tick of theirs above."""
    partial: bool = False
    """Take the ticks that can be right, even if others are refused."""


class RefusedTick(Section):
    tick: int | None
    """Its place in the request's `ticks`, from 0. null for the power of an entry in `leave`."""
    vehicle: str
    error: str


class Choice(Section):
    vehicle: str
    station: str | None
    beam: str | None
    to_probe: list[BeamName]


class Choices(Section):
    beams: list[Choice]
    """One for each tick that was taken, in their order."""
    refused: list[RefusedTick] = []
    """The other ticks, if the request was `partial`."""


class BeamSpan(BeamName):
    from_m: float
    """Where the first zone that it covers begins."""
    to_m: float
    """Where the last ends. There may be gaps between them."""


class Corner(Section):
    latitude: float
    longitude: float


class Road(Section):
    start_m: float
    end_m: float
    zone_m: float
    beams: list[BeamSpan]
    route: list[Corner] | None
    """The line that positions are measured along, if the road has coordinates."""
    takes_power: bool
    """Whether ticks give power_db and probes_db, and not level and probes."""
    takes_probes: bool
    takes_coordinates: bool
    """Whether a tick may give latitude and longitude in place of position_m."""
    max_ticks: int
    """In a request."""
    max_ticks_with_coordinates: int
    """In a request of which any tick gives latitude and longitude."""


class Refusal(Section):
    errors: list[str]
    refused: list[RefusedTick] = []
    """If single ticks are the cause. No tick was taken: send the others again."""


def read_ticks(body: bytes) -> Ticks:
    if body.count(b"[") + body.count(b"{") > MAX_BRACKETS:
        raise InputError(f"body: the limit is {MAX_BRACKETS:,} opening brackets and braces")
    try:
        return Ticks.model_validate(_parsed(body))
    except ValidationError as error:
        problems = []
        for problem in error.errors()[:MOST_ERRORS]:
            where = ".".join(map(str, ("body", *problem["loc"])))
            problems.append(f"{where}: {problem['msg']}")
    except ValueError as error:
        problems = [f"body: {error}"]
    raise InputError(*problems)


def _parsed(body: bytes) -> Any:
    try:
        return json.loads(body, object_hook=_few_keys)
    except InputError:  # it is a ValueError too
        raise
    except json.JSONDecodeError as error:
        raise ValueError(f"not JSON: {error}") from None
    except (ValueError, RecursionError):
        causes = "it is not UTF-8, is nested too deeply, or has a number of thousands of digits"
        raise HTTPException(400, f"the body cannot be read: {causes}") from None


def _few_keys(value: dict[str, Any]) -> dict[str, Any]:
    """Refuse an object with many keys, since pydantic would make an error of each unknown one."""
    if len(value) > _MAX_KEYS:
        raise InputError(
            f"an object has {len(value):,} keys: /openapi.json lists those it may have"
        )
    return value
