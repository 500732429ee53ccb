import pytest
from helpers import map_of, reference_score, scenario_on

# One second a zone, the same from either end. Station B leads by 3 levels in the middle six.
ROAD = map_of([{"A": 4, "B": 1}] + [{"A": 4, "B": 7}] * 6 + [{"A": 4, "B": 1}])
PLAIN = {"filter_coefficient": 0, "offset_levels": 1, "hysteresis_levels": 1}


@pytest.mark.parametrize(
    ("a3", "data_gbit", "handovers"),
    [
        ({}, 4 + 3.5 + 7 * 5 + 2, 2),
        ({"hysteresis_levels": 2}, 4 * 8, 0),  # a lead of 3 does not exceed 3
        ({"offset_levels": 2}, 4 * 8, 0),
        ({"time_to_trigger_s": 2}, 4 * 3 + 3.5 + 7 * 3 + 1, 1),
        ({"filter_coefficient": 4}, 4 * 3 + 3.5 + 7 * 3 + 1, 1),  # B reads 1, 4, 5.5, 6.25
    ],
)
def test_hand_worked_trips(a3, data_gbit, handovers):
    values = {f"a3.{key}": value for key, value in (PLAIN | a3).items()}
    score = scenario_on(ROAD, values | {"traffic.speed_mps": 5, "traffic.speed_spread_mps": 0})
    score = reference_score(score, "a3")
    assert (score["rate_gbps"], score["handovers"]) == pytest.approx((data_gbit / 8, handovers))


def test_it_takes_the_best_beam_of_its_station_and_leaves_a_lost_one():
    radio_map = map_of([{"A1": 2, "A2": 5}, {"B1": 5, "B2": 3}])
    score = reference_score(
        scenario_on(radio_map, {"network.handover_s": 0, "a3.offset_levels": 9}), "a3"
    )
    assert (score["rate_gbps"], score["handovers"]) == pytest.approx((5, 1))
