"""What the service and its clients share.

A connection numbers its records from 0 and keeps each until the service has it in a checkpoint.
The service says how many it has applied, and the connection sends on from there. So a report
is applied once, whatever is lost or repeated on the way, and whenever the service restarts.

On a map, a report is one record: a transition. With power, it is several: see trip_report.py.
"""

import json
import os
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from plql.core import files
from plql.core.commands import command
from plql.core.errors import InputError, PlqlError
from plql.fleet.messages import Changes
from plql.fleet.runs.folder import RunFolder
from plql.methods.controllers.learned import Model
from plql.methods.qtable.layout import Layout
from plql.road.controller import Policy
from plql.road.coverage import Coverage
from plql.road.drives.drive_state import Rules
from plql.road.radio_map import RadioMap
from plql.scoring.online.own_online import OwnMethod
from plql.service.start_options import resume_command

VERSION = 2
NAMESPACE = "plql"
KEY_FILE = "service.json"
SLOTS = 256  # connections at once; each may have any number of vehicles
VEHICLE_SILENT_S = 10.0  # after this a vehicle reports, and over HTTP counts as no load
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


class OnMap(NamedTuple):
    """What a client needs to act on a table."""

    coverage: Coverage
    layout: Layout
    published: tuple[str, ...]  # the names of the model's arrays
    levels_above: int  # see `Agent`


class ServiceInfo(NamedTuple):
    radio_map: RadioMap
    settings: dict[str, Any]
    report: np.dtype  # of a record
    frozen: bool
    on_map: OnMap | None  # None: its ticks carry power

    @property
    def with_all_beams(self) -> RadioMap:
        """A beam that only a survey's held-out drives heard is known to exist, as in a replay."""
        return self.radio_map.held_out or self.radio_map


class OwnModel(NamedTuple):
    method: OwnMethod
    model: Model


class DrivePolicy(NamedTuple):
    """What a service that takes power publishes. Each trip makes its own controller of it."""

    policy: Policy | OwnModel
    rules: Rules  # its beams are those of `with_all_beams`, and then any spares
    learned_from: int = 0  # this service's reports


class Published(NamedTuple):
    """What the eNodeB has made of its model: a DrivePolicy, or on a map a LoadPlan or None."""

    stamp: int
    pickled: bytes


class ReportBatch(NamedTuple):
    client: int  # a random number, never 0
    saved: int  # how many of its records the connection no longer has
    passed_over: int  # and up to where a frozen service has taken them, which saves none
    first: int
    records: bytes
    read_at: int
    vehicles: int
    serial: int | None  # set by a connection that keeps a copy of the model
    load: bytes  # [beams] int32, its vehicles that are being served
    odd_speeds: int  # its decisions so far at a speed well outside the table
    stamp: int  # of the `Published` that it has
    is_waiting: bool  # a trip will begin once all that has been applied is published


class ReportReply(NamedTuple):
    applied: int
    saved: int
    epsilon: float
    changes: Changes | None
    slot: int
    others: np.ndarray | None  # [beams] the others' load, if it cannot read the counters itself
    published: Published | None  # if it is newer than the connection's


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
        raise PlqlError(f"the service in {folder} {how}: restart it with {resume_command(folder)}")
    if not path.exists() and (start := _start_command(folder)):
        raise PlqlError(f"no service is running in {folder}: check it, or start one with {start}")
    return read_key(path)


def read_key(path: Path) -> ServiceKey:
    try:
        stored = files.read_json(path, VERSION, _NO_KEY)
        return ServiceKey(**{name: stored[name] for name in stored.keys() - {"version"}})
    except FileNotFoundError:
        raise PlqlError(f"no service is running in {path.parent}: check the folder") from None
    except PermissionError:
        raise InputError(f"{path}: holds the token, and only its owner may join") from None
    except TypeError:
        raise InputError(f"{path}: {_NO_KEY}") from None


def _start_command(folder: Path) -> str | None:
    if (folder / "settings.toml").exists():
        return RunFolder(folder).serve_command()
    return command("serve", "--out", folder) if files.is_free(folder) else None
