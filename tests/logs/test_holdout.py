"""One log is enough: learning from its earlier drives, and scoring on the later ones."""

import json
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from helpers import ROOT, plql_cli, two_lanes, write_drives

import plql
from plql.core.config import validate
from plql.core.user_code import code_of
from plql.logs.holdout import Fold
from plql.logs.loading import load_recorded

RULES = {"log.unit": "db", "network.decide": "sample", "network.probes": "all"}
QUICK = {"run.backend": "local", "run.transitions": 1500, "agent.name": "planner"}
QUICK |= {"evaluation.trips": 2, "evaluation.curve_points": 1}


def ring():
    """Six laps in latitude and longitude, so that a route has to be found."""
    laps = code_of(f"{ROOT}/examples/make_network_logs.py:laps").value(0, 6)
    columns = ["trip", "time_s", "latitude", "longitude", "pci", "rsrp_dbm", "serving"]
    return pl.DataFrame([row for lap in laps for row in lap], columns, orient="row").cast(
        {"latitude": float}
    )


def means_of(result):
    """Its scores less `by_drive`, whose names hold the file's."""
    return {name: score | {"by_drive": None} for name, score in result["policies"].items()}


def arrays_of(run):
    found = {}
    for name in ("road", "drives", "checkpoint"):
        with np.load(Path(run, f"{name}.npz")) as arrays:
            found |= {f"{name}.{key}": arrays[key].tobytes() for key in arrays}
    return {key: data for key, data in found.items() if not key.endswith(("notes", "applied_at_s"))}


@pytest.mark.slow
def test_the_held_out_drives_change_nothing_that_is_learned_or_tuned():
    log = ring()
    late = pl.col("trip") >= 4
    # Other powers, a new cell, another speed and a road 9 m to the north.
    other = log.filter(late).with_columns(
        rsrp_dbm=pl.col("rsrp_dbm") * 2 + 100 + pl.col("time_s") % 7,
        pci=pl.col("pci").replace(103, 1),
        latitude=pl.col("latitude") + 8e-5,
        time_s=pl.col("time_s") * 2,
    )
    logs = log, pl.concat([log.filter(~late), other]), log.filter(~late)
    values = QUICK | {"road.zone_m": 25, "network.decide": "sample", "network.probes": "all"}
    first, changed, by_hand = (
        plql.run_training(log=each, replay=True, overrides=values | {"log.holdout": share})
        for each, share in zip(logs, (0.3, 0.3, 0), strict=True)
    )
    assert first["held_out"]["policies"]["learned"] != changed["held_out"]["policies"]["learned"]
    assert first["held_out"]["a3_tuned"] == changed["held_out"]["a3_tuned"]
    assert first["held_out"]["a3_tuned"]["tuned_on"] == "the training drives"
    learned = [arrays_of(summary["out"]) for summary in (first, changed, by_hand)]
    for each in learned:
        del each["drives.names"]  # those hold the file's
    assert learned[0] == learned[1] == learned[2]
    settings = [plql.load_run(summary["out"]).settings for summary in (first, changed)]
    assert settings[0] | {"log.file": ""} == settings[1] | {"log.file": ""}
    later = plql.replay(by_hand["out"], log=log.filter(late))
    assert means_of(later) == means_of(first["held_out"])


def test_a_method_is_fitted_to_the_same_drives_whatever_is_held_out():
    class Recorder:
        def fit(self, drives):
            seen.append(drives)

        def __call__(self, observation, info):
            return 1

    seen = []
    louder = [[(t, m, {"A1": 30, "C1": 40}) for t, m, _ in two_lanes(1, 0)[0]]] * 2
    for later in (two_lanes(2, 1), louder):
        log = write_drives("a.csv", two_lanes(4, 0) + later)
        scores = plql.score_policy(Recorder, log=log, overrides=RULES | {"log.holdout": 1 / 3})
        assert [row["drive"] for row in scores["yours"]["by_drive"]] == ["a.csv: 4", "a.csv: 5"]
    assert len(seen[0]) == 4
    np.testing.assert_equal(*seen)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("holdout")
    log = write_drives(folder / "all.csv", two_lanes(8, 0))
    values = RULES | QUICK | {"log.holdout": 0.25}
    return plql.run_training(log=log, overrides=values, out=folder / "run")


@pytest.mark.slow
def test_a_run_keeps_its_held_out_drives(run):
    again = plql.replay(run["out"])
    assert (run["replay"]["drives"], again["drives"], again["differences"]) == (6, 2, [])
    assert again["policies"] == run["held_out"]["policies"]
    whole = plql.replay(run["out"], log=write_drives("renamed.csv", two_lanes(8, 0)))
    assert whole["drives"] == 8
    assert "learned from" in whole["differences"][0]
    alone = plql.replay(log="renamed.csv", overrides=RULES | {"log.holdout": 0.25})
    assert means_of(alone)["a3_tuned"] == means_of(again)["a3_tuned"]


