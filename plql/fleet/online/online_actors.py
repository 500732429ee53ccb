"""An on-line run on Ray. Each vehicle is an actor that waits for no other."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import cycle
from typing import Any

import numpy as np
import ray

from plql.core.interrupts import raise_if_stopped
from plql.fleet.backends.actors import (
    config_and_store,
    pickled_for_sharing,
    unpickled_shared,
    write_config,
)
from plql.fleet.backends.ray_run import POLL_S, Actors, fetch
from plql.fleet.backends.ray_session import ray_session
from plql.fleet.enodeb.store import SharedStore, StoreAddress
from plql.fleet.online.online_enodeb import (
    NONE,
    OnlineConfig,
    OnlineENodeB,
    model_in,
    model_snapshot,
)
from plql.fleet.online.online_vehicle import OnlineVehicle
from plql.scoring.online.online_references import History, Part


class OnlineENodeBActor(OnlineENodeB):
    def __init__(self, address: StoreAddress) -> None:
        super().__init__(*config_and_store(address))


class OnlineVehicleActor:
    """It holds nothing between calls, so Ray can repeat a call on a replacement."""

    def ready(self, shared: list[Any], address: StoreAddress) -> tuple[str, bool]:
        unpickled_shared(shared).rehearse()
        return ray.get_runtime_context().get_node_id(), _store_here(address) is not None

    def run(self, shared: list[Any], address: StoreAddress, enodeb: Any, number: int) -> None:
        """Take a drive and the newest model, drive, report; until no drive is left."""
        vehicle: OnlineVehicle = unpickled_shared(shared)
        store = _store_here(address)
        drive = ray.get(enodeb.join.remote(number))
        while drive != NONE:
            newest = model_snapshot(store) if store else ray.get(enodeb.snapshot.remote())
            # Copies, since Ray's arrays are read-only, for which numba would compile again.
            model = model_in({name: each.values.copy() for name, each in newest.arrays.items()})
            message = vehicle.drive(drive, vehicle.policy(model), newest.applied)
            drive = ray.get(enodeb.push.remote(number, message))

    def score(self, shared: list[Any], part: Part, history: History) -> np.ndarray:
        (held,) = unpickled_shared(shared).score_parts([part], history)
        return held


def _store_here(address: StoreAddress) -> SharedStore | None:
    """None on another machine than the eNodeB's."""
    try:
        return SharedStore(address)
    except (FileNotFoundError, PermissionError):
        return None


class OnlineRayRun(Actors):
    """`LocalRun` documents the methods."""

    def __init__(self, vehicle: OnlineVehicle, vehicles: int, store: SharedStore) -> None:
        enodebs = [(OnlineENodeBActor, store.address)]
        super().__init__(store, enodebs, [OnlineVehicleActor] * vehicles)
        self._vehicle = vehicle
        self._shared = ray.put(pickled_for_sharing(vehicle))

    def compile(self) -> None:
        """The vehicles find their kernels in this process's cache."""
        self._enodebs_ready = [self.enodebs[0].ready.remote(self._vehicle.rehearse())]
        self._vehicles_ready = [
            actor.ready.remote(self._shared, self.store.address) for actor in self.vehicles
        ]

    def run(self) -> Iterator[None]:
        calls = [
            actor.run.remote(self._shared, self.store.address, self.enodebs[0], number)
            for number, actor in enumerate(self.vehicles)
        ]
        yield from self._wait(calls)

    def score_parts(self, parts: list[Part], history: History) -> Iterator[np.ndarray]:
        """The vehicles begin at once. Each result is waited for when it is asked for."""
        calls = [
            actor.score.options(max_task_retries=2).remote(self._shared, part, history)
            for part, actor in zip(parts, cycle(self.vehicles), strict=False)
        ]
        return map(_result_of, calls)


def _result_of(call: Any) -> np.ndarray:
    """It may take any time, and shows no progress, so no watchdog waits for it."""
    while not ray.wait([call], timeout=POLL_S)[0]:
        raise_if_stopped()
    return fetch([call])[0]


@contextmanager
def online_ray_run(
    vehicle: OnlineVehicle,
    vehicles: int,
    config: OnlineConfig,
    store: SharedStore,
    address: str | None,
) -> Iterator[OnlineRayRun]:
    with ray_session(address):
        write_config(store.address, config)
        with closing(OnlineRayRun(vehicle, vehicles, store)) as run:
            yield run
