"""The protocol between fleets and the eNodeB, and the shared store, without Ray."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from plql.app.api.inputs import load
from plql.fleet.backends.mailbox import next_batch
from plql.fleet.enodeb.enodeb import ENodeB
from plql.fleet.enodeb.store import SharedStore, Store
from plql.fleet.runs.experiment import Experiment
from plql.fleet.runs.training_loop import train_in_memory
from plql.fleet.vehicles.driving import Fleet


@pytest.fixture
def system():
    experiment = Experiment(*load({"run.learners": 2, "run.batch": 50}))
    with SharedStore.create(experiment.initial_state()) as store:
        enodeb = ENodeB(experiment.enodeb_config(None), store)
        yield store, enodeb, lambda: Fleet(experiment.fleet_config, enodeb.join(0))


def test_repeated_and_early_batches_are_not_applied(system):
    store, enodeb, join = system
    fleet = join()
    first, second = (fleet.drive(store.state["q"], 0).detached() for _ in range(2))
    receipts = [enodeb.push(batch).applied for batch in (second, first, first, second, first)]
    assert receipts == [0, 50, 50, 100, 100]
    assert store.state["visits"].sum() == 100


def test_a_replaced_fleets_late_batch_is_refused(system):
    store, enodeb, join = system
    old = join()
    enodeb.push(old.drive(store.state["q"], 0))
    stood, late = old.vehicles.copy(), old.drive(store.state["q"], 0)
    new = join()
    assert (new.driven, new.vehicles.tobytes()) == (50, stood.tobytes())
    assert enodeb.push(late)[:2] == (50, True)


def test_a_copy_follows_the_table_at_the_cost_of_its_changes(system):
    store, enodeb, join = system
    fleet, whole = join(), store.changes(-1)
    copy, serial = whole.values, whole.serial
    for _ in range(2 * len(copy) // 50):  # twice round the ring of changes
        changes = enodeb.push(fleet.drive(copy, 0), serial).changes
        assert len(changes.values) <= 50
        copy[changes.cells], serial = changes.values, changes.serial
    assert np.array_equal(copy, store.state["q"])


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
        batch = fleet.drive(state["q"], 0, fleet.buffer[: next_batch(left)])
        sizes.append(batch.end - batch.first)
    assert sizes == [100_000, 100_000, 37_856] + [16_384] * 16


def test_local_batches_are_all_alike():
    applied, run = [], {"run.learners": 1, "run.transitions": 500_000, "run.batch": 100_000}
    experiment = Experiment(*load(run | {"run.backend": "local"}))
    train_in_memory(experiment, lambda done, total: applied.append(done))
    assert np.diff(applied).tolist() == [100_000] * 5
