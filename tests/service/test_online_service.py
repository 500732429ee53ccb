"""A real service that learns from the power which its vehicles measure."""

import json
import shutil
import subprocess
import sys
import urllib.request
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from feeding import FAULTS, InPython, OverHttp, driven, faulty, fed_loss_db, renumbered
from helpers import ROOT, actors, isolated, kill, plql_cli, service, stored, wait_until
from online_helpers import BANDIT, experiment_of, learned, loss_db, street
from over_http import call

import plql
from plql.app.api.rescoring import on_drives
from plql.app.api.stored import open_any_run
from plql.logs.loading import as_files
from plql.service.vehicles import trip_reporter

pytestmark = pytest.mark.slow
COUNTER = """
import numpy as np

class Counter:
    def arrays(self, zones, beams):
        return {"seen": np.zeros(4)}

    def learn(self, drive):
        assert len(drive.time_s) > 1 and drive.time_s[0] == 0 and drive.time_s[-1] < 60
        assert not np.isnan(drive.values[np.arange(1, len(drive.zone)), drive.serving[1:]]).any()
        self.seen += 1, len(drive.time_s), drive.serving[0] == 0, drive.direction

    def probe(self, observation, info):
        return [2, 3]

    def __call__(self, observation, info):
        return 1 if info["position_m"] < 900 else 99
"""
NAMED_ROAD = [
    *("--set", "road.route=[[48, 11], [48.005, 11], [48.005, 11.0075]]"),
    *("--set", "road.station_names=['north']"),
    *("--set", "road.beam_names=['left', 'centre', 'right', 'far']"),
    *("--set", "log.floor_db=-100", "--set", "log.ceiling_db=-50"),
]


@contextmanager
def serving(folder, *flags):
    """It must stop cleanly."""
    with service(folder, *flags) as server:
        yield server
        server.terminate()
        assert server.wait(60) == 0


def status_after(live, drives):
    def status():
        figures = plql.service_status(live)
        return figures["drives"] >= drives and figures

    return wait_until(status)


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("log") / "street.csv"
    street(40).write_csv(path)
    return path


@pytest.fixture(scope="module")
def drives(log):
    return plql.load_drives(log)


@pytest.fixture(scope="module")
def taught(tmp_path_factory, log, drives):
    """The folder of a service that has learned from 20 drives, their loss, and its status."""
    live = tmp_path_factory.mktemp("taught") / "live"
    with serving(live, "--online", "--log", log, "--audit"), plql.connect(live) as enodeb:
        loss = fed_loss_db(InPython(enodeb), drives[:20])
        status = status_after(live, 20)
    return live, loss, status


def test_it_learns_as_a_run_does(taught, log, drives):
    live, loss, status = taught
    run = learned(experiment_of(log))
    scores = run["scores"][run["scores"]["drive"] < 20]
    assert loss == pytest.approx(loss_db(run, slice(20)), abs=1e-5)
    assert status["decisions"] == scores["decision"].sum()
    assert status["probes"] == pytest.approx(scores["probes"].sum() / status["decisions"])
    assert (status["drives_learned"], status["staleness"]["max"]) == (20, 0)
    assert not status["warnings"]
    assert plql.audit_run(live)["serializable"]


def test_the_export_has_what_was_measured_and_the_status_follows_from_it(taught, drives):
    live, _, status = taught
    table = pl.read_csv(plql.export_policy(live, out="reports.csv")["out"])
    for (number,), report in table.group_by("report"):
        drive = drives[number]
        sample = drive.time_s.searchsorted(report["time_s"].to_numpy() - 1e-6)
        true_db = drive.values[sample, 1 + report["beam"].to_numpy()]
        np.testing.assert_allclose(report["power_db"], true_db, atol=1e-4)
        assert np.bincount(sample).tolist() == [64] + [5] * (len(drive.time_s) - 1)
    table = table.with_columns(best_db=pl.col("power_db").max().over("trip", "time_s"))
    held = table.filter(serving=1)
    assert held["trip"].n_unique() == 20
    assert status["power_db"] == pytest.approx(held["power_db"].mean())
    assert status["beaten_share"] == pytest.approx((held["best_db"] - held["power_db"] > 1).mean())
    assert status["recent"]["power_db"] == pytest.approx(status["power_db"])


def test_a_stopped_service_is_drawn_and_replayed(taught):
    live = taught[0]
    assert plql.service_status(live, picture="history.png")["drives_learned"] == 20
    assert Path("history.png").stat().st_size > 10_000
    later = street(40).filter(pl.col("trip") > 30)
    scores = plql.replay(live, log=later)["policies"]
    assert scores["learned"]["loss_db"] < 0.15 and "fingerprint" not in scores
    run = plql.load_run(live)
    own = plql.score_policy(run.policy, log=later, replay=True)["yours"]
    assert own["loss_db"] == pytest.approx(scores["learned"]["loss_db"])
    with pytest.raises(plql.InputError, match="knows no power"):
        plql.Radio(run.radio_map, seed=0)


