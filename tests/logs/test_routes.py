"""Roads that bend, loop and cross themselves: finding the route, and following drives along it."""

import math
from itertools import count, pairwise

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import plql
from plql.app.api.inputs import load
from plql.app.api.rescoring import on_drives
from plql.app.api.stored import open_run
from plql.logs.geometry.axis import Plane
from plql.logs.geometry.fixes import fixes_of
from plql.logs.geometry.matching import legs_of, matched

BEND = [(0, 0), (500, 0), (500, 400), (900, 700)]
SQUARE = [(100, 0), (300, 0), (300, 300), (0, 300), (0, 0), (100, 0)]
ROUTES = {
    "a bend": BEND,
    "a loop": SQUARE,
    "a loop from a corner": [(0, 0), (400, 0), (400, 300), (0, 300), (0, 0)],
    "a crossing": [(0, 0), (600, 0), (600, 300), (300, 300), (300, -400)],
    "a figure of eight": [(0, 0), (300, 300), (300, -300), (-300, 300), (-300, -300), (0, 0)],
    "one street twice": [(0, 0), (700, 0), (700, 300), (200, 300), (200, 0), (500, 0), (500, -400)],
    "back by the same street": [(0, 0), (700, 0), (700, 300), (400, 300), (400, 0), (0, 0)],
    "a dead end": [(0, 0), (400, 0), (400, 300), (400, 0), (900, 0)],
    "hairpins": [(0, 0), (400, 0), (400, 40), (0, 40), (0, 80), (400, 80), (400, 400)],
}
_numbers = count()


def length_of(corners):
    return sum(map(math.dist, corners, corners[1:]))


def track(corners, along_m):
    """Beyond its end, a route begins again."""
    at_m = np.r_[0, np.cumsum([math.dist(*leg) for leg in pairwise(corners)])]
    along_m = np.where((along_m < 0) | (along_m > at_m[-1]), along_m % at_m[-1], along_m)
    return np.stack([np.interp(along_m, at_m, each) for each in np.array(corners).T], axis=1)


def log_of(tracks, *, trips=True, step_s=1.0, noise_m=2.0, seed=0, degrees=False):
    rng = np.random.default_rng(seed)
    parts = []
    for trip, points in enumerate(tracks):
        points = points + rng.normal(0, noise_m, points.shape) + rng.normal(0, noise_m, 2)
        if degrees:
            points = Plane(np.array([51.5, 179.999]), True).coordinates(points)
            points[:, 1] = (points[:, 1] + 180) % 360 - 180
        columns = dict(zip(("lat", "lon") if degrees else "xy", points.T, strict=True))
        time_s = 10_000 * trip + step_s * np.arange(len(points))
        power = -rng.integers(60, 100, len(points))
        parts.append(pl.DataFrame({"trip": trip, "time_s": time_s, **columns, "rsrp": power}))
    table = pl.concat(parts)
    (table if trips else table.drop("trip")).write_csv(path := f"route-{next(_numbers)}.csv")
    return path


def read(tracks, values=(), **options):
    return load({"log.file": log_of(tracks, **options), "log.replay": True} | dict(values))[1]


def by_drive(radio_map):
    drives = radio_map.recorded
    return np.split(drives.position_m, drives.first_sample[1:-1])


def assert_follows(found_m, wanted_m):
    """Cut corners make a route a little shorter."""
    assert found_m == pytest.approx(wanted_m, abs=35 + 0.03 * np.ptp(wanted_m))


@pytest.mark.parametrize(("step_m", "step_s"), [(10, 1), (1.2, 0.1), (28, 1)])
@pytest.mark.parametrize("name", ROUTES)
def test_each_drive_is_followed_from_end_to_end(name, step_m, step_s):
    along_m = np.arange(0, length_of(ROUTES[name]), step_m)
    radio_map = read([track(ROUTES[name], along_m)] * 4, step_s=step_s, degrees=step_m == 10)
    assert "route was found" in str(radio_map.notes)
    assert radio_map.drives == 4
    for found_m in by_drive(radio_map):
        assert_follows(found_m, along_m)


@pytest.mark.parametrize("trips", [True, False])
@pytest.mark.parametrize("name", ["a loop", "a figure of eight"])
def test_crossing_the_start_of_a_loop_is_no_turn(name, trips):
    lap_m = length_of(ROUTES[name])
    along_m = np.arange(0, 5 * lap_m, 10)
    radio_map = read([track(ROUTES[name], along_m)], trips=trips)
    drives = radio_map.recorded
    assert (len({*drives.names}), drives.direction.sum(), len(drives.time_s)) == (
        5,
        0,
        len(along_m),
    )
    assert "turns" not in str(radio_map.notes)
    assert radio_map.describe()["length_m"] == pytest.approx(lap_m, rel=0.04)


def test_a_drive_may_overrun_the_start_of_a_loop_stand_on_it_or_go_round_the_other_way():
    lap_m = np.arange(0, 1200, 10)
    overrun_m = np.arange(-30, 1240, 10)
    halt_m = np.r_[lap_m, [1200] * 40, 1200 + lap_m]
    radio_map = read([track(SQUARE, m) for m in (lap_m, overrun_m, halt_m, lap_m[::-1])])
    assert radio_map.recorded.direction.tolist() == [0, 0, 0, 0, 1]
    assert_follows(by_drive(radio_map)[1], overrun_m)


