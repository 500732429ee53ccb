"""Each command that a message suggests is run as it is printed, in folders with awkward names."""

import json
import re
import shlex
import shutil
import signal
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import ROOT, SMALL_FLAGS, command, kill, plql_cli, stored, wait_until
from online_helpers import BANDIT, street
from over_http import call

import plql

pytestmark = pytest.mark.slow
OWN = f"{ROOT}/examples/own_agent.py:MyAgent"
QUICK = "--backend", "local", "--transitions", 2000, "--set", "evaluation.curve_points=1"
LIVE = "my live's"
# What the capitals in a command stand for.
FILLED_IN = {
    "FILE.py:MyAgent": OWN,
    "FILE.py:Bandit": BANDIT,
    "OTHER_DRIVES": "later.csv",
    "LATER_DRIVES": "later.csv",
    "DRIVES": "later.csv",
    "OTHER_LOG": "later.csv",
    "KEY=VALUE": "network.handover_s=0.2",
}


def suggested(text, **names):
    """The words of the last command in it."""
    line = re.findall(r"plql ((?:serve|train|status|drive|replay|evaluate|compare) .*)", text)[-1]
    words = [word.removeprefix(f"{Path.cwd()}/") for word in shlex.split(line)]
    return [(FILLED_IN | names).get(word, word) for word in words]


def follow(text, *more, **names):
    done = plql_cli(*suggested(text, **names), *more)
    assert done.returncode == 0, done.stderr
    return done.stdout


def refusal(*words):
    done = plql_cli(*words)
    assert done.returncode in (1, 2) and "Traceback" not in done.stderr
    return done.stderr


@contextmanager
def running(*words, until):
    """Until its output has that text. It is then stopped, and `said` has all its output."""
    path = Path(f"output-{len(list(Path().glob('output-*')))}.txt")
    with path.open("w") as file, psutil.Popen(command(*words), stdout=file, stderr=file) as process:
        try:
            wait_until(lambda: until in path.read_text() or process.poll() is not None, 200)
            assert process.poll() is None, path.read_text()
            process.said = path.read_text()
            yield process
            process.send_signal(signal.SIGINT)
            process.wait(60)
            process.said = path.read_text()
        finally:
            kill(process)


def serving(*words):
    return running(*words, until="Try: ")


def how_it_runs(folder):
    status = plql.service_status(folder)
    return status["frozen"], status["epsilon"] > 0, bool(status["http_url"])


@pytest.fixture
def logs():
    street(6).write_csv("drives.csv")
    street(3, seed=1).write_csv("later.csv")


def test_a_frozen_service_on_a_map_stays_as_it_was_started():
    plql_cli("train", *QUICK, *SMALL_FLAGS, "--agent", OWN, "--out", "a run")
    assert suggested(refusal("status", "a run")) == suggested(refusal("serve", "--resume", "a run"))
    with serving("serve", "--from", "a run", "--frozen", "--http", 0, "--out", LIVE) as server:
        follow(server.said)
    with serving(*suggested(server.said), "--set", "run.checkpoint_s=0.2") as server:
        assert how_it_runs(LIVE) == (True, False, True)
        assert call(Path(LIVE), "/health")[0] == 200
        plql.drive(LIVE, transitions=500)
    assert np.array_equal(stored(LIVE), stored("a run"))
    assert plql.load_run(LIVE).settings["run.checkpoint_s"] == 0.2
    for words in ("status", LIVE), ("train", "--resume", LIVE):
        assert suggested(refusal(*words)) == suggested(server.said)

    with serving(*suggested(refusal("status", "a run")), "--frozen", "--out", "with code"):
        pass
    advice = suggested(refusal("serve", "--resume", "with code", "--no-frozen"))
    with serving(*advice, "--no-frozen"):
        assert how_it_runs("with code") == (False, True, False)
    assert json.loads(Path("with code/options.json").read_text())["agent"] == OWN


