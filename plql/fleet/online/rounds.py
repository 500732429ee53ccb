"""An on-line run in one process. The vehicles go in rounds, so it repeats bit for bit."""

from collections.abc import Iterator

from plql.fleet.enodeb.store import Store
from plql.fleet.online.online_enodeb import NONE, OnlineConfig, OnlineENodeB
from plql.fleet.online.online_vehicle import OnlineVehicle


class Rounds:
    """`LocalRun` documents the methods."""

    placement = {"nodes": 1, "table_copies": 0}

    def __init__(
        self, vehicle: OnlineVehicle, vehicles: int, config: OnlineConfig, store: Store
    ) -> None:
        self.vehicle = vehicle
        self.vehicles = vehicles
        self.score_parts = vehicle.score_parts
        self.enodeb = OnlineENodeB(config, store)

    def compile(self) -> None:
        self.enodeb.ready(self.vehicle.rehearse())

    def wait_until_ready(self) -> Iterator[None]:
        yield

    def run(self) -> Iterator[None]:
        """It yields only between two rounds' reports, so a checkpoint holds whole rounds."""
        enodeb = self.enodeb
        drives = [enodeb.join(vehicle) for vehicle in range(self.vehicles)]
        while drives := [drive for drive in drives if drive != NONE]:
            policy = self.vehicle.policy(enodeb.model)
            learned_from = int(enodeb.state["applied"])
            messages = []
            for drive in drives:
                messages.append(self.vehicle.drive(drive, policy, learned_from))
                yield
            drives = [enodeb.push(vehicle, message) for vehicle, message in enumerate(messages)]
        yield

    def close(self) -> None:
        if self.enodeb.log:
            self.enodeb.log.close()