@pytest.mark.parametrize("damage", ["cut", "changed", "doubled"])
def test_a_damaged_log_fails_the_audit(taught, damage):
    shutil.copytree(taught[0], "copy")
    path = Path("copy/updates.log")
    data = bytearray(path.read_bytes())
    if damage == "changed":
        data[16 + 32 * 70 + 26] ^= 0x40
    path.write_bytes({"cut": data[:-64], "doubled": data + data[16:]}.get(damage, data))
    result = plql.audit_run("copy")
    assert not result["serializable"]
    assert result["exactly_once"] == (damage == "changed")
    if damage != "doubled":
        with pytest.raises(plql.InputError, match="damaged"):
            plql.export_policy("copy")
        assert not Path("copy/reports.csv").exists()


def test_renumbered_beams_make_a_frozen_service_warn_and_a_learning_one_recover(taught, drives):
    changed = [renumbered(drive) for drive in drives]
    with serving("frozen", "--from", taught[0], "--frozen"), plql.connect("frozen") as enodeb:
        usual_db = fed_loss_db(InPython(enodeb), drives[20:])
        assert not status_after("frozen", 20)["warnings"]
        assert fed_loss_db(InPython(enodeb), changed[:10]) > 3 * usual_db
        status = status_after("frozen", 30)
        assert (status["doing_worse"], status["drives_learned"], status["updates"]) == (True, 0, 0)
        assert "warning: the service does clearly worse" in plql_cli("status", "frozen").stdout
        if find_spec("prometheus_client"):
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            token = json.loads(Path("frozen/service.json").read_text())["token"]
            direct.addheaders = [("Authorization", f"Bearer {token}")]

            def has(name, value):
                lines = direct.open(status["metrics_url"], timeout=10).read().decode().splitlines()
                ours = [line for line in lines if line.startswith(f"ray_plql_{name}{{")]
                return [float(line.split()[-1]) for line in ours] == [pytest.approx(value)]

            wait_until(lambda: has("doing_worse", 1))
            wait_until(lambda: has("recent_beaten_share", status["beaten_share"]))
    with serving("frozen", "--resume", "frozen", "--no-frozen"), plql.connect("frozen") as enodeb:
        assert plql.service_status("frozen")["doing_worse"]
        fed_loss_db(InPython(enodeb), changed[:25])
        assert fed_loss_db(InPython(enodeb), changed[25:]) < 1.5 * usual_db
        assert not status_after("frozen", 70)["warnings"]


def test_faulty_vehicles_leave_the_model_as_it_would_be_without_them(taught, log, drives):
    """Over HTTP, where `taught` was driven from Python."""
    rng = np.random.default_rng(0)
    with serving("live", "--online", "--log", log, "--http", 0):
        way = OverHttp(Path("live"))
        for number, drive in enumerate(drives[:20]):
            if number < len(FAULTS):
                driven(way, faulty(drive, FAULTS[number], rng))
            driven(way, drive)
        status = status_after("live", 25)
    assert (status["reports_set_aside"], status["power_db"]) == (5, taught[2]["power_db"])
    assert "5 of the last 25 reports" in status["warnings"][0]
    assert np.array_equal(stored("live", "model.place_db"), stored(taught[0], "model.place_db"))


def test_no_acknowledged_report_is_lost_or_doubled_by_kills(log, drives):
    with ExitStack() as stack:
        flags = "--agent", "ucb", "--audit", "--http", 0, "--set", "run.checkpoint_s=1000"
        server = stack.enter_context(service("live", "--online", "--log", log, *flags))
        with plql.connect("live") as enodeb:
            for turn in range(3):
                first, second, third, fourth = drives[4 * turn :][:4]
                way = OverHttp(Path("live"))
                driven(way, first)
                driven(InPython(enodeb), second)
                if turn == 1:  # so that a checkpoint holds some of the reports
                    actors("PowerActor", server.pid)[0].kill()
                    with plql.connect("live") as brief:
                        driven(InPython(brief), drives[-1])
                driven(OverHttp(Path("live")), third)
                kill(server)
                server.wait()
                driven(InPython(enodeb), fourth)
                last = ["--no-http"] if turn == 2 else []
                server = stack.enter_context(service("live", "--resume", "live", *last))
        status = status_after("live", 13)
        server.terminate()
        assert server.wait(60) == 0
    assert (status["drives_learned"], status["http_url"]) == (13, None)
    assert status["decisions"] == sum(len(each.time_s) - 1 for each in [*drives[:12], drives[-1]])
    assert plql.audit_run("live")["serializable"]
    assert not Path("live/outbox.log").exists()


