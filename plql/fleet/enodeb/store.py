"""Where a run's state lives: in this process, or in shared memory that survives any writer."""

import fcntl
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from plql.fleet.enodeb import shared_memory
from plql.fleet.messages import Change, Changes
from plql.methods.update_rules.agent import State

_TABLE = ("q", "visits")
_WHOLE = Ellipsis  # as an index, all of an array of any shape
_IDLE, _APPLYING, _COMMITTING = range(3)
_CONTROL = np.dtype([("phase", "<i8"), ("closed", "<i8"), ("serial", "<i8")])


class Store:
    """State that one process has to itself, and so needs no protection."""

    def __init__(self, state: State) -> None:
        self.state = state

    @property
    def closed(self) -> bool:
        return False

    def close(self) -> None:
        """Refuse further transitions."""

    def transaction(self) -> AbstractContextManager[None]:
        """Changes made within happen whole or not at all, and alone."""
        return nullcontext()

    def touch(self, cells: np.ndarray | None) -> None:
        """Note which cells of the table this transaction wrote. None: all of them."""

    def touch_rows(self, rows: Mapping[str, np.ndarray]) -> None:
        """Note that of these further arrays it wrote only those rows, so that no more is copied."""

    def changes(self, serial: int, names: Iterable[str]) -> Changes:
        """What has changed in those arrays since the answer with that `serial`. -1: everything."""
        arrays = {name: Change(_WHOLE, self.state[name].copy()) for name in names}
        return Changes(0, int(self.state["applied"]), arrays)

    def copy(self) -> State:
        with self.transaction():
            return {name: array.copy() for name, array in self.state.items()}


class Field(NamedTuple):
    name: str
    dtype: np.dtype
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        """Its bytes, up to a whole cache line."""
        return math.ceil(self.dtype.itemsize * math.prod(self.shape) / 64) * 64


class StoreAddress(NamedTuple):
    """All that another process needs to open a SharedStore."""

    segment: str
    lock: Path
    fields: list[Field]


class SharedStore(Store):
    """State in shared memory, held twice: live, and as of the last finished transaction.

    One copy is whole at every instant, and `phase` says which. Whoever next takes the lock
    after a writer has died, which frees the lock, copies it over the other.
    """

    def __init__(self, address: StoreAddress) -> None:
        self.address = address
        memory = shared_memory.attach(address.segment)
        size = sum(field.size for field in address.fields)
        self._live = memory[:size]
        self._committed = memory[size : 2 * size]
        self.state = _arrays_in(self._live, address.fields)
        self.committed = _arrays_in(self._committed, address.fields)
        control = memory[2 * size :]
        self._control = control[: _CONTROL.itemsize].view(_CONTROL)[0]
        # The cells written last, as a ring: `serial` counts all that ever entered it.
        self._recent = control[_CONTROL.itemsize :][: 4 * _cells(self.state)].view(np.int32)
        self._touched_cells: list[np.ndarray | None] = []
        self._touched_rows: dict[str, list[Any]] = {}

    @classmethod
    @contextmanager
    def create(cls, state: State) -> Iterator["SharedStore"]:
        """Put `state` in a new segment, which this process owns until the block ends."""
        fields = [Field(name, array.dtype, array.shape) for name, array in state.items()]
        size = 2 * sum(field.size for field in fields)
        size += _CONTROL.itemsize + 4 * _cells(state)
        with shared_memory.create(size) as (segment, lock):
            store = cls(StoreAddress(segment, lock, fields))
            with store.transaction():
                for name, array in state.items():
                    store.state[name][...] = array
                store.touch(None)
            yield store

    @property
    def closed(self) -> bool:
        return bool(self._control["closed"])

    def close(self) -> None:
        with self._locked():
            self._control["closed"] = True

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._locked():
            self._touched_cells = []
            self._touched_rows = {}
            self._control["phase"] = _APPLYING
            yield
            self._control["phase"] = _COMMITTING
            for name in self.state.keys() - _TABLE:
                for rows in self._touched_rows.get(name, [_WHOLE]):
                    self.committed[name][rows] = self.state[name][rows]
            for cells in self._touched_cells:
                self._commit(cells)
            self._control["phase"] = _IDLE

    def touch(self, cells: np.ndarray | None) -> None:
        self._touched_cells.append(cells)

    def touch_rows(self, rows: Mapping[str, np.ndarray]) -> None:
        for name, written in rows.items():
            self._touched_rows.setdefault(name, []).append(written)

    def changes(self, serial: int, names: Iterable[str]) -> Changes:
        """The table's recent cells are known one by one. Any other array is sent whole."""
        with self._locked():
            now = int(self._control["serial"])
            cells: Any = _WHOLE
            if serial >= 0 and now - serial < len(self._recent):
                cells = np.unique(self._recent.take(np.arange(serial, now), mode="wrap"))
            arrays = {}
            for name in names:
                where = cells if name in _TABLE else _WHOLE
                arrays[name] = Change(where, self.state[name][where].copy())
            return Changes(now, int(self.state["applied"]), arrays)

    @contextmanager
    def _locked(self) -> Iterator[None]:
        with self.address.lock.open() as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            phase = self._control["phase"]
            if phase != _IDLE:
                if phase == _APPLYING:
                    self._live[:] = self._committed
                else:
                    self._committed[:] = self._live
                self._control["serial"] += len(self._recent)  # every copy starts afresh
                self._control["phase"] = _IDLE
            yield

    def _commit(self, cells: np.ndarray | None) -> None:
        """Copy those cells of the table, and enter them in the ring."""
        recent = self._recent
        many = cells is None or len(cells) > len(recent) // 16  # then a plain copy is faster
        where = slice(None) if many else cells
        for name in self.state.keys() & _TABLE:
            self.committed[name][where] = self.state[name][where]
        if cells is not None and len(cells) < len(recent):
            tail = recent[int(self._control["serial"]) % len(recent) :][: len(cells)]
            tail[:] = cells[: len(tail)]
            recent[: len(cells) - len(tail)] = cells[len(tail) :]
        self._control["serial"] += len(recent if cells is None else cells)


def _cells(state: State) -> int:
    """Of its table. An on-line run has none."""
    return state["visits"].size if "visits" in state else 0


def _arrays_in(memory: np.ndarray, fields: list[Field]) -> State:
    state = {}
    offset = 0
    for field in fields:
        flat = np.frombuffer(memory, field.dtype, math.prod(field.shape), offset)
        state[field.name] = flat.reshape(field.shape)
        offset += field.size
    return state
