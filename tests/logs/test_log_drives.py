"""How the rows of a log become drives."""

import io
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from helpers import measured
from log_files import measured_drives

import plql
from plql.core.config import validate
from plql.logs.measured import measured_road

START = datetime(2019, 12, 1, 23, 59, 59)
MOMENTS = [START + timedelta(seconds=s) for s in (0, 0.25, 1, 2.5)]


def settings(*tables, **log):
    names = [f"log-{n}" for n in range(len(tables))]
    for name, table in zip(names, tables, strict=True):
        table = table.write_csv() if isinstance(table, pl.DataFrame) else table
        Path(name).write_bytes(table.encode() if isinstance(table, str) else table)
    log |= {"file": names, "floor_db": 1, "ceiling_db": 10}  # so that a value is its level
    return validate({f"log.{key}": value for key, value in log.items()})


def journey(position_m, time_s=None, stations="AB"):
    time_s = np.arange(len(position_m)) / 2 if time_s is None else time_s
    rows = [
        (float(t), float(x), station, 1 + (n + ord(station)) % 9)
        for n, (t, x) in enumerate(zip(time_s, position_m, strict=True))
        for station in stations
    ]
    return pl.DataFrame(rows, ["time_s", "position_m", "station", "rssi_db"], orient="row")


def sizes(*tables, **log):
    return np.diff(measured_drives(settings(*tables, **log))[1].first_sample).tolist()


def test_the_arrays_of_a_small_log():
    text = (
        "trip,time_s,position_m,beam_10,beam_2\n"
        "b,8,6,3,\nb,7,11,5,4\nb,9,2,,\nb,10,-20,,\nlone,0,1,1,1\na,0,0,,9\na,0.5,1,0,2\n"
    )
    radio_map, drives = measured_drives(settings(text, unit="db"))
    assert {name: array.tolist() for name, array in drives._asdict().items()} == {
        "names": ["log-0: b", "log-0: a"],
        "first_sample": [0, 3, 5],
        "time_s": [0, 1, 2, 0, 0.5],
        "position_m": [11, 6, 2, 0, 1],
        "first_value": [0, 2, 3, 3, 4, 6],
        "beam": [2, 1, 2, 1, 2, 1],
        "value": [5, 4, 3, 9, 0, 2],
        "level": [5, 4, 3, 9, 0, 2],
        "serving": [0] * 5,
    }
    assert [a.dtype.str[1:] for a in drives[1:]] == ["i8", "f8", "f8", "i8", "u2", "f4", "u1", "u2"]
    assert all(array.flags.c_contiguous and array.flags.writeable for array in drives)
    assert (radio_map.describe()["drives"], radio_map.zones) == (2, 3)
    assert sum(note.startswith("found 2 drives: ") for note in radio_map.notes) == 1


@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("Time (ms)", lambda t: (t - START) / timedelta(milliseconds=1)),
        ("Timestamp", lambda t: t.replace(tzinfo=UTC).timestamp()),
        ("Timestamp", lambda t: round(t.replace(tzinfo=UTC).timestamp() * 1000)),
        ("Timestamp", lambda t: round(t.replace(tzinfo=UTC).timestamp() * 1000) * 10**6),
        ("Time", lambda t: (t - datetime(1899, 12, 30)) / timedelta(days=1)),
        ("Time", lambda t: t.isoformat() + "Z"),
        ("Time", lambda t: f"{t + timedelta(hours=t.day)}+0{t.day}:00"),
        ("Time", "{:%Y.%m.%d_%H.%M.%S.%f}".format),
        ("Time", "{:%Y-%m-%d_%H-%M-%S.%f}".format),
        ("Time", "{:%Y%m%d%H%M%S%f}".format),
        ("Time", "{:%H:%M:%S.%f}".format),
        ("Time", "{:%M:%S.%f}".format),
        ("Time", "{:%m/%d/%Y %I:%M:%S.%f %p}".format),
        ("Time", "{:%d-%b-%Y %H:%M:%S.%f}".format),
        ("Time", "{:%a %b %d %H:%M:%S.%f GMT %Y}".format),
        ("Date,Time", "{:%d/%m/%y,%H:%M:%S.%f}".format),
    ],
)
def test_spellings_of_time(header, spell):
    rows = [f"{spell(moment)},{5 * n},3" for n, moment in enumerate(MOMENTS)]
    text = "\n".join([f"{header},position_m,rssi_db", *rows[::-1]])
    assert measured_drives(settings(text))[1].time_s.tolist() == [0, 0.25, 1, 2.5]


@pytest.mark.parametrize(
    "time",
    [
        pl.col("t"),
        pl.col("t").dt.time(),
        pl.col("t") - START,
        pl.col("t").dt.replace_time_zone("Europe/Berlin"),
    ],
)
def test_times_in_parquet(time):
    table = pl.DataFrame({"t": MOMENTS, "position_m": [0, 5, 10, 15], "rssi_db": 3})
    table.with_columns(time).write_parquet(buffer := io.BytesIO())
    assert measured_drives(settings(buffer.getvalue()))[1].time_s.tolist() == [0, 0.25, 1, 2.5]


