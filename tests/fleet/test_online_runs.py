"""Whole on-line runs: their results, their folders, and what is done with them later."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from example_logs import TRACKING
from helpers import actors, plql_cli, program, stored, two_lanes, wait_until, write_drives
from online_helpers import BANDIT, street

import plql
from plql.core import files
from plql.fleet.enodeb.update_log import HEADER
from plql.methods.online.drive_report import READING

pytestmark = pytest.mark.slow


def train(out="run", drives=12, **arguments):
    usual = {"log": street(drives), "backend": "local", "learners": 3, "audit": True}
    return plql.run_training(online=True, out=out, **usual | arguments)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return Path(train(tmp_path_factory.mktemp("online") / "run")["out"])


@pytest.fixture
def run(finished):
    return shutil.copytree(finished, Path("run"))


def learned_of(summary):
    return summary["online"]["policies"]["learned"]


def test_the_summary_and_the_files(run):
    summary = json.loads((run / "summary.json").read_text())
    online = summary["online"]
    assert plql.replay(log=street(12)).keys() - online.keys() == {"at_every_sample"}
    assert list(online["policies"]) == [
        *("ideal", "hindsight", "learned", "unlearned", "ucb", "paper"),
        *("max_rate", "a3", "a3_tuned", "fixed_set", "tracker", "window_tracker"),
    ]
    rows = learned_of(summary)["by_drive"]
    assert [row["learned_from"] for row in rows] == [n // 3 * 3 for n in range(12)]
    never = online["policies"]["unlearned"]["by_drive"]
    assert [a["loss_db"] == b["loss_db"] for a, b in zip(rows, never, strict=True)][:3] == [
        True
    ] * 3

    samples = street(12).group_by("trip", maintain_order=True).len()["len"].to_numpy() - 1
    losses_db = np.array([row["loss_db"] for row in rows])
    last = online["last_quarter"]
    assert learned_of(summary)["loss_db"] == pytest.approx(np.average(losses_db, weights=samples))
    assert last["policies"]["learned"]["loss_db"] == pytest.approx(
        np.average(losses_db[9:], weights=samples[9:])
    )
    assert (last["drives"], summary["transitions"]) == (3, samples.sum())

    with (run / "curve.csv").open() as file:
        table = list(csv.DictReader(file))
    assert [float(row["loss_db"]) for row in table] == losses_db.tolist()
    assert [float(row["unlearned_loss_db"]) for row in table] == [r["loss_db"] for r in never]
    assert (run / "curve.png").stat().st_size > 10_000
    assert plql.load_run(run).curve["loss_db"].to_list() == losses_db.tolist()


def test_references_that_need_no_training_score_as_in_replay(run):
    rules = {"network.decide": "sample", "network.probes": 4}
    theirs = plql.replay(log=street(12), overrides=rules)["policies"]
    ours = plql.load_run(run).summary["online"]["policies"]
    for name in ("ideal", "max_rate", "a3", "fixed_set", "tracker"):
        assert ours[name]["loss_db"] == theirs[name]["loss_db"]


@pytest.mark.parametrize("method", ["ucb", "paper"])
def test_a_reference_that_learns_has_the_history_of_the_run_on_ray(method, running_ray):
    summary = train(agent=method, backend="ray")
    policies = summary["online"]["policies"]
    assert policies["learned"]["loss_db"] == policies[method]["loss_db"]
    assert plql.audit_run("run")["serializable"]


def test_the_command_with_no_log():
    done = plql_cli("train", "--online", "--backend", "local", "--out", "run")
    assert done.returncode == 0, done.stderr
    assert "60 of 60 drives" in done.stderr
    for words in ("made-up street", "last quarter", "learned - unlearned", "history of learning"):
        assert words in " ".join(done.stdout.split())


def test_ordinary_training_says_how_often_it_drove_each_drive():
    log = write_drives("log.csv", two_lanes(4, seed=0))
    flags = "--log", log, "--replay", "--agent", "planner", "--backend", "local"
    done = plql_cli(
        "train", *flags, "--transitions", 4800, "--set", "network.probes=2", "--out", "a"
    )
    assert "plql train --online" in " ".join(done.stdout.split())
    # A drive has 12 zones, and a handover may skip one.
    assert 100 <= plql.load_run("a").summary["times_driven"] < 110
    assert "Each drive was driven 10" in done.stdout


def test_a_finished_run_is_frozen(run):
    later = street(20).filter(pl.col("trip") > 12)
    score = plql.replay(run, log=later)["policies"]["learned"]["loss_db"]
    assert score < 0.2
    backward = later.with_columns(trip=100 - pl.col("trip"))
    assert plql.replay(run, log=backward)["policies"]["learned"]["loss_db"] == pytest.approx(score)
    opened = plql.load_run(run)
    assert plql.score_policy(opened.policy, log=later)["yours"]["loss_db"] == pytest.approx(score)
    assert "learned from" in plql.replay(run)["differences"][0]

    train("mine", agent=BANDIT)
    with pytest.raises(plql.InputError, match=r"add --agent FILE\.py:Bandit"):
        plql.replay("mine", log=later)
    mine = plql.replay("mine", log=later, agent=BANDIT)["policies"]["learned"]["loss_db"]
    compared = plql.compare_runs([run, "mine"], log=later, agent=BANDIT)
    assert [each["loss_db"] for each in compared["runs"].values()] == [score, mine]
    assert plql.audit_run("mine", agent=BANDIT)["serializable"]


def test_it_is_compared_with_a_survey_on_a_log_that_is_out_of_order(run):
    plql.run_training(
        config=TRACKING, log=street(12), backend="local", transitions=500, out="survey"
    )
    later = (
        street(16).filter(pl.col("trip") > 12).sort("trip", descending=True, maintain_order=True)
    )
    result = plql.compare_runs([run, "survey"], log=later, overrides={"network.probes": 4})
    assert result["paired"][0]["loss_db"] is not None


def test_a_map_that_was_not_read_for_it_gets_a_warning(caplog):
    for key, warns in (("log.online", False), ("log.replay", True)):
        train(key, log=None, radio_map=plql.load_map(log=street(3), overrides={key: True}))
        assert ("without log.online" in caplog.text) == warns


def test_a_frozen_run_finds_a_beam_that_is_new_to_it():
    def drives(beams):
        return [
            [(s, s, {beam: -80 + 4 * n for n, beam in enumerate(beams)}) for s in range(30)]
        ] * 4

    limits = {"log.floor_db": -90, "log.ceiling_db": -60}
    train(log=write_drives("first.csv", drives(["B1", "C1"])), overrides=limits)
    result = plql.replay("run", log=write_drives("later.csv", drives(["B1", "C1", "B2", "A1"])))
    assert result["policies"]["learned"]["best_beam_share"] > 0.75


def test_held_out_drives_are_scored_frozen():
    summary = train(overrides={"log.holdout": 0.25})
    assert (summary["online"]["drives"], summary["held_out"]["drives"]) == (9, 3)
    assert plql.replay("run")["policies"] == summary["held_out"]["policies"]


@pytest.mark.parametrize(
    "ask",
    [
        plql.evaluate_run,
        lambda run: plql.load_run(run).q_table,
        lambda run: plql.replay(run, overrides={"network.decide": "zone"}),
    ],
)
def test_what_needs_a_table_is_refused(run, ask):
    with pytest.raises(plql.InputError, match="learned on-line"):
        ask(run)


def readings_of(run):
    return np.fromfile(run / "updates.log", READING, offset=len(HEADER))


def test_its_reports_are_exported(run):
    table = pl.read_csv(plql.export_policy(run, out="reports.csv")["out"])
    readings = readings_of(run)
    assert table["report"].to_list() == readings["drive"].tolist()
    assert table["beam"].to_list() == (readings["beam"] - 1).tolist()
    np.testing.assert_allclose(table["power_db"], readings["value"], atol=1e-4)


def _changed(readings, field, value):
    readings[field][100] = value
    return readings


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda r: r[r["drive"] != 4], "lacks 1 drive"),
        (lambda r: np.r_[r, r[r["drive"] == 4]], "repeats 1 report"),
        (lambda r: r[np.argsort(r["drive"] ^ 1, kind="stable")], "in that order"),
        (lambda r: _changed(r, "value", -50), "model differs"),
        (lambda r: _changed(r, "beam", 60_000), "cannot have come"),
        (lambda r: _changed(r, "position_m", np.nan), "cannot have come"),
        (lambda r: _changed(r, "sample", 10**9), "cannot have come"),
    ],
)
def test_the_audit_finds_an_edited_log(run, edit, words):
    assert plql.audit_run(run)["serializable"]
    path = run / "updates.log"
    path.write_bytes(path.read_bytes()[: len(HEADER)] + edit(readings_of(run)).tobytes())
    result = plql.audit_run(run)
    assert not result["serializable"]
    assert words in " ".join(result["problems"])


@pytest.mark.parametrize(
    ("file", "name", "edit"),
    [
        ("checkpoint", "model.slope_angles", lambda array: array * np.nan),
        ("checkpoint", "model.place_weight", lambda array: array - 1),
        ("checkpoint", "model.pattern_sum", lambda array: array[:, 1:]),
        ("checkpoint", "applied_as", lambda array: array + 1),
        ("checkpoint", "learned_from", lambda array: array + 5),
        ("scores", "samples", np.zeros_like),
        ("scores", "samples", lambda array: array[1:]),
    ],
)
def test_a_damaged_folder_is_refused(run, file, name, edit):
    path = run / f"{file}.npz"
    arrays = files.read_arrays(path, 4)
    files.write_arrays(path, 4, arrays | {name: edit(arrays[name])})
    with pytest.raises(plql.InputError, match=f"{file}.npz"):
        plql.run_training(resume=run)


def long_log():
    """The same 60 drives, four times."""
    laps = [street(60).with_columns(pl.col("trip") + 60 * lap) for lap in range(4)]
    pl.concat(laps).write_parquet("long.parquet")
    return "--log", "long.parquet"


def applied(run):
    return int(stored(run, "applied")) if Path(run, "checkpoint.npz").exists() else 0


def test_a_local_run_that_is_killed_ends_bit_for_bit_the_same():
    flags = "--backend", "local", "--learners", 7, "--audit", "--set", "run.checkpoint_s=0.05"
    with program("train", "--online", *long_log(), *flags, "--out", "run") as process:
        wait_until(lambda: applied("run") > 0, 300)
        process.kill()
        process.wait()
    first = applied("run")
    assert first % 7 == 0 and plql.audit_run("run")["updates"] == first
    assert f"only {first} of its 240" in " ".join(plql.replay("run")["differences"])
    with program("train", "--resume", "run") as process:
        wait_until(lambda: applied("run") > first)
        process.terminate()
        assert process.wait() == 130
    with pytest.raises(plql.InputError, match=r"network\.probes"):
        plql.run_training(resume="run", overrides={"network.probes": 3})

    resumed = plql.run_training(resume="run")
    whole = train("whole", log="long.parquet", learners=7)
    assert resumed["online"] == whole["online"]
    assert Path("run/updates.log").read_bytes() == Path("whole/updates.log").read_bytes()
    for name in files.read_arrays(Path("whole/checkpoint.npz"), 4).keys() - {
        "applied_at_s",
        "joins",
    }:
        assert stored("run", name).tobytes() == stored("whole", name).tobytes()


SLOW_COUNTER = """
import time
import numpy as np

