"""The run on Ray: an actor for each fleet, and the eNodeB on the node that owns the table."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from plql.algorithm import shared_memory
from plql.algorithm.enodeb import ENodeBConfig, Snapshot
from plql.algorithm.fleet import FleetConfig, pushes_in_flight
from plql.algorithm.store import SharedStore
from plql.backends.actors import (
    ENodeBActor,
    VehicleActor,
    config_file,
    pickled,
    pickled_for_sharing,
)
from plql.backends.ray_session import ray_session, require_memory
from plql.backends.watchdog import STALL_S, Watchdog
from plql.errors import PlqlError
from plql.files import replacing

POLL_S = 0.1
_MAILBOX_LIMIT = 2**28  # bytes

ACTOR_OPTIONS: dict[str, Any] = {
    "num_cpus": 0,  # else actors would wait for ever in a cluster that has none free
    "memory": 2**20,  # Ray puts an actor that asks for nothing on a random node
    # Ray restarts a killed actor and repeats its calls; the eNodeB makes that harmless.
    "max_restarts": -1,
    "max_task_retries": -1,
    "enable_task_events": False,
}


def start_actor(cls: type, node: str, *args: Any, pinned: bool = False, **options: Any) -> Any:
    strategy = NodeAffinitySchedulingStrategy(node, soft=not pinned)
    actor: Any = ray.remote(cls).options(scheduling_strategy=strategy, **ACTOR_OPTIONS, **options)
    return actor.remote(*args)


def stop_actor(actor: Any) -> None:
    with suppress(Exception):  # the result is safe, and must be delivered
        ray.kill(actor)


def vehicle_nodes() -> list[str]:
    """The nodes that have CPUs, this one first."""
    here = ray.get_runtime_context().get_node_id()
    nodes = [n["NodeID"] for n in ray.nodes() if n["Alive"] and n["Resources"].get("CPU")]
    return sorted(nodes, key=lambda node: node != here) or [here]


def fetch(calls: list[Any], timeout_s: float = STALL_S) -> list[Any]:
    """The results of calls, with a failure put in plain words."""
    try:
        return ray.get(calls, timeout=timeout_s)
    except ray.exceptions.RayError as error:
        if ours := _our_error(error):
            raise ours from None
        raise PlqlError(f"a Ray actor failed: {reason_of(error)}") from error


def _our_error(error: Any) -> PlqlError | None:
    """What a task raised, or the task that it waited for, if that was plql's own doing."""
    while isinstance(error, ray.exceptions.RayTaskError):
        error = error.cause
    return type(error)(*error.args) if isinstance(error, PlqlError) else None


def reason_of(error: Exception) -> str:
    if ours := _our_error(error):
        return str(ours)
    reason = str(error).strip().splitlines()[-1]
    return reason + "; install plql on every node" * ("No module named" in reason)


class RayBackend:
    def __init__(
        self,
        fleet_config: FleetConfig,
        enodeb_config: ENodeBConfig,
        store: SharedStore,
        writers: int,
        mailbox: str | None,
    ) -> None:
        self.store, self._mailbox = store, mailbox
        fleets = fleet_config.traffic.fleets
        require_memory(fleets + writers, ray.cluster_resources().get("memory", float("inf")))
        here, nodes = ray.get_runtime_context().get_node_id(), vehicle_nodes()
        with replacing(config_file(store.address)) as file:
            file.write(pickled(enodeb_config))
        self._fleet_config = ray.put(pickled_for_sharing(fleet_config))
        self.enodebs = [
            start_actor(ENodeBActor, here, store.address, mailbox, pinned=True)
            for _ in range(writers)
        ]
        self.vehicles = [start_actor(VehicleActor, nodes[n % len(nodes)]) for n in range(fleets)]
        self.placement: dict[str, int] = {}

    def prepare(self) -> Iterator[None]:
        helping = self.vehicles[0].compile_optimum.remote(self._fleet_config)
        yield from self._wait([helping, *(enodeb.ready.remote() for enodeb in self.enodebs)])
        calls = [vehicle.ready.remote(*self._orders(n)) for n, vehicle in enumerate(self.vehicles)]
        yield from self._wait(calls)
        nodes, in_place = zip(*fetch(calls), strict=True)
        self.placement = {"nodes": len(set(nodes)), "table_copies": in_place.count(False)}

    def run(self) -> Iterator[None]:
        return self._wait(
            [
                vehicle.run.remote(*self._orders(n), n, self._mailbox)
                for n, vehicle in enumerate(self.vehicles)
            ]
        )

    def take_snapshots(self) -> list[Snapshot]:
        taken = fetch([enodeb.take_snapshots.remote() for enodeb in self.enodebs])
        return [each._replace(q=each.q.copy()) for snapshots in taken for each in snapshots]

    def _orders(self, fleet: int) -> tuple[Any, ...]:
        return self._fleet_config, self.store.address, self.enodebs[fleet % len(self.enodebs)]

    def _wait(self, calls: list[Any]) -> Iterator[None]:
        """Yield a few times a second until all calls have returned."""
        watchdog = Watchdog({"the eNodeB": self.enodebs, "a vehicle": self.vehicles})
        while calls:
            done, calls = ray.wait(calls, num_returns=len(calls), timeout=POLL_S)
            fetch(done)
            watchdog.check((len(calls), int(self.store.state["applied"])))
            yield


@contextmanager
def ray_backend(
    fleet_config: FleetConfig,
    enodeb_config: ENodeBConfig,
    store: SharedStore,
    writers: int,
    address: str | None,
) -> Iterator[RayBackend]:
    with ExitStack() as stack:
        batches = fleet_config.traffic.fleets * pushes_in_flight(fleet_config.traffic.fleets)
        mailbox, size = None, batches * fleet_config.batch * fleet_config.report.itemsize
        # With no room to spare for a mailbox, batches travel in their calls.
        if size <= min(_MAILBOX_LIMIT, shutil.disk_usage(store.address.lock).free / 2):
            mailbox, _ = stack.enter_context(shared_memory.create(size))
        stack.enter_context(ray_session(address))
        backend = RayBackend(fleet_config, enodeb_config, store, writers, mailbox)
        try:
            yield backend
        finally:
            store.close()
            for actor in backend.vehicles + backend.enodebs:
                stop_actor(actor)