def test_an_own_method_takes_the_beams_that_it_takes_in_a_run():
    """Even on a machine that cannot see the eNodeB's memory."""
    elsewhere = isolated("-m", setup="mount -t tmpfs none /dev/shm")
    plql.run_training(online=True, log=street(6), agent=BANDIT, backend="local", out="run")
    with serving("live", "--from", "run", "--agent", BANDIT, "--audit", "--http", 0):
        with plql.connect("live") as enodeb:
            drive = plql.load_drives(street(7), enodeb.radio_map)[-1]
            live = driven(InPython(enodeb), drive)
        feed = ROOT / "examples/feed_log.py"
        street(2).write_csv("two.csv")
        done = subprocess.run([*elsewhere, sys.executable, feed, "live", "two.csv"], timeout=200)
        assert done.returncode == 0
        driven(OverHttp(Path("live")), drive)
        assert status_after("live", 4)["drives_learned"] == 4
    scenario, policies, _ = on_drives(
        open_any_run("run", BANDIT), {"log.file": as_files(street(7).filter(trip=7))}
    )
    assert live == scenario.rollout(policies(scenario)["learned"]).samples["beam"].tolist()
    assert plql.audit_run("live", agent=BANDIT)["serializable"]
    assert stored("live", "model.count").sum() > stored("run", "model.count").sum()


def crawl(car, seconds, start_s=0, direction=0):
    """Along the route's first leg, ten ticks a second, on a channel that fades slowly."""
    for step in range(10 * start_s, 10 * (start_s + seconds)):
        metres = 500 - 0.2 * step if direction else 0.2 * step
        place = {"latitude": 48 + metres / 111_200, "longitude": 11}
        power_db = -70 + 5 * np.sin(step / 20)
        probes_db = {beam: power_db - number for number, beam in enumerate(car.to_probe, 1)}
        beam = car.tick(
            step / 10, **place, direction=direction, power_db=power_db, probes_db=probes_db
        )
    return beam


def test_long_trips_and_silence_on_a_road_that_nobody_has_driven(monkeypatch):
    monkeypatch.setattr(trip_reporter, "VEHICLE_SILENT_S", 1)
    Path("mine.py").write_text(COUNTER)
    with serving("live", "--online", "--agent", "mine.py:Counter", "--http", 0, *NAMED_ROAD):
        road = call(Path("live"), "/road")[1]
        assert [each["beam"] for each in road["beams"]] == ["left", "centre", "right", "far"]
        assert (road["end_m"], len(road["route"])) == (1120, 3)
        with plql.connect("live") as enodeb:
            car = enodeb.join()
            assert crawl(car, 130) == ("north", "left")
            status = status_after("live", 1)  # it has fallen silent
            assert (status["reports"], status["decisions"], status["probes"]) == (3, 1299, 2)
            crawl(car, 10, start_s=130)
            other = enodeb.join()
            crawl(other, 3, direction=1)
            for time_s in (3, 4):  # a tick off the road brings the last sample's power
                other.tick(time_s, -5, direction=1, power_db=-70, probes_db={("north", "far"): -80})
            car.leave()
        assert plql.service_status("live")["drives_learned"] == 2
        assert stored("live", "model.seen").tolist() == [5, 1399 + 30, 2, 1]

        far = {"vehicle": "far", "position_m": 950, "direction": 0}
        assert call(Path("live"), "/ticks", {"ticks": [far | {"time_s": 0}]})[0] == 200
        code, answer = call(Path("live"), "/ticks", {"ticks": [far | {"time_s": 0.1}]})
        assert (code, "chose 99" in answer["errors"][0]) == (500, True)


def test_a_method_that_fails_to_learn_stops_the_service_and_loses_nothing():
    Path("mine.py").write_text(COUNTER.replace("self.seen +=", "self.seen += 1; 1 / 0; _ ="))
    agent = "--agent", "mine.py:Counter"
    with service("live", "--online", *agent, "--http", 0, *NAMED_ROAD) as server:
        way = OverHttp(Path("live"))
        for step, power_db in enumerate([None, None, -70, -999]):
            radio = {"power_db": power_db, "probes_db": {("north", "right"): -72}}
            way.tick("bus", time_s=step, position_m=8 * step, direction=0, **radio)
        bad = {"vehicle": "bus", "power_db": 100}
        answer = call(Path("live"), "/ticks", {"leave": [bad], "partial": True})[1]
        assert (answer["refused"][0]["tick"], answer["refused"][0]["vehicle"]) == (None, "bus")
        assert server.wait(60) == 1
    assert "ZeroDivisionError" in plql_cli("serve", "--resume", "live", *agent).stderr
    Path("mine.py").write_text(COUNTER)
    with serving("live", "--resume", "live", *agent):
        assert status_after("live", 1)["power_db"] == (-70 - 100) / 2
    assert stored("live", "model.seen").tolist() == [1, 3, 1, 0]


def test_a_frozen_service_that_has_gone_holds_up_no_vehicle(taught, drives):
    with service("live", "--from", taught[0], "--frozen") as server:
        enodeb = plql.connect("live", patience_s=600)
        kill(server)
        assert fed_loss_db(InPython(enodeb), drives[20:23]) < 0.2
        enodeb.close()
