"""Logs in the shapes that phones, scanners, ray tracers and MATLAB give them."""

import io
import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import xlsxwriter
from helpers import plql_cli
from log_files import mat73, measured_drives, saved
from scipy.io import savemat

import plql
from plql.core.config import validate
from plql.logs.measured import measured_road

PLACES = np.arange(12)
POWER = np.c_[-60.5 - 3 * PLACES, -95.5 + 3 * PLACES]  # [places, 2]; places lie 2 m apart
LIMITS = {"floor_db": -90, "ceiling_db": -63}


def settings(content, **log):
    Path("log").write_bytes(content.encode() if isinstance(content, str) else content)
    return validate(
        {f"log.{key}": value for key, value in (LIMITS | log | {"file": "log"}).items()}
    )


def read(content, **log):
    return measured_road(settings(content, **log))


def text(header, *rows):
    """Each pattern of `rows` is written at each place: n, x, t, and the two powers a and b."""
    places = ({"n": n, "x": 2 * n, "t": n / 10, "a": a, "b": b} for n, (a, b) in enumerate(POWER))
    return "\n".join([header, *(row.format(**place) for place in places for row in rows)]) + "\n"


CLEAN = text("position_m,station,rssi_db", "{x},1,{a}", "{x},2,{b}")


def assert_clean(radio_map, stations=2):
    clean = read(CLEAN)
    assert radio_map.probabilities.tolist() == clean.probabilities.tolist()
    assert radio_map.samples.tolist() == clean.samples.tolist()
    assert radio_map.describe()["stations"] == stations


def warnings(radio_map):
    return "\n".join(note for note in radio_map.notes if note.startswith("warning: "))


TOP = "Measurement PCell Neighbor Cell Top Set(Cell Level) Top 1"
TWO_STATIONS = {
    "neighbours": text("pos,PCI,RSRP,N1_PCI,N1_RSRP,N2_PCI,N2_RSRP", "{x},1,{a},2,{b},-,-"),
    "neighbours in words": text(
        "pos,Serving Cell ID,Serving RSRP (dBm),Neighbor Cell ID 1,Neighbor RSRP 1 (dBm)",
        "{x},1,{a},2,{b}",
    ),
    "G-NetTrack": text(
        "Timestamp\tpos\tSpeed\tNode\tCellID\tLevel\tSNR\tDL_bitrate\tPSC\tLocation"
        "\tNCellid1\tNCell1\tNRxLev1\tNQual1\tNCell2\tNRxLev2",
        "2019.12.16_13.40.{n:02}\t{x}\t7\t70\t5\t{a}\t9\t100\t1\tG\t-\t2\t{b}\t-9\t0\t-200",
    ),
    "long names": text(
        "pos|5G KPI PCell RF Serving PCI|5G KPI PCell RF Serving SS-RSRP [dBm]"
        f"|{TOP} PCI|{TOP} Filtered Tx BRSRP [dBm]",
        "{x}|1|{a}|2|{b}",
    ),
    "the best cells repeat the serving one": text(
        "pos,PCI,RSRP,PCI_1,RSRP_1,PCI_2,RSRP_2", "{x},1,{a},1,{a},2,{b}"
    ),
    "only a list": text("pos,1. best PCI,1. best RSRP,2. best PCI,2. best RSRP", "{x},1,{a},2,{b}"),
    "each station's beam": text("pos,gNB1 beam,gNB1 RSRP,gNB2 beam,gNB2 RSRP", "{x},7,{a},7,{b}"),
    "sectors": text("pos,eNB,Sector,RSRP", "{x},70,1,{a}", "{x},71,1,{b}"),
    "Raca": text(
        "pos,CellID,RSRP,RSRQ,RSSI,DL_bitrate,NODEHEX", "{x},1,{a},-9,-,5,A", "{x},1,{b},-9,-,5,B"
    ),
    "Lumos5G": text(
        "run_num,pos,lte_rsrp,nr_ssRsrp,Throughput,tower_id", "1,{x},-9,{a},5,1", "1,{x},-9,{b},5,2"
    ),
    "Nemo": text(
        "pos;Physical cell identity (NR SpCell);RSRP (NR SpCell)", "{x};1;{a}", "{x};2;{b}"
    ),
    "another name": text("pos,NCI,Signal strength", "{x},1,{a}", "{x},2,{b}"),
    "a column a station": text("pos,rsrp_bs_A,rsrp_bs_B", "{x},{a},{b}"),
    "a column a station and beam": text("pos,tx0_beam3,tx1_beam3", "{x},{a},{b}"),
    "path loss": text("pos,tx,Path loss (dB)", "{x},1,{a}", "{x},2,{b}").replace(",-", ","),
    "spaces": text("% Distance (m)  Cell ID  RSRP (dBm)", " {x}   1 {a}", " {x}   2 {b} "),
    "units row": text("Distance,PCI,Power\n[km],-,[dBm]", "{x}e-3,1,{a}", "{x}e-3,2,{b}"),
    "no units": text("pos,PCI,RSRP\n-,,-", "{x},1,{a}", "{x},2,{b}"),
    "full-width digits": CLEAN.replace("-95.5", "-\uff19\uff15.5"),
    "time and speed": text("t,Speed (km/h),PCI,RSRP", "{t},72,1,{a}", "{t},72,2,{b}"),
    "no power": CLEAN.replace("-95.5", "-Inf"),
    "NaN for a station": CLEAN + "3,NaN,-70\n",
}


