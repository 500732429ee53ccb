"""Users' agents, and stored runs in Python. test_ray.py has them on Ray."""

import inspect
import json
import os
import random
import shutil
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    ROOT,
    SMALL,
    SMALL_FLAGS,
    drive,
    map_of,
    plql_cli,
    program,
    stored,
    two_lanes,
    write_drives,
)

import plql
from plql.app.api.agent_check import agent_problems
from plql.app.api.inputs import load
from plql.fleet.runs.experiment import Experiment
from plql.methods.update_rules.own_type import load_own_agent

QUICK = {"backend": "local", "transitions": 20_000, "overrides": SMALL}


class Paper(plql.TabularAgent):
    state = ("level", "beam", "speed", "direction")
    discount = 0.9

    def update(self, step):
        future = 0.0 if step.done else self.discount * self.q[step.next_cells].max()
        self.q[step.cell] += 0.1 * (step.reward_gbit + future - self.q[step.cell])


class CompiledPaper(Paper):
    compiled = True


@pytest.mark.parametrize("agent", [Paper, CompiledPaper])
def test_the_papers_rule_gives_the_built_in_table(agent):
    fast = {"traffic.speed_mps": 13.9}
    built_in, transitions = drive(load(SMALL)[1], 20_000, fast)
    values, code = load_own_agent(SMALL | fast | {"agent.name": agent})
    tables = []
    for each in (built_in.agent, Experiment(*load(values), code).agent):
        writes = each.learn(state := each.initial_state(), transitions, 0).writes
        tables.append([state["q"].tobytes(), state["visits"].tobytes(), writes.tobytes()])
    assert tables[0] == tables[1]


@pytest.mark.slow
def test_a_run_folder_needs_the_code_only_to_learn_again():
    shutil.copy(ROOT / "examples/own_agent.py", "mine.py")
    mine = "mine.py:MyAgent"
    options = QUICK | {"agent": mine, "audit": True, "batch": 100}
    options["overrides"] = SMALL | {"agent.epsilon_transitions": 9000, "agent.params.discount": 0.8}
    whole = plql.run_training(out="whole", **options)
    assert (whole["agent"], plql.load_run("whole").settings["agent.params"]) == (
        "MyAgent",
        {"discount": 0.8},
    )
    assert whole["agent_problems"] == []
    assert whole["policies"]["learned"]["rate_gbps"] > whole["policies"]["max_rate"]["rate_gbps"]
    plql.run_training(out="parts", **options | {"transitions": 10_000})
    plql.run_training(resume="parts", agent=mine, transitions=20_000)
    assert stored("parts", "own.estimates").tobytes() == stored("whole", "own.estimates").tobytes()
    assert plql.audit_run("parts", agent=mine)["serializable"]
    with pytest.raises(plql.InputError, match="made by MyAgent"):
        plql.audit_run("parts", agent=Paper)

    Path("mine.py").write_text("raise SystemExit('it was imported')")
    assert plql.evaluate_run("whole")["policies"] == whole["policies"]
    assert plql.export_policy("whole")["rows"]
    assert plql.compare_runs(["whole", "parts"])["paired"][0]["rate_gbps"] == 0
    for again in (lambda: plql.audit_run("whole"), lambda: plql.run_training(resume="whole")):
        with pytest.raises(plql.InputError, match=r"--agent FILE\.py:MyAgent"):
            again()


@pytest.mark.slow
@pytest.mark.parametrize("state", [(), ("station", "level"), ("zone", "beam", "handover")])
def test_any_facts_make_a_state_that_is_scored_as_it_drives(state):
    agent, trips = type("Mine", (Paper,), {"state": state}), {"evaluation.trips": 100}
    plql.run_training(agent=agent, out="run", **QUICK | {"overrides": SMALL | trips})
    run = plql.load_run("run")
    assert {*run.q_table.columns} >= {*state, "next_beam", "q"}
    assert run.q_table.drop("q", "visits").is_unique().all()
    exact = plql.evaluate_run("run", overrides={"evaluation.seed": 1})["policies"]["learned"]
    assert exact == run.summary["policies"]["learned"]
    driven = plql.score_policy(run.policy, run.radio_map, overrides=trips)["yours"]
    assert driven["rate_gbps"] == pytest.approx(
        exact["rate_gbps"], abs=2.5 * driven["ci95"]["rate_gbps"]
    )


