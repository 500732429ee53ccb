"""Roads, runs and processes that several test modules need."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from hypothesis import strategies as st

from plql import audit_run
from plql.core.config import validate
from plql.fleet.enodeb.enodeb import ENodeB
from plql.fleet.enodeb.store import Store
from plql.fleet.runs.experiment import Experiment
from plql.fleet.vehicles.driving import Fleet
from plql.road.radio_map import RadioMap
from plql.scoring.evaluation import evaluate
from plql.scoring.references import REFERENCES
from plql.scoring.scenarios import scenario_of

ROOT = Path(__file__).parents[2]
SMALL = {"road.length_m": 200, "road.stations": 3, "evaluation.trips": 50}
SMALL_FLAGS = [word for key, value in SMALL.items() for word in ("--set", f"{key}={value}")]


def measured(name):
    """A measured log. Their licences keep them out of this repository."""
    folders = [os.environ.get("PLQL_TEST_DATA"), *ROOT.parent.glob("*/data")]
    for path in (Path(folder, name) for folder in folders if folder):
        if path.exists():
            return path
    pytest.skip("the measured drive logs are absent: point PLQL_TEST_DATA at them")


def map_of(zones):
    """[{"A1": 8, "B1": {0: 0.5, 6: 0.5}}, ...]: a beam's first letter is its station."""
    links = {}
    for zone, beams in enumerate(zones):
        for name, levels in beams.items():
            levels = levels if isinstance(levels, dict) else {levels: 1}
            links[zone, name[0], name] = [levels.get(level, 0) for level in range(10)]
    return RadioMap.from_links(links, zones=range(len(zones)))


def scenario_on(radio_map, values=()):
    return scenario_of(radio_map, validate(dict(values)))


def score_of(policy, scenario, **options):
    return evaluate({"it": policy}, scenario, references=False, **options).score("it")


def reference_score(scenario, name):
    return score_of(REFERENCES[name].make(scenario), scenario)


def rate_of(scenario, name):
    return reference_score(scenario, name)["rate_gbps"]


def references_in(scenario):
    return evaluate({}, scenario).result()["policies"]


_LEVELS = st.builds(
    lambda low, high, p: {low: p, high: 1 - p},
    st.integers(0, 3),
    st.integers(4, 9),
    st.sampled_from([0.125, 0.5, 0.75]),
)


def small_roads(max_zones):
    zone = st.dictionaries(st.sampled_from(["A1", "A2", "B1", "C1"]), _LEVELS, max_size=3)
    return st.lists(zone, min_size=1, max_size=max_zones).filter(any)


TRIP_SETTINGS = st.fixed_dictionaries(
    {
        "traffic.speed_mps": st.sampled_from([1, 1.6, 7, 10, 13.9, 20, 31]),
        "traffic.up_share": st.sampled_from([0.5, 1, 0, 0.25]),
        "traffic.speed_spread_mps": st.sampled_from([0, 1]),
        "network.handover_s": st.sampled_from([0, 0.25, 0.5, 1.1]),
        "channel.persistence": st.sampled_from([0, 0.75]),
    }
)


def drive(radio_map, count, values=(), q=None):
    """The experiment, and the transitions of its first fleet on a table that stays as it is."""
    one = {"run.learners": 1, "run.transitions": count, "run.batch": count, "run.backend": "local"}
    experiment = Experiment(validate(one | dict(values)), radio_map)
    state = experiment.initial_state()
    fleet = Fleet(
        experiment.fleet_config, ENodeB(experiment.enodeb_config(None), Store(state)).join(0)
    )
    batch = fleet.drive(state if q is None else {"q": q(experiment)}, 0)
    return experiment, np.frombuffer(batch.transitions, experiment.task.report)


def stored(run, name="q"):
    with np.load(Path(run, "checkpoint.npz")) as checkpoint:
        return checkpoint[name]


def command(*words):
    return [sys.executable, "-m", "plql", *map(str, words)]


def plql_cli(*words, prefix=(), **options):
    return subprocess.run(
        [*prefix, *command(*words)], capture_output=True, text=True, timeout=200, **options
    )


def wait_until(condition, timeout_s=120):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return result


def actors(title, root=None):
    """The living actors of that class among the descendants of `root`, or of this process."""
    found = []
    for process in psutil.Process(root).children(recursive=True):
        with suppress(psutil.Error):
            if " ".join(process.cmdline()).startswith(f"ray::{title}"):
                found.append(process)
    return found


def alive(processes):
    living = []
    for process in processes:
        with suppress(psutil.Error):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                living.append(process)
    return living


def isolated(*kinds, setup):
    """A command prefix for namespaces of its own. Skips the test where none can be made."""
    prefix = ["unshare", "-r", *kinds, "sh", "-c", f'{setup} && exec "$@"', "sh"]
    with suppress(OSError):
        if subprocess.run([*prefix, "true"], capture_output=True).returncode == 0:
            return prefix
    pytest.skip("this machine does not let a test make namespaces")


def loopback_only():
    return isolated("-n", setup="ip link set lo up")


def write_drives(path, drives):
    """Each drive is a list of (time, position, {beam: power}); "A1" is a beam of station A."""
    rows = [
        f"{trip},{time_s},{position_m},{beam[0]},{beam},{power_db}"
        for trip, samples in enumerate(drives)
        for time_s, position_m, heard in samples
        for beam, power_db in heard.items()
    ]
    Path(path).write_text("\n".join(["trip,time_s,position_m,station,beam,rssi_db", *rows]))
    return Path(path)


def by_probes(observation, info):
    """A user's policy that ranks the beams which it has heard."""
    values = info["probe_values"]
    heard = np.flatnonzero(values > -np.inf)
    return heard[np.argsort(-values[heard], kind="stable")]


def two_lanes(count, seed, parked=0.5):
    """Drives on which the best beam depends on the lane, and on whether a van is parked."""
    rng = np.random.default_rng(seed)
    drives = []
    for number in range(count):
        way = number % 2
        van = rng.random() < parked
        samples = []
        positions_m = rng.uniform(0.1, 0.9) + np.arange(60)
        for step, position_m in enumerate(positions_m[:: 1 - 2 * way].tolist()):
            best = (int(position_m // 20) + 2 * way + van) % 4
            power_db = {f"A{n}": 8 - 3 * abs(n - best) for n in range(4)} | {"B1": 2}
            noisy = {beam: round(db + rng.normal(0, 0.3), 2) for beam, db in power_db.items()}
            samples.append((step / 8, position_m, noisy))
        drives.append(samples)
    return drives


@contextmanager
def program(*words, prefix=()):
    with psutil.Popen([*prefix, *command(*words)], stdout=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            kill(process)


def kill(process):
    with suppress(psutil.Error):
        for each in alive([process, *process.children(recursive=True)]):
            with suppress(psutil.Error):
                each.kill()


@contextmanager
def service(folder, *flags):
    key = Path(folder, "service.json")
    stale = key.exists() and key.read_text()
    where = [] if "--resume" in flags else ["--out", folder]
    with program("serve", *where, *flags) as process:
        wait_until(
            lambda: process.poll() is not None or (key.exists() and key.read_text() != stale)
        )
        assert process.poll() is None
        yield process


@contextmanager
def audited_planner(folder):
    """A service with two probes and HTTP, which must stop cleanly and pass its audit."""
    flags = "--set", "network.probes=2", "--set", "run.checkpoint_s=0.5", "--audit", "--http", 0
    with service(folder, "--agent", "planner", *flags, *SMALL_FLAGS) as server:
        yield folder
        server.terminate()
        assert server.wait(60) == 0
    assert audit_run(folder)["serializable"]
