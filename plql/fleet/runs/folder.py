"""The files of one run. docs/formats.md describes each."""

import json
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from plql.core import files
from plql.core.commands import command
from plql.core.config import Settings, StrPath, read_config, validate
from plql.core.errors import InputError, about
from plql.fleet.enodeb import update_log
from plql.methods.update_rules.agent import State
from plql.road.drives.recording import Drives
from plql.road.radio_map import OF_A_LOG, RadioMap
from plql.road.world import VEHICLE

VERSION = 4
CURVE = np.dtype(
    [
        ("transitions", "<i8"),
        ("iterations", "<f8"),
        ("road_s", "<f8"),
        ("rate_gbps", "<f8"),
        ("handovers", "<f8"),
        ("disconnection", "<f8"),
        ("share_of_optimal", "<f8"),
        ("optimal_gbps", "<f8"),
        ("delivered_share", "<f8"),
        ("share_of_informed", "<f8"),
        ("informed_gbps", "<f8"),
        ("share_of_hindsight", "<f8"),  # of the table alone
        ("share_as_scored", "<f8"),  # the same of the whole policy, at a few of the points
    ]
)
NO_CURVE = np.empty(0, CURVE)  # a service keeps none

# What a run did that was stored before these settings existed.
_IMPLIED_IF_ABSENT = {
    "agent.pool_beams": False,
    "a3.filter_beams": True,
    "agent.whole_drives": False,
}
_IMPLIED_IN_VERSION_1 = {"a3.filter_period_s": 0, "agent.plan_gap": 10}  # a3 filtered by epochs
# Version 1 wrote these defaults out, and they would override the defaults for dB.
_VERSION_1_A3 = {"a3.offset_levels": 2, "a3.hysteresis_levels": 0.5, "a3.time_to_trigger_s": 0}


class Checkpoint(NamedTuple):
    state: State
    curve: np.ndarray  # CURVE records
    final: bool  # nothing was applied after it, so the update log ends where it does


class RunFolder:
    def __init__(self, path: StrPath) -> None:
        self.path = Path(path)
        self.log = self.path.absolute() / "updates.log"  # actors have their own working folder

    @staticmethod
    def check_free(path: StrPath | None) -> None:
        if path is not None and not files.is_free(Path(path)):
            raise InputError(
                f"{path}: already exists and is not an empty folder; choose another --out, "
                "or continue the run in it with --resume"
            )

    @classmethod
    @contextmanager
    def create(cls, path: StrPath | None) -> Iterator[Self]:
        """A new folder, by default under runs/, kept from other runs until the block ends."""
        folder = cls(_dated_folder() if path is None else path)
        files.make_folder(folder.path)
        with files.exclusive(folder.path):
            cls.check_free(folder.path)
            yield folder

    @classmethod
    def open(cls, path: StrPath) -> Self:
        if not (Path(path) / "settings.toml").is_file():
            raise InputError(f"{path}: is not a run folder: it has no settings.toml")
        return cls(path)

    def write_settings(self, settings: Settings) -> None:
        files.write_text(self.path / "settings.toml", settings.to_toml())

    def read_settings(self) -> Settings:
        path = self.path / "settings.toml"
        values = _IMPLIED_IF_ABSENT | read_config(path)
        if "log.replay" not in values:  # a folder of version 1
            for key, default in _VERSION_1_A3.items():
                if values.get(key) == default:
                    del values[key]
            values = _IMPLIED_IN_VERSION_1 | values
        with about(path):
            return validate(values)

    def start(self, settings: Settings, radio_map: RadioMap, report: np.dtype) -> None:
        """Write what a new run begins with."""
        self.write_settings(settings)
        files.write_arrays(self.path / "road.npz", VERSION, radio_map.to_arrays())
        if radio_map.recorded:
            files.write_arrays(self.path / "drives.npz", VERSION, radio_map.recorded._asdict())
        held_out = radio_map.held_out
        if held_out and held_out.recorded:
            of_log = {name: getattr(held_out, name) for name in OF_A_LOG}
            arrays = held_out.recorded._asdict() | of_log
            files.write_arrays(self.path / "held_out.npz", VERSION, arrays)
        if settings.run.audit:
            update_log.create(self.log, report)

    def agent_flag(self) -> list[str]:
        """What a command must add for a run of the user's own agent, whose code is not here."""
        own_class = self.read_settings().agent.own_class
        return ["--agent", f"FILE.py:{own_class}"] if own_class else []

    def serve_command(self) -> str:
        """That of a new service which begins from it."""
        frozen = ["--frozen"] if self.is_survey else []
        return command("serve", "--from", self.path, *frozen, *self.agent_flag())

    def resume_command(self) -> str:
        """That of a training run."""
        return command("train", "--resume", self.path, *self.agent_flag())

    @property
    def is_service(self) -> bool:
        return (self.path / "origin.npz").exists()

    @property
    def is_survey(self) -> bool:
        """Whether it has learned a table from recorded drives, which can be served only frozen."""
        log = self.read_settings().log
        return log.replay and not log.online

    def write_origin(self, origin: State) -> None:
        files.write_arrays(self.path / "origin.npz", VERSION, origin)

    def read_origin(self, like: State) -> tuple[State, int]:
        """What the agent knew at first, and from how many updates. Only a service knew anything."""
        if not self.is_service:
            return like, 0
        path = self.path / "origin.npz"
        arrays = files.read_arrays(path, VERSION)
        origin = _matching(path, arrays, like | {"head_start": np.array(0)})
        head_start = int(origin.pop("head_start"))
        if not 0 <= head_start < 2**60:
            raise damaged(path, "head_start is no count")
        return origin, head_start

    def read_map(self) -> RadioMap:
        path = self.path / "road.npz"
        try:
            radio_map = RadioMap.from_arrays(files.read_arrays(path, VERSION))
        except KeyError as error:
            raise damaged(path, f"it lacks {error}") from None
        _check_map(radio_map, path)
        log_settings = self.read_settings().log

        if log_settings.replay and not (log_settings.online and self.is_service):
            path = self.path / "drives.npz"
            radio_map = replace(radio_map, recorded=_drives(files.read_arrays(path, VERSION)))
            _check_map(radio_map, path)

        path = self.path / "held_out.npz"
        if path.exists() or log_settings.holdout:
            arrays = files.read_arrays(path, VERSION)
            of_log = {name: arrays.get(name, np.empty(())) for name in OF_A_LOG}
            held_out = radio_map.with_drives(_drives(arrays), **of_log)
            radio_map = replace(radio_map, held_out=held_out)
            _check_map(radio_map, path)
        return radio_map

    def write_checkpoint(self, checkpoint: Checkpoint) -> None:
        if self.log.exists():
            update_log.sync(self.log)  # a checkpoint must never be ahead of its log
        extra = {"curve": checkpoint.curve, "final": np.array(checkpoint.final)}
        files.write_arrays(self.path / "checkpoint.npz", VERSION, checkpoint.state | extra)

    def read_checkpoint(self, like: State) -> Checkpoint:
        """The checkpoint, whose arrays must have the shapes of `like`: kernels trust them."""
        path = self.path / "checkpoint.npz"
        arrays = files.read_arrays(path, VERSION)
        if "curve" in arrays:
            arrays["curve"] = _widened(arrays["curve"], CURVE, filler=np.nan)
        if "vehicles" in arrays:
            arrays["vehicles"] = _widened(arrays["vehicles"], VEHICLE, filler=0)
        points = np.size(arrays.get("curve", ()))  # a curve may have any length
        extra = {"curve": np.empty(points, CURVE), "final": np.array(True)}
        state = _matching(path, arrays, like | extra)
        curve = state.pop("curve")
        final = bool(state.pop("final"))
        return Checkpoint(state, curve, final)

    def read_summary(self) -> dict[str, Any] | None:
        """The summary, or None until the run has finished."""
        path = self.path / "summary.json"
        advice = "is damaged (it is not a summary); restore it from a copy"
        return files.read_json(path, VERSION, advice) if path.exists() else None

    def write_scores(self, scores: np.ndarray) -> None:
        """An on-line run's. Write them before the checkpoint, which says which of them count."""
        files.write_arrays(self.path / "scores.npz", VERSION, {"samples": scores})

    def read_scores(self, like: np.ndarray) -> np.ndarray:
        path = self.path / "scores.npz"
        arrays = files.read_arrays(path, VERSION)
        if "samples" in arrays:
            arrays["samples"] = _widened(arrays["samples"], like.dtype, filler=0)
        return _matching(path, arrays, {"samples": like})["samples"]

    def write_history(self, history: State) -> None:
        """A service's, which it keeps even if it is frozen."""
        files.write_arrays(self.path / "history.npz", VERSION, history)

    def read_history(self, like: State) -> State:
        """`like` itself, if there is none yet."""
        path = self.path / "history.npz"
        return _matching(path, files.read_arrays(path, VERSION), like) if path.exists() else like

    def write_results(self, summary: dict[str, Any], curve: Iterable[dict[str, Any]]) -> None:
        files.write_csv(self.path / "curve.csv", curve)
        files.write_text(self.path / "summary.json", json.dumps(summary, indent=2) + "\n")


