import numpy as np
import pytest

import plql
from plql.core.config import PathLossSettings
from plql.road.simulated.path_loss import path_loss_db


def loss(distance_m, **model):
    return path_loss_db(np.array(distance_m), PathLossSettings(**model))


def test_hand_worked_losses():
    assert loss(50, carrier_ghz=60) - loss(50, carrier_ghz=2) == pytest.approx(29.54, abs=0.005)
    assert loss(1, carrier_ghz=60) == pytest.approx(68.01, abs=0.005)
    assert loss(100, carrier_ghz=28, exponent=3) == pytest.approx(61.39 + 60, abs=0.005)
    assert loss(100, reference_m=10, exponent=3) == pytest.approx(88.01 + 30, abs=0.005)


def road(blockers=(), **model):
    """A station 10 m from the centre of zone 4, with a beam ahead and a beam to the right."""
    station = {"position_m": 22.5, "offset_m": -10, "beam_directions_deg": [0, 60]}
    model |= {"stations": [station | {"beam_widths_deg": [36, 40]}], "blockers": list(blockers)}
    return plql.load_map(overrides={"road.length_m": 60, "pathloss": model})


def test_beams_cover_their_sector_within_range():
    covered = [(zone, beam) for zone, station, beam in road(range_m=30).link_names() if station]
    assert covered == [(4, "0"), (6, "1"), (7, "1"), (8, "1"), (9, "1")]  # 45 to 68 degrees


def test_shadowing_gives_normal_level_probabilities():
    # 30 dBm + 10 dB of beam - 88.01 dB, one standard deviation above the floor.
    levels = road(floor_dbm=-52.01, ceiling_dbm=-16.01, shadowing_db=4).probabilities[4]
    assert levels[:4] == pytest.approx([0.1587, 0.3413, 0.3413, 0.1359], abs=0.001)


@pytest.mark.parametrize(
    ("wall", "level"),
    [({}, 0), ({"loss_db": 6}, 7), ({"offset_m": 5}, 9), ({"offset_m": -11}, 9), ({"to_m": 22}, 9)],
)
def test_a_blocker_counts_only_between_station_and_zone(wall, level):
    blocker = {"from_m": 20, "to_m": 25, "offset_m": -5} | wall
    assert road([blocker], shadowing_db=0).probabilities[4, level] == 1