def test_a_date_is_asked_about_only_when_it_matters():
    rows = [f"{n},0{1 + n}/02/2024 10:00:0{s},{5 * s},3" for n in (0, 1) for s in (0, 1)]
    text = "\n".join(["trip,time,position_m,rssi_db", *rows])
    assert sizes(text) == [2, 2]
    spanning = text + "\n1,03/02/2024 10:00:00,9,3"
    with pytest.raises(plql.InputError, match=r"log\.date_order"):
        sizes(spanning)
    assert measured_drives(settings(spanning, date_order="dmy"))[1].time_s[-1] == 86_400


UP = np.arange(0, 60, 3)
JITTER = np.random.default_rng(0).normal(0, 2, 300)
TWICE = [journey(UP), journey(UP[::-1])]


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (journey([*UP, *UP[::-1], *UP]), [20, 20, 20]),
        (journey([*UP, *UP]), [20, 20]),
        (journey([*UP, *(60 + JITTER), *(63 + UP)]), [340]),
        (journey([*UP, 0, *(63 + UP)]), [41]),
        (journey([*UP, *(60 + UP)], [*range(20), *range(99, 119)]), [20, 20]),
        (pl.concat(TWICE), [20, 20]),
        (pl.concat([journey(UP)] * 3), [20, 20, 20]),
        (pl.concat(TWICE).sort("station", maintain_order=True), [20, 20]),
        (pl.concat(part.sort("station", maintain_order=True) for part in TWICE), [20, 20]),
        (journey(UP).sort("station", maintain_order=True), [20]),
        (journey([*UP, *UP[::-1]]).sample(fraction=1, shuffle=True, seed=0), [20, 20]),
        (journey([*UP, *UP[::-1]]).with_columns(run=1), [40]),
    ],
)
def test_where_drives_are_split(table, expected):
    assert sizes(table) == expected


def test_files_are_different_drives():
    table = journey(UP).with_columns(trip=1)
    assert sizes(table, table[:10]) == [20, 5]
    alone = journey(UP, stations="A").drop("station")
    assert "no handover" in str(measured_road(settings(alone, alone, stations=["A", "B"])).notes)


def test_against_a_run_samples_beyond_its_zones_are_left_out():
    like = measured_road(settings(journey([10, 19], stations="BC")))
    table = pl.concat([journey(UP).with_columns(trip=1), journey([19, 22]).with_columns(trip=2)])
    radio_map, drives = measured_drives(settings(table), like)
    assert drives.position_m.tolist() == [12, 15, 18]
    assert [radio_map.beams()[beam][0] for beam in drives.beam[:2]] == ["A", "B"]
    assert "left out 1 drives of fewer than two samples" in radio_map.notes


def test_a_beam_twice_in_an_instant_is_kept_once():
    radio_map, drives = measured_drives(settings(journey(UP, np.arange(20) // 2)))
    assert drives.first_value.tolist() == list(range(0, 21, 2))
    assert any(note.startswith("warning: ") and "coarser" in note for note in radio_map.notes)


def test_beams_measured_in_turn_can_be_gathered():
    table = journey(UP).with_columns(pl.col("time_s") + 0.25 * (pl.col("station") == "B"))
    assert (sizes(table), sizes(table, sample_s=0.5)) == ([40], [20])


def test_a_wrong_unit_of_time_shows_in_the_speed():
    table = journey(UP, 500 * np.arange(20)).rename({"time_s": "time"})
    assert "log.time_unit" in str(measured_road(settings(table)).notes)
    assert measured_drives(settings(table, time_unit="ms"))[1].time_s[1] == 0.5


def test_only_drives_need_good_times():
    text = journey(UP).write_csv() + "soon,3,A,1\n"
    assert "warning: log-0: cannot be replayed: line 42" in str(measured_road(settings(text)).notes)
    with pytest.raises(plql.InputError, match="line 42: time_s is 'soon'"):
        sizes(text)
    assert sizes(text, missing=["soon"]) == [20]
    with pytest.raises(plql.InputError, match="replay needs the time"):
        sizes(journey(UP).drop("time_s"))


def test_measured_drives_are_found_without_their_trip_column():
    table = pl.read_csv(measured("karlsruhe-50kmh.csv.gz"))
    table = table.with_columns(pl.col("rssi_db") + 100)
    assert sizes(table.drop("trip")) == sizes(table)


def test_a_trips_name_is_tidied_and_one_bad_time_is_named():
    rows = ["trip,time_s,position_m,rssi_db", "run\xa01,0,0,-80", "run 1,1,5,-70", "run 1,2,9,-60"]
    Path("a.csv").write_text("\n".join(rows), encoding="utf-8")
    assert plql.replay(log="a.csv")["samples"] == 3
    Path("a.csv").write_text("\n".join([*rows, "run 1,soon,12,-60"]), encoding="utf-8")
    with pytest.raises(plql.InputError, match=r"soon.*1 such cell"):
        plql.replay(log="a.csv")
