import gzip
from pathlib import Path

import pytest

from plql import InputError
from plql.app.api.inputs import load


def read(text, **log):
    Path("drive.csv").write_text(text)
    return load({"log.file": "drive.csv"} | {f"log.{k}": v for k, v in log.items()})[1]


def rssi(*values):
    return "position_m,station,beam,rssi_db\n" + "".join(f"0,A,1,{v}\n" for v in values)


def test_rssi_levels():
    radio_map = read(rssi(-11.01, -11, -10.01, -10, -3, -2, 5, 5), floor_db=-11, ceiling_db=-2)
    assert (radio_map.probabilities[0] * 8).tolist() == [1, 2, 1, 0, 0, 0, 0, 0, 0, 4]


def test_a_value_on_a_rounded_edge_takes_the_higher_level():
    edges = [f"{-1 + 0.1 * n:.1f}" for n in range(9)]
    assert (read(rssi(*edges), floor_db=-1, ceiling_db=-0.1).probabilities[0, 1:] == 1 / 9).all()


def test_unset_limits_come_from_the_data():
    facts = read(rssi(-90, -70, -45)).describe()
    assert (facts["floor_db"], facts["ceiling_db"]) == (-90, -45)


def test_a_levels_rate_is_the_mean_of_its_rows():
    rows = "".join(f"0,A,1,{mbps}\n" for mbps in (0, 10, 30, 850, 900))
    radio_map = read("position_m,station,beam,rate_mbps\n" + rows)
    assert radio_map.probabilities[0, [0, 1, 9]].tolist() == [0.2, 0.4, 0.4]
    assert radio_map.rates_gbps[[0, 1, 9]] == pytest.approx([0, 0.02, 0.875])


def test_zones_gaps_and_beam_names():
    radio_map = read("note,position_m,station,beam,rate_gbps\nx,-0.1,A,1,1\ny,10,B,1,2\n")
    assert (radio_map.first_zone, radio_map.zones) == (-1, 4)
    assert radio_map.link_beam.tolist() == [1, 0, 0, 2]
    assert radio_map.samples.tolist() == [1, 0, 0, 1]


def test_gzip():
    Path("drive.csv.gz").write_bytes(gzip.compress(rssi(-9, -1).encode()))
    assert load({"log.file": "drive.csv.gz"})[1].probabilities[0, [1, 9]].tolist() == [0.5, 0.5]


@pytest.mark.parametrize(
    ("text", "causes"),
    [
        ("", ["drive.csv"]),
        ("position_m,station,beam,rssi_db\n", ["no rows"]),
        ("a,b\n1,2\n", ["position_m", "rssi_db"]),
        (rssi(-1, "weak", -3) + "here,A,1,-2\n", ["line 3", "weak", "line 5", "here"]),
        (rssi(-1, "inf"), ["line 3"]),
        ("position_m,station,beam,rate_mbps\n0,A,1,-4\n", ["line 2", "0 or more"]),
        ("position_m,station,beam,rate_mbps\n0,A,1,0\n", ["every rate is 0"]),
        (rssi(-1, -2) + "1e9,A,1,-2\n", ["stray"]),
    ],
)
def test_a_broken_log_names_every_cause(text, causes):
    with pytest.raises(InputError) as error:
        read(text)
    assert all(cause in str(error.value) for cause in causes), error.value