@pytest.mark.slow
def test_an_own_agent_learns_from_drives_and_is_replayed():
    log = write_drives("a.csv", two_lanes(6, 0, parked=0))
    agent = type("Mine", (Paper,), {"state": ("zone", "direction", "handover")})
    plql.run_training(
        agent=agent, log=log, replay=True, out="run", **QUICK | {"overrides": {"log.unit": "db"}}
    )
    assert plql.replay("run")["policies"]["learned"]["share_of_hindsight"] > 0.85


@pytest.mark.slow
def test_an_error_shows_the_users_traceback_once_and_the_run_resumes():
    code = (ROOT / "examples/own_agent.py").read_text()
    Path("mine.py").write_text(code.replace("= step.reward_gbit", "= 1 / (step.updates - 999)"))
    flags = ["--agent", "mine.py:MyAgent", "--backend", "local", "--transitions", 3000, "--audit"]
    done = plql_cli("train", *flags, *SMALL_FLAGS, "--out", "run")
    assert (done.returncode, done.stderr.count("Traceback")) == (1, 1)
    assert "1 / (step.updates - 999)" in done.stderr
    assert "plql/" not in done.stderr
    Path("mine.py").write_text(code)
    plql.run_training(resume="run", agent="mine.py:MyAgent")
    assert plql.audit_run("run", agent="mine.py:MyAgent")["serializable"]


def faulty(change, **attributes):
    def update(self, step):
        change(self, step)

    return type("Faulty", (plql.TabularAgent,), {"update": update, **attributes})


@pytest.mark.parametrize(
    ("agent", "fault"),
    [
        (faulty(lambda a, s: a.q.put(s.cell, random.SystemRandom().random())), "step.draw"),
        (faulty(lambda a, s: setattr(a, "n", a.n + 1), n=0), "how batches are cut"),
        (faulty(lambda a, s: (a.log.append(1), a.q.put(s.cell, len(a.log))), log=[]), "outside"),
        (faulty(lambda a, s: None), "never changes"),
        (faulty(lambda a, s: a.q.put(s.cell, np.nan)), "finite"),
        (faulty(lambda a, s: a.visits.put(s.cell, 0)), "read-only"),
        (faulty(lambda a, s: a.q[s.next_cells].max()), "zero-size"),
        (faulty(lambda a, s: None, state=("lane",)), "choose from"),
        (faulty(lambda a, s: None, arrays=lambda a, n: {"x": [{}]}), "numbers"),
        (faulty(lambda a, s: None, policy=lambda a: a.q[1:]), "for each"),
        (dict, "subclass"),
        ("nowhere.py:X", "cannot be read"),
        (f"{ROOT}/examples/own_agent.py:Typo", "defines MyAgent"),
    ],
)
def test_check_agent_names_the_fault(agent, fault):
    with pytest.raises(plql.InputError, match=fault):
        plql.check_agent(agent)


class Noisy(Paper):
    noise = 0

    def update(self, step):
        self.q[step.cell] = step.reward_gbit + self.noise * random.random()


@pytest.mark.slow
def test_train_warns_before_it_learns_and_the_audit_names_the_cause(caplog):
    def progress(done, total):
        assert "step.draw" in caplog.text

    options = QUICK | {"overrides": SMALL | {"agent.params.noise": 1}, "transitions": 500}
    summary = plql.run_training(agent=Noisy, audit=True, out="run", progress=progress, **options)
    (problem,) = summary["agent_problems"]
    assert [(r.name, r.getMessage()) for r in caplog.records] == [("plql", f"warning: {problem}")]
    assert plql.load_run("run").summary["agent_problems"] == [problem]
    assert problem in plql.audit_run("run", agent=Noisy)["problems"]