@pytest.mark.parametrize("array", ["beam", "position_m", "beam_names", "rates_gbps"])
def test_damaged_held_out_drives_are_refused(run, array):
    path = Path(shutil.copytree(run["out"], "run"), "held_out.npz")
    with np.load(path) as stored:
        arrays = dict(stored)
    arrays[array] = arrays[array][::-1] if array == "beam_names" else arrays[array] - 200
    np.savez(path, **arrays)
    with pytest.raises(plql.InputError, match=r"held_out\.npz: is damaged"):
        plql.replay("run")


@pytest.mark.slow
def test_train_prints_the_held_out_scores():
    flags = [word for k, v in (RULES | QUICK).items() for word in ("--set", f"{k}={json.dumps(v)}")]
    log = write_drives("a.csv", two_lanes(4, 0))
    printed = plql_cli("train", "--log", log, "--set", "log.holdout=0.5", *flags).stdout
    assert "Scores on the 2 held-out drives" in printed
    assert "too high" not in printed


def table(trips, starts_s, column=True):
    """Drive n hears -60 - n dBm, so its power says which it is."""
    rows = [
        {
            "trip": trip,
            "time_s": start_s + step,
            "position_m": 5 * step,
            "rssi_dbm": -60 - n - step % 2 / 2,
        }
        for n, (trip, start_s) in enumerate(zip(trips, starts_s, strict=True))
        for step in range(6)
    ]
    return pl.DataFrame(rows).drop([] if column else ["trip"])


def which(drives):
    return [int(-60 - drive.values[0, 1]) for drive in drives]


@pytest.mark.parametrize(
    ("log", "latest", "name"),
    [
        (table("abcd", [900, 0, 300, 600]), 0, "a"),  # by the clock
        (table([2, 10, 9, 1], [0] * 4), 1, "10"),  # by the trips' numbers
        (table("dcba", [0] * 4), 3, "a"),  # as in the file
        (table("abcd", [0] * 4, column=False), 3, "4"),
        (table("abcd", [0, 600, 900, 300], column=False), 2, "4"),
    ],
)
def test_the_latest_drives_are_held_out(log, latest, name):
    values = {"log.holdout": 0.25}
    (held_out,) = plql.load_drives(log, overrides=values, held_out=True)
    assert (which([held_out]), held_out.name.split(": ")[1]) == ([latest], name)
    assert sorted(which(plql.load_drives(log, overrides=values))) == sorted({0, 1, 2, 3} - {latest})


def test_files_count_in_the_order_given():
    early = table("abc", [0, 100, 200])
    late = table("abcde", [0] * 5).filter(trip="e")
    values = {"log.holdout": 0.25, "log.stations": ["A", "A"]}
    assert which(plql.load_drives([early, late], overrides=values, held_out=True)) == [4]


def test_folds_and_a_number_of_training_drives():
    table("abcdefg", range(0, 700, 100), column=False).write_csv("a.csv")
    values = {"log.file": "a.csv", "log.holdout": 0.1, "log.training_drives": 3}

    def parts(fold):
        radio_map = load_recorded(validate(values), fold=fold)
        recorded = (each.recorded for each in (radio_map, radio_map.held_out))
        return [(-60 - each.value[::6]).astype(int).tolist() for each in recorded]

    assert parts(None) == [[3, 4, 5], [6]]
    assert [parts(Fold(n, 3)) for n in range(3)] == [
        [[3, 4, 5], [0, 1]],
        [[1, 4, 5], [2, 3]],
        [[1, 2, 3], [4, 5]],
    ]


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"log.holdout": 0.9}, "leaves none to learn from"),
        ({"log.holdout": 1}, "log.holdout = 1"),
        ({"log.holdout": 0.5, "log.replay": False}, "held-out drives are replayed"),
        ({"log.holdout": 0.5, "log.training_drives": 3}, "has 2 drives to learn from"),
    ],
)
def test_a_division_that_cannot_be_made(values, cause):
    with pytest.raises(plql.InputError, match=cause):
        plql.load_map(log=table("abcd", [0] * 4), overrides=values)


def test_a_log_with_no_time_cannot_be_divided():
    with pytest.raises(plql.InputError, match="has no time"):
        plql.load_map(log=table("ab", [0, 0]).drop("time_s"), overrides={"log.holdout": 0.5})
