"""What the service and its clients share.

A connection numbers its reports from 0 and keeps each until the service has it in a checkpoint.
The service says how many it has applied, and the connection sends on from there. So a report
is applied once, whatever is lost or repeated on the way, and whenever the service restarts.
"""

import json
import os
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from plql.core import files
from plql.core.errors import InputError, PlqlError
from plql.fleet.enodeb.store import StoreAddress
from plql.fleet.messages import Changes
from plql.methods.controllers.load_aware import LoadPlan
from plql.methods.qtable.layout import Layout
from plql.road.controller import Policy
from plql.road.coverage import Coverage
from plql.road.drives.drive_state import Rules
from plql.road.radio_map import RadioMap

VERSION = 2
NAMESPACE = "plql"
KEY_FILE = "service.json"
SLOTS = 256  # connections at once; each may have any number of vehicles
_NO_KEY = "is not a service's key file"
_LAUNCH_S = 10.0  # from `plql serve` to its folder


class ServiceKey(NamedTuple):
    """How to reach a running service."""

    address: str
    name: str
    private: bool  # the Ray instance is the service's own, on loopback
    token: str | None
    ray_token: bool = True  # False: its Ray has no token, and this one is for HTTP alone
    http_url: str | None = None


class DrivePolicy(NamedTuple):
    """What a run that learned from drives serves. Each vehicle makes its own controller of it."""

    policy: Policy
    rules: Rules  # its beams are those of `with_all_beams`, and then any spares
    with_all_beams: RadioMap  # the road, with the beams that only held-out drives heard


class ServiceInfo(NamedTuple):
    radio_map: RadioMap
    coverage: Coverage
    layout: Layout
    settings: dict[str, Any]
    store: StoreAddress
    published: tuple[str, ...]  # the names of the model's arrays
    report: np.dtype
    load_counters: str  # the name of their segment
    levels_above: int  # see `Agent`
    on_drives: DrivePolicy | None = None


class ReportBatch(NamedTuple):
    client: int  # a random number, never 0
    saved: int  # how many of its reports the connection no longer has
    first: int
    transitions: bytes
    read_at: int
    vehicles: int
    serial: int | None  # set by a connection that keeps a copy of the model
    load: bytes  # [beams] int32, its vehicles that are being served
    odd_speeds: int  # its decisions so far at a speed well outside the table
    plan_stamp: int  # of the LoadPlan that it has


class StampedPlan(NamedTuple):
    stamp: int
    plan: LoadPlan


class ReportReply(NamedTuple):
    applied: int
    saved: int
    epsilon: float
    changes: Changes | None
    slot: int
    others: np.ndarray | None  # [beams] the others' load, if it cannot read the counters itself
    plan: StampedPlan | None  # if it is newer than the connection's


def write_key(folder: Path, key: ServiceKey) -> None:
    files.write_text(folder / KEY_FILE, json.dumps({"version": VERSION, **key._asdict()}))


def key_path(service: str | os.PathLike[str]) -> Path:
    """A service is named by its folder, or by a copy of the key file in it."""
    path = Path(service).absolute()
    return path if path.is_file() else path / KEY_FILE


def await_key(path: Path, patience_s: float, *, launching: bool) -> ServiceKey:
    """The key, once the service is up. With `launching`, it may not have its folder yet."""
    started_s = time.monotonic()
    folder = path.parent
    launch_s = min(patience_s, _LAUNCH_S) if launching else 0.0
    while True:
        running = files.is_in_use(folder)
        waited_s = time.monotonic() - started_s
        if path.name != KEY_FILE or (path.exists() and running is not False):
            return read_key(path)
        if waited_s >= (patience_s if running else launch_s):
            break
        time.sleep(0.05)
    if running:
        raise PlqlError(
            f"{folder}: is in use, but no service has come up there in {waited_s:.0f} s"
        )
    if (folder / "origin.npz").exists():
        how = "was killed" if path.exists() else "has stopped"
        raise PlqlError(
            f"the service in {folder} {how}: restart it with plql serve --resume {folder}"
        )
    return read_key(path)


def read_key(path: Path) -> ServiceKey:
    try:
        stored = files.read_json(path, VERSION, _NO_KEY)
        return ServiceKey(**{name: stored[name] for name in stored.keys() - {"version"}})
    except FileNotFoundError:
        flag = "--from" if path.with_name("settings.toml").exists() else "--out"
        raise PlqlError(
            f"no service is running in {path.parent}: check the folder, or start one with "
            f"plql serve {flag} {path.parent}"
        ) from None
    except PermissionError:
        raise InputError(f"{path}: holds the token, and only its owner may join") from None
    except TypeError:
        raise InputError(f"{path}: {_NO_KEY}") from None
