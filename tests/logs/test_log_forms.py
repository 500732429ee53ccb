"""One small log, saved in many ways: each gives the same map, or a message that says why not."""

import gzip
import io
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import xlsxwriter
from helpers import measured

import plql
from plql.logs import limits
from plql.logs.formats import text as text_files

HEADER = "position_m,station,beam,rssi_db"
ROWS = ["0.5,Süd,1,-80.5", "2,Süd,2,-71", "7.25,Süd,1,-62.25", "7.5,Nord,1,-90", "12,Nord,1,-66"]
CLEAN = "\n".join([HEADER, *ROWS]) + "\n"


def read(*contents, **log):
    paths = [Path(f"log-{n}") for n in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return plql.load_map(log=paths, overrides={"log": log})


def assert_same(ours, theirs):
    assert ours.link_names() == theirs.link_names()
    for name in ("probabilities", "samples", "rates_gbps", "level_edges"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name))


def headed(header, text=CLEAN):
    return text.replace(HEADER, header)


def parquet(table):
    table.write_parquet(buffer := io.BytesIO())
    return buffer.getvalue()


def workbook(**sheets):
    with xlsxwriter.Workbook(buffer := io.BytesIO()) as book:
        for name, table in sheets.items():
            sheet = book.add_worksheet(name)
            sheet.write(0, 0, "Drive test")
            for number, row in enumerate([table.columns, *table.rows()]):
                sheet.write_row(number + 2, 1, row)
    return buffer.getvalue()


def german(text):
    return text.replace(",", ";").replace(".", ",")


TABLE = pl.read_csv(CLEAN.encode())
FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 and tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "decimal commas": german(CLEAN),
    "quoted decimal commas": '"' + german(CLEAN).replace(";", '","').replace("\n", '"\n"')[:-1],
    "title and empty rows": "Drive, of May\nsep=,\n\n" + CLEAN.replace("\n", "\n,,,\n\n"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "spaces": CLEAN.replace(",", " , ").replace("Nord", '"Nord"').replace('" ,', '",'),
    "trailing commas": HEADER + "\n" + ",\n".join(ROWS) + ",",
    "two logs joined": "\n".join([HEADER, *ROWS[:2], HEADER, *ROWS[2:]]),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "a stray NUL": CLEAN.replace("12,Nord", "12,Nord\0"),
    "names as floats": CLEAN.replace(",1,", ",1.0,"),
    "a remark of two lines": headed(HEADER + ",remark").replace("-71", '-71,"a\nb"'),
    "usual names": headed(" Distance [m],Cell ID,SSB-Index,SS-RSRP (dBm)"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "Parquet": parquet(TABLE),
    "xlsx": workbook(notes=pl.DataFrame({"weather": ["dry"]}), log=TABLE),
    "kilometres and watts": TABLE.select(
        (pl.col("position_m") / 1000).alias("Position (km)"),
        "station",
        "beam",
        (10 ** (pl.col("rssi_db") / 10 - 3)).alias("rx_power_w"),
    ).write_csv(),
    "wide": "pos,pci,RSRP beam 1,RSRP beam 2\n0.5,Süd,-80.5,-71\n"
    "7,Süd,-62.25,\n7,Nord,-90,\n12,Nord,-66,",
}


@pytest.mark.parametrize("form", FORMS)
def test_the_same_map(form):
    assert_same(read(FORMS[form]), read(CLEAN))


def test_any_names_and_units_can_be_set():
    names = {"position_column": "S", "station_column": "mast", "beam_column": "lobe"}
    text = TABLE.with_columns(pl.col("position_m") / 0.3048).write_csv()
    ours = read(
        headed("s,mast,lobe,Pegel", text),
        value_column="pegel",
        unit="dBm",
        position_unit="ft",
        **names,
    )
    assert_same(ours, read(CLEAN))
    wide = FORMS["wide"].replace("RSRP beam ", "lobe")
    assert_same(read(wide, beam_columns="lobe*"), read(CLEAN))


def test_a_file_for_each_drive_or_each_station():
    assert_same(
        read("\n".join([HEADER, *ROWS[:2]]), german("\n".join([HEADER, *ROWS[2:]]))), read(CLEAN)
    )
    parts = [part.drop("station").write_csv() for part in TABLE.partition_by("station")]
    assert_same(read(*parts, stations=["Süd", "Nord"]), read(CLEAN))
    with pytest.raises(plql.InputError, match=r"log\.stations"):
        read(*parts)


def test_names_that_look_alike_get_a_warning():
    assert "['NORD', 'Nord']" in read(CLEAN + "3,NORD,1,-70").notes[-1]


def test_no_beam_column_is_one_beam_a_station():
    assert read(TABLE.drop("beam").write_csv()).describe()["beams"] == 2


def test_placeholders_are_dropped_and_counted_or_count_as_blocked():
    text = CLEAN + "1,Süd,1,n/a\n1,Süd,1,-200.0\n1,Süd,1,\n-,Süd,1,-70\n"
    dropped = read(text, missing=["N/A", "-", -200])
    assert_same(dropped, read(CLEAN))
    assert (
        "dropped 1 row with no position; dropped 3 measurements with no value" in dropped.notes[1]
    )
    blocked = read(text, missing=["N/A", "-", -200], missing_means="blocked")
    assert blocked.probabilities[0, 0] == 3 / 4
    assert "-200 dB lies far" in read(CLEAN + "1,Süd,1,-200\n").notes[-1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN + "3,Süd,1,N/A\n", r"line 7.*log\.missing"),
        (CLEAN + "3,,1,-70\n", "line 7: station"),
        (CLEAN + "3,5,Süd,1,-70,5\n", "line 7: has more cells"),
        (CLEAN + '3,"Süd,1,-70\n4,Süd,1,-70\n', "line 7: a quotation mark"),
        (CLEAN + "1000000,Süd,1,-70\n", "stray position.*line 7.*1,000.0 km"),
        (german(CLEAN) + "3.5;Süd;1;-70\n", "line 7: position_m"),
        ("position_m;rssi_db\n1,234;-70\n1,240;-60\n", r"log\.decimal"),
        ("position_m,RSRP,Throughput (Mbps)\n1,-70,3\n", r"log\.value_column"),
        ("position_m,Throughput\n1,70\n", r"log\.unit"),
        ("position_m,Throughput (MB/s)\n1,70\n", r"log\.unit"),
        ("Position (yd),rssi\n1,-70\n", r"log\.position_unit"),
        ("lat,lon,rssi\n4807.03,1131.00,-70\n", "decimal degrees"),
        (workbook(a=TABLE, b=TABLE), r"log\.sheet"),
        (gzip.compress(CLEAN.encode())[:-9], "cannot be read"),
        (bytes(range(256)) * 9, "log-0"),
    ],
    ids=range(15),
)
def test_what_cannot_be_known_is_asked(content, cause):
    with pytest.raises(plql.InputError, match=cause):
        read(content)


