"""A connection's thread: it sends reports until they are saved, and keeps its model current."""

import pickle
import secrets
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from plql.core.errors import InputError, PlqlError
from plql.fleet.vehicles.model_view import ModelView
from plql.methods.controllers.load_aware import LoadPlan
from plql.road.radio_map import NULL
from plql.service import protocol
from plql.service.load_counters import LoadCounters
from plql.service.protocol import ReportBatch, ReportReply, ServiceInfo, ServiceKey
from plql.service.vehicles.rpc import Lost, RpcClient

_BATCH = 200  # reports that are worth a call at once
_HEARTBEAT_S = 0.2  # otherwise a call is made this often
_MOST_IN_A_CALL = 20_000
_MOST_UNAPPLIED = 200_000


def _table_shape(info: ServiceInfo) -> list[object]:
    """All that says which cell means what."""
    arrays = [np.asarray(part).tobytes() for part in (*info.coverage, *info.layout)]
    return [info.radio_map.link_names(), info.report, *arrays]


class ReportSender:
    def __init__(self, key_file: Path, patience_s: float) -> None:
        self._key_file = key_file
        self._patience_s = patience_s
        self._client = 1 + secrets.randbits(62)
        self._new: deque[tuple[int, bytes]] = deque()  # when it was read, and what
        self._kept = bytearray()  # the reports from number `_saved` on
        self._read_at = 0
        self.posted = self._applied = self._saved = 0  # counts of its reports
        self.vehicles = 0
        self.odd_speeds = 0
        self.plan: LoadPlan | None = None
        self._plan_stamp = 0
        self._slot = 0
        self._error: PlqlError | None = None
        self._admitted = False
        self._wake = threading.Event()
        self._closing = False
        self._abandoned = False
        self._connect(protocol.await_key(key_file, patience_s, launching=True))
        # This connection's vehicles that each beam is serving, and the others' as last told.
        self.load = np.zeros(len(self.info.coverage.beam_station), np.int32)
        self._others = np.zeros_like(self.load)
        try:
            self._exchange()
        except BaseException:
            self._rpc.close()
            raise
        self._thread = threading.Thread(target=self._run, name="plql sender", daemon=True)
        self._thread.start()

    def post(self, read_at: int, report: bytes) -> None:
        """Returns at once, unless the service has fallen behind."""
        if not self._admitted:
            self._await_room()
        self._new.append((read_at, report))
        self.posted += 1
        if len(self._new) == _BATCH and not self._admitted:
            self._wake.set()

    @contextmanager
    def all_or_none(self) -> Iterator[None]:
        """Wait or fail as `post` does, but on entering: within the block, `post` does neither.

        For a connection that one thread uses. Its reports leave in few calls, as each delays it.
        """
        self._await_room()
        self._admitted = True
        try:
            yield
        finally:
            self._admitted = False
            if len(self._new) >= _BATCH:
                self._wake.set()

    def move_load(self, old: int, new: int) -> None:
        """A vehicle is now served by another beam. The null beam counts nobody."""
        if old != NULL:
            self.load[old] -= 1
        if new != NULL:
            self.load[new] += 1
        if self.info.settings["network.sharing"] != "none":
            self._wake.set()

    def served(self) -> np.ndarray:
        """[beams] the vehicles of all connections."""
        others = self._load_counters.others(self._slot) if self._load_counters else self._others
        return self.load + others

    def close(self) -> None:
        """Returns once every report is in a checkpoint."""
        self._closing = True
        self._wake.set()
        self._thread.join(self._patience_s)
        self._abandoned = True
        if unsaved := self.posted - self._saved:
            raise PlqlError(f"{unsaved:,} reports may not have been saved: {self._failure()}")

    def _await_room(self) -> None:
        deadline = time.monotonic() + self._patience_s
        while self._error or self.posted - self._applied >= _MOST_UNAPPLIED:
            if self._error or time.monotonic() > deadline:
                raise self._failure()
            time.sleep(0.01)
        if self.posted - self._applied > max(2 * _BATCH, int(self.view.applied) // 4):
            time.sleep(0.001)  # a simulator that outruns the learning would explore on an old table

    def _failure(self) -> PlqlError:
        return self._error or Lost(f"the service has not answered for {self._patience_s:g} s")

    def _connect(self, key: ServiceKey, expected: ServiceInfo | None = None) -> None:
        rpc = RpcClient(self._key_file, key)
        try:
            info: ServiceInfo = pickle.loads(rpc.call("info"))
            if expected and _table_shape(info) != _table_shape(expected):
                raise InputError("another road or agent is being served from that folder now")
            self.view = ModelView(info.store, info.published, lambda: rpc.call("changes", -1))
            beams = len(info.coverage.beam_station)
            in_place = self.view.serial is None
            self._load_counters = LoadCounters(info.load_counters, beams) if in_place else None
        except BaseException:
            rpc.close()
            raise
        self._rpc = rpc
        self.info = info

    def _run(self) -> None:
        try:
            while not self._abandoned and not (self._closing and self._saved == self.posted):
                try:
                    self._turn()
                except Lost:
                    self._reconnect()
            self._rpc.call("leave", self._client)
        except PlqlError as error:
            self._error = error
        finally:
            self._rpc.close()

    def _turn(self) -> None:
        if not self._closing and (self._admitted or self.posted - self._applied < _BATCH):
            self._wake.wait(_HEARTBEAT_S)
        self._wake.clear()
        if self._closing and self._applied == self.posted:
            self._rpc.call("save")
        self._exchange()

    def _reconnect(self) -> None:
        self._rpc.close()
        while not self._abandoned and not (self._closing and self._saved == self.posted):
            try:
                return self._connect(protocol.read_key(self._key_file), self.info)
            except InputError:
                raise
            except (PlqlError, FileNotFoundError):
                time.sleep(0.5)

    def _exchange(self) -> None:
        size = self.info.report.itemsize
        if new := [self._new.popleft() for _ in range(len(self._new))]:
            if self._applied == self._saved + len(self._kept) // size:
                self._read_at = min(read_at for read_at, _ in new)
            self._kept += b"".join(report for _, report in new)
        start = (self._applied - self._saved) * size
        reports = ReportBatch(
            client=self._client,
            saved=self._saved,
            first=self._applied,
            transitions=bytes(self._kept[start : start + _MOST_IN_A_CALL * size]),
            read_at=self._read_at,
            vehicles=self.vehicles,
            serial=self.view.serial,
            load=self.load.tobytes(),
            odd_speeds=self.odd_speeds,
            plan_stamp=self._plan_stamp,
        )
        answer: ReportReply = self._rpc.call("report", reports)
        if answer.applied < self._saved:
            raise PlqlError("the service has gone back to before a checkpoint that it confirmed")
        self.view.take(answer.changes)
        self._slot = answer.slot
        self._others[:] = 0 if answer.others is None else answer.others
        if answer.plan:
            self._plan_stamp, self.plan = answer.plan
        self.epsilon = answer.epsilon
        saved = max(answer.saved, self._saved)
        del self._kept[: (saved - self._saved) * size]
        self._applied = answer.applied
        self._saved = saved