@pytest.mark.parametrize("kind", TWO_STATIONS)
def test_two_stations(kind):
    radio_map = read(TWO_STATIONS[kind])
    assert_clean(radio_map)
    assert not warnings(radio_map)


SPACED = {"spacing_m": 2}
TWO_BEAMS = {
    "beside an overall power": (text("pos,RSRP,SSB0 RSRP,SSB1 RSRP", "{x},-60,{a},{b}"), {}),
    "listed": (text("pos,SSB Idx 1,RSRP 1,SSB Idx 2,RSRP 2", "{x},4,{a},9,{b}"), {}),
    "numbered": (text("pos,pwr_0,pwr_1", "{x},{a},{b}"), {}),
    "0 is missing": (
        text("pos,beam,rssi", "{x},0,{a}", "{x},1,{b}", "{x},1,0"),
        {"missing": [0]},
    ),
    "no position": (text("beam_0,beam_1", "{a},{b}"), SPACED),
    "no position, long": (text("beam,rsrp", "0,{a}", "1,{b}"), SPACED),
    "points": (text("Position,beam_0,beam_1", "Point {n},{a},{b}"), SPACED),
    "no header": (saved(np.savetxt, POWER.T), SPACED),
    "npy": (saved(np.save, POWER), SPACED),
    "complex npy": (saved(np.save, 1j * 10 ** (POWER.T / 20)), SPACED),
    "npz": (saved(np.savez, rsrp=POWER, rx_pos=np.c_[2 * PLACES, 0 * PLACES], info={"a": 1}), {}),
    "mat": (saved(savemat, {"log": {"P_dBm": POWER.T, "distance": 2 * PLACES}}), {}),
    "mat 7.3": (mat73(p=POWER, q=POWER[::-1], position_m=2 * PLACES), {"variable": "p"}),
}


@pytest.mark.parametrize("kind", TWO_BEAMS)
def test_two_beams(kind):
    content, log = TWO_BEAMS[kind]
    assert_clean(read(content, **log), stations=1)


def test_an_array_says_which_axis_is_the_road():
    cube = saved(np.save, np.stack([POWER.T] * 3).transpose(1, 0, 2))
    radio_map = read(cube, **SPACED)
    assert (radio_map.describe()["stations"], radio_map.describe()["beams"]) == (2, 6)
    assert "took axis 2" in str(radio_map.notes)
    assert read(cube, road_axis=1, **SPACED).describe()["beams"] == 24


def test_wireless_insite():
    header = "# <Receiver Set: Rx: 2 route>\n# <X(m)> <Y(m)> <Z(m)> <Distance(m)> <Power(dBm)>"
    ours = read(text(header, "{n} {x} 5 1.5 99 {a}"))
    assert ours.probabilities.tolist() == read(text("pos,rssi", "{x},{a}")).probabilities.tolist()


