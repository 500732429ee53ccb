"""Runs inside a program that already has Ray. Every actor is a real process."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import ray
from helpers import ROOT, SMALL, actors, stored, wait_until

import plql

pytestmark = pytest.mark.usefixtures("running_ray")


def train(overrides=(), **options):
    quick = {"learners": 2, "transitions": 200_001, "audit": True, "out": "run"}
    summary = plql.run_training(overrides=SMALL | dict(overrides), **quick | options)
    assert summary["transitions"] == (quick | options)["transitions"]
    return summary, plql.audit_run("run")


@pytest.mark.slow
def test_locked_writers_are_serializable_and_ray_is_left_running():
    summary, audit = train({"run.writer_processes": 2}, writers="locked", batch=200)
    assert audit["serializable"]
    assert summary["policies"]["learned"]["share_of_optimal"] > 0.8
    assert 0 < summary["staleness"]["median"] <= summary["staleness"]["max"]
    assert ray.is_initialized()
    wait_until(lambda: not actors("VehicleActor") + actors("ENodeBActor"))


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize(("learners", "per_actor"), [(1000, 500), ("all", 20)])
def test_several_vehicles_in_an_actor(learners, per_actor):
    _, audit = train({"run.vehicles_per_actor": per_actor}, learners=learners)
    assert audit["serializable"]
    assert np.all(stored("run", "vehicles")["transitions"] > 0)


@pytest.mark.slow
@pytest.mark.parametrize("learners", [2, 5])  # with two pushes in flight each, and with one
def test_killed_vehicles_and_enodebs_lose_nothing(learners):
    victims = ["VehicleActor", "ENodeBActor", "ENodeBActor"]
    killed_at = [0]

    def kill(done, total):
        if victims and killed_at[-1] + 20_000 < done < total and (found := actors(victims[-1])):
            found[0].kill()
            victims.pop()
            killed_at.append(done)

    summary, audit = train(learners=learners, transitions=800_000, batch=250, progress=kill)
    assert not victims
    assert summary["vehicle_restarts"] == 1
    assert audit["serializable"]


@pytest.mark.slow
def test_the_planner_survives_a_killed_enodeb():
    kill, probes = killing_once("ENodeBActor", 500), {"network.probes": "all"}
    summary, audit = train(probes, agent="planner", transitions=10_000, batch=5, progress=kill)
    assert kill.victims
    assert audit["serializable"]
    assert summary["policies"]["learned"]["share_of_optimal"] > 0.97


def killing_once(title, after):
    def kill(done, total):
        if not kill.victims and after < done < total:
            kill.victims.append(actors(title)[0].kill())

    kill.victims = []
    return kill


@pytest.mark.slow
def test_an_own_agent_survives_a_killed_enodeb_and_its_own_error():
    code = (ROOT / "examples/own_agent.py").read_text()
    Path("mine.py").write_text(
        code.replace("= step.reward_gbit", "= step.reward_gbit + 0 / (step.updates - 60_000)")
    )
    options = {"agent": "mine.py:MyAgent", "overrides": SMALL, "learners": 2, "batch": 200}
    kill = killing_once("ENodeBActor", 1000)
    with pytest.raises(
        plql.PlqlError, match=r"(?s)MyAgent.update failed.*mine.py.*ZeroDivision"
    ) as error:
        plql.run_training(transitions=100_000, audit=True, out="run", progress=kill, **options)
    assert kill.victims
    assert str(error.value).count("Traceback") == 1
    Path("mine.py").write_text(code)
    summary = plql.run_training(resume="run", agent="mine.py:MyAgent")
    assert summary["policies"]["learned"]["share_of_optimal"] > 0.9
    assert plql.audit_run("run", agent="mine.py:MyAgent")["serializable"]


@pytest.mark.slow
def test_an_actor_that_dies_at_each_start_fails_the_run(caplog):
    class Deadly(plql.TabularAgent):
        def update(self, step):
            os._exit(1)

    with pytest.raises(plql.PlqlError, match=r"the eNodeB died \d times in a row. Ray says"):
        plql.run_training(agent=Deadly, learners=1, overrides=SMALL)
    assert "keeps dying" in caplog.text
