"""A log that cannot be true as it was read is refused or doubted, and the advice mends it."""

import logging
import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from helpers import plql_cli
from log_files import LIMITS, assert_same_road, clean, read, warnings_of

import plql
from plql.core.config import parse_value
from plql.logs.checks import RULES

CLEAN = clean()
RSRP = pl.col("rsrp")
PCI = pl.col("pci")
SETTING = r'(log\.\w+) = (\{.*?\}|\[.*?\]|"[^"]*"|-?[\d.]+\d|-?\d)'


def advised(message):
    """Each setting that it spells out, in order."""
    return [(key, parse_value(value)) for key, value in re.findall(SETTING, message)]


def said_of(table, values=()):
    try:
        found = read(table, values)
    except plql.InputError as error:
        return str(error), ["refused"]
    return warnings_of(found), found.support["doubts"]


def on_the_globe(table):
    return table.with_columns(lat=35 + pl.col("position_m") / 110_940, lon=-87.5).drop("position_m")


def with_rows(**columns):
    return pl.concat([CLEAN, CLEAN.filter(pci=11).with_columns(**columns)], how="vertical_relaxed")


NAMED = CLEAN.with_columns(PCI.replace_strict({11: "North", 22: "South"})).rename(
    {"pci": "station"}
)
LTE = CLEAN.with_columns(tech=pl.lit("LTE"))
GLOBE = on_the_globe(CLEAN)


def misspelt(name):
    wrong = (pl.col("station") == "North") & (pl.col("trip") == 2)
    return NAMED.with_columns(station=pl.when(wrong).then(pl.lit(name)).otherwise("station"))


