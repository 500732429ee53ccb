"""What earlier releases stored must open whole. Never regenerate stored/: add a folder to it."""

import csv
import json
import shutil
from pathlib import Path

import pytest
from helpers import ROOT, service, wait_until
from online_helpers import BANDIT

import plql
from plql.app.studies.points import points_of
from plql.app.studies.study import read_study
from plql.app.studies.summary_table import table_of
from plql.app.studies.sweep import SweepFolder


def each(pattern):
    paths = sorted(ROOT.glob(f"tests/stored/*/{pattern}"))
    slow = {"run-probes": pytest.mark.slow}  # it compiles every policy for shared beams
    cases = [pytest.param(path, marks=slow.get(path.name, ())) for path in paths]
    return pytest.mark.parametrize("path", cases, ids=lambda p: f"{p.parent.name}-{p.name}")


@pytest.mark.slow
@each("run-*")
def test_a_run(path):
    shutil.copytree(path, "run")
    summary = json.loads(Path("run/summary.json").read_text())
    if summary["agent"] == "dueling":
        pytest.importorskip("torch", reason="needs the deep extra")
    scores = plql.evaluate_run("run")["policies"]
    for name, score in summary["policies"].items():
        del score["ci95"]
        assert {key: scores[name][key] for key in score} == pytest.approx(score)
    more = summary["transitions"] + 30
    own = (
        {"agent": f"{ROOT}/examples/own_agent.py:MyAgent"} if summary["agent"] == "MyAgent" else {}
    )
    if replayed := summary.get("held_out") or summary.get("replay"):
        assert plql.replay("run")["policies"]["learned"]["rate_gbps"] == pytest.approx(
            replayed["policies"]["learned"]["rate_gbps"]
        )
    assert plql.run_training(resume="run", transitions=more, **own)["transitions"] == more
    if Path("run/updates.log").exists():
        assert plql.audit_run("run", **own)["serializable"]


@pytest.mark.slow
@each("online-*")
def test_an_online_run(path):
    """It was stopped after two of its four drives, or it has finished."""
    shutil.copytree(path, "run")
    run = plql.load_run("run")
    own = {"agent": BANDIT} if run.settings["agent.name"] == "own" else {}
    notes = " ".join(plql.replay("run", **own)["differences"])
    assert ("only 2 of its 4 drives" in notes) == (run.summary is None)
    resumed = plql.run_training(resume="run", **own)["online"]["policies"]["learned"]
    assert [row["learned_from"] for row in resumed["by_drive"]] == [0, 0, 2, 2]
    if run.summary:
        stored = run.summary["online"]["policies"]["learned"]
        assert resumed["loss_db"] == pytest.approx(stored["loss_db"])
    audit = plql.audit_run("run", **own)
    assert audit["exactly_once"] and audit["updates"] == 4
    assert audit["serializable"] or not own  # another release's `bayes` may round differently


@each("service")
def test_a_service(path):
    audit = plql.audit_run(path)
    assert (audit["serializable"], audit["updates"]) == (True, 50)


@pytest.mark.slow
@each("live-*")
def test_an_online_service(path):
    """It was killed with two trips in its checkpoint, and a third that HTTP had acknowledged."""
    shutil.copytree(path, "live")
    assert plql.service_status("live", picture="history.png")["drives"] == 2
    with service("live", "--resume", "live") as server:
        wait_until(lambda: plql.service_status("live")["drives_learned"] == 3)
        assert plql.service_status("live")["http_url"]
        server.terminate()
        assert server.wait(60) == 0
    audit = plql.audit_run("live")
    assert audit["exactly_once"] and audit["updates"] == 3
    assert plql.export_policy("live")["rows"] == 3 * (8 + 19 * 5)


@each("sweep")
def test_a_sweep(path):
    shutil.copytree(path, "sweep")
    study = path.with_name("study.toml")
    with SweepFolder.open(Path("sweep"), "study") as folder:
        for point in points_of(read_study(study), study):
            stored = json.loads(Path("sweep/points", f"{point.key}.json").read_text())["policies"]
            scores = folder.read(point)["policies"]
            assert scores["learned"]["rate_gbps"] == stored["learned"]["rate_gbps"]
            assert {"informed", "a3", "a3_tuned"} <= scores.keys()


@pytest.mark.slow
def test_a_route_and_the_serving_station_are_kept():
    result = plql.replay(ROOT / "tests/stored/v3/run-network")
    assert result["policies"]["logged"]["handovers"] == 1
    assert len(plql.load_run(ROOT / "tests/stored/v3/run-network").radio_map.axis) > 2


def test_a_sweep_on_drives():
    folder = ROOT / "tests/stored/v3/on-drives"
    shutil.copytree(folder / "sweep", "sweep")
    study = read_study(folder / "study.toml")
    with SweepFolder.open(Path("sweep"), "study") as sweep:
        finished = [(p, sweep.read(p)) for p in points_of(study, folder / "study.toml")]
    with (folder / "sweep/table.csv").open(newline="") as file:
        stored = [float(row["loss_db"]) for row in csv.DictReader(file)]
    assert [row["loss_db"] for row in table_of(study, finished).rows] == pytest.approx(stored)