def damaged(path: Path, flaw: str) -> InputError:
    return InputError(f"{path}: is damaged ({flaw}); restore it from a copy")


def _check_map(radio_map: RadioMap, last_read: Path) -> None:
    if flaw := radio_map.flaw():
        raise damaged(last_read, flaw)


def _drives(arrays: State) -> Drives:
    """A missing array becomes one without a shape, which `RadioMap.flaw` then refuses."""
    # Before version 3, no station was marked as serving.
    arrays.setdefault("serving", np.zeros(np.size(arrays.get("time_s", ())), np.uint16))
    return Drives(**{name: arrays.get(name, np.empty(())) for name in Drives._fields})


def _matching(path: Path, arrays: State, like: State) -> State:
    """The arrays that `like` names. Each must have the same shape and type as there."""
    wrong = [
        name
        for name, array in like.items()
        if name not in arrays
        or (arrays[name].shape, arrays[name].dtype) != (array.shape, array.dtype)
    ]
    if wrong:
        raise InputError(
            f"{path}: does not fit the run's settings.toml, road.npz and agent (in "
            f"{', '.join(wrong)}); undo any edit to them"
        )
    return {name: arrays[name] for name in like}


def _widened(records: np.ndarray, dtype: np.dtype, filler: float) -> np.ndarray:
    """Stored records, with the fields that have been added at their end since."""
    if records.dtype.descr != dtype.descr[: len(records.dtype.descr)]:
        return records
    wide = np.empty(records.shape, dtype)
    for name in dtype.names or ():
        wide[name] = records[name] if name in (records.dtype.names or ()) else filler
    return wide


def _dated_folder() -> Path:
    """Make a folder under runs/ that is named after the time, and numbered if that is taken."""
    stamp = time.strftime("%Y-%m-%d-%H%M%S")
    files.make_folder(Path("runs"))
    for copy in count(1):
        path = Path("runs", stamp if copy == 1 else f"{stamp}-{copy}")
        with suppress(FileExistsError):
            path.mkdir(mode=0o700)
            break
    return path
