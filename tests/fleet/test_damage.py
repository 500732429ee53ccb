"""Damaged files and impossible requests give a result or a clear refusal, and nothing else."""

import os
import random
import shutil
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pytest
from helpers import SMALL, map_of, two_lanes, write_drives
from hypothesis import given, settings
from hypothesis import strategies as st

import plql
from plql.app.api.stored import open_run
from plql.fleet.runs.experiment import Experiment
from plql.fleet.runs.training_loop import Training

ODD = [-1, 0, 1, 2, 77, 255, 60_000, 2**31 - 1, -(2**40), 2**62, 1e-300, 1e300, np.nan, np.inf]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    log = write_drives(folder / "a.csv", two_lanes(2, 0))
    cases = {
        "paper": SMALL | {"traffic.speed_mps": 20},
        "planner": SMALL
        | {"agent.name": "planner", "network.probes": 2, "channel.persistence": 0.5},
        "drives": {"agent.name": "planner", "network.probes": "all", "log.unit": "db"}
        | {"log.file": log, "log.replay": True},
    }
    for name, values in cases.items():
        values |= {"evaluation.trips": 2, "evaluation.curve_points": 1, "run.learners": 2}
        plql.run_training(overrides=values, backend="local", transitions=100, out=folder / name)
    return folder


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@settings(max_examples=120)
@given(st.sampled_from(["paper", "planner", "drives"]), st.integers(0, 10**9))
def test_any_stored_value_may_be_wrong(runs, name, seed):
    shutil.rmtree("run", ignore_errors=True)
    rng = random.Random(seed)
    path = rng.choice(sorted(Path(shutil.copytree(runs / name, "run")).glob("*.npz")))
    arrays = dict(np.load(path))
    key = rng.choice(sorted(arrays))
    target = arrays[key][rng.choice(names)] if (names := arrays[key].dtype.names) else arrays[key]
    if rng.random() < 0.15 or not target.size:
        arrays[key] = rng.choice([np.ravel(target)[1:], np.array("x"), np.zeros((2, 2))])
    else:
        where = ... if rng.random() < 0.3 else tuple(map(rng.randrange, target.shape))
        target[where] = np.array(rng.choice(ODD)).astype(target.dtype)
    np.savez(path, **arrays)
    with suppress(plql.InputError):
        trained = open_run("run")
        longer = trained.experiment.settings.changed({"run.transitions": 160})
        experiment = Experiment(longer, trained.experiment.radio_map)
        with experiment.open_store(trained.state) as store:
            summary, _ = Training(experiment, store).run()
        assert all(0 <= score["rate_gbps"] < np.inf for score in summary["policies"].values())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "key", "field", "value", "cause"),
    [
        ("road.npz", "probabilities", None, 0.5, "add up to 1"),
        ("road.npz", "link_beam", None, 999, "link_beam"),
        ("checkpoint.npz", "vehicles", "zone", 60_000, "where none can be"),
        ("checkpoint.npz", "vehicles", "speed_mps", 0, "where none can be"),
        ("checkpoint.npz", "q", None, np.nan, "q has impossible"),
        ("checkpoint.npz", "applied", None, 7, "do not add up"),
    ],
)
def test_an_impossible_value_is_named(runs, file, key, field, value, cause):
    path = Path(shutil.copytree(runs / "paper", "run"), file)
    arrays = dict(np.load(path))
    (arrays[key][field] if field else arrays[key])[...] = value
    np.savez(path, **arrays)
    for use in (lambda: plql.evaluate_run("run"), lambda: plql.run_training(resume="run")):
        with pytest.raises(plql.InputError, match=f"{file}: is damaged .*{cause}"):
            use()


@pytest.mark.slow
def test_archives_hold_no_stray_array_and_old_ones_may(runs):
    path = Path(shutil.copytree(runs / "paper", "run"), "road.npz")
    assert "allow_pickle" not in dict(np.load(path))
    with ZipFile(path, "a") as archive, archive.open("allow_pickle.npy", "w") as file:
        np.save(file, False)
    assert plql.evaluate_run("run")["transitions"] == 100


def test_a_map_made_in_python_is_checked():
    with pytest.raises(plql.InputError, match="no step"):
        plql.RadioMap.from_links({(0, "A", "1"): [1] * 10}, zones=range(0, 10, 2))
    road = map_of([{"A": 1}] * 3)
    with pytest.raises(plql.InputError, match="link_zone"):
        plql.run_training(radio_map=replace(road, link_zone=road.link_zone * 2))


@pytest.mark.slow
def test_a_truncated_kernel_cache_is_rebuilt():
    code = (
        "import numpy as np; from plql.fleet.enodeb.enodeb import data_and_time as kernel;"
        "from plql.road.world import TRANSITION;"
        "print(kernel(np.ones(2, TRANSITION)), len(kernel.stats.cache_hits))"
    )

    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(Path("cache").absolute())}
        return subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)

    assert run() == "(2.0, 2.0) 0\n"
    for path in Path("cache").rglob("*.nb?"):
        path.write_bytes(path.read_bytes()[:40])
    assert [run(), run()] == ["(2.0, 2.0) 0\n", "(2.0, 2.0) 1\n"]


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"road.zone_m": 0.02}, "road.zone_m"),
        ({"road.stations": 10_000, "road.beams_per_station": 1000}, "road.stations"),
        (
            {"road.stations": 1000, "traffic.speed_mps": 60, "traffic.speed_spread_mps": 50},
            "planner",
        ),
    ],
)
def test_work_that_cannot_finish_is_refused(values, cause):
    with pytest.raises(plql.InputError, match=cause):
        plql.run_training(overrides=values)
    assert not Path("runs").exists()


def test_a_sweep_of_a_million_points_is_refused():
    grid = {"road.seed": range(1000), "run.seed": range(1000)}
    with pytest.raises(plql.InputError, match="1,000,000 runs"):
        plql.run_sweep({"grid": grid})
