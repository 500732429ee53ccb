"""The run in one process: the same fleets and eNodeB, called in turn."""

import heapq
from collections.abc import Iterator

from plql.algorithm.enodeb import ENodeB, ENodeBConfig, Snapshot
from plql.algorithm.fleet import Fleet, FleetConfig
from plql.algorithm.store import Store


class LocalBackend:
    def __init__(
        self, fleet_config: FleetConfig, enodeb_config: ENodeBConfig, store: Store
    ) -> None:
        self.state, self.enodeb = store.state, ENodeB(enodeb_config, store)
        fleets = range(fleet_config.traffic.fleets)
        self.fleets = [Fleet(fleet_config, self.enodeb.join(fleet)) for fleet in fleets]
        self.placement = {"nodes": 1, "table_copies": 0}

    def prepare(self) -> Iterator[None]:
        yield

    def run(self) -> Iterator[None]:
        """The fleet that is furthest behind drives next, so a resumed run keeps the order."""
        turns = [self._turn(n) for n, fleet in enumerate(self.fleets) if fleet.driven < fleet.quota]
        heapq.heapify(turns)
        while turns:
            _, number = heapq.heappop(turns)
            fleet = self.fleets[number]
            self.enodeb.push(fleet.drive(self.state["q"], int(self.state["applied"])))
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