class Counter:
    def arrays(self, zones, beams):
        return {"times": np.zeros(1000, int)}

    def learn(self, drive):
        self.times[int(drive.name.split()[-1])] += 1
        time.sleep(0.03)

    def __call__(self, observation, info):
        return 1
"""


def test_on_ray_no_kill_loses_or_repeats_a_drive():
    Path("counter.py").write_text(SLOW_COUNTER)
    agent = "counter.py:Counter"
    flags = "--agent", agent, "--learners", 3, "--audit", "--set", "run.checkpoint_s=0.1"
    with program("train", "--online", *long_log(), *flags, "--out", "run") as process:
        for title in ("OnlineVehicleActor", "OnlineENodeBActor"):
            before = applied("run")
            wait_until(lambda before=before: applied("run") > before + 5, 300)
            actors(title, process.pid)[0].kill()
        before = applied("run")
        wait_until(lambda: applied("run") > before + 10)
    assert applied("run") < 240
    summary = plql.run_training(resume="run", agent=agent, backend="local")
    assert stored("run", "model.times").tolist() == [0] + [1] * 240 + [0] * 759
    assert len(learned_of(summary)["by_drive"]) == 240
    assert plql.audit_run("run", agent=agent)["serializable"]


def test_bayes_on_ray(running_ray):
    summary = train(drives=30, backend="ray", learners=4)
    assert learned_of(summary)["loss_db"] < summary["online"]["policies"]["unlearned"]["loss_db"]
    assert summary["staleness"]["max"] > 0 and summary["table_copies"] == 0
    assert plql.audit_run("run")["serializable"]


def test_a_sweep_over_vehicles_and_orders(running_ray):
    study = {
        "repeats": 3,
        "settings": {"log.online": True, "log.shuffle": True, "log.file": street(12)},
        "grid": {"run.learners": [1, 4]},
        "cases": [{"label": "ours"}, {"label": "mine", "policy": BANDIT}],
    }
    result = plql.run_sweep(study, out="sweep")
    assert not result["failed"] and "shuffled orders" in result["table"]["caption"]
    rows = {(row["run.learners"], row["policy"]): row for row in result["table"]["rows"]}
    assert {"ours", "mine", "unlearned, ours", "unlearned, mine", "ucb"} < {
        name for _, name in rows
    }
    runs = [
        train(f"run-{seed}", learners=4, seed=seed, overrides={"log.shuffle": True})
        for seed in range(3)
    ]
    for name, policy in (("ours", "learned"), ("ucb", "ucb")):
        losses_db = [each["online"]["policies"][policy]["loss_db"] for each in runs]
        assert rows[4, name]["loss_db"] == pytest.approx(np.mean(losses_db))
        assert rows[4, name]["loss_db_ci95"] == pytest.approx(
            4.3027 * np.std(losses_db, ddof=1) / 3**0.5, rel=1e-3
        )
    assert (rows[4, "ours"]["orders"], rows[4, "ours"]["drives"]) == (3, 12)
