"""Sweeps on recorded drives, and their table."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, plql_cli, two_lanes, write_drives
from scipy import stats

import plql
from plql.app.studies.charts import charts_of
from plql.app.studies.drawing import lines_figure
from plql.app.studies.points import points_of
from plql.app.studies.study import read_study
from plql.core.user_code import code_of

RULES = {"log.unit": "db", "network.decide": "sample"}
NEAREST = {
    "label": "near_est & 1",
    "policy": f"{ROOT}/examples/nearest_neighbour.py:NearestNeighbours",
}
PLANNER = {"label": "planner", "agent.name": "planner", "run.transitions": 1000}


def row_of(result, **wanted):
    (row,) = (r for r in result["table"]["rows"] if all(r[k] == v for k, v in wanted.items()))
    return row


def half_width(ours, theirs):
    low, high = stats.ttest_rel(ours, theirs).confidence_interval()
    return (high - low) / 2


@pytest.mark.slow
def test_the_table_has_what_train_replay_and_score_policy_give(running_ray):
    logs = [write_drives(f"{n}.csv", two_lanes(8, n)) for n in range(3)]
    values = RULES | {"log.holdout": 0.5}
    grid = {"log.file": logs, "network.probes": [0, 2]}
    study = {"settings": values, "grid": grid, "cases": [NEAREST, PLANNER]}
    result = plql.run_sweep(study | {"table": {"metric": "loss_db"}}, out="out")
    assert (result["points"], result["failed"]) == (12, [])

    survey = values | {"network.probes": "all", "run.backend": "local"}
    plql.run_training(log="0.csv", overrides=survey, agent="planner", transitions=1000, out="run")
    method = code_of(NEAREST["policy"]).value
    scores = plql.score_policy(method, runs=["run"], overrides={"network.probes": 2})
    place = {"network.probes": 2, "log": "0.csv"}
    for label, name in ((NEAREST["label"], "yours"), ("planner", "run"), ("tracker", "tracker")):
        row = row_of(result, policy=label, **place)
        score = scores[name]
        assert (row["loss_db"], row["loss_db_ci95"], row["drives"]) == pytest.approx(
            (score["loss_db"], score["ci95"]["loss_db"], 4)
        )
    row = row_of(result, policy=NEAREST["label"], **place)
    lead = scores["yours"]["paired"]["run"]
    assert (row["loss_db_difference"], row["loss_db_difference_ci95"]) == pytest.approx(
        (lead["loss_db"], lead["ci95"]["loss_db"])
    )

    ours, theirs = (
        [row_of(result, **place | {"policy": name, "log": str(log)})["loss_db"] for log in logs]
        for name in ("tracker", "planner")
    )
    mean = row_of(result, **place | {"policy": "tracker", "log": "mean"})
    assert (mean["loss_db"], mean["loss_db_difference_ci95"]) == pytest.approx(
        (np.mean(ours), half_width(ours, theirs))
    )
    with Path("out/table.csv").open(newline="") as file:
        assert len(list(csv.DictReader(file))) == len(result["table"]["rows"])
    assert r"near\_est \& 1 $-$ planner &" in Path("out/table.tex").read_text()
    assert "near_est &amp; 1" in Path(result["report"]).read_text()
    assert Path("out/figures/network-probes.png").exists()

    write_drives("2.csv", two_lanes(8, 2)[:7] + two_lanes(1, 9))  # only a held-out drive changes
    assert plql.run_sweep(study, out="out")["reused"] == 8


class Remembers:
    """Takes A0 on a drive that it was fitted to, and else B1."""

    def fit(self, drives):
        self.known = {drive.values[0, 1] for drive in drives}
        assert len(drives) == 3

    def __call__(self, observation, info):
        return 1 if info["initial_values"][1] in self.known else 5


@pytest.mark.slow
def test_folds_score_every_drive_once_and_a_failed_case_is_left_out(running_ray):
    def fails_once(observation, info):
        return 1 // (abs(info["initial_values"][1] - drives[5][0][2]["A0"]) > 1e-4)

    drives = two_lanes(6, 0)
    values = RULES | {"log.file": write_drives("a.csv", drives), "log.training_drives": 3}
    values |= {"log.floor_db": -5, "log.ceiling_db": 9}
    cases = [{"label": "remembers", "policy": Remembers}, {"label": "fails", "policy": fails_once}]
    result = plql.run_sweep({"settings": values, "folds": 3, "cases": cases}, out="out")
    del values["log.training_drives"]
    wanted = plql.score_policy(lambda *_: 5, overrides=values, replay=True)["yours"]
    row = row_of(result, policy="remembers")
    assert (row["drives"], row["loss_db"], row["loss_db_ci95"]) == pytest.approx(
        (6, wanted["loss_db"], wanted["ci95"]["loss_db"])
    )
    assert len(result["failed"]) == 1
    assert "fails" not in {row["policy"] for row in result["table"]["rows"]}


@pytest.mark.slow
def test_training_drives_are_never_called_held_out(running_ray):
    write_drives("a.csv", two_lanes(4, 0))
    shutil.copy("a.csv", "copy.csv")
    write_drives("b.csv", two_lanes(2, 1))
    logs = [{"label": test, "log.file": "a.csv", "test": test} for test in ("copy.csv", "b.csv")]
    study = {"settings": RULES, "logs": logs, "cases": [NEAREST]}
    for reused in (0, 2):
        result = plql.run_sweep(study, out="out")
        assert result["reused"] == reused
        table = result["table"]
        pages = [Path(path).read_text() for path in (result["report"], table["latex"])]
        for text in (result["notes"][0], table["caption"], *pages):
            assert "the scored drives of copy.csv include training drives" in text
            assert "held-out" not in text
    result = plql.run_sweep(study | {"logs": logs[1:]}, out="out")
    assert "held-out drives" in result["table"]["caption"]
    assert "training drives" not in "".join(result["notes"])


@pytest.mark.slow
@pytest.mark.parametrize("more", [{"log.holdout": 0.5}, {"log.online": True, "log.shuffle": True}])
def test_older_points_get_todays_references(running_ray, more):
    values = RULES | {"log.file": write_drives("a.csv", two_lanes(4, 0)), "network.probes": 2}
    study = {"settings": values | more, "cases": [{"label": "first", "policy": lambda *_: 1}]}
    today = plql.run_sweep(study, out="out")
    (path,) = Path("out/points").iterdir()
    stored = json.loads(path.read_text())
    for by_policy in (stored["policies"], stored["sums"]):
        del by_policy["window_tracker"]
        for metrics in by_policy.values():
            del metrics["overhead_reduction"]
    path.write_text(json.dumps(stored))
    older = plql.run_sweep(study, out="out")
    assert older["reused"] == 1
    assert "from an earlier plql" in older["notes"][-1]
    assert "overhead_reduction" not in row_of(older, policy="first")
    for name in ("window_tracker", "tracker"):
        ours, wanted = (row_of(result, policy=name) for result in (older, today))
        for key in ("overhead_reduction", "loss_db_difference", "loss_db_difference_ci95"):
            assert ours[key] == wanted[key]


def points(study):
    write_drives("a.csv", two_lanes(4, 0))
    study = {"cases": [PLANNER]} | study | {"settings": RULES | study.get("settings", {})}
    return points_of(read_study(Path("study"), study), Path("study"))


def test_an_agent_learns_once_for_all_budgets_and_a_method_is_fitted_anew():
    logs = [{"log.file": "a.csv", "test": write_drives("b.csv", two_lanes(2, 1))}]
    grid = {"network.probes": [1, 2], "network.probe_age": [0, 1], "log.training_drives": [2, 4]}
    found = points({"logs": logs, "grid": grid, "cases": [PLANNER, NEAREST]})
    assert len({point.key for point in found}) == 16
    assert len({point.training_key for point in found}) == 2 + 8
    assert found[0].scored == ["b.csv: 0", "b.csv: 1"]


LOG = {"log.file": "a.csv", "log.holdout": 0.5}


@pytest.mark.parametrize(
    ("study", "cause"),
    [
        ({"settings": {"log.file": "a.csv", "log.replay": True}}, "set log.holdout or folds"),
        ({"logs": [LOG | {"test": "a.csv"}]}, "keep one"),
        ({"logs": [LOG, LOG]}, "a label of its own"),
        ({"logs": [1]}, "logs must be tables"),
        ({"logs": [LOG], "folds": 3}, "a.csv: has 2 drives, too few for folds = 3"),
        ({"logs": [LOG], "cases": [{"label": "tracker"}]}, "reference policy's name"),
        ({"logs": [LOG], "cases": [{"label": "b", "log.file": "b.csv"}]}, "the same logs"),
        ({"logs": [LOG], "table": {"versus": "planer"}}, "table: there is no 'planer'"),
        ({"logs": [LOG], "table": {"metric": "p5_rate_gbps"}}, "metric and beside must be among"),
        ({"logs": [LOG], "figures": [{"name": "a", "x": "transitions"}]}, "x must be a grid"),
        ({"table": {"metric": "loss_db"}}, "a table is for recorded drives"),
    ],
)
def test_a_wrong_study_is_refused(study, cause):
    with pytest.raises(plql.InputError, match=cause):
        points(study)


def test_each_users_method_has_a_colour_of_its_own():
    cases = [{"label": label, "policy": lambda *_: 1} for label in "abc"]
    study = read_study(Path("study"), {"cases": cases, "grid": {"network.handover_s": [0, 1]}})
    result = {"policies": {"learned": {"rate_gbps": 1}}}
    (chart,) = charts_of(study, [(point, result) for point in points_of(study, Path("study"))])
    assert len({line.get_color() for line in lines_figure(chart).axes[0].lines}) == 3


@pytest.mark.slow
def test_the_networks_study_on_made_up_drives(monkeypatch):
    monkeypatch.delenv("PLQL_TEST_DATA", raising=False)
    shutil.copytree(ROOT / "examples", "mine")
    done = plql_cli("sweep", "mine/networks.toml")
    assert "made up" in done.stderr
    assert "logged - planner" in done.stdout
    assert "made-up 3" in Path("runs/networks/table.tex").read_text()


@pytest.mark.slow
def test_the_study_after_tr_38843_on_a_made_up_street(running_ray, monkeypatch):
    monkeypatch.delenv("PLQL_TEST_DATA", raising=False)
    with pytest.warns(UserWarning, match="made up"):
        result = plql.run_sweep(ROOT / "examples/tr38843.toml", out="out")
    assert not result["failed"]
    header, *lines = result["table"]["cells"]
    assert header[2:] == [
        "loss (dB)",
        "top-1",
        "top-3",
        "top-5",
        "within 1 dB",
        "overhead reduction",
    ]
    ours = [line for line in lines if line[1] in ("planner", "nearest")]
    assert [line[0] for line in ours] == list("00112255")
    assert all(map(all, ours))
    for age in (0, 5):
        row = row_of(result, policy="nearest", **{"network.probe_age": age})
        assert row["overhead_reduction"] == pytest.approx(1 - 8 / 64, abs=0.01)