def test_a_connection_outlives_freezing_and_unfreezing():
    def report(count):
        for _ in range(count):
            car.decide(1.0, 7, 0, None, 0)
            car.report(3.0, 3.0, 1, None)
        sender = enodeb._session.sender
        wait_until(lambda: sender._applied == sender.posted)

    with serving(*suggested(refusal("status", LIVE)), "--audit", *SMALL_FLAGS) as server:
        follow(server.said, "--transitions", 100)
        enodeb = plql.connect(LIVE)
        car = enodeb.join()
        report(10)
    with serving(*suggested(server.said), "--frozen"):
        report(20)
    with serving(*suggested(server.said), "--no-frozen"):
        report(40)
        enodeb.close()
    audit = plql.audit_run(LIVE)
    assert (audit["serializable"], audit["updates"]) == (True, 150)


def test_a_survey_and_its_service(logs):
    flags = "--config", ROOT / "configs/tracking.toml", "--log", "drives.csv", *QUICK
    follow(plql_cli("train", *flags, "--out", "a run").stdout)
    advice = suggested(refusal("serve", "--from", "a run"))
    assert advice == suggested(refusal("status", "a run"))
    with serving(*advice, "--http", 0, "--set", "network.probes=4", "--out", LIVE) as server:
        assert "decisions" in follow(server.said)
    Path(LIVE, "options.json").rename("options.json")  # as earlier releases left their folders
    with serving(*suggested(server.said)):
        assert how_it_runs(LIVE) == (True, False, False)
    Path("options.json").replace(Path(LIVE, "options.json"))
    with serving(*suggested(server.said)):
        assert how_it_runs(LIVE) == (True, False, True)
    assert "must stay frozen" in refusal("serve", "--resume", LIVE, "--no-frozen")


def test_an_own_online_method_and_its_service(logs):
    flags = "--online", "--log", "drives.csv", "--agent", BANDIT, "--backend", "local"
    follow(plql_cli("train", *flags, "--out", "a run").stdout)
    follow(refusal("evaluate", "a run"), "--agent", BANDIT, RUN="a run")
    with serving(*suggested(refusal("status", "a run")), "--out", LIVE) as server:
        follow(server.said)
    assert suggested(refusal("serve", "--resume", LIVE)) == suggested(server.said)
    with serving(*suggested(server.said)):
        assert how_it_runs(LIVE) == (False, False, False)
    with pytest.raises(plql.InputError) as raised:
        plql.load_run(LIVE).plot_curve()
    follow(str(raised.value))


def test_what_training_suggests(logs):
    paper = plql_cli("train", *QUICK, *SMALL_FLAGS, "--out", "a run").stdout
    planner = plql_cli("train", *QUICK, *SMALL_FLAGS, "--agent", "planner", "--out", "b run").stdout
    follow(planner)
    follow(paper, THAT_RUN="b run")
    follow(plql_cli("examples", "my examples").stdout, *QUICK, *SMALL_FLAGS)
    on_a_log = "train", *QUICK, "--log", "drives.csv"
    follow(plql_cli(*on_a_log, "--out", "c run").stdout)
    follow(plql_cli(*on_a_log, "--set", "log.holdout=0.3", "--out", "d run").stdout)


def test_an_interrupted_run_goes_on_with_its_own_agent():
    flags = "--backend", "local", "--learners", 1, "--transitions", 10**9, "--agent", OWN
    with running("train", *flags, *SMALL_FLAGS, "--out", "a run", until="transitions (") as run:
        pass
    total = int(stored("a run", "applied")) + 1000
    follow(run.said, "--transitions", total)
    assert stored("a run", "applied") == total


def test_an_earlier_releases_service_does_not_say_whether_it_was_frozen():
    shutil.copytree(ROOT / "tests/stored/v2/service", "earlier")
    with serving("serve", "--from", "earlier", "--frozen", "--out", LIVE):
        pass
    Path(LIVE, "options.json").unlink()
    with serving("serve", "--resume", LIVE) as server:
        assert "does not say whether its service was frozen" in server.said
