"""Runs inside a program that already has Ray. Every actor is a real process."""

import shutil

import numpy as np
import pytest
import ray
from helpers import SMALL, actors, stored, wait_until

import plql
from plql.runtime.ray_session import ray_session


@pytest.fixture(scope="module", autouse=True)
def running_ray():
    with ray_session(None):
        yield


def train(overrides=(), **options):
    quick = {"learners": 2, "transitions": 200_001, "audit": True, "out": "run"}
    summary = plql.run_training(overrides=SMALL | dict(overrides), **quick | options)
    assert summary["transitions"] == (quick | options)["transitions"]
    return summary, plql.audit_run("run")


def test_locked_writers_are_serializable_and_ray_is_left_running():
    summary, audit = train({"run.writer_processes": 2}, writers="locked", batch=200)
    assert audit["serializable"]
    assert summary["policies"]["learned"]["share_of_optimal"] > 0.8
    assert 0 < summary["staleness"]["median"] <= summary["staleness"]["max"]
    assert ray.is_initialized()
    wait_until(lambda: not actors("VehicleActor") + actors("ENodeBActor"))


def test_racing_writers_lose_updates():
    tiny = {"road.length_m": 10, "road.stations": 1, "run.writer_processes": 2}
    tiny |= {"agent.step_exponent": 0.6}  # a slow update leaves more room for a race
    for _ in range(6):  # a race is chance, above all on a busy machine
        shutil.rmtree("run", ignore_errors=True)
        _, audit = train(tiny, writers="racing", transitions=2_000_000, batch=500_000)
        if audit["lost_updates"]:
            break
    assert audit["exactly_once"]
    assert audit["lost_updates"] > 0
    assert not audit["serializable"]


@pytest.mark.parametrize(("learners", "per_actor"), [(1000, 500), ("all", 20)])
def test_several_vehicles_in_an_actor(learners, per_actor):
    _, audit = train({"run.vehicles_per_actor": per_actor}, learners=learners)
    assert audit["serializable"]
    assert np.all(stored("run", "vehicles")["transitions"] > 0)


def test_killed_vehicles_and_enodebs_lose_nothing():
    victims = ["VehicleActor", "ENodeBActor", "ENodeBActor"]
    killed_at = [0]

    def kill(done, total):
        if victims and killed_at[-1] + 20_000 < done < total and (found := actors(victims[-1])):
            found[0].kill()
            victims.pop()
            killed_at.append(done)

    summary, audit = train(transitions=800_000, batch=250, progress=kill)
    assert not victims
    assert summary["vehicle_restarts"] == 1
    assert audit["serializable"]


@pytest.mark.slow
def test_the_planner_survives_a_killed_enodeb():
    def kill(done, total):
        if not killed and 500 < done < total:
            killed.append(actors("ENodeBActor")[0].kill())

    killed = []
    summary, audit = train(agent="planner", transitions=10_000, batch=5, progress=kill)
    assert killed
    assert audit["serializable"]
    assert summary["policies"]["learned"]["share_of_optimal"] > 0.97
