import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import SMALL, SMALL_FLAGS, plql_cli, stored

import plql
from plql.app.cli import run_commands, service_commands, study_commands

QUICK = ["--backend", "local", "--transitions", "20001", *SMALL_FLAGS]


def train(**options):
    quick = {"backend": "local", "transitions": 20_001, "overrides": SMALL}
    return plql.run_training(**quick | options)


def test_json_and_the_run_folder():
    done = plql_cli("train", *QUICK, "--out", "run", "--json")
    summary = json.loads(done.stdout)
    assert summary == json.loads(Path("run/summary.json").read_text())
    assert (summary["learners"], summary["transitions"]) == (10, 20_001)
    assert stored("run", "visits").sum() == 20_001
    assert "20,001 of 20,001" in done.stderr
    assert {"learned", "optimal", "max_rate", "blockage_aware", "upper_bound"} <= set(
        summary["policies"]
    )
    assert Path("run/curve.png").read_bytes().startswith(b"\x89PNG")
    curve = list(csv.DictReader(Path("run/curve.csv").read_text().splitlines()))
    assert len(curve) > 30
    assert float(curve[-1]["rate_gbps"]) == summary["policies"]["learned"]["rate_gbps"]
    again = json.loads(plql_cli("evaluate", "run", "--json").stdout)
    assert again["policies"] == summary["policies"]


@pytest.mark.slow
def test_a_slow_road_is_printed_in_megabits_and_limits_are_told():
    Path("a.csv").write_text("position_m,station,beam,rssi_db\n0,A,1,-80\n7,A,1,-60\n")
    rates = "channel.rates_gbps=" + str([n / 100 for n in range(10)])
    text = plql_cli("train", *QUICK, "--log", "a.csv", "--set", rates).stdout
    assert "Mbit/s" in text
    assert "50.00" in text
    assert "log.floor_db = -80, log.ceiling_db = -60" in text


@pytest.mark.slow
@pytest.mark.parametrize("learners", [3, "all"])
def test_local_repeats_bit_for_bit_from_its_saved_settings(learners):
    train(out="a", learners=learners)
    plql.run_training(config="a/settings.toml", out="b")
    train(out="c", learners=learners, seed=1)
    assert stored("a").tobytes() == stored("b").tobytes() != stored("c").tobytes()


def test_fewer_transitions_than_learners():
    assert train(transitions=3)["transitions"] == 3


@pytest.mark.slow
def test_staleness():
    assert train(transitions=500, batch=1)["staleness"] == {"median": 0, "max": 0}
    assert train(transitions=210, batch=21)["staleness"] == {"median": 10, "max": 20}
    median = train(transitions=100_000, batch=10_000)["staleness"]["median"]
    assert median == pytest.approx(5000, rel=0.01)


def test_all_mistakes_are_named_at_once_and_nothing_is_made():
    Path("a.csv").write_text("position_m,station,beam,rssi_db\n0,A,1,weak\n")
    flags = ["--set", "traffic.sped_mps=3", "--set", "network.handover_s=-1", "--learners", "0"]
    done = plql_cli("train", *flags, "--log", "a.csv", "--out", "run")
    assert (done.returncode, done.stdout) == (2, "")
    for cause in ("did you mean traffic.speed_mps", "handover_s = -1", "learners", "line 2"):
        assert cause in done.stderr
    assert "Traceback" not in done.stderr
    assert not Path("run").exists()


def test_a_run_is_never_overwritten():
    first = train()["out"]
    second = train(seed=1)["out"]
    assert first != second
    before = stored(first)
    with pytest.raises(plql.InputError, match="already exists"):
        train(out=first, seed=2)
    assert np.array_equal(stored(first), before)


@pytest.mark.parametrize(
    ("module", "unwanted"),
    [
        ("plql.app.cli", {"numpy", "numba", "ray", "pydantic", "matplotlib"}),
        ("plql.fleet.backends.actors", {"plql.core.config", "matplotlib", "polars", "typer"}),
    ],
)
def test_help_and_actors_import_nothing_heavy(module, unwanted):
    code = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not unwanted & set(loaded)


def test_help_shows_each_summary_whole_at_80_columns(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    lines = plql_cli("--help").stdout.partition("Commands:\n")[2].splitlines()
    assert dict(line.split(maxsplit=1) for line in lines) == {
        command.__name__: command.__doc__.split(". ")[0].removesuffix(".") + "."
        for command in (
            *run_commands.COMMANDS,
            *study_commands.COMMANDS,
            *service_commands.COMMANDS,
        )
    }