def experiment_of(agent, values=()):
    values, code = load_own_agent(SMALL | dict(values) | {"agent.name": agent})
    return Experiment(*load(values), code), code


def test_the_check_leaves_the_agent_as_it_was(capfd):
    agent = faulty(lambda a, s: (a.log.append(print(1)), a.q.put(s.cell, len(a.log))), log=[])()
    update = type(agent).update
    (problem,) = agent_problems(*experiment_of(agent))
    assert "remembers something outside" in problem
    assert (agent.log, type(agent).update, capfd.readouterr().out) == ([], update, "")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("agent", "cause"),
    [
        (faulty(lambda a, s: os._exit(1)), "without an answer"),
        (faulty(lambda a, s: None, lock=threading.Lock()), "cannot pickle"),
        (faulty(lambda a, s: time.sleep(1)), "took over"),
    ],
)
def test_an_agent_that_cannot_be_checked_is_a_problem_and_no_error(agent, cause, monkeypatch):
    if cause == "took over":
        monkeypatch.setattr("plql.app.api.agent_check._PATIENCE_S", 1)
    (problem,) = agent_problems(*experiment_of(agent))
    assert cause in problem


@pytest.mark.slow
def test_an_agent_that_fails_only_on_the_small_road_trains_and_resumes():
    cells = experiment_of(Paper)[0].agent.layout.cells
    agent = type("Mine", (Paper,), {"arrays": lambda a, n: {"q": np.ones(cells)}})
    for options in (QUICK | {"out": "run"}, {"resume": "run", "transitions": 21_000}):
        (problem,) = plql.run_training(agent=agent, **options)["agent_problems"]
        assert "Mine.arrays failed: ValueError: could not broadcast" in problem


class Counting(Paper):
    def arrays(self, cells):
        return {"reports": np.zeros(self.vehicles, int)}

    def update(self, step):
        self.reports[step.vehicle] += 1
        self.q[step.cell] = self.vehicles


@pytest.mark.slow
@pytest.mark.parametrize(("learners", "vehicles", "compiled"), [(7, 7, True), ("all", 40, False)])
def test_an_agent_knows_the_number_of_vehicles(learners, vehicles, compiled):
    agent = type("Mine", (Counting,), {"compiled": compiled})
    options = QUICK | {"overrides": SMALL | {"run.vehicles_per_actor": 3}, "learners": learners}
    plql.run_training(agent=agent, audit=True, out="run", **options)
    assert plql.run_training(agent=agent, resume="run", transitions=21_000)["agent_problems"] == []
    assert (
        stored("run", "own.reports").tolist() == stored("run", "vehicles")["transitions"].tolist()
    )
    assert stored("run").max() == vehicles
    assert plql.audit_run("run", agent=agent)["serializable"]


