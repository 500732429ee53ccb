"""A connection's thread: it sends reports until they are saved, and keeps its model current."""

import pickle
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from plql.core.errors import InputError, PlqlError
from plql.fleet.vehicles.model_view import ModelView
from plql.road.radio_map import NULL
from plql.service import protocol
from plql.service.load_counters import LoadCounters
from plql.service.protocol import ReportBatch, ReportReply, ServiceInfo, ServiceKey
from plql.service.vehicles.outbox import Outbox
from plql.service.vehicles.rpc import Lost, RpcClient

# In records:
_BATCH = 200  # are worth a call at once
_MOST_IN_A_CALL = 20_000  # and two for each beam, so that the longest report of a trip fits
_MOST_UNAPPLIED = 200_000
_HEARTBEAT_S = 0.2  # with fewer than a batch, a call is made this often
_MOMENT_S = 2.0  # the longest wait for what is not essential


def _meaning(info: ServiceInfo) -> list[object]:
    """All that says what a report and a model mean."""
    if not info.on_map:
        return [info.with_all_beams.frame, info.report]
    arrays = [np.asarray(part).tobytes() for part in (*info.on_map.coverage, *info.on_map.layout)]
    return [info.radio_map.link_names(), info.report, *arrays]


class ReportSender:
    def __init__(self, key_file: Path, patience_s: float, outbox_file: Path | None = None) -> None:
        self._key_file = key_file
        self._patience_s = patience_s
        self.vehicles = 0
        self.odd_speeds = 0
        self.published: Any = None  # what the latest `Published` holds
        self.between_calls: Callable[[], None] = lambda: None  # its thread calls this
        self.is_admitted = False  # see `all_or_none`
        self._stamp = 0
        self._slot = 0
        self._passed_over = 0
        self._error: PlqlError | None = None
        self._wake = threading.Event()
        self._answered = threading.Condition()
        self._is_waiting = False
        self._is_away = False
        self._closing = False
        self._abandoned = False
        deadline = time.monotonic() + patience_s
        while True:
            try:
                self._begin(protocol.await_key(key_file, patience_s, launching=True), outbox_file)
                break
            except Lost:  # its process, or the eNodeB's, may have been killed just now
                if time.monotonic() > deadline:
                    raise
        self._thread = threading.Thread(target=self._run, name="plql sender", daemon=True)
        self._thread.start()

    @property
    def posted(self) -> int:
        return self._outbox.posted

    def post(self, read_at: int, report: bytes) -> None:
        """Send a transition. Returns at once, unless the service has fallen behind."""
        if not self.is_admitted:
            self.await_room()
            if self._backlog > max(2 * _BATCH, int(self.view.applied) // 4):
                time.sleep(0.001)  # or a fast simulator would explore on an old table
        if not self._backlog:
            self._read_at = read_at
        self.add(report)

    def add(self, records: bytes) -> None:
        """Send them, and never wait."""
        if self._must_deliver or self._backlog < _MOST_UNAPPLIED:
            self._outbox.add(records)
        if self._backlog >= _BATCH and not self.is_admitted and not self._wake.is_set():
            self._wake.set()

    def await_room(self) -> None:
        """Wait while the service is far behind. Raises if it stays so."""
        deadline = time.monotonic() + self._patience_s
        while (self._error or self._backlog >= _MOST_UNAPPLIED) and self._must_deliver:
            if self._error or time.monotonic() > deadline:
                raise self._failure()
            time.sleep(0.01)

    def await_learning(self, records: int) -> None:
        """Wait, for a moment at most, until `published` holds that many of its records."""
        with self._answered:
            if self._learned < records and not self.info.frozen:
                self._is_waiting = True
                self._wake.set()
                self._answered.wait_for(
                    lambda: self._learned >= records or self._is_away, _MOMENT_S
                )
                self._is_waiting = False

    @contextmanager
    def all_or_none(self) -> Iterator[None]:
        """Wait or fail as `post` does, but on entering: within the block, `post` does neither.

        For a connection that one thread uses. Its reports leave in few calls, as each delays it.
        """
        self.await_room()
        self.is_admitted = True
        try:
            yield
        finally:
            self.is_admitted = False
            if self._backlog >= _BATCH:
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
        self._thread.join(self._patience_s if self._must_deliver else _MOMENT_S)
        self._abandoned = True
        self._outbox.close()
        if not self._is_done and self._must_deliver:
            raise PlqlError(f"its last reports may not have been saved: {self._failure()}")

    @property
    def _must_deliver(self) -> bool:
        """A frozen service that takes power only counts reports, so no vehicle waits for it."""
        return self.info.on_map is not None or not self.info.frozen

    @property
    def _backlog(self) -> int:
        return self._outbox.posted - self._applied

    @property
    def _is_done(self) -> bool:
        return self._closing and self._outbox.saved == self._outbox.posted

    def _failure(self) -> PlqlError:
        return self._error or Lost(f"the service has not answered for {self._patience_s:g} s")

    def _begin(self, key: ServiceKey, outbox_file: Path | None) -> None:
        """Connect, and make the first call."""
        self._connect(key)
        self._read_at = int(self.view.applied)  # about that of the oldest unapplied record
        # This connection's vehicles that each beam is serving, and the others' as last told.
        self.load = np.zeros(len(self.info.radio_map.beam_names), np.int32)
        self._others = np.zeros_like(self.load)
        with ExitStack() as if_it_fails:
            if_it_fails.callback(self._rpc.close)
            self._outbox = Outbox(self.info.report.itemsize, outbox_file)
            if_it_fails.callback(self._outbox.close)
            self._applied = self._outbox.saved
            self._learned = 0  # its records that `published` is known to hold
            self._exchange(is_waiting=True)
            if_it_fails.pop_all()

    def _connect(self, key: ServiceKey, expected: ServiceInfo | None = None) -> None:
        rpc = RpcClient(self._key_file, key)
        try:
            info, store, counters = pickle.loads(rpc.call("info"))
            if expected and _meaning(info) != _meaning(expected):
                raise InputError("another road or agent is being served from that folder now")
            names = info.on_map.published if info.on_map else ()
            self.view = ModelView(store, names, lambda: rpc.call("changes", -1))
            beams = len(info.radio_map.beam_names)
            in_place = self.view.serial is None
            self._load_counters = LoadCounters(counters, beams) if in_place else None
        except BaseException:
            rpc.close()
            raise
        self._rpc = rpc
        self.info: ServiceInfo = info

    def _run(self) -> None:
        try:
            while not (self._abandoned or self._is_done):
                try:
                    self._turn()
                except Lost:
                    self._reconnect()
            if self._is_done:
                self._outbox.close()  # first: once it has left, its file would be applied anew
                self._rpc.call("leave", self._outbox.client)
        except PlqlError as error:
            self._error = error
        finally:
            self._rpc.close()

    def _turn(self) -> None:
        is_due = self._backlog >= _BATCH and (self._is_waiting or not self.is_admitted)
        if not (is_due or self._closing):
            self._wake.wait(_HEARTBEAT_S)
        self._wake.clear()
        self.between_calls()
        if self._closing and not self._backlog:
            self._rpc.call("save")
        self._exchange(self._is_waiting)

    def _reconnect(self) -> None:
        self._rpc.close()
        with self._answered:
            self._is_away = True
            self._answered.notify_all()
        while not (self._abandoned or self._is_done):
            try:
                return self._connect(protocol.read_key(self._key_file), self.info)
            except InputError:
                raise
            except (PlqlError, FileNotFoundError):
                time.sleep(0.5)

    def _exchange(self, is_waiting: bool) -> None:
        outbox = self._outbox
        read_next_at = int(self.view.applied)
        posted = outbox.posted
        reports = ReportBatch(
            client=outbox.client,
            saved=outbox.saved,
            passed_over=self._passed_over,
            first=self._applied,
            records=outbox.records(self._applied, _MOST_IN_A_CALL + 2 * len(self.load)),
            read_at=self._read_at,
            vehicles=self.vehicles,
            serial=self.view.serial,
            load=self.load.tobytes(),
            odd_speeds=self.odd_speeds,
            stamp=self._stamp,
            is_waiting=is_waiting,
        )
        answer: ReportReply = self._rpc.call("report", reports)
        if answer.applied < outbox.saved:
            raise PlqlError("the service has gone back to before a checkpoint that it confirmed")
        self.view.take(answer.changes)
        self._slot = answer.slot
        self._others[:] = 0 if answer.others is None else answer.others
        self.epsilon = answer.epsilon
        if answer.published:
            self._stamp = answer.published.stamp
            self.published = pickle.loads(answer.published.pickled)
        if self.info.frozen:
            self._passed_over = answer.applied
        # After a loss of power, a checkpoint may hold more than the outbox's file did.
        outbox.mark_saved(answer.applied if answer.applied > outbox.posted else answer.saved)
        if answer.applied >= posted:
            self._read_at = read_next_at
        with self._answered:
            self._applied = answer.applied
            self._learned = answer.applied if is_waiting else self._learned
            self._is_away = False
            self._answered.notify_all()
