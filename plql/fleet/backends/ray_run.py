"""The run on Ray: an actor for each fleet, and the eNodeB on the node that owns the table."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from plql.core.errors import PlqlError
from plql.fleet.backends.actors import ENodeBActor, VehicleActor, pickled_for_sharing, write_config
from plql.fleet.backends.mailbox import mailbox_slots
from plql.fleet.backends.ray_session import ray_session, require_memory
from plql.fleet.backends.watchdog import STALL_S, Watchdog
from plql.fleet.enodeb import shared_memory
from plql.fleet.enodeb.enodeb import ENodeBConfig, Snapshot
from plql.fleet.enodeb.store import SharedStore
from plql.fleet.vehicles.driving import FleetConfig, compile_drive

POLL_S = 0.1
_MAX_MAILBOX_BYTES = 2**28

ACTOR_OPTIONS: dict[str, Any] = {
    "num_cpus": 0,  # else actors would wait for ever in a cluster that has none free
    "memory": 2**20,  # Ray puts an actor that asks for nothing on a random node
    # Ray restarts a killed actor and repeats its calls; the eNodeB makes that harmless.
    "max_restarts": -1,
    "max_task_retries": -1,
    "enable_task_events": False,
}


def start_actor(cls: type, node: str, *args: Any, pinned: bool = False, **options: Any) -> Any:
    """Start an actor on `node`. Unless it is `pinned`, Ray may fall back on another node."""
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
    """Why a call failed, without Ray's traceback."""
    if ours := _our_error(error):
        return str(ours)
    reason = str(error).strip().splitlines()[-1]
    return f"{reason}; install plql on every node" if "No module named" in reason else reason


class Actors:
    """A run's eNodeBs, on the node that has the store, and its vehicles, spread over all nodes."""

    def __init__(
        self, store: SharedStore, enodebs: Sequence[tuple[Any, ...]], vehicles: Sequence[type]
    ) -> None:
        """Each of `enodebs` is a class and its arguments."""
        self.store = store
        memory = ray.cluster_resources().get("memory", float("inf"))
        require_memory(len(enodebs) + len(vehicles), memory)
        here = ray.get_runtime_context().get_node_id()
        nodes = vehicle_nodes()
        self.enodebs = [start_actor(cls, here, *args, pinned=True) for cls, *args in enodebs]
        self.vehicles = [start_actor(cls, nodes[n % len(nodes)]) for n, cls in enumerate(vehicles)]
        self.placement: dict[str, int] = {}
        # Calls. A vehicle's returns its node, and whether it reads the model in place.
        self._enodebs_ready: list[Any] = []
        self._vehicles_ready: list[Any] = []

    def wait_until_ready(self) -> Iterator[None]:
        yield from self._wait(self._enodebs_ready + self._vehicles_ready)
        nodes, reads_in_place = zip(*fetch(self._vehicles_ready), strict=True)
        self.placement = {"nodes": len(set(nodes)), "table_copies": reads_in_place.count(False)}

    def close(self) -> None:
        self.store.close()
        for actor in self.vehicles + self.enodebs:
            stop_actor(actor)

    def _wait(self, calls: list[Any]) -> Iterator[None]:
        """Yield a few times a second until all calls have returned."""
        watchdog = Watchdog({"the eNodeB": self.enodebs, "a vehicle": self.vehicles})
        while calls:
            done, calls = ray.wait(calls, num_returns=len(calls), timeout=POLL_S)
            fetch(done)
            watchdog.check((len(calls), int(self.store.state["applied"])))
            yield


class RayRun(Actors):
    """The actors that learn a table. `LocalRun` documents the methods."""

    def __init__(
        self, config: FleetConfig, store: SharedStore, writers: int, mailbox: str | None
    ) -> None:
        enodebs = [(ENodeBActor, store.address, mailbox)] * writers
        super().__init__(store, enodebs, [VehicleActor] * config.traffic.fleets)
        self.config = config
        self._mailbox = mailbox
        self._shared_config = ray.put(pickled_for_sharing(config))

    def compile(self) -> None:
        """The eNodeB compiles the update. Vehicles find their kernel in this process's cache."""
        self._enodebs_ready = [enodeb.ready.remote() for enodeb in self.enodebs]
        compile_drive(self.config, self.store.state)
        self._vehicles_ready = [
            actor.ready.remote(self._shared_config, self.store.address, self._enodeb_of(fleet))
            for fleet, actor in enumerate(self.vehicles)
        ]

    def run(self) -> Iterator[None]:
        calls = [
            actor.run.remote(
                self._shared_config,
                self.store.address,
                self._enodeb_of(fleet),
                fleet,
                self._mailbox,
            )
            for fleet, actor in enumerate(self.vehicles)
        ]
        yield from self._wait(calls)

    def take_snapshots(self) -> list[Snapshot]:
        taken = fetch([enodeb.take_snapshots.remote() for enodeb in self.enodebs])
        return [each._replace(q=each.q.copy()) for snapshots in taken for each in snapshots]

    def _enodeb_of(self, fleet: int) -> Any:
        return self.enodebs[fleet % len(self.enodebs)]


@contextmanager
def ray_run(
    fleets: FleetConfig, enodeb: ENodeBConfig, store: SharedStore, writers: int, address: str | None
) -> Iterator[RayRun]:
    with ExitStack() as stack:
        mailbox = None
        size = mailbox_slots(fleets)[-1].stop
        # With no room to spare for a mailbox, batches travel in their calls.
        if size <= min(_MAX_MAILBOX_BYTES, shutil.disk_usage(store.address.lock).free / 2):
            mailbox, _ = stack.enter_context(shared_memory.create(size))
        stack.enter_context(ray_session(address))
        write_config(store.address, enodeb)
        with closing(RayRun(fleets, store, writers, mailbox)) as run:
            yield run