@pytest.mark.parametrize(
    ("own", "expected"),
    [
        ({}, 10),
        ({"vehicles": 99}, 99),
        ({"vehicles": property(lambda a: 99)}, 99),
        ({"arrays": lambda a, n: {"vehicles": np.array(99)}}, 99),
        pytest.param(
            {"arrays": lambda a, n: {"vehicles": np.array(99)}, "compiled": True},
            99,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_an_agent_keeps_its_own_use_of_the_name_vehicles(own, expected):
    def update(self, step):
        self.q[step.cell] = np.sum(self.vehicles)

    experiment, _ = experiment_of(type("Mine", (Paper,), {"update": update, **own}))
    state = experiment.initial_state()
    experiment.agent.learn(state, drive(experiment.radio_map, 5)[1], 0)
    assert state["q"].max() == expected


@pytest.mark.slow
def test_a_service_from_a_run_has_its_own_number_of_vehicles():
    source = "import numpy as np, plql\n" + "".join(map(inspect.getsource, (Paper, Counting)))
    Path("mine.py").write_text(source)
    mine = "mine.py:Counting"
    plql.run_training(agent=mine, learners=2, out="run", **QUICK)
    with program("serve", "--agent", mine, "--from", "run", "--audit", "--out", "live") as server:
        plql.drive("live", transitions=500)
        server.terminate()
        assert server.wait(60) == 0
    reports = stored("live", "own.reports")
    assert (len(reports), reports.sum()) == (256, 500)
    assert stored("live", "visits").sum() == 20_500
    assert plql.audit_run("live", agent=mine)["serializable"]


@pytest.mark.slow
def test_the_ucb_example_learns_without_random_actions():
    options = QUICK | {"agent": f"{ROOT}/examples/ucb_agent.py:Ucb", "transitions": 50_000}
    summary = plql.run_training(out="run", **options)
    assert summary["agent_problems"] == []
    assert summary["policies"]["learned"]["share_of_optimal"] > 0.97
    assert plql.load_run("run").settings["agent.epsilon_start"] == 0


def test_a_compiled_update_cannot_leave_its_arrays():
    class Stray(CompiledPaper):
        def update(self, step):
            self.q[step.cell + 10**7] = 1

    with pytest.raises(plql.InputError, match="IndexError"):
        plql.check_agent(Stray)
    assert plql.check_agent(Paper) is None


def test_a_run_in_python_on_a_map_of_ones_own():
    road = map_of([{"A1": 2, "A2": 8}] * 3)
    steady = {"traffic.speed_mps": 5, "traffic.speed_spread_mps": 0}
    plql.run_training(radio_map=road, agent="planner", out="run", **QUICK | {"overrides": steady})
    run = plql.load_run("run")
    assert run.summary == json.loads(Path("run/summary.json").read_text())
    assert run.curve["share_of_optimal"][-1] == pytest.approx(1)
    last = run.q_table.filter(zone=2, direction=0)
    assert dict(last["next_beam", "q"].rows()) == pytest.approx({"A1": 2, "A2": 8}, abs=0.7)
    assert run.policy(np.array([1, 0, 5, 1, 2]), {}) == 2
    with pytest.raises(plql.InputError, match="no observation"):
        run.policy(np.array([3, 0, 5, 1, 2]), {})
    assert all(f()._repr_png_().startswith(b"\x89PNG") for f in (run.plot_curve, run.plot_policy))


@pytest.mark.slow
def test_compare_pairs_runs_on_the_same_trips():
    plql.run_training(out="short", **QUICK | {"transitions": 500})
    plql.run_training(out="long", **QUICK)
    result = plql.compare_runs(["short", "long"], overrides={"evaluation.trips": 500})
    short, long = (score["rate_gbps"] for score in result["runs"].values())
    (pair,) = result["paired"]
    assert pair["rate_gbps"] == pytest.approx(long - short, abs=2 * pair["ci95"]["rate_gbps"])
    assert result["settings"]["run.transitions"] == {"short": 500, "long": 20_000}
    assert "road.seed" not in result["settings"]
    narrow = plql_cli("compare", "short", "long", env=os.environ | {"COLUMNS": "60"}).stdout
    assert f"{long:.3f}" in narrow
    assert Path("compare-2.png").exists()


def test_examples_are_copied_and_nothing_is_overwritten():
    plql.copy_examples("mine")
    assert Path("mine/configs/paper.toml").exists()
    Path("mine/own_agent.py").write_text("edited")
    Path("mine/study.toml").unlink()
    assert plql.copy_examples("mine")["copied"] == ["mine/study.toml"]
    assert Path("mine/own_agent.py").read_text() == "edited"
