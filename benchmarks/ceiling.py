"""The most that one eNodeB actor takes, when batches that were driven beforehand flood it."""

import time
from collections.abc import Iterator

import ray
from harness import Figures, benchmark

from plql.app.api.inputs import load
from plql.fleet.backends.actors import ENodeBActor, write_config
from plql.fleet.backends.ray_run import start_actor
from plql.fleet.backends.ray_session import ray_session
from plql.fleet.enodeb.enodeb import ENodeBConfig
from plql.fleet.enodeb.store import SharedStore
from plql.fleet.runs.experiment import Experiment
from plql.fleet.vehicles.driving import Fleet

EPOCHS_PER_S = 7 / 5  # of a vehicle at 7 m/s, in zones of 5 m
CALLS = {1: 3000, 200: 3000, 3000: 1500, 30_000: 300}  # by batch


def flood(batch: int, calls: int) -> float:
    """Calls a second. Batches travel inside their calls, as from another machine."""
    values = {"run.learners": 1, "run.batch": batch, "run.transitions": 10**9}
    experiment = Experiment(*load(values))
    with SharedStore.create(experiment.initial_state()) as store:
        write_config(store.address, ENodeBConfig(experiment.agent, [], experiment.task.report))
        enodeb = start_actor(ENodeBActor, ray.get_runtime_context().get_node_id(), store.address)
        ray.get(enodeb.ready.remote())
        fleet = Fleet(experiment.fleet_config, ray.get(enodeb.join.remote(0)))
        batches = [fleet.drive(store.state["q"], 0).detached() for _ in range(calls)]
        started = time.perf_counter()
        ray.get([enodeb.push.remote(each) for each in batches])
        elapsed_s = time.perf_counter() - started
        assert store.state["applied"] == batch * calls
        ray.kill(enodeb)
    return calls / elapsed_s


def measure(repeat: int) -> Iterator[tuple[str, Figures]]:
    for batch, calls in CALLS.items():
        per_s = flood(batch, calls)
        yield (
            f"batch {batch:,}",
            {
                "calls/s": per_s,
                "thousand updates/s": per_s * batch / 1e3,
                "thousand vehicles at 7 m/s": per_s * batch / EPOCHS_PER_S / 1e3,
            },
        )


if __name__ == "__main__":
    with ray_session(None):
        benchmark(__doc__, measure)
