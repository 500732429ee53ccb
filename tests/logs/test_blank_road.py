"""The road of an on-line service, of which no power is known."""

from pathlib import Path

import numpy as np
import pytest
from online_helpers import street

import plql
from plql.app.api.inputs import gather
from plql.core.config import validate
from plql.logs.blank_road import blank_road


def road_of(values, coverage=None):
    road = blank_road(validate(gather(None, {"log.online": True} | values, {})), coverage)
    assert road.flaw() is None and road.is_blank and np.ptp(road.probabilities) == 0
    return road


def test_a_log_gives_the_frame_that_a_run_would_have():
    values = {"log.file": street(3), "log.online": True}
    assert road_of(values).frame == plql.load_map(overrides=values).frame


def test_counts_give_numbered_beams_and_the_whole_length():
    road = road_of({"road.length_m": 52, "road.stations": 2, "road.beams_per_station": 2})
    assert road.beams()[1:] == [("0", "0"), ("0", "1"), ("1", "0"), ("1", "1")]
    assert (road.position_m(0), road.position_m(road.zones)) == (0, 55)
    assert "Set log.floor_db" in road.notes[0]


def test_names_keep_their_order_and_a_route_gives_the_length():
    """A hundredth of a degree is 1,112 m to the north, and at this latitude 746 m to the east."""
    road = road_of(
        {
            "road.station_names": ["west", 7],
            "road.beam_names": ["left", "ahead"],
            "road.route": [[48, 11], [48, 11], [48.01, 11], [48.01, 11.01]],
            "log.floor_db": -90,
            "log.ceiling_db": -45,
        }
    )
    assert road.beams()[1:] == [("west", "left"), ("west", "ahead"), ("7", "left"), ("7", "ahead")]
    assert (road.position_m(road.zones), len(road.axis), len(road.notes)) == (1860, 3, 0)
    assert road.level_edges.tolist() == list(range(-90, -44, 5))


def test_a_coverage_file_gives_each_station_its_own_beams():
    Path("beams.csv").write_text("station,beam,from_m,to_m\nA,1,10,20\nA,2,15,30\nB,x,20,40\n")
    road = road_of({}, Path("beams.csv"))
    assert road.beams()[1:] == [("A", "1"), ("A", "2"), ("B", "x")]
    assert (road.position_m(0), road.position_m(road.zones)) == (10, 40)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"road.beam_names": ["1", 1]}, "must not repeat"),
        ({"road.beam_names": [""]}, "road.beam_names"),
        ({"road.station_names": ["A"], "road.stations": 2}, "has 1 names"),
        ({"road.route": [[100, 0], [200, 0]]}, "decimal degrees"),
        ({"road.route": [[48, 11], [48, 11]]}, "two different corners"),
        ({"road.route": [[48, 11], [48.01, 11]], "road.length_m": 300}, "1,112 m long"),
        ({"road.route": [[48, 11], [53, 11]]}, "too many"),
        ({"road.route": [[48, 11], [49, 11]], "log.file": "log.csv"}, "the file gives the road"),
        ({"log.floor_db": -20}, "set both"),
    ],
)
def test_a_road_that_cannot_be(values, cause):
    with pytest.raises(plql.InputError, match=cause):
        road_of(values)


def test_its_settings_are_not_passed_over_elsewhere():
    with pytest.raises(plql.InputError, match=r"road\.beam_names: only for a service"):
        plql.load_map(overrides={"road.beam_names": ["a"]})
