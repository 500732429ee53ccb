"""Drives that were learned from are known again, and values that are not refreshed are told of."""

import logging
import os
import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from helpers import plql_cli
from log_files import LIMITS, read, saved

import plql
from plql.road.drives import fingerprint
from plql.road.seen import REPEATED, has_seen

TRIP, TIME, PLACE, RSRP = map(pl.col, ("trip", "time_s", "position_m", "rsrp"))
QUICK = {"evaluation.trips": 2, "evaluation.curve_points": 1}
JOB = {"backend": "local", "transitions": 50}


def drives(seed, trips=4, cells=3, step_db=2.0, held=1):
    """Trips of 60 samples in whole dB, each a random walk. A value is `held` for some samples."""
    rng = np.random.default_rng(seed)
    walks = rng.normal(0, step_db, (trips, 60, cells)).cumsum(axis=1).round() - 85
    trip, step, cell = np.mgrid[:trips, :60, :cells].reshape(3, -1)
    columns = {"trip": trip + 100 * seed, "time_s": step, "position_m": 5 * step, "pci": cell + 11}
    return pl.DataFrame(columns | {"rsrp": walks[trip, step // held, cell]})


OLD = drives(0)
NEW = drives(1)
DOUBLED = pl.concat([OLD, OLD.with_columns(TRIP + 4)])
PIECE = OLD.filter(TRIP == 2, TIME.is_between(21, 40))
COPIES = {
    "other trip numbers": OLD.with_columns(9 - TRIP),
    "another clock": OLD.with_columns(TIME + 1_700_000_000.25),
    "rows and columns in another order": OLD.sample(fraction=1, shuffle=True, seed=0)[:, ::-1],
    "parquet": saved(OLD.write_parquet),
    "a column for each cell": OLD.with_columns(pci=pl.format("rsrp_bs_{}", "pci")).pivot(
        "pci", values="rsrp"
    ),
    "further along the road": OLD.with_columns(PLACE + 150),
    "a piece among new drives": pl.concat([NEW, PIECE]),
    "no times": OLD.drop("time_s"),
}


def is_seen(training, scored, values=()):
    training_map = read(training).radio_map
    return has_seen(training_map, read(scored, values, like=training_map).radio_map)


@pytest.mark.parametrize("copy", COPIES)
def test_a_copy_is_known(copy):
    assert is_seen(OLD, COPIES[copy])


def test_a_copy_is_known_with_its_gaps_filled():
    gappy = OLD.filter((TIME + pl.col("pci")) % 4 > 0)
    assert is_seen(gappy, gappy, {"log.hold_s": 2.5})


@pytest.mark.parametrize(("cells", "step_db"), [(1, 0.7), (1, 2), (2, 0.3), (3, 2)])
def test_other_drives_in_whole_db_at_the_same_times_and_places_are_not(cells, step_db):
    assert not is_seen(drives(0, 50, cells, step_db), drives(1, 50, cells, step_db))


def test_a_tiny_drive_is_known_only_at_its_own_place():
    tiny = OLD.filter(TRIP == 0, TIME < 2)
    log = pl.concat([NEW, tiny])
    assert is_seen(log, tiny)
    assert not is_seen(log, tiny.with_columns(PLACE + 50))


def test_a_log_with_no_times():
    old, new = (log.drop("time_s", "trip") for log in (OLD, NEW))
    assert is_seen(old, old.sort("pci"))
    assert is_seen(old, pl.concat([new, old[300:400]]))
    assert not is_seen(old, new)


def test_a_large_log_keeps_few_hashes_and_all_its_drives(monkeypatch):
    whole = read(OLD).radio_map.fingerprint
    monkeypatch.setattr(fingerprint, "_AT_ONCE", 100)
    assert read(OLD).radio_map.fingerprint.tolist() == whole.tolist()
    monkeypatch.setattr(fingerprint, "_MOST_STRETCHES", 1)
    assert len(read(OLD).radio_map.fingerprint) == 4 + 1
    assert all(is_seen(OLD, pl.concat([NEW, OLD.filter(trip=trip)])) for trip in range(4))


def test_the_hashes_are_those_that_stored_runs_have():
    log = OLD.filter(TRIP == 0, TIME < 16).with_columns(rsrp=-70 - TIME - pl.col("pci"))
    assert read(log).radio_map.fingerprint.tolist() == [839916013984065821, 16329222396623413985]


def test_a_map_pickled_by_an_earlier_release_is_known_by_its_drives():
    radio_map = plql.load_map(log=OLD, overrides=LIMITS | {"log.replay": True})
    earlier = replace(radio_map)
    del vars(earlier)["fingerprint"]
    earlier = pickle.loads(pickle.dumps(earlier))
    assert (earlier.flaw(), earlier.frame) == (None, radio_map.frame)
    assert has_seen(earlier, radio_map)


@pytest.mark.parametrize("setting", [{"log.holdout": 0.25}, {"log.online": True}])
def test_drives_that_repeat_within_a_log_are_in_its_notes(setting):
    def notes(log):
        radio_map = plql.load_map(log=log, overrides=LIMITS | setting)
        return (radio_map.held_out or radio_map).notes.tolist()

    assert REPEATED in notes(DOUBLED)
    assert REPEATED in notes(pl.concat([OLD, PIECE.with_columns(TRIP + 10)]))
    assert REPEATED not in notes(pl.concat([OLD, NEW]))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """It is trained without --replay."""
    folder = tmp_path_factory.mktemp("repeats")
    OLD.write_csv(folder / "old.csv")
    job = JOB | {"overrides": LIMITS | QUICK, "out": folder / "run"}
    return Path(plql.run_training(log=folder / "old.csv", **job)["out"])


@pytest.fixture
def logged(caplog):
    """The warnings of too high a score that a call logs."""

    def call(function, *arguments, **keywords):
        caplog.clear()
        with caplog.at_level(logging.WARNING, "plql"):
            function(*arguments, **keywords)
        return too_high(caplog.messages)

    return call


def too_high(notes):
    return [note for note in notes if "too high" in note]


def first_beam(observation, info):
    return 1


@pytest.mark.slow
@pytest.mark.parametrize(("log", "count"), [(OLD, 1), (NEW, 0)], ids=["a copy", "new drives"])
def test_every_way_to_score_a_run_says_it_once(run, logged, log, count):
    opened = plql.load_run(run)
    said = [
        too_high(plql.replay(run, log=log)["differences"]),
        too_high(plql.replay(run, log=log, overrides={"log.holdout": 0.5})["differences"]),
        too_high(plql.evaluate_run(run, log=log)["differences"]),
        too_high(plql.compare_runs([run, shutil.copytree(run, "twin")], log=log)["notes"]),
        logged(plql.score_policy, first_beam, log=log, runs=run, replay=True),
        logged(plql.score_policy, opened.policy, log=log, replay=True),
        logged(plql.score_policy, first_beam, opened.radio_map, log=log, overrides=QUICK),
    ]
    assert [len(each) for each in said] == [count] * len(said)


@pytest.mark.slow
def test_a_score_on_a_runs_own_log_says_it(run, logged):
    opened = plql.load_run(run)
    assert too_high(plql.evaluate_run(run)["differences"])
    assert logged(plql.score_policy, opened.policy)
    assert logged(plql.score_policy, first_beam, runs=run)
    assert not logged(plql.score_policy, first_beam, opened.radio_map, overrides=QUICK)


@pytest.mark.slow
def test_held_out_drives_that_repeat_are_told_of(logged):
    road = {"log": DOUBLED, "overrides": LIMITS | QUICK | {"log.holdout": 0.25}}
    summary = plql.run_training(**road, **JOB)
    assert too_high(summary["held_out"]["road"]["notes"]) == [REPEATED]
    assert too_high(plql.replay(summary["out"])["differences"]) == [REPEATED]
    assert too_high(plql.replay(**road)["road"]["notes"]) == [REPEATED]
    assert logged(plql.score_policy, first_beam, **road) == [REPEATED]
    assert logged(plql.score_policy, first_beam, runs=summary["out"]) == [REPEATED]


def with_fingerprint(run, **array):
    path = Path(shutil.copytree(run, "run"), "road.npz")
    with np.load(path) as stored:
        arrays = {name: stored[name] for name in stored if name != "fingerprint"}
    np.savez(path, **arrays, **array)
    return "run"


@pytest.mark.slow
def test_a_run_with_no_fingerprint_knows_its_file_by_name(run):
    earlier = with_fingerprint(run)
    assert too_high(plql.replay(earlier, log=run.with_name("old.csv"))["differences"])
    assert not too_high(plql.replay(earlier, log=NEW)["differences"])


@pytest.mark.slow
def test_a_damaged_fingerprint_is_refused(run):
    with pytest.raises(plql.InputError, match=r"road\.npz: is damaged \(fingerprint"):
        plql.load_run(with_fingerprint(run, fingerprint=np.array([["a"]])))


@pytest.mark.parametrize("held", [2, 5])
def test_values_that_are_held_are_measured_and_raise_no_doubt(held):
    support = read(drives(0, 6, step_db=3, held=held).with_columns(TIME / 2)).support
    repeats = 60 - 60 / held  # of a drive's 59 steps
    expected = {"repeated_share": repeats / 59, "refresh_s": held / 2, "sample_s": 0.5}
    assert support["slow_refresh"] == pytest.approx(expected, abs=0.01)
    assert support["doubts"] == []


def halting(log):
    """Each drive stands for 100 s halfway, and measures the same all that time."""
    stands = [log.filter(time_s=30).with_columns(TIME + wait) for wait in range(1, 101)]
    return pl.concat([log.with_columns(TIME + 100 * (TIME > 30)), *stands])


@pytest.mark.parametrize(
    "log",
    [
        OLD,
        halting(OLD),
        drives(0, 20, cells=1, step_db=1),
        drives(0, 20, cells=2, step_db=0.2),
        OLD.with_columns(rsrp=-70 - TIME // 4 - pl.col("pci")),
    ],
    ids=["fresh", "a halt", "one cell", "slow fading", "a slow ramp"],
)
def test_values_that_only_happen_to_repeat_are_not(log):
    assert read(log).support["slow_refresh"] is None


@pytest.mark.slow
def test_the_command_says_how_slowly_values_refresh():
    drives(0, 6, step_db=3, held=2).write_csv("phone.csv")
    printed = plql_cli("road", "--log", "phone.csv", "--set", "road.zone_m=20").stdout
    assert "every 1 s but their values change only every 2 s, so 51% repeat" in printed
    assert "This log can support a result" in printed


@pytest.mark.slow
def test_dortmunds_phones_refresh_every_two_seconds_and_repeat_no_drive():
    files = sorted(Path(os.environ.get("PLQL_TEST_DATA", "none")).glob("dortmund/urban-*.csv.gz"))
    if not files:
        pytest.skip("PLQL_TEST_DATA names no Dortmund drives")
    found = [read(file) for file in files]
    for each in found:
        expected = {"repeated_share": 0.555, "refresh_s": 2, "sample_s": 1}
        assert each.support["slow_refresh"] == pytest.approx(expected, abs=0.02)
        assert [other for other in found if has_seen(each.radio_map, other.radio_map)] == [each]
