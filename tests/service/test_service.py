import json
import math
import shutil
import subprocess
import sys
import urllib.request
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    ROOT,
    SMALL,
    SMALL_FLAGS,
    actors,
    isolated,
    kill,
    map_of,
    plql_cli,
    program,
    service,
    stored,
    wait_until,
)

import plql
from plql.fleet.enodeb.update_log import HEADER, UPDATE


def logged(folder, duration_s):
    """How many logged epochs took that long: the tests tell their programs apart by it."""
    log = Path(folder, "updates.log").read_bytes()[len(HEADER) :]
    records = np.frombuffer(log, UPDATE, len(log) // UPDATE.itemsize)
    return (records["transition"]["duration_s"] == duration_s).sum()


def learned_share(folder):
    return plql.evaluate_run(folder)["policies"]["learned"]["share_of_optimal"]


@pytest.mark.slow
def test_programs_come_go_and_die_and_the_service_restarts():
    def driving(speed_mps, transitions):
        speed = "--set", f"traffic.speed_mps={speed_mps}", "--set", "traffic.speed_spread_mps=0"
        return stack.enter_context(program("drive", "live", "--transitions", transitions, *speed))

    def report(count):
        for _ in range(count):
            car.decide(1.0, 7, 0, None, 0)
            car.report(3.0, 3.0, 1, None)

    with ExitStack() as stack:
        flags = "--agent", "planner", "--audit", "--set", "run.checkpoint_s=1000", *SMALL_FLAGS
        server = stack.enter_context(service("live", *flags))
        at_first = learned_share("live")
        *leavers, doomed = driving(5, 9000), driving(4, 7001), driving(2, 10**9)
        wait_until(lambda: logged("live", 2.5))
        wait_until(lambda: plql.service_status("live")["load"])
        kill(doomed)
        actors("ServiceActor", server.pid)[0].kill()
        with plql.connect("live") as enodeb:
            assert [process.wait(120) for process in leavers] == [0, 0]
            car = enodeb.join()
            report(500)
            wait_until(lambda: logged("live", 3) == 500)
            wait_until(lambda: sum(n["vehicles"] for n in plql.service_status("live")["load"]) == 1)
            kill(server)  # those are in no checkpoint, so they must be sent again
            server.wait()
            with pytest.raises(plql.PlqlError, match=r"was killed.*--resume"):
                plql.service_status("live")
            report(300)
            server = stack.enter_context(service("live", "--resume", "live"))
        server.terminate()
        assert server.wait(60) == 0
    assert [logged("live", duration_s) for duration_s in (1, 1.25, 3)] == [9000, 7001, 800]
    assert plql.audit_run("live")["serializable"]
    assert learned_share("live") > max(0.9, at_first + 0.2)
    assert not Path("live/service.json").exists()


@pytest.fixture(scope="module")
def corridor(tmp_path_factory):
    """A service that knows only its coverage: A to 20 m, B from 10 to 40 m."""
    folder = tmp_path_factory.mktemp("corridor")
    (folder / "beams.csv").write_text("station;beam;from_m;to_m\nA;1;0;20,0\nB;1;10;40\n")
    with service(
        folder / "live", "--coverage", folder / "beams.csv", "--agent", "planner", "--audit"
    ):
        yield folder / "live"


@pytest.mark.slow
def test_bad_reports_are_refused_and_real_numbers_are_classed(corridor):
    good = {"data_gbit": 2.0, "duration_s": 0.5, "level": 4, "position_m": 5.2, "speed_mps": 40.0}
    bad = [
        ({"data_gbit": math.nan}, "data_gbit"),
        ({"data_gbit": 2.1e9}, "in bits"),
        ({"data_gbit": 2100}, "in megabits"),
        ({"duration_s": 0}, "duration_s"),
        ({"level": 10}, "level"),
        ({"speed_mps": "fast"}, "speed_mps"),
        ({"position_m": 40.0}, "off the road"),
        ({"position_m": 4.0}, "ahead"),
        ({"beam": ("C", "1")}, "unknown"),
        ({"beam": ("B", "1")}, "does not cover"),
    ]
    with plql.connect(corridor) as enodeb:
        car = enodeb.join()
        with pytest.warns(UserWarning, match="at 30 m/s"):
            assert car.decide(39.9, 30, 0, ("A", "1"), 9) == ("B", "1")  # A is long out of reach
        assert car.decide(0.3, 6.6, 0, None, 0) == ("A", "1")
        for change, cause in bad:
            with pytest.raises(plql.InputError, match=cause):
                car.report(**good | change)
        car.report(**good)
        with pytest.raises(plql.InputError, match="no decision"):
            car.report(**good)
        status = json.loads(plql_cli("status", corridor, "--json").stdout)
        assert (status["vehicles"], status["updates"], status["rate_gbps"]) == (1, 1, 4)
        assert (status["odd_speeds"], status["load"]) == (
            1,
            [{"station": "A", "beam": "1", "vehicles": 1}],
        )
        car.leave()
    (record,) = np.fromfile(corridor / "updates.log", UPDATE, offset=len(HEADER))["transition"]
    assert record[["zone", "speed_mps", "next_zone", "next_speed_mps"]].tolist() == (0, 7, 1, 8)
    assert stored(corridor, "visits").sum() == 1
    with pytest.raises(plql.InputError, match="coverage"):
        plql.evaluate_run(corridor)


@pytest.mark.slow
@pytest.mark.parametrize("token", [None, "0" * 64])
def test_a_client_without_the_token_is_refused(corridor, token, monkeypatch):
    key = corridor / "service.json"
    assert key.stat().st_mode & 0o777 == 0o600
    monkeypatch.setenv("HOME", str(Path.cwd()))
    Path("key.json").write_text(json.dumps(json.loads(key.read_text()) | {"token": token}))
    with pytest.raises(plql.PlqlError, match=r"cannot join.*token.*copy service\.json again"):
        plql.connect("key.json")


@pytest.mark.slow
@pytest.mark.skipif(not find_spec("prometheus_client"), reason="needs the cluster extra")
def test_the_figures_go_out_through_rays_metrics(corridor):
    url = plql.service_status(corridor)["metrics_url"]
    assert url.startswith("http://127.0.0.1:")
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    token = json.loads((corridor / "service.json").read_text())["token"]
    direct.addheaders = [("Authorization", f"Bearer {token}")]
    wait_until(lambda: b"ray_plql_updates_per_s" in direct.open(url, timeout=10).read())


@pytest.mark.slow
def test_a_frozen_service_gives_a_runs_policy_even_to_those_who_cannot_see_the_table():
    trained = plql.run_training(agent="planner", backend="local", overrides=SMALL, out="run")
    elsewhere = isolated("-m", setup="mount -t tmpfs none /dev/shm")
    with service("live", "--from", "run", "--frozen") as server:
        done = plql_cli("drive", "live", "--transitions", 20_000, "--json", prefix=elsewhere)
        server.terminate()
        assert server.wait(60) == 0
    wanted = trained["policies"]["learned"]["rate_gbps"]
    assert json.loads(done.stdout)["rate_gbps"] == pytest.approx(wanted, rel=0.03)
    assert np.array_equal(stored("live"), stored("run"))


@pytest.mark.slow
def test_learning_goes_on_from_a_run_with_a_clean_audit():
    plql.run_training(agent="planner", backend="local", transitions=500, overrides=SMALL, out="run")
    with service("live", "--from", "run", "--audit") as server:
        plql.drive("live", transitions=3000)
        server.terminate()
        assert server.wait(60) == 0
    assert stored("live", "visits").sum() == 3500
    assert plql.audit_run("live")["serializable"]


def test_a_radio_draws_the_models_channel():
    road = map_of([{"A": {0: 0.5, 8: 0.5}, "B": 3}, {"B": 3}])
    radios = [
        plql.Radio(road, seed=seed, overrides={"channel.probe_accuracy": 1}) for seed in range(60)
    ]
    probed = [radio.probe(1.0)["A", "A"] for radio in radios]
    assert probed == [radio.receive(1.0, ("A", "A")).level for radio in radios]
    assert 15 < probed.count(0) < 45
    assert radios[0].receive(7.0, ("B", "B")) == (3, 3.0, 0.5)


@pytest.mark.slow
@pytest.mark.skipif(not find_spec("sumo"), reason="needs the sumo extra")
def test_the_sumo_example():
    script, rates = [sys.executable, ROOT / "examples/sumo_traffic.py", "--minutes", "10"], []
    for flags in (["--blind"], []):
        last = subprocess.check_output([*script, *flags], text=True, timeout=250).splitlines()[-1]
        rates.append(float(last.split()[-2]))
    assert rates[1] > rates[0] > 1.5


@pytest.mark.slow
def test_an_own_agent_is_served_and_drive_waits_for_it():
    agent = f"{ROOT}/examples/own_agent.py:MyAgent"
    with program("serve", "--agent", agent, "--audit", "--out", "live", *SMALL_FLAGS) as server:
        plql.drive("live", transitions=20_000)
        with pytest.raises(plql.InputError, match="too fast"):
            plql.drive("live", overrides={"traffic.speed_mps": 30})
        server.terminate()
        assert server.wait(60) == 0
    assert plql.audit_run("live", agent=agent)["serializable"]
    assert learned_share("live") > 0.7


TELLS_CARS_APART = """
import numpy as np, plql

class Mine(plql.TabularAgent):
    def arrays(self, cells):
        return {"gbit": np.zeros(self.vehicles)}

    def update(self, step):
        self.gbit[step.vehicle] += step.reward_gbit
"""


def report_once(car, data_gbit):
    car.decide(1.0, 7, 0, None, 0)
    car.report(data_gbit, 1.0, 4, None)


@pytest.mark.slow
def test_each_vehicle_has_a_number_of_its_own_and_keeps_it_across_restarts():
    def all_report(order):
        for n in order:
            report_once(cars[n], n + 1)

    Path("mine.py").write_text(TELLS_CARS_APART)
    agent = "--agent", "mine.py:Mine"
    with ExitStack() as stack:
        flags = "--audit", "--set", "run.checkpoint_s=0.5", *SMALL_FLAGS
        server = stack.enter_context(service("live", *agent, *flags))
        with plql.connect("live") as one, plql.connect("live") as other:
            cars = [one.join(), other.join(), one.join(), other.join()]
            all_report([0, 1, 2, 3])
            wait_until(lambda: logged("live", 1) == 4)
            actors("ServiceActor", server.pid)[0].kill()
            all_report([3, 2, 1, 0])
            wait_until(lambda: stored("live", "applied") == 8)
            kill(server)
            server.wait()
            all_report([3, 2, 1, 0])
            server = stack.enter_context(service("live", "--resume", "live", *agent))
        with plql.connect("live") as crowded, pytest.warns(UserWarning, match="more than 256"):
            for _ in range(260):
                report_once(crowded.join(), 0)
        assert plql.service_status("live")["mixed_reports"] == 4
        server.terminate()
        assert server.wait(60) == 0
    gbit = stored("live", "own.gbit")
    assert sorted(gbit[gbit > 0]) == [3, 6, 9, 12]
    assert plql.audit_run("live", agent="mine.py:Mine")["serializable"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("tests/stored/*/service")), ids=lambda path: path.parent.name
)
def test_a_stored_service_resumes_with_a_clean_audit(path):
    shutil.copytree(path, "live")
    with service("live", "--resume", "live") as server:
        plql.drive("live", learners=3, transitions=30)
        server.terminate()
        assert server.wait(60) == 0
    audit = plql.audit_run("live")
    assert (audit["serializable"], audit["updates"]) == (True, 80)


def test_a_radio_carries_a_handovers_outage_from_step_to_step():
    radio = plql.Radio(map_of([{"A": 8, "B": 4}, {"A": 8}]), seed=0)
    steps = [(1, "A"), (2, "B"), (3, "B"), (4, "B"), (6, "B")]
    brought = [radio.hold(position_m, (beam, beam), 0.3) for position_m, beam in steps]
    np.testing.assert_allclose(brought, [(8, 2.4), (4, 0), (4, 0.4), (4, 1.2), (0, 0)])
