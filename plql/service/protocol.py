"""What the service and its clients share.

A connection numbers its reports from 0 and keeps each until the service has it in a checkpoint.
The service says how many it has applied, and the connection sends on from there. So a report
is applied once, whatever is lost or repeated on the way, and whenever the service restarts.
"""

import json
import os
from pathlib import Path
from typing import NamedTuple

from plql import files
from plql.errors import InputError, PlqlError
from plql.road.coverage import Coverage
from plql.road.radio_map import RadioMap
from plql.runtime.messages import Changes
from plql.runtime.store import Address
from plql.yardsticks.layout import Layout

VERSION = 1
NAMESPACE = "plql"
KEY_FILE = "service.json"


class Key(NamedTuple):
    """How to reach a running service."""

    address: str
    name: str
    private: bool  # the Ray instance is the service's own, on loopback
    token: str | None


class Welcome(NamedTuple):
    radio_map: RadioMap
    coverage: Coverage
    layout: Layout
    settings: dict[str, object]
    table: Address


class Reports(NamedTuple):
    client: int  # a random number, never 0
    saved: int  # how many of its reports the connection no longer has
    first: int
    transitions: bytes
    read_at: int
    vehicles: int
    serial: int | None  # set by a connection that keeps a copy of the table


class Answer(NamedTuple):
    applied: int
    saved: int
    epsilon: float
    changes: Changes | None


def write_key(folder: Path, key: Key) -> None:
    with files.replacing(folder / KEY_FILE, mode=0o600) as file:
        file.write(json.dumps({"version": VERSION, **key._asdict()}).encode())


def key_path(service: str | os.PathLike[str]) -> Path:
    """A service is named by its folder, or by a copy of the key file in it."""
    path = Path(service).absolute()
    return path if path.is_file() else path / KEY_FILE


def read_key(path: Path) -> Key:
    try:
        stored = json.loads(path.read_bytes())
        files.check_version(path, stored.pop("version"), VERSION)
        return Key(**stored)
    except InputError:
        raise
    except FileNotFoundError:
        raise PlqlError(
            f"no service is running in {path.parent}: start one with plql serve"
        ) from None
    except PermissionError:
        raise InputError(f"{path}: holds the token, and only its owner may join") from None
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path}: is not a service's key file") from None