def workbook(rows):
    with xlsxwriter.Workbook(buffer := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        clock = book.add_format({"num_format": "hh:mm:ss.000"})
        for number, row in enumerate(rows):
            sheet.write_row(number + 1, 1, row[:-1])
            sheet.write(number + 1, len(row), row[-1], clock)
            if row[2] == "broken":
                sheet.write_formula(number + 1, 3, "=1/0", None, "#DIV/0!")
    return buffer.getvalue()


def test_a_workbook_keeps_tiny_numbers_and_times_and_shows_errors():
    rows = [["position_m", "station", "power (W)", "time"]] + [
        [x, station, 10 ** (db / 10 - 3), 0.5 + x / 8 / 86_400]
        for x, station, db in pl.read_csv(CLEAN.encode()).rows()
    ]
    radio_map, drives = measured_drives(settings(workbook(rows)))
    assert_clean(radio_map)
    assert drives.time_s.tolist() == (PLACES / 4).tolist()
    with pytest.raises(plql.InputError, match=r"cell D27: power \(W\) is '#DIV/0!'"):
        read(workbook([*rows, [1, 1, "broken", 0.5]]))


def test_a_null_station_in_parquet_is_dropped_and_counted():
    table = pl.read_csv((CLEAN + "3,,-70\n").encode())
    radio_map = read(saved(table.write_parquet))
    assert_clean(radio_map)
    assert "dropped 1 row with no station" in radio_map.notes[1]


@pytest.mark.parametrize("between", ["repeated", "empty"])
def test_positions_between_fixes(between):
    rows = [
        f"{n / 10},{n // 5 * 10 if between == 'repeated' or not n % 5 else ''},-70"
        for n in range(16)
    ]
    drives = measured_drives(settings("\n".join(["time,pos,rssi", *rows])))[1]
    assert drives.position_m == pytest.approx(2 * np.arange(16))


def test_a_sweep_keeps_its_position():
    sweeps = text("time,pos,station,rssi", "{t},{x},1,{a}", "{t}9,{x},2,{b}")
    assert_clean(read(sweeps))


def test_standing():
    places = [*range(4), *[4] * 50, *range(5, 12)]
    rows = [f"{t / 10},{2 * n},{s + 1},{POWER[n, s]}" for t, n in enumerate(places) for s in (0, 1)]
    for header in ("time,pos,station,rssi", "count,pos,station,rssi"):
        stood = "\n".join([header, *rows])
        assert "stood still for 98 measurements, as at 8.0 m" in warnings(read(stood))
        assert_clean(read(stood, standing="once"))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (text("pos,mast,rssi", "{x},1,{a}", "{x},2,{b}"), "no station column was found"),
        (text("pos,Best cell,rssi", "{x},1,{a}"), "looks like a station: 'Best cell'"),
        (text("pos,beam angle,rssi", "{x},1,{a}"), "looks like a beam: 'beam angle'"),
        (text("pos,RSRP,NRxRSRP", "{x},{a},{b}"), "looks like a measurement: 'NRxRSRP'"),
        (text("t,pos,PCI,RSRP", "{t},{x},1,{a}") + "2,24,2,-70", "serving cell only"),
        (text("pos,PCI,RSRP", "{x},1,{a}") + "24,2,-70", "serving cell only"),
        (text("t,pos,beam,RSRP", "{t},{x},1,{a}", "{t}5,{x}.1,2,{b}"), "log.sample_s"),
        (text("pos,beam_0,beam_1", "{x}0,{a},{b}"), "try road.zone_m = 50"),
        (CLEAN + "1,1,-200\n1,1,2147483647\n", "-200 dB and 2147483647 dB lie far"),
    ],
    ids=range(9),
)
def test_warnings(content, words):
    assert words in warnings(read(content))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN + "1,1,-\n1,1,n/a\n1,1,-200\n1,1,999\n", r'missing = \["-", "n/a", -200, 999\]'),
        (text("beam_0,beam_1", "{a},{b}"), r"log\.spacing_m"),
        (text("pos,beam_0", "Point {n},{a}"), r"log\.spacing_m"),
        (text("t,speed,rssi", "{t},20,{a}"), r"log\.speed_unit"),
        (CLEAN.replace(",", " ").replace("4 2 ", "4 ", 1), "line 7: has fewer cells"),
        (saved(np.save, np.array([{}, {}])), "never unpickles"),
        (saved(np.savez, a=np.array([{}, {}])), "never unpickles"),
        (saved(np.save, POWER[:2]), r"log\.road_axis"),
        (saved(np.savez, a=POWER, b=POWER), r"log\.variable"),
        (saved(savemat, {"a": POWER})[:200], "cannot be read"),
    ],
    ids=range(10),
)
def test_refusals(content, cause):
    with pytest.raises(plql.InputError, match=cause):
        read(content)


def test_a_log_that_shares_no_beam_with_the_run_is_refused():
    like = read(CLEAN)
    other = text("t,pos,station,rssi", "{t},{x},3,{a}")
    for load in (measured_road, measured_drives):
        with pytest.raises(plql.InputError, match="shares no beam"):
            load(settings(other), like)


@pytest.mark.slow
def test_whether_a_log_supports_a_result():
    rows = [f"{trip},{{t}},{{x}},{{a}},{{b}}" for trip in range(5)]
    Path("a.csv").write_text(text("trip,t,pos,beam_0,beam_1", *rows))
    result = plql_cli("road", "--log", "a.csv", "--set", "log.floor_db=-90", "--json")
    assert json.loads(result.stdout)["support"] == {
        "covered_zones": 5,
        "choice_zones": 4,
        "handover_zones": 0,
        "drives": 5,
        "samples": 60,
        "measurements": 120,
        "samples_per_link": 10,
        "spacing_m": 2,
        "suggested_zone_m": 5,
        "slow_refresh": None,
        "doubts": [],
    }
    Path("b.csv").write_text(CLEAN)
    assert "weak support for a result: a beam has few" in plql_cli("road", "--log", "b.csv").stdout
