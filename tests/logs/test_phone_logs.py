"""What phones do to a log: uneven stamps, skipped neighbours, and positions that cannot be."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import plql
from plql.core.config import validate
from plql.logs.gaps import hold_values
from plql.logs.measured import measured_log
from plql.road.drives.recording import Drives


def clean(cells=3):
    trip, step, cell = np.mgrid[:6, :30, :cells].reshape(3, -1)
    columns = {"trip": trip, "time_s": step * 1.0, "position_m": 10 * step, "pci": cell}
    return pl.DataFrame(columns | {"rsrp": -70 - (step + 7 * cell) % 30})


def read(table, **log):
    table.write_csv("log.csv")
    values = {f"log.{key}": value for key, value in log.items()}
    return measured_log(validate({"log.file": "log.csv", "road.zone_m": 20} | values))


@pytest.mark.parametrize("cells", [2, 8])
@pytest.mark.parametrize("shuffled", [False, True])
def test_a_scans_rows_are_one_sample(cells, shuffled):
    table = clean(cells)
    late_s = (
        np.random.default_rng(0).integers(0, 4, len(table)) / 100 * (table["pci"] > 0).to_numpy()
    )
    table = table.with_columns(pl.col("time_s") + late_s).sample(
        fraction=1, shuffle=shuffled, seed=0
    )
    ours = read(table)
    theirs = read(clean(cells))
    assert "rows up to 30 ms apart were taken for one scan" in str(ours.radio_map.notes)
    assert "scan" not in str(theirs.radio_map.notes)
    assert ours.drives.time_s.tolist() == theirs.drives.time_s.tolist()
    assert ours.drives.first_value.tolist() == theirs.drives.first_value.tolist()


@pytest.mark.parametrize(
    "table",
    [
        clean(8).with_columns(pl.col("time_s") + pl.col("pci") / 8),
        clean(2).with_columns(pl.col("time_s") + pl.col("pci") / 100, pci=0),
        clean(1).with_columns(pl.col("time_s") - 0.99 * (pl.col("time_s") % 10 == 9)),
    ],
    ids=["beams in turn", "bursts of one beam", "an early sample"],
)
def test_other_short_steps_stay_samples_of_their_own(table):
    assert len(read(table).drives.time_s) == len(table)


def test_skipped_neighbours_are_named_and_the_advice_fills_them():
    table = clean().filter((pl.col("pci") == 0) | (pl.col("time_s") % 3 != 1))
    (note,) = (note for note in read(table).radio_map.notes if "log.hold_s" in note)
    assert note.startswith("warning: 120 times")
    filled = read(table, hold_s=float(note.split("log.hold_s = ")[1].split()[0]))
    assert filled.drives.first_value.tolist() == read(clean()).drives.first_value.tolist()
    assert "warning" not in str(filled.radio_map.notes)


_SAMPLES = st.lists(st.sets(st.integers(1, 3)), min_size=2, max_size=6)


def drives_of(heard):
    """Samples are a second apart, and a value is its sample's number in the log."""
    samples = [sorted(beams) for drive in heard for beams in drive]
    values = np.array([n for n, beams in enumerate(samples) for _ in beams], np.float32)
    return Drives(
        np.array(["d"] * len(heard)),
        np.cumsum([0, *map(len, heard)]),
        np.array([n for drive in heard for n in range(len(drive))], float),
        np.zeros(len(samples)),
        np.cumsum([0, *map(len, samples)]),
        np.array([beam for beams in samples for beam in beams], np.uint16),
        values,
        np.ones(len(values), np.uint8),
        np.zeros(len(samples), np.uint16),
    )


@settings(max_examples=50)
@given(st.lists(_SAMPLES, min_size=1, max_size=3), st.integers(1, 3))
def test_a_held_value_is_the_latest_of_its_own_drive(heard, hold_s):
    drives = hold_values(drives_of(heard), 4, float(hold_s))
    wanted = []
    for drive in heard:
        first = len(wanted)
        for now in range(len(drive)):
            recent = range(max(now - hold_s, 0), now + 1)
            wanted.append({beam: first + n for n in recent for beam in drive[n]})
    beams, values = (np.split(a, drives.first_value[1:-1]) for a in (drives.beam, drives.value))
    assert [dict(zip(*each, strict=True)) for each in zip(beams, values, strict=True)] == wanted
    assert drives.is_sound(4, 10)


@settings(max_examples=50)
@given(st.lists(_SAMPLES, min_size=1, max_size=3), st.integers(1, 40))
def test_the_head_of_drives_is_sound(heard, values):
    head = (drives := drives_of(heard)).head(values)
    assert head.is_sound(4, 10)
    assert min(values, len(drives.value)) <= len(head.value) <= values + 6


def on_the_globe(latitude, longitude):
    return clean().with_columns(lat=latitude, lon=longitude).drop("position_m")


NORTH = 35 + pl.col("position_m") / 111_000


@pytest.mark.parametrize(
    ("table", "doubt"),
    [
        (on_the_globe(-87.5, NORTH), "swapped"),
        (on_the_globe(-73.9, NORTH), "swapped"),
        (on_the_globe(10.0, 20.0), "never moves"),
        (clean().with_columns(pl.col("time_s") / 1000), "speed"),
    ],
)
def test_a_vehicle_that_cannot_have_moved_so_is_doubted(table, doubt):
    found = read(table)
    assert found.support["doubts"]
    assert any(note.startswith("warning: ") and doubt in note for note in found.radio_map.notes)


def test_the_advice_on_swapped_degrees_gives_the_right_road():
    right = read(on_the_globe(NORTH, -87.5))
    assert not right.support["doubts"]
    mended = read(on_the_globe(-87.5, NORTH), latitude_column="lon", longitude_column="lat")
    assert mended.drives.position_m.tolist() == right.drives.position_m.tolist()
    with pytest.raises(plql.InputError, match="is it the longitude"):
        read(on_the_globe(139.7, NORTH))
