import csv
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, SMALL
from scipy import stats

import plql
from plql.app.studies.claims import judge
from plql.app.studies.points import points_of
from plql.app.studies.reproduction import paper_studies
from plql.methods.update_rules import registry

STUDY = """
title = "<script>alert(1)</script>"
repeats = 3
[settings]
road.length_m = 100
road.stations = 2
run.transitions = 3000
evaluation.trips = 20
evaluation.curve_points = 4
[grid]
network.handover_s = [0.1, 0.6]
[[cases]]
label = "=1+1 $x^$"
[[cases]]
label = "_zoned"
agent.name = "zoned"
[[figures]]
name = "rate"
x = "network.handover_s"
y = ["rate_gbps"]
versus = "max_rate"
"""


def sweep(text=STUDY, **options):
    Path("study.toml").write_text(text)
    return plql.run_sweep("study.toml", **{"out": "out"} | options)


def rows(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


def tables(folder):
    return {path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*.csv")}


@pytest.mark.slow
def test_a_stopped_sweep_resumes_to_the_same_tables_as_one_with_more_workers(running_ray):
    sweep(out="whole", workers=3)
    with pytest.raises(KeyboardInterrupt):
        sweep(workers=1, progress=lambda done, _: done == 5 and os.kill(os.getpid(), signal.SIGINT))
    result = sweep(workers=1)
    assert (result["points"], result["reused"]) == (12, 5)
    assert len(tables("out")) == 3
    assert tables("out") == tables("whole")


@pytest.mark.slow
def test_the_figures_numbers_and_users_text(running_ray):
    page = Path(sweep()["report"]).read_text()
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    assert Path("out/figures/rate.pdf").read_bytes().startswith(b"%PDF")
    scores = [r for r in rows("out/results.csv") if r["network.handover_s"] == "0.6"]
    assert {r["case"] for r in scores} == {"'=1+1 $x^$", "_zoned"}
    ours, theirs = (
        [float(r["rate_gbps"]) for r in scores if (r["case"], r["policy"]) == ("_zoned", policy)]
        for policy in ("learned", "max_rate")
    )
    wanted = ["_zoned", "0.6", "rate_gbps minus max_rate"]
    (row,) = (row for row in rows("out/figures/rate.csv") if list(row.values())[:3] == wanted)
    low, high = stats.ttest_rel(ours, theirs).confidence_interval()
    assert [float(row["mean"]), float(row["ci95"])] == pytest.approx(
        [(high + low) / 2, (high - low) / 2]
    )


@pytest.mark.slow
def test_a_failed_point_does_not_lose_the_others(running_ray):
    too_large = '[[cases]]\nlabel = "huge"\nroad.stations = 400\nroad.zone_m = 0.5\n[[figures]]'
    result = sweep(STUDY.replace("[[figures]]", too_large).replace("repeats = 3", "repeats = 1"))
    assert len(result["failed"]) == 2
    assert "--agent planner" in result["failed"][0]
    assert len(list(Path("out/points").iterdir())) == 4


@pytest.mark.slow
def test_a_measured_road_and_the_default_figure(running_ray):
    Path("a.csv").write_text("position_m,station,beam,rate_gbps\n0,A,1,1\n0,B,1,2\n7,B,1,2\n")
    assert (
        sweep('repeats = 2\n[settings]\nlog.file = "a.csv"\nrun.transitions = 500')["points"] == 2
    )
    assert Path("out/figures/learning.png").exists()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("repeats", "repeat", "repeat: no such key"),
        ("[0.1, 0.6]", "[0.1, -1]", "handover_s = -1"),
        ("[0.1, 0.6]", "0.1", "grid"),
        ("road.stations", "road.station", "did you mean road.stations"),
        ('name = "rate"', 'name = "../rate"', "figures.0.name"),
        ('x = "network.handover_s"', 'x = "speed"', "x must be"),
        ('versus = "max_rate"', 'versus = "maxrate"', "maxrate"),
        ('label = "_zoned"', "", "label"),
    ],
)
def test_a_wrong_study_is_refused_before_anything_runs(old, new, cause):
    with pytest.raises(plql.InputError, match=cause):
        sweep(STUDY.replace(old, new))
    assert not Path("out").exists()