def test_laps_may_begin_off_the_loop():
    way_in = track([(100, -150), (100, 0)], np.arange(0, 150, 10))
    radio_map = read([np.r_[way_in, track(SQUARE, np.arange(0, 7200, 10))]], trips=False)
    assert radio_map.drives == 6
    assert radio_map.describe()["length_m"] == pytest.approx(1200, rel=0.05)


@pytest.mark.parametrize("name", ["a bend", "hairpins", "a crossing"])
def test_driving_up_and_down_with_no_trip_column_gives_one_pass(name):
    end_m = length_of(ROUTES[name])
    along_m = np.abs((np.arange(end_m / 2, 5 * end_m, 10) + end_m) % (2 * end_m) - end_m)
    radio_map = read([track(ROUTES[name], along_m)], trips=False)
    assert radio_map.describe()["length_m"] == pytest.approx(end_m, rel=0.05)
    assert np.abs(np.diff(radio_map.recorded.direction)).tolist() == [1] * 4


def test_drives_that_each_cover_a_part_make_one_route():
    spans_m = [(400, 1000), (0, 550), (1400, 850)]
    along_m = [np.linspace(*span, 60) for span in spans_m]
    radio_map = read([track(BEND, each) for each in along_m])
    for found_m, wanted_m in zip(by_drive(radio_map), along_m, strict=True):
        assert found_m == pytest.approx(wanted_m, abs=45)


def test_one_drives_detour_is_not_the_route():
    detour = [(0, 0), (200, 0), (200, -200), (500, -200), *BEND[1:]]
    tracks = [track(each, np.arange(0, length_of(each), 10)) for each in (detour, *[BEND] * 4)]
    radio_map = read(tracks)
    assert radio_map.describe()["length_m"] == pytest.approx(1400, rel=0.04)
    assert "warning: the points do not lie along one road" in str(radio_map.notes)


def test_stray_fixes_neither_bend_the_route_nor_turn_a_drive():
    along_m = np.r_[np.arange(0, 600, 10), [600] * 30, np.arange(600, 1400, 10)]
    tracks = [track(BEND, along_m) for _ in range(3)]
    for number, points in enumerate(tracks):
        points[20 + number] += 300, -200
        points[120:122] -= 100, 400
    radio_map = read(tracks, trips=False, noise_m=0)
    assert "replaced 9 stray positions" in str(radio_map.notes)
    for found_m in by_drive(radio_map):
        assert_follows(found_m, along_m)


@pytest.mark.parametrize("noise_m", [2, 12])
def test_a_straight_road_stays_a_straight_line(noise_m):
    radio_map = read([track(BEND, np.arange(0, 500, 5))] * 4, noise_m=noise_m)
    assert len(radio_map.axis) == 2


def test_a_given_loop_is_followed_too():
    along_m = np.arange(5, 3600, 10)
    radio_map = read([track(SQUARE, along_m)], {"log.polyline": SQUARE}, trips=False, noise_m=0)
    assert radio_map.drives == 3
    assert radio_map.recorded.position_m == pytest.approx(along_m % 1200)


@pytest.mark.slow
def test_a_run_lays_later_logs_on_its_own_route():
    log = log_of([track(SQUARE, np.arange(0, 1200, 10))] * 3, degrees=True)
    values = {"road.zone_m": 25, "evaluation.trips": 2, "evaluation.curve_points": 1}
    job = {"replay": True, "backend": "local", "transitions": 200, "out": "run"}
    plql.run_training(log=log, overrides=values, **job)
    run = open_run("run")
    along_m = np.arange(900, 300, -10)
    again = on_drives(run, {"log.file": log}).scenario.radio_map.recorded
    assert again.position_m.tolist() == run.scenario.radio_map.recorded.position_m.tolist()
    later = log_of([track(SQUARE, along_m)], degrees=True, seed=1)
    assert_follows(
        on_drives(run, {"log.file": later}).scenario.radio_map.recorded.position_m, along_m
    )
    described = plql.describe_road(log=log, out="road.png")
    assert described["route"] == run.scenario.radio_map.axis.tolist()


_POINTS = st.tuples(st.integers(-300, 300), st.integers(-300, 300))


@settings(max_examples=60)
@given(st.lists(_POINTS, min_size=3, max_size=12, unique=True), st.lists(_POINTS, min_size=1))
def test_a_lone_fix_goes_to_the_nearest_point_of_a_loop(corners, points):
    corners = [*corners, corners[0]]
    points = np.array(points, float)
    fixes = fixes_of(points, None, Plane(np.zeros(2), False))
    along_m, aside_m = matched(fixes, legs_of(np.array(corners, float)))
    everywhere = track(corners, np.arange(0, length_of(corners), 0.2))
    nearest_m = np.linalg.norm(points[:, None] - everywhere, axis=2).min(axis=1)
    assert aside_m == pytest.approx(nearest_m, abs=0.2)
    assert np.linalg.norm(track(corners, along_m) - points, axis=1) == pytest.approx(
        aside_m, abs=1e-6
    )
