"""The run in one process: the same fleets and eNodeB, called in turn."""

import heapq
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, nullcontext

from plql.fleet.enodeb.enodeb import ENodeB, ENodeBConfig, Snapshot
from plql.fleet.enodeb.store import Store
from plql.fleet.vehicles.driving import Fleet, FleetConfig, compile_drive
from plql.methods.update_rules.agent import Defaults, State

_PUSHES_PER_FLEET = 32  # at least, so that vehicles see the table learn


class LocalRun:
    placement = {"nodes": 1, "table_copies": 0}

    def __init__(self, fleets: FleetConfig, enodeb: ENodeBConfig, store: Store) -> None:
        self.state = store.state
        self.enodeb = ENodeB(enodeb, store)
        self.fleets = [Fleet(fleets, self.enodeb.join(n)) for n in range(fleets.traffic.fleets)]

    def compile(self) -> None:
        """Compile or load the kernels of learning, so that the clock does not count that."""
        self.enodeb.ready()
        compile_drive(self.fleets[0].config, self.enodeb.model)

    def wait_until_ready(self) -> Iterator[None]:
        """Yield now and then until every vehicle is ready to drive."""
        yield

    def run(self) -> Iterator[None]:
        """Yield between batches until every transition is applied.

        The fleet that is furthest behind drives next, so a resumed run keeps the order.
        """
        turns = [self._turn(n) for n, fleet in enumerate(self.fleets) if fleet.driven < fleet.quota]
        heapq.heapify(turns)
        while turns:
            _, number = heapq.heappop(turns)
            fleet = self.fleets[number]
            self.enodeb.push(fleet.drive(self.enodeb.model, int(self.state["applied"])))
            if fleet.driven < fleet.quota:
                heapq.heappush(turns, self._turn(number))
            yield

    def take_snapshots(self) -> list[Snapshot]:
        return self.enodeb.take_snapshots()

    def close(self) -> None:
        if self.enodeb.log:
            self.enodeb.log.close()

    def _turn(self, number: int) -> tuple[float, int]:
        fleet = self.fleets[number]
        return fleet.driven / len(fleet.vehicles), number


class LocalBackend:
    def default_batch(self, transitions: int, fleets: int, beams: float, agent: Defaults) -> int:
        """`beams` are those of a zone, on average."""
        return min(max(transitions // (fleets * _PUSHES_PER_FLEET), 1), agent.max_batch)

    def least_per_fleet(self, vehicles: int, links: int) -> int:
        """How many vehicles a fleet should have at least, by default."""
        return 1

    def open_store(self, state: State, fleets: int) -> AbstractContextManager[Store]:
        """Where the state is kept. This refuses a run that does not fit the machine."""
        return nullcontext(Store(state))

    def start(
        self, fleets: FleetConfig, enodeb: ENodeBConfig, store: Store
    ) -> AbstractContextManager[LocalRun]:
        return closing(LocalRun(fleets, enodeb, store))
