"""A real service under simulators that advance in ticks, in Python and over HTTP."""

import time
from contextlib import suppress

import numpy as np
import pytest
from helpers import audited_planner, wait_until
from hypothesis import given, settings
from hypothesis import strategies as st
from over_http import call
from ticking import STEP_S, Car, advance, through_http, through_python

import plql
from plql.fleet.enodeb.update_log import HEADER, update_type
from plql.road.reports import report_type

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:a vehicle is at")]


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    with audited_planner(tmp_path_factory.mktemp("ticks") / "live") as folder:
        yield folder


@pytest.fixture(scope="module")
def enodeb(live):
    with plql.connect(live) as connection:
        yield connection


def settled(live):
    """The count of updates, once all that was sent has arrived."""
    counts = [None, call(live, "/status")[1]["updates"]]
    while counts[-2] != counts[-1]:
        time.sleep(1)
        counts.append(call(live, "/status")[1]["updates"])
    return counts[-1]


def reported(live, enodeb, drive):
    """The reports that `drive` leads to."""
    sender = enodeb._session.sender
    wait_until(lambda: sender._applied == sender.posted)
    first = call(live, "/status")[1]["updates"]
    drive()
    wait_until(lambda: sender._applied == sender.posted)
    dtype = update_type(report_type(2))
    return np.fromfile(live / "updates.log", dtype, offset=len(HEADER))["transition"][first:]


def test_ticks_with_stops_teach_the_planner_both_ways_and_one_report_cannot_undo_it(live, enodeb):
    def share():
        updates = settled(live)
        wait_until(lambda: np.load(live / "checkpoint.npz")["applied"] >= updates)
        return plql.evaluate_run(live)["policies"]["learned"]["share_of_optimal"]

    for first, step in enumerate([through_python(enodeb), through_http(live)] * 2):
        cars = [Car(enodeb.radio_map, 100 * first + n, stop_s=5) for n in range(25)]
        for tick in range(1000):
            cars = cars and advance(cars, tick * STEP_S, step)
    assert (before := share()) > 0.95

    def outlier():
        car.decide(100, 7, 0, None, 0)
        car.report(9e6, 1e6, 1, 105, 7)

    car = enodeb.join()
    (report,) = reported(live, enodeb, outlier)
    assert (report["reward_gbit"], report["duration_s"]) == pytest.approx((1.25 * 3 * 5 / 7, 5 / 7))
    assert share() == pytest.approx(before, abs=0.01)
    car.leave()


@pytest.mark.parametrize(
    ("positions", "directions", "zones"),
    [
        ([1, 3, 6, 8, 11], [0] * 5, [0, 1]),
        ([1, 4.9, 5.1, 4.8, 5.2, 4.7, 5.3, 8, 11], [0, 0, 0, 1, 0, 1, 0, 0, 0], [0, 1]),  # jitter
        ([1, 2, *[3] * 200, 3.1, 3.2, 6], [0] * 205, [0]),  # a wait, then creeping
        ([1, 3, 33, 34, 36], [0] * 5, [0, 6]),  # skipped zones
        ([11, 16, 18, 14, 12, 9], [0, 0, 0, 1, 1, 1], [2, 3, 2]),  # turning round
        ([191, 196, 199, 260, 270], [0] * 5, [38, 39]),  # off the far end
    ],
)
def test_each_zone_is_reported_once_and_as_if_driven_through(
    live, enodeb, positions, directions, zones
):
    def drive():
        for second, (position_m, direction) in enumerate(zip(positions, directions, strict=True)):
            outage_s = 0.5 * (len(beam) > 1 and beam[-1][0] != beam[-2][0])
            beam.append(
                car.tick(second, position_m, 7, direction, 4, 4 * (1 - outage_s)) or beam[-1]
            )

    car, beam = enodeb.join(), []
    reports = reported(live, enodeb, drive)
    assert reports["zone"].tolist() == zones
    station = enodeb.radio_map.beam_station
    outage_s = (
        0.5 * (reports["beam"] > 0) * (station[reports["beam"]] != station[reports["action"]])
    )
    assert reports["duration_s"] == pytest.approx(5 / 7)
    assert reports["reward_gbit"] == pytest.approx(4 * (5 / 7 - outage_s))
    reported(live, enodeb, car.leave)


def test_it_says_what_to_probe_and_reports_those(live, enodeb):
    car, radio = enodeb.join(), plql.Radio(enodeb.radio_map, seed=0)
    car.tick(0, 101, 7, 0)
    wanted, shown = car.to_probe, radio.probe(106)
    assert len(wanted) == 2 < len(shown)

    def drive():
        car.tick(1, 106, 7, 0, 1, 0.4, probes=shown)
        car.tick(2, 107, 7, 0, 1, 0.4)
        car.leave()

    last, beams = reported(live, enodeb, drive)[-1], enodeb.radio_map.beams()
    probed = {
        beams[n]: level for n, level in zip(last["probe_beam"], last["probe_level"], strict=True)
    }
    assert probed == {beam: shown[beam] for beam in wanted}


ODD = st.floats() | st.integers() | st.sampled_from([None, "7", [], True, 10**400, "\ud800"])


def mostly(usual):
    return st.integers(0, 19).flatmap(lambda n: usual if n else ODD)


TICKS = st.fixed_dictionaries(
    {
        "time_s": mostly(st.floats(0, 3)),
        "position_m": mostly(st.floats(-20, 220)),
        "speed_mps": mostly(st.floats(0, 40)),
        "direction": mostly(st.integers(0, 1)),
        "level": mostly(st.integers(0, 9)),
        "data_gbit": mostly(st.floats(0, 1)),
    }
)


@settings(max_examples=100)
@given(st.lists(TICKS, max_size=15))
def test_any_ticks_give_a_beam_or_a_refusal_that_changes_nothing(enodeb, ticks):
    car, sender, now_s = enodeb.join(), enodeb._session.sender, 0
    for tick in ticks:
        with suppress(TypeError, OverflowError):
            tick["time_s"] = now_s = now_s + tick["time_s"]
        before = sender.posted, repr(car._epoch), car._last
        try:
            assert car.tick(**tick) in [None, *enodeb.radio_map.beams()]
        except plql.InputError:
            assert (sender.posted, repr(car._epoch), car._last) == before
            now_s = car._last.time_s if car._last else 0
    car.leave()
    assert sender._error is None  # the eNodeB found every report possible
