import os
import signal
from pathlib import Path

import numpy as np
import pytest
from helpers import SMALL, SMALL_FLAGS, isolated, plql_cli, stored

import plql


def train(out, **options):
    quick = {"backend": "local", "transitions": 30_000, "overrides": SMALL, "audit": True}
    return plql.run_training(out=out, **quick | options)


def signal_at(count, number=signal.SIGINT):
    return lambda done, total: done >= count and os.kill(os.getpid(), number)


@pytest.mark.parametrize(("learners", "number"), [(7, signal.SIGINT), ("all", signal.SIGTERM)])
def test_an_interrupted_and_resumed_run_equals_an_unbroken_one(learners, number):
    train("whole", learners=learners)
    with pytest.raises(KeyboardInterrupt, match="--resume broken"):
        train("broken", learners=learners, progress=signal_at(11_111, number))
    assert 11_111 <= stored("broken", "applied") < 12_000
    assert plql.audit_run("broken")["serializable"]
    plql.run_training(resume="broken")
    for name in ("q", "visits", "vehicles", "curve"):
        assert stored("whole", name).tobytes() == stored("broken", name).tobytes()
    assert Path("whole/updates.log").read_bytes() == Path("broken/updates.log").read_bytes()


def test_a_finished_run_is_extended_and_epsilon_stays_down():
    train("run")
    assert plql.run_training(resume="run", transitions=50_000)["transitions"] == 50_000
    assert stored("run", "visits").sum() == 50_000
    assert "epsilon_transitions = 24000" in Path("run/settings.toml").read_text()
    assert plql.audit_run("run")["serializable"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"seed": 5}, "run.seed"), ({"transitions": 10}, "already past"), ({"out": "x"}, "--out")],
)
def test_a_resume_that_makes_no_sense_changes_nothing(options, cause):
    train("run")
    before = {path: path.read_bytes() for path in Path("run").iterdir()}
    with pytest.raises(plql.InputError, match=cause):
        plql.run_training(resume="run", **options)
    assert before == {path: path.read_bytes() for path in Path("run").iterdir()}


def test_a_second_run_on_the_same_folder_is_refused():
    def intrude(done, total):
        if done == total:
            with pytest.raises(plql.InputError, match="in use"):
                plql.run_training(resume="run")
            refused.append(done)

    refused = []
    train("run", progress=intrude)
    assert refused


def test_damaged_and_newer_checkpoints():
    train("run")
    path = Path("run/checkpoint.npz")
    whole, arrays = path.read_bytes(), dict(np.load(path))
    middle = whole.index(stored("run").tobytes())
    for damaged in (b"", whole[:-100], whole[:middle] + b"\xff" + whole[middle + 1 :]):
        path.write_bytes(damaged)
        with pytest.raises(plql.InputError, match="damaged"):
            plql.run_training(resume="run")
        assert path.read_bytes() == damaged
    np.savez(path, **arrays | {"version": 99})
    with pytest.raises(plql.InputError, match=r"format 99.*upgrade"):
        plql.evaluate_run("run")


def test_edited_settings_are_noticed():
    train("run")
    path = Path("run/settings.toml")
    path.write_text(path.read_text().replace("spread_mps = 1", "spread_mps = 2"))
    with pytest.raises(plql.InputError, match="does not fit"):
        plql.evaluate_run("run")


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["local", pytest.param("ray", marks=pytest.mark.slow)])
def test_a_full_disk_leaves_the_last_checkpoint_whole(backend):
    train("run", learners=2)
    Path("disk").mkdir()
    small_disk = isolated("-m", setup="mount -t tmpfs -o size=3m none disk && cp -r run disk")
    then_copy = ["sh", "-c", '"$@"; code=$?; cp -r disk/run after; exit $code', "sh"]
    flags = ["--resume", "disk/run", "--transitions", 10**6, "--backend", backend]
    done = plql_cli("train", *flags, prefix=small_disk + then_copy)
    assert done.returncode == 1
    assert "No space left" in done.stderr
    assert "Traceback" not in done.stderr
    assert plql.audit_run("after")["serializable"]
    assert plql.run_training(resume="after", backend="local")["transitions"] == 10**6


def test_a_small_dev_shm_gets_a_message():
    done = plql_cli(
        "train", prefix=isolated("-m", setup="mount -t tmpfs -o size=64k none /dev/shm")
    )
    assert done.returncode == 1
    assert "--shm-size" in done.stderr
    assert not Path("runs").exists()


def test_more_learners_than_memory_allows():
    done = plql_cli("train", "--learners", 60_000, *SMALL_FLAGS)
    assert done.returncode == 2
    assert "run.vehicles_per_actor" in done.stderr