# The log, words of the message, which of its settings to follow, and the log that it should be.
FAULTS = {
    "watts": (CLEAN.with_columns(rsrp=10 ** (RSRP / 10 - 3)), "linear power", [0], CLEAN),
    "no sign": (CLEAN.with_columns(-RSRP), "minus sign", [0], CLEAN),
    "NR's index": (CLEAN.with_columns(RSRP + 157), "report index", [1], CLEAN),
    "LTE's index": (CLEAN.with_columns(RSRP + 141), "report index", [2], CLEAN),
    "tenths": (CLEAN.with_columns(RSRP * 10), "tenths", [0], CLEAN),
    "a placeholder": (with_rows(pci=33, rsrp=0), "far from all", [-1], CLEAN),
    "a frozen cell": (with_rows(pci=33, rsrp=-75), "frozen", [0], CLEAN),
    "no PCI": (with_rows(pci=9999), "no PCI is above", [0], CLEAN),
    "cell -1": (with_rows(pci=-1), "unknown", [0], CLEAN),
    "cell 0": (
        pl.concat(
            [CLEAN.with_columns(PCI + 5000), CLEAN.filter(pci=11).with_columns(PCI * 0)]
        ).rename({"pci": "cid"}),
        "unknown neighbour",
        [0],
        CLEAN.with_columns(cid=PCI + 5000).drop("pci"),
    ),
    "letter case": (misspelt("north"), "['North', 'north']", [0], NAMED),
    "a full stop": (misspelt("North."), "['North', 'North.']", [0], NAMED),
    "a stray letter": (misspelt("Nor\xffth"), "['North', 'Nor\xffth']", [0], NAMED),
    "a stray byte": (
        misspelt("North?").write_csv().encode().replace(b"?", b"\x81"),
        "look alike",
        [0],
        NAMED,
    ),
    "two technologies": (
        pl.concat([LTE, LTE.with_columns(RSRP + 9, tech=pl.lit("EDGE"))]),
        "GSM, LTE",
        [1],
        CLEAN,
    ),
    "NR's power under LTE's cell": (
        CLEAN.rename({"pci": "lte_pci", "rsrp": "lte_rsrp"}).with_columns(
            nr_rsrp=pl.col("lte_rsrp") - 5
        ),
        "a power of NR",
        [0],
        CLEAN,
    ),
    "the same, unnamed": (CLEAN.with_columns(ssRsrp=RSRP - 5), "a power of NR", [0], CLEAN),
    "an empty column": (LTE.with_columns(ss_rsrp=None), "mostly empty", [0], CLEAN),
    "swapped": (GLOBE.rename({"lat": "lon", "lon": "lat"}), "swapped", [0, 1], GLOBE),
    "degrees as metres": (GLOBE.rename({"lat": "y", "lon": "x"}), "degrees", [-2, -1], GLOBE),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_following_the_advice_gives_the_right_road(fault):
    table, words, which, right = FAULTS[fault]
    message, doubts = said_of(table)
    assert words in message
    assert doubts
    mended = read(table, dict(advised(message)[n] for n in which))
    assert_same_road(mended, read(right))
    assert (warnings_of(mended), mended.support["doubts"]) == ("", [])


def test_a_table_with_no_header_says_so_and_can_be_named():
    text = CLEAN.write_csv(include_header=False)
    assert "has no header" in (message := said_of(text)[0])
    assert "has 5 columns, and log.columns names 4" in said_of(text, advised(message))[0]
    assert_same_road(read(text, {"log.columns": CLEAN.columns}), read(CLEAN))
    as_a_matrix = {"log.spacing_m": 1, "log.unit": "db"}
    assert (
        "log.columns"
        in said_of(
            CLEAN.with_columns(pl.col("time_s") + 1.6e9).write_csv(include_header=False),
            as_a_matrix,
        )[0]
    )


@pytest.mark.parametrize("axis", [1, 2])
def test_the_axis_of_the_stations_is_a_guess_until_it_is_set(axis):
    np.save("cube.npy", np.random.default_rng(0).normal(-85, 8, (50, 8, 4)))
    message, doubts = said_of(Path("cube.npy"), {"log.spacing_m": 1})
    assert "guessed 4 stations of 8 beams" in message
    assert doubts
    values = dict([advised(message)[2 - axis], ("log.spacing_m", 1)])
    found = read(Path("cube.npy"), values)
    assert (found.radio_map.describe()["stations"], warnings_of(found)) == ({1: 8, 2: 4}[axis], "")


WIDE = CLEAN.pivot("pci", values="rsrp")
ONLY_DOUBTED = {
    "no receiver measures such a power": CLEAN.with_columns(RSRP / 8),
    "no link carries such a rate": CLEAN.with_columns(rate_gbps=-1e6 * RSRP).drop("rsrp"),
    "the levels do not use their range": CLEAN.with_columns(RSRP + 38),
    "the columns may not be beams": WIDE.with_columns(
        rsrp_1=pl.max_horizontal("11", "22"), rsrp_2=pl.min_horizontal("11", "22")
    ).drop("11", "22"),
    "the stations' names are no cells' ids": CLEAN.with_columns(pci=RSRP),
    "some stations may be merged": CLEAN.select("position_m", "rsrp"),
    "the vehicle does not move as vehicles do": CLEAN.with_columns(position_m=3),
    "the position jumps": CLEAN.with_columns(pl.col("position_m") + 600 * (pl.col("time_s") % 2)),
    "one beam is heard at a time": CLEAN.filter(pci=11),
    "few zones offer a choice": CLEAN.filter((PCI == 11) | (pl.col("time_s") < 9)),
    "zones are shorter than the spacing of the samples": CLEAN.with_columns(
        pl.col("position_m") * 3
    ),
}


@pytest.mark.parametrize("doubt", ONLY_DOUBTED)
def test_doubts(doubt):
    message, doubts = said_of(ONLY_DOUBTED[doubt])
    assert doubt in doubts
    assert message


def passes(step_m, offsets_m, gap_m=(0, 0)):
    """Drives along 200 m, each from its own offset, with no samples within the gap."""
    rows = [
        (trip, place_m / 10, place_m, pci, -70.0 - (7 * number + pci) % 30)
        for trip, offset_m in enumerate(offsets_m)
        for number, place_m in enumerate(np.arange(offset_m, 200, step_m).tolist())
        for pci in (11, 22)
        if not gap_m[0] <= place_m < gap_m[1]
    ]
    return pl.DataFrame(rows, ["trip", "time_s", "position_m", "pci", "rsrp"], orient="row")


@pytest.mark.parametrize(
    ("table", "suggested_m"),
    [
        (passes(4, [0.5]), 10),
        (passes(4, [0.5] * 4), 10),
        (passes(1.13, [0.5]), 5),
        (passes(4, [0.5, 1.5, 2.5, 3.5]), 1),
        (passes(4, [0.5, 1.5, 2.5, 3.5], gap_m=(2, 3)), 1),
        (passes(4, [0.5, 1.5, 2.5, 3.5], gap_m=(100, 130)), 1),
        (passes(0.7, [0.5]), 1),
    ],
    ids=["one pass", "same places", "a little wide", "filled", "one hole", "tunnel", "close"],
)
def test_longer_zones_are_advised_only_if_zones_stay_empty(table, suggested_m):
    found = read(table, {"road.zone_m": 1})
    assert found.support["suggested_zone_m"] == suggested_m
    assert ("road.zone_m" in warnings_of(found)) == (suggested_m > 1)
    assert "road.zone_m" not in said_of(table, {"road.zone_m": suggested_m})[0]


def test_every_rule_has_a_case():
    raised = {doubt for table, *_ in FAULTS.values() for doubt in said_of(table)[1]}
    assert raised | ONLY_DOUBTED.keys() >= RULES.keys()


def test_nearly_all_below_the_floor_is_doubted_unless_beams_are_many():
    assert "below the floor" in said_of(CLEAN, {"log.floor_db": -71, "log.ceiling_db": -60})[0]
    best = pl.col("time_s") * 2
    narrow = WIDE.select(
        "trip",
        "time_s",
        "position_m",
        **{
            f"beam_{n}": (-70 - 15 * (best - n).abs() + pl.col("trip")).clip(-140)
            for n in range(64)
        },
    )
    assert said_of(narrow) == ("", [])


@pytest.mark.parametrize("names", [("1.1", "11"), ("1/23", "12/3"), ("北1", "南1"), ("Süd", "Söd")])
def test_names_that_really_differ_bring_no_warning(names):
    table = NAMED.with_columns(pl.col("station").replace(["North", "South"], names))
    assert said_of(table) == ("", [])


def test_placeholders_for_an_id_are_dropped_and_counted():
    for unknown in (2147483647, 65535):
        found = read(with_rows(pci=unknown))
        assert_same_road(found, read(CLEAN))
        assert "180 had a placeholder for an id" in str(found.radio_map.notes)


@pytest.mark.slow
def test_any_warning_is_a_doubt():
    CLEAN.write_csv("clean.csv"), CLEAN.with_columns(beam_angle=5).write_csv("doubt.csv")
    flags = [word for key, value in LIMITS.items() for word in ("--set", f"{key}={value}")]
    assert "can support a result" in plql_cli("road", "--log", "clean.csv", *flags).stdout
    assert "can support a result" not in plql_cli("road", "--log", "doubt.csv", *flags).stdout


@pytest.mark.slow
def test_whatever_reads_a_log_passes_its_warnings_on(caplog):
    with_rows(pci=33, rsrp=-75).write_csv("a.csv")
    road = {"log": "a.csv", "overrides": LIMITS | {"evaluation.trips": 2}}
    job = {"backend": "local", "transitions": 100, **road}
    runs = [plql.run_training(seed=seed, **job) for seed in (0, 1)]
    results = [runs[0], plql.replay(**road), plql.evaluate_run(runs[0]["out"], log="a.csv")]
    assert all("frozen" in str(result["road"]["notes"]) for result in results)
    assert "frozen" in str(plql.compare_runs([run["out"] for run in runs])["notes"])
    with caplog.at_level(logging.WARNING, "plql"):
        plql.Radio(seed=0, **road)
    assert "frozen" in caplog.text