def test_another_folders_contents_are_safe():
    Path("out").mkdir()
    Path("out/results.csv").write_text("mine")
    with pytest.raises(plql.InputError, match="holds no sweep"):
        sweep()


@pytest.mark.slow
def test_the_example_study(running_ray):
    assert plql.run_sweep(ROOT / "examples/study.toml")["failed"] == []


def test_without_torch_the_dueling_figure_is_skipped_with_the_mend(monkeypatch):
    monkeypatch.setattr(registry, "find_spec", lambda name: None)
    studies, (note,) = paper_studies(quick=False)
    assert "[deep]" in note
    assert all(path.stem != "dueling" and study.repeats >= 10 for path, study in studies.items())


@pytest.mark.parametrize(
    ("gains", "verdict"),
    [((50, 51), "holds"), ((20, 21), "does not hold"), ((-30, 120), "inconclusive")],
)
def test_a_verdict_follows_the_data(gains, verdict):
    (path, study), *_ = paper_studies(quick=True)[0].items()
    finished = [
        (
            point,
            {"policies": {"learned": {"rate_gbps": 100 + gain}, "max_rate": {"rate_gbps": 100}}},
        )
        for point, gain in zip(points_of(study, path), np.resize(gains, 99), strict=False)
    ]
    rate, *others = judge({"speed": finished})
    assert rate["verdict"] == verdict
    assert {row["verdict"] for row in others} == {"not run"}


@pytest.mark.slow
def test_users_agents_and_policies_are_cases_on_the_same_draws(running_ray):
    def first_beam(observation, info):
        return info["action_mask"].argmax()

    def broken(observation, info):
        return {}["key"]

    cases = [
        {"label": "mine", "agent.name": f"{ROOT}/examples/own_agent.py:MyAgent"},
        {"label": "first", "policy": first_beam},
        {"label": "broken", "policy": broken},
    ]
    values = SMALL | {"run.transitions": 2000, "evaluation.trips": 10}
    result = plql.run_sweep({"repeats": 2, "settings": values, "cases": cases}, out="out")
    assert ["KeyError" in failure for failure in result["failed"]] == [True, False]
    rates = {
        (row["case"], row["policy"]): float(row["rate_gbps"])
        for row in rows("out/results.csv")
        if row["road.seed"] == "0"
    }
    alone = plql.score_policy(first_beam, overrides=values)
    assert rates["first", "learned"] == alone["yours"]["rate_gbps"]
    assert rates["first", "a3"] == rates["mine", "a3"] == alone["a3"]["rate_gbps"]
    assert {"mine", "first"} < {row["series"] for row in rows("out/figures/learning.csv")}


@pytest.mark.parametrize("label", ["optimal", "A3", "max_rate, fast"])
def test_no_label_may_collide_with_a_reference(label):
    with pytest.raises(plql.InputError, match="reference policy's name"):
        plql.run_sweep({"cases": [{"label": label}]})


def test_two_agents_of_one_name_are_not_averaged():
    twins = [type("Twin", (plql.TabularAgent,), {"update": lambda self, step: None}) for _ in "ab"]
    with pytest.raises(plql.InputError, match="two different series would be called 'Twin'"):
        plql.run_sweep({"grid": {"agent.name": twins}})


@pytest.mark.slow
def test_a_sweep_over_traffic_density(running_ray):
    values = SMALL | {"network.sharing": "beam", "run.transitions": 2000}
    plql.run_sweep({"settings": values, "grid": {"traffic.vehicles": (1, 20)}}, out="out")
    drawn = rows("out/figures/traffic-vehicles.csv")
    few, many = (
        float(r["mean"])
        for r in drawn
        if (r["series"], r["quantity"]) == ("least_loaded", "rate_gbps")
    )
    assert few > 1.5 * many