def test_lines_are_counted_across_blocks(monkeypatch):
    monkeypatch.setattr(text_files, "_BLOCK", 64)
    long = CLEAN + "\n".join(ROWS * 59) + "\n"
    assert read(long).samples.sum() == 300
    with pytest.raises(plql.InputError, match="line 302"):
        read(long + "x,Süd,1,-70")


def test_a_gzip_that_unpacks_past_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 10**6)
    with pytest.raises(plql.InputError, match="the limit"):
        read(gzip.compress(CLEAN.encode() * 10**4))


def test_latitude_and_longitude():
    # On the WGS 84 ellipsoid at 60 N, a degree is 111,412 m northward and 55,800 m eastward.
    north = read("lat,lon,rssi\n60,10,-70\n60.004,10,-60\n60.008,10,-50\n")
    assert north.link_zone[north.samples > 0].tolist() == [0, 89, 178]
    east = read("lat,lon,rssi\n60,179.996,-70\n60,-179.996,-60\n")
    assert east.link_zone[east.samples > 0].tolist() == [0, 89]


def test_a_bend_needs_a_polyline():
    bend = "x,y,rssi\n2,1,-70\n98,-1,-60\n101,52,-50\n99,197,-55\n"
    assert "do not lie along one road" in read(bend).notes[-1]
    bent = read(bend, polyline=[[0, 0], [100, 0], [100, 150]])
    assert bent.link_zone[bent.samples > 0].tolist() == [0, 19, 30, 59]
    assert "warning" not in str(bent.notes)


def test_smoothing_blends_a_beams_own_nearby_zones():
    text = HEADER + "\n0,A,1,0\n5,A,1,9\n5,A,1,9\n5,A,2,4\n15,A,1,0\n"
    near = np.exp(-0.5)
    far = np.exp(-4.5)
    ours = read(text, smoothing_m=5)
    assert ours.probabilities[0, 9] == pytest.approx(2 * near / (1 + 2 * near + far))
    assert ours.probabilities[2].max() == 1
    assert ours.link_names() == read(text).link_names()


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["deepsense-wide.csv.gz", "deepsense-street-test.csv.gz", "feup-campus-train.csv"]
)
def test_measured_logs_survive_resaving(name):
    original = plql.load_map(log=measured(name))
    table = pl.read_csv(measured(name))
    assert_same(read(german(table.write_csv()).replace("\n", "\r\n").encode("utf-16")), original)
    assert_same(read(parquet(table)), original)


@pytest.mark.filterwarnings("ignore:.*not UTF-8")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_settings_saved_on_windows(encoding):
    Path("data").mkdir()
    Path("data/süd.csv").write_text(CLEAN, encoding="utf-8")
    Path("a.toml").write_bytes("# Straße\r\n[log]\r\nfile = 'data\\süd.csv'\r\n".encode(encoding))
    assert_same(plql.load_map(config="a.toml"), read(CLEAN))
