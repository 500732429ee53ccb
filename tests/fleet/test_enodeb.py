"""The protocol between fleets and the eNodeB, and the shared store, without Ray."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import two_lanes, write_drives

from plql.app.api.inputs import load
from plql.fleet.backends.mailbox import next_batch
from plql.fleet.enodeb.enodeb import ENodeB
from plql.fleet.enodeb.store import SharedStore, Store
from plql.fleet.runs.experiment import Experiment
from plql.fleet.runs.training_loop import train_in_memory
from plql.fleet.vehicles.driving import Fleet
from plql.fleet.vehicles.model_view import ModelView
from plql.methods.update_rules.q_learning import QLearning


@pytest.fixture
def system():
    experiment = Experiment(*load({"run.learners": 2, "run.batch": 50}))
    with SharedStore.create(experiment.initial_state()) as store:
        enodeb = ENodeB(experiment.enodeb_config(None), store)
        yield store, enodeb, lambda: Fleet(experiment.fleet_config, enodeb.join(0))


def test_repeated_and_early_batches_are_not_applied(system):
    store, enodeb, join = system
    fleet = join()
    first, second = (fleet.drive(store.state, 0).detached() for _ in range(2))
    receipts = [enodeb.push(batch).applied for batch in (second, first, first, second, first)]
    assert receipts == [0, 50, 50, 100, 100]
    assert store.state["visits"].sum() == 100


def test_a_replaced_fleets_late_batch_is_refused(system):
    store, enodeb, join = system
    old = join()
    enodeb.push(old.drive(store.state, 0))
    stood, late = old.vehicles.copy(), old.drive(store.state, 0)
    new = join()
    assert (new.driven, new.vehicles.tobytes()) == (50, stood.tobytes())
    assert enodeb.push(late)[:2] == (50, True)


def copy_of(store, enodeb):
    """The view of a vehicle on another node, which cannot open the segment."""
    elsewhere = store.address._replace(segment="plql-absent")
    return ModelView(elsewhere, enodeb.model, lambda: enodeb.changes(-1))


def test_a_copy_follows_the_table_at_the_cost_of_its_changes(system):
    store, enodeb, join = system
    fleet, view = join(), copy_of(store, enodeb)
    for _ in range(2 * len(view.model["q"]) // 50):  # twice round the ring of changes
        changes = enodeb.push(fleet.drive(view.model, 0), view.serial).changes
        assert len(changes.arrays["q"].values) <= 50
        view.take(changes)
    assert np.array_equal(view.model["q"], store.state["q"])


def test_every_array_that_an_agent_publishes_reaches_the_vehicles(monkeypatch):
    names = "q", "visits", "charge_gbps"
    monkeypatch.setattr(QLearning, "published", names)
    experiment = Experiment(*load({"agent.name": "zoned", "run.learners": 1, "run.batch": 50}))
    with SharedStore.create(experiment.initial_state()) as store:
        enodeb = ENodeB(experiment.enodeb_config(None), store)
        fleet = Fleet(experiment.fleet_config, enodeb.join(0))
        first = store.copy()
        copy, in_place = copy_of(store, enodeb), ModelView(store.address, names, None)
        for _ in range(3):
            copy.take(enodeb.push(fleet.drive(copy.model, 0), copy.serial).changes)
        for view in (copy, in_place):
            assert (tuple(view.model), view.applied) == (names, 150)
            for name in names:
                assert np.array_equal(view.model[name], store.state[name])
                assert not np.array_equal(view.model[name], first[name])


def test_a_surveys_update_copies_only_the_examples_that_it_wrote():
    log = write_drives("a.csv", two_lanes(6, seed=0))
    values = {"log.file": str(log), "log.replay": True, "network.probes": "all"}
    run = {"agent.name": "planner", "run.learners": 1, "run.batch": 10}
    experiment = Experiment(*load(values | run))
    with SharedStore.create(experiment.initial_state()) as store:
        enodeb = ENodeB(experiment.enodeb_config(None), store)
        fleet = Fleet(experiment.fleet_config, enodeb.join(0))
        store.state["example_place"][-1] = 123  # a drive's last sample is no example
        for _ in range(5):
            enodeb.push(fleet.drive(enodeb.model, 0))
        assert (store.committed["example_sample"] >= 0).sum() > 20
        assert not store.committed["example_place"][-1].any()
        store.state["example_place"][-1] = 0
        for name, array in store.state.items():
            assert array.tobytes() == store.committed[name].tobytes(), name


KILLED_WRITER = """
import os, pickle, sys
from plql.fleet.enodeb.store import SharedStore, Store
store = SharedStore(pickle.load(open("address", "rb")))
die = lambda *_: os.kill(os.getpid(), 9)
store._commit = die
with store.transaction():
    store.state["q"][7] = store.state["applied"][()] = 123
    store.touch([7])
    if sys.argv[1] == "applying":
        die()
"""


@pytest.mark.parametrize(("phase", "left"), [("applying", 0), ("committing", 123)])
def test_a_writer_killed_mid_transaction_leaves_all_or_nothing(system, phase, left):
    store, _, _ = system
    Path("address").write_bytes(pickle.dumps(store.address))
    assert subprocess.run([sys.executable, "-c", KILLED_WRITER, phase]).returncode == -9
    assert store.state["q"][7] == 123
    for _ in range(2):  # the second time from the other copy
        state = store.copy()
        assert (state["q"][7], state["applied"]) == (left, left)
        with pytest.raises(ZeroDivisionError), store.transaction():
            store.state["q"][7] = 1 / 0


def test_on_ray_a_fleets_last_batches_are_small():
    experiment = Experiment(
        *load({"run.learners": 1, "run.transitions": 500_000, "run.batch": 100_000})
    )
    state = experiment.initial_state()
    fleet = Fleet(
        experiment.fleet_config, ENodeB(experiment.enodeb_config(None), Store(state)).join(0)
    )
    sizes = []
    while left := fleet.quota - fleet.driven:
        batch = fleet.drive(state, 0, fleet.buffer[: next_batch(left)])
        sizes.append(batch.end - batch.first)
    assert sizes == [100_000, 100_000, 37_856] + [16_384] * 16


def test_local_batches_are_all_alike():
    applied, run = [], {"run.learners": 1, "run.transitions": 500_000, "run.batch": 100_000}
    experiment = Experiment(*load(run | {"run.backend": "local"}))
    train_in_memory(experiment, lambda done, total: applied.append(done))
    assert np.diff(applied).tolist() == [100_000] * 5
