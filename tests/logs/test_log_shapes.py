"""One log in every form that plql reads; and technologies, carriers and arrays beside it."""

import gzip
import json
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from log_files import assert_same_road, clean, hdf5, mat73, read, saved, warnings_of, workbook
from scipy.io import savemat

import plql

CLEAN = clean()
PLACE = ["trip", "time_s", "position_m"]


@st.composite
def logs(draw):
    """Drives either way, on which some cells are missing from some samples."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    names = draw(st.sampled_from([["7", "12", "503"], ["Süd", "North gate", "c"], ["1", "2"]]))
    rows = []
    for trip in range(draw(st.integers(1, 3))):
        places_m = rng.uniform(5, 15, draw(st.integers(3, 8))).cumsum().round(2)
        for step, place_m in enumerate(places_m[:: rng.choice([1, -1])].tolist()):
            heard = [name for name in names if rng.random() < 0.8 or step == 0] or names[:1]
            rows += [(trip, step / 2, place_m, n, round(rng.uniform(-115, -60), 1)) for n in heard]
    return pl.DataFrame(rows, [*PLACE, "station", "rsrp"], orient="row")


def json_lines(objects):
    return "\n".join(map(json.dumps, objects))


def ranked(table, station, value, first=()):
    """A row for each sample, with its strongest cell first."""
    table = table.sort("rsrp", descending=True).with_columns(
        rank=pl.int_range(pl.len()).over(PLACE)
    )
    wide = table.pivot("rank", index=PLACE, values=["station", "rsrp"], sort_columns=True).sort(
        PLACE[:2]
    )
    names = {f"station_{n}": station.format(n) for n in range(3)} | {
        f"rsrp_{n}": value.format(n) for n in range(3)
    }
    return wide.rename(
        names | dict(zip(("station_0", "rsrp_0"), first, strict=False)), strict=False
    )


def forms(table):
    """(what `read` takes, its settings) by name."""
    text = table.write_csv()
    bare = table.write_csv(include_header=False)
    named = {"log.columns": table.columns}
    arrays = {c.name: c.to_numpy() for c in table}
    texts = arrays["station"].astype(str)
    encoded = np.char.encode(arrays["station"].astype(str))
    records = np.rec.fromarrays([*(arrays | {"station": encoded}).values()], names=table.columns)
    scans = table.group_by(PLACE, maintain_order=True).agg(cells=pl.struct("station", "rsrp"))
    listed = [
        {**row, **row["cells"][0], "cells": None, "neighbours": row["cells"][1:]}
        for row in scans.to_dicts()
    ]
    wide = table.with_columns(station="cell " + pl.col("station")).pivot("station", values="rsrp")
    detected = "Physical cell identity (LTE detected) - {}", "RSRP (LTE detected) - {}"
    plain = {
        "decimal commas": text.replace(",", ";").replace(".", ","),
        "UTF-16 and tabs": text.replace(",", "\t").encode("utf-16"),
        "code page": text.encode("cp1252"),
        "spaces": table.write_csv(separator=" "),
        "gzip": gzip.compress(text.encode()),
        "JSON lines": table.write_ndjson(),
        "JSON lines of scans": gzip.compress(scans.write_ndjson().encode()),
        "JSON lines with neighbours": json_lines(listed),
        "a JSON array": table.write_json(),
        "indented JSON": "// a remark\n" + json.dumps(scans.to_dicts(), indent=2),
        "JSON around a list": json.dumps({"phone": "x", "scans": scans.to_dicts()}),
        "Parquet": saved(table.write_parquet),
        "xlsx": workbook([table.columns, *table.rows()]),
        "npz": saved(np.savez_compressed, **arrays | {"station": texts}),
        "npy of records": saved(np.save, records),
        "mat": saved(savemat, arrays, do_compression=True),
        "mat struct": saved(savemat, {"log": arrays | {"station": texts}}),
        "mat 7.3": mat73(**arrays),
        "HDF5": hdf5(**arrays | {"station": arrays["station"].astype(h5py.string_dtype())}),
        "HDF5 records": hdf5(log=np.asarray(records)),
        "neighbours": ranked(table, "N{}_PCI", "N{}_RSRP", ("PCI", "RSRP")),
        "ranked": ranked(table, *detected),
        "ranked beside the serving cell": ranked(
            table, *detected, ("PCI (LTE pcell)", "RSRP (LTE pcell)")
        ),
        "polars": table.lazy(),
        "pandas": pd.DataFrame(arrays).set_index("trip"),
    }
    return {name: (log, {}) for name, log in plain.items()} | {
        "no header": (bare, named),
        "no header, decimal commas": (
            "# a title\n" + bare.replace(",", ";").replace(".", ","),
            named,
        ),
        "no header, spaces": (table.write_csv(separator=" ", include_header=False), named),
        "no header, xlsx": (workbook(table.rows()), named),
        "a column a station": (wide, {"log.station_columns": "cell *"}),
        "watts": (table.with_columns(rsrp=10 ** (pl.col("rsrp") / 10 - 3)), {"log.unit": "w"}),
    }


@pytest.mark.slow
@settings(max_examples=6, phases=[Phase.generate])
@given(logs())
def test_every_form_gives_the_same_road(table):
    wanted = read(table)
    for name, (log, values) in forms(table).items():
        try:
            assert_same_road(read(log, values), wanted)
        except (AssertionError, plql.InputError) as error:
            raise AssertionError(name) from error


@pytest.mark.slow
def test_a_data_frame_is_a_log_for_every_function():
    frame = pd.DataFrame({column.name: column.to_numpy() for column in CLEAN})
    frame["time_s"] = pd.Timestamp("2024-05-06", tz="UTC") + pd.to_timedelta(frame["time_s"], "s")
    frame["pci"] = frame["pci"].astype("Int64").astype("category")
    assert_same_road(read(frame), read(CLEAN))
    job = {
        "backend": "local",
        "transitions": 50,
        "replay": True,
        "overrides": {"evaluation.trips": 2},
    }
    run = plql.run_training(log=CLEAN, **job)["out"]
    assert "learned from" in str(plql.replay(run, log=CLEAN.clone())["differences"])
    assert plql.replay(run, log=[frame[:120], CLEAN[120:]])["drives"] == 6


@pytest.mark.parametrize(
    "save", [pl.DataFrame.write_csv, pl.DataFrame.lazy, lambda t: workbook([t.columns, *t.rows()])]
)
def test_names_that_overrule_a_header_bring_a_warning(save):
    assert not warnings_of(read(save(CLEAN), {"log.columns": CLEAN.columns}))
    other = save(CLEAN.select("time_s", "trip", "position_m", "pci", "rsrp"))
    assert "overrules its header" in warnings_of(read(other, {"log.columns": CLEAN.columns}))


def test_a_second_group_of_the_same_columns_is_not_lost_in_silence():
    groups = {
        f"{g}/{name}": CLEAN[name].to_numpy() for g in "ab" for name in ("position_m", "rsrp")
    }
    assert "skipped a.position_m [360], a.rsrp [360]" in warnings_of(read(hdf5(**groups)))


def test_a_matrix_takes_its_columns_names_from_the_settings():
    matrix = saved(np.save, CLEAN.to_numpy())
    assert_same_road(read(matrix, {"log.columns": CLEAN.columns}), read(CLEAN))


@pytest.mark.parametrize(
    ("text", "cause"), [('{"pos": 1}\n{"pos": ', "line 2"), ('{"a": 1}\n7', "line 2")]
)
def test_a_line_that_is_no_json_object_is_named(text, cause):
    with pytest.raises(plql.InputError, match=f"{cause}: is not JSON"):
        read(text)


def stations(found):
    return sorted({station for station, _ in found.radio_map.beams()[1:]})


LATER = pl.col("time_s") >= 15
TWO_CARRIERS = CLEAN.with_columns(
    earfcn=pl.when(LATER & (pl.col("pci") == 11)).then(6200).otherwise(100)
)


def test_one_pci_on_two_carriers_or_of_two_technologies_is_two_stations():
    assert stations(read(TWO_CARRIERS)) == ["11@100", "11@6200", "22"]
    assert stations(read(CLEAN.with_columns(earfcn=pl.when(LATER).then(100).otherwise(0)))) == [
        "11",
        "22",
    ]
    both = CLEAN.with_columns(
        pci=5, network=None, rat=pl.col("pci").replace_strict({11: "4G", 22: "NR"})
    )
    assert stations(read(both)) == ["5@LTE", "5@NR"]


def test_a_list_may_give_each_neighbours_carrier_and_technology():
    header = "pos,NetworkTech,PSC,ARFCN,Level,LTERSSI,NTech1,NCellName1,NCell1,NARFCN1,NRxLev1"
    rows = (
        f"{10 * n},4G,11,100,{-70 - n},-50,{4 - n // 20}G,-,11,{6200 + n // 20},{n - 99}"
        for n in range(30)
    )
    text = "\n".join([header, *rows])
    assert "LTE, UMTS" in warnings_of(read(text))
    assert stations(read(text, {"log.technology": "lte"})) == ["11@100", "11@6200"]


def test_neighbours_with_no_id_are_counted():
    table = CLEAN.with_columns(N1_PCI=pl.lit("-"), N1_RSRP=-80)
    assert "dropped 360 neighbours with no id" in str(read(table).radio_map.notes)
    assert "log.neighbours = false" in warnings_of(read(table))
    assert not warnings_of(read(table, {"log.neighbours": False}))


def test_a_later_log_takes_the_runs_names_for_its_carriers():
    split = read(TWO_CARRIERS).radio_map
    merged = read(CLEAN).radio_map
    assert stations(read(TWO_CARRIERS.filter(LATER), like=split)) == ["11@6200", "22"]
    found = read(TWO_CARRIERS, like=merged)
    assert stations(found) == ["11", "22"]
    assert "joined: 11@100, 11@6200" in warnings_of(found)


@pytest.mark.parametrize(
    "columns",
    [
        {
            "PCI / SSB (PCell)": "{nr}/0",
            "SS-RSRP (PCell)": "{p}",
            "PCI (PCell)": 7,
            "RSRP (PCell)": -90,
        },
        {"CellID": 7, "RSRP": -90, "5G Serving PCI": "{nr}", "SS-RSRP": "{p}"},
        {"lte_pci": 7, "lte_rsrp": -90, "nr_pci": "{nr}", "nr_ssRsrp": "{p}"},
    ],
)
def test_an_nr_power_goes_under_the_nr_cell(columns):
    row = ",".join(map(str, ["{}", *columns.values()]))
    rows = (row.format(10 * n, nr=301 + n // 15, p=-70 - n) for n in range(30))
    text = "\n".join([",".join(["position_m", *columns]), *rows])
    assert stations(read(text)) == ["301", "302"]
    lte = next(name for name, cell in columns.items() if cell == -90)
    assert stations(read(text, {"log.value_column": lte})) == ["7"]


@pytest.mark.parametrize(
    "more", [{"gNB id": 9}, {"RSSI": -50}, {"CSI-RSRP": -80}, {"NR cell": 9}], ids=str
)
def test_a_log_of_nr_alone_keeps_its_pci(more):
    table = CLEAN.rename({"rsrp": "SS-RSRP"}).with_columns(**more)
    assert (stations(found := read(table)), warnings_of(found)) == (["11", "22"], "")


def test_neighbours_go_by_their_pci_where_their_cell_id_is_unknown():
    serves = pl.col("pci") == 11
    table = CLEAN.with_columns(cell_id=5011 * serves, neighboring=~serves)
    found = read(table.rename({"pci": "psc", "rsrp": "dbm", "time_s": "measured_at"}))
    assert_same_road(found, read(CLEAN))
    assert set(found.drives.serving) == {1}


@pytest.mark.parametrize("middle", ["rsrp_avg", "rsrp_50"])
def test_percentiles_are_no_beams(middle):
    rsrp = pl.col("rsrp")
    table = CLEAN.with_columns(rsrp_10=rsrp - 5, rsrp_50=rsrp + 1, rsrp_90=rsrp + 5)
    assert_same_road(read(table.with_columns(rsrp.alias(middle)).drop("rsrp")), read(CLEAN))


@pytest.mark.parametrize("zones", [("CEST", "CET"), ("EDT", "EST"), ("+02:00", "+01:00")])
def test_a_drive_runs_on_through_the_end_of_summer_time(zones):
    times = [f"2024-10-27 02:59:{50 + n} {zones[0]}" for n in range(10)]
    times += [f"2024-10-27 02:00:0{n} {zones[1]}" for n in range(10)]
    table = pl.DataFrame({"time": times, "position_m": range(0, 200, 10), "rsrp": range(-90, -70)})
    assert read(table).drives.time_s.tolist() == list(range(20))
    unknown = table.with_columns(pl.col("time").str.replace(zones[1], "XYZ", literal=True))
    assert ("XYZ" in warnings_of(read(unknown))) == zones[0].isalpha()


def test_a_channel_array_beside_a_table_is_named_and_never_read():
    with h5py.File("log.h5", "w") as file:
        for column in CLEAN:
            file[f"drive/{column.name}"] = column.to_numpy()
        file.create_dataset("channels", (360, 2000, 4096), complex, chunks=(1, 1, 4096))
        file["remark"] = "dry"
        file["beam_names"] = ["a", "b"]
    found = read(Path("log.h5"))
    assert_same_road(found, read(CLEAN))
    assert "skipped beam_names [2], channels [360, 2000, 4096], remark []" in str(
        found.radio_map.notes
    )


@pytest.mark.parametrize(
    "more",
    [
        {"tower": "1", "ap": "2"},
        {"tower": ""},
        {"Serving SSB Index": "1", "best_beam": "", "bs_beam": "2"},
        {"NCell1": "x", "NRxLev1": "-inf?"},
        {"tx0_beam1": "-80", "tx0_beam01": "n/a", "tx1_beam1": "-"},
    ],
    ids=range(5),
)
def test_a_column_with_a_less_usual_name_never_refuses_a_log(more):
    plain = CLEAN.filter(pci=11).select(*PLACE, rssi_db="rsrp")
    found = read(plain.with_columns(pl.lit(cell).alias(name) for name, cell in more.items()))
    assert found.radio_map.probabilities.tolist() == read(plain).radio_map.probabilities.tolist()
    assert found.support["doubts"]
