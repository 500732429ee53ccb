"""Where a run's state lives: in this process, or in shared memory that survives any writer."""

import fcntl
import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import NamedTuple

import numpy as np

from plql.fleet.enodeb import shared_memory
from plql.fleet.messages import Changes
from plql.methods.update_rules.agent import State

_TABLE = ("q", "visits")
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

    def changes(self, serial: int) -> Changes:
        """What has changed since the answer with that `serial`. -1: everything."""
        return Changes(0, int(self.state["applied"]), slice(None), self.state["q"].copy())

    def copy(self) -> State:
        with self.transaction():
            return {name: array.copy() for name, array in self.state.items()}


class StoreAddress(NamedTuple):
    """All that another process needs to open a SharedStore."""

    segment: str
    lock: Path
    fields: list[tuple[str, np.dtype, tuple[int, ...]]]  # the table comes last


class SharedStore(Store):
    """State in shared memory, held twice: live, and as of the last finished transaction.

    One copy is whole at every instant, and `phase` says which. Whoever next takes the lock
    after a writer has died, which frees the lock, copies it over the other.
    """

    def __init__(self, address: StoreAddress) -> None:
        self.address = address
        memory = shared_memory.attach(address.segment)
        size, cells = _extent(address.fields)
        self._live, self._committed = memory[:size], memory[size : 2 * size]
        self.state, self.committed = (
            _arrays_in(m, address.fields) for m in (self._live, self._committed)
        )
        self._other_arrays = slice(0, _extent(address.fields[: -len(_TABLE)])[0])
        self._control = memory[2 * size :][: _CONTROL.itemsize].view(_CONTROL)[0]
        # The cells written last, as a ring: `serial` counts all that ever entered it.
        self._recent = memory[2 * size + _CONTROL.itemsize :][: 4 * cells].view(np.int32)
        self._touched: list[np.ndarray | None] = []

    @classmethod
    @contextmanager
    def create(cls, state: State) -> Iterator["SharedStore"]:
        """Put `state` in a new segment, which this process owns until the block ends."""
        names = sorted(state, key=lambda name: name in _TABLE)
        fields = [(name, state[name].dtype, state[name].shape) for name in names]
        size, cells = _extent(fields)
        with shared_memory.create(2 * size + _CONTROL.itemsize + 4 * cells) as (segment, lock):
            store = cls(StoreAddress(segment, lock, fields))
            with store.transaction():
                for name in names:
                    store.state[name][...] = state[name]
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
            self._touched = []
            self._control["phase"] = _APPLYING
            yield
            self._control["phase"] = _COMMITTING
            self._committed[self._other_arrays] = self._live[self._other_arrays]
            for cells in self._touched:
                self._commit(cells)
            self._control["phase"] = _IDLE

    def touch(self, cells: np.ndarray | None) -> None:
        self._touched.append(cells)

    def changes(self, serial: int) -> Changes:
        with self._locked():
            now, applied = int(self._control["serial"]), int(self.state["applied"])
            cells: np.ndarray | slice = slice(None)
            if serial >= 0 and now - serial < len(self._recent):
                cells = np.unique(self._recent.take(np.arange(serial, now), mode="wrap"))
            return Changes(now, applied, cells, self.state["q"][cells].copy())

    @contextmanager
    def _locked(self) -> Iterator[None]:
        with self.address.lock.open() as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if (phase := self._control["phase"]) != _IDLE:
                if phase == _APPLYING:
                    self._live[:] = self._committed
                else:
                    self._committed[:] = self._live
                self._control["serial"] += len(self._recent)  # every copy starts afresh
                self._control["phase"] = _IDLE
            yield

    def _commit(self, cells: np.ndarray | None) -> None:
        recent, serial = self._recent, int(self._control["serial"])
        many = cells is None or len(cells) > len(recent) // 16  # then a plain copy is faster
        where = slice(None) if many else cells
        for name in _TABLE:
            self.committed[name][where] = self.state[name][where]
        if cells is not None and len(cells) < len(recent):
            tail = recent[serial % len(recent) :][: len(cells)]
            tail[:], recent[: len(cells) - len(tail)] = cells[: len(tail)], cells[len(tail) :]
        self._control["serial"] += len(recent if cells is None else cells)


def _padded(dtype: np.dtype, shape: tuple[int, ...]) -> int:
    return -(-dtype.itemsize * math.prod(shape) // 64) * 64


def _extent(fields: list[tuple[str, np.dtype, tuple[int, ...]]]) -> tuple[int, int]:
    """The bytes that the fields take, and the length of the last of them."""
    return sum(_padded(dtype, shape) for _, dtype, shape in fields), math.prod(fields[-1][2])


def _arrays_in(memory: np.ndarray, fields: list[tuple[str, np.dtype, tuple[int, ...]]]) -> State:
    state, offset = {}, 0
    for name, dtype, shape in fields:
        state[name] = np.frombuffer(memory, dtype, math.prod(shape), offset).reshape(shape)
        offset += _padded(dtype, shape)
    return state
