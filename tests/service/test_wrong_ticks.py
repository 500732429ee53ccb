"""What a connection makes of ticks and reports that are wrong, and how it numbers its vehicles."""

import random
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import map_of

import plql
from plql.core.config import validate
from plql.fleet.runs.experiment import Experiment
from plql.road.world import TRANSITION, VEHICLE
from plql.service.numbering import ConnectionNumbers, count_by_vehicle, renumber
from plql.service.protocol import OnMap, ServiceInfo
from plql.service.vehicles.map_session import MapSession
from plql.service.vehicles.map_vehicle import MapVehicle
from plql.service.vehicles.track import Tick, extended

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


class Sender:
    """It keeps the reports. The usual road is 200 m long, and level n carries n Gbit/s."""

    def __init__(self, road=None):
        road = road or map_of([{"A": 4, "B": 4}] * 40)
        experiment = Experiment(validate({"agent.name": "planner"}), road)
        agent, settings = experiment.agent, experiment.settings.flat()
        on_map = OnMap(agent.coverage, agent.layout, agent.published, agent.levels_above)
        self.info = ServiceInfo(road, settings, TRANSITION, frozen=False, on_map=on_map)
        self.view = SimpleNamespace(model=agent.initial_state(), applied=0)
        self.published, self.epsilon, self.kept, self.served_by = None, 1.0, b"", 0
        self.posted = self.vehicles = self.odd_speeds = 0

    def post(self, read_at, report):
        self.kept += report
        self.posted += 1

    def move_load(self, old, new):
        self.served_by = new


@pytest.fixture
def session():
    return MapSession(Sender())


def join(session):
    return MapVehicle(session, random.Random(0))


def reports(session):
    return np.frombuffer(session.sender.kept, TRANSITION)


def drive(car, radio, steps=60):
    """Ten ticks a second. `radio` gives a step's level and data."""
    for step in range(steps):
        car.tick(0.1 * step, 0.7 * step, 7, 0, *radio(step))


def test_data_without_a_level_is_reported_as_if_it_had_one():
    def reports_with(given):
        session = MapSession(Sender())
        for seed in range(2):
            car, radio = join(session), plql.Radio(session.radio_map, seed=seed)
            level, data_gbit = 0, 0.0
            for step in range(200):
                beam = car.tick(0.1 * step, 0.7 * step, 7, 0, level if given else None, data_gbit)
                level, data_gbit = radio.hold(0.7 * step, beam, 0.1)
        return reports(session)

    with pytest.warns(UserWarning, match="without a level") as warned:
        implied = reports_with(given=False)
    assert [warning.filename for warning in warned] == [__file__]
    assert implied.tolist() == reports_with(given=True).tolist()
    assert (implied["next_level"] == 4).all()
    assert ((implied["beam"] > 0) & (implied["beam"] != implied["action"])).any()  # handovers


def test_a_level_is_implied_by_an_epochs_packets_together(session):
    with pytest.warns(UserWarning, match="without a level"):
        drive(join(session), lambda step: (None, 0.8 * (step % 2)), steps=9)
    assert reports(session)["next_level"].tolist() == [5]  # four packets in 0.7 s


def test_a_vehicle_without_levels_is_a_load_while_it_gets_data(session):
    car = join(session)
    drive(car, lambda step: (None, 0.0), steps=3)
    assert not session.sender.served_by
    with pytest.warns(UserWarning, match="without a level"):
        car.tick(0.3, 2.1, 7, 0, data_gbit=0.4)
    assert session.sender.served_by


def test_level_0_is_warned_of_only_if_it_keeps_coming_with_data(session):
    drive(join(session), lambda step: (0, 0.0))
    drive(join(session), lambda step: (0, 0.01))
    drive(join(session), lambda step: (0 if step % 5 else 4, 0.4))
    with pytest.warns(UserWarning, match="keeps coming with level 0") as warned:
        for _ in range(2):
            drive(join(session), lambda step: (0, 0.4))
    assert len(warned) == 1


@pytest.mark.parametrize(("scale", "unit"), [(1e3, "milliseconds"), (1e6, "microseconds")])
def test_a_clock_in_another_unit_is_refused(session, scale, unit):
    car = join(session)
    car.tick(0, 1.0, 7, 0)
    with pytest.raises(plql.InputError, match=unit):
        car.tick(0.1 * scale, 1.7, 7, 0, 4, 0.4)
    assert car.tick(0.1, 1.7, 7, 0, 4, 0.4)


@pytest.mark.parametrize("leap_s", [20, 500, 10_500, 1e6, 1.7e9, 1.7e12])
def test_one_tick_far_ahead_never_locks_a_vehicle_out(session, leap_s):
    car = join(session)
    drive(car, lambda step: (4, 0.4), steps=10)
    with pytest.raises(plql.InputError, match="a leap") if leap_s > 3600 else nullcontext():
        car.tick(leap_s, 7.0, 7, 0, 4, 0.4)
    for step in range(11, 30):
        assert car.tick(0.1 * step, 0.7 * step, 7, 0, 4, 0.4)
    assert reports(session)["duration_s"] == pytest.approx(5 / 7)


def test_nor_does_a_first_tick_that_is_far_ahead(session):
    car = join(session)
    car.tick(1.7e9, 0.0, 7, 0)
    drive(car, lambda step: (4, 0.4), steps=10)
    with pytest.raises(plql.InputError, match="must not be before"):
        car.tick(0.85, 7.0, 7, 0, 4, 0.4)


@pytest.mark.parametrize(("position_m", "direction"), [(6.3, 1), (150, 0)])
def test_a_night_may_pass_between_two_drives(session, position_m, direction):
    car = join(session)
    drive(car, lambda step: (4, 0.4), steps=10)
    assert car.tick(40_000, position_m, 7, direction, 4)


def clock_takes(ticks):
    """Pairs of time and position, with no speed."""
    track = None
    for time_s, position_m in ticks:
        track = extended(track, Tick(time_s, position_m, direction=0), axis=None)
    return track.time_s == time_s


@pytest.mark.parametrize(
    ("scale", "unit"), [(1e3, "milliseconds"), (1e6, "microseconds"), (1e9, "nanoseconds")]
)
@pytest.mark.parametrize("ticks_per_s", [1, 10, 100])
@pytest.mark.parametrize("speed_mps", [1.5, 10, 40])
@pytest.mark.parametrize("fixes_per_s", [1, 100])
def test_a_clocks_unit_shows_without_a_speed(scale, unit, ticks_per_s, speed_mps, fixes_per_s):
    time_s = np.arange(8 * ticks_per_s) / ticks_per_s
    fixed_s = np.floor(time_s * fixes_per_s) / fixes_per_s
    position_m = speed_mps * (fixed_s - 2).clip(0)  # it stands at first
    assert clock_takes(zip(time_s, position_m, strict=True))
    with pytest.raises(plql.InputError, match=unit):
        clock_takes(zip(scale * time_s, position_m, strict=True))


@pytest.mark.parametrize("step_s", [0.1, 1, 4])
def test_a_vehicle_that_stands_with_a_jittering_position_has_a_good_clock(step_s):
    jitter_m = np.random.default_rng(0).normal(0, 0.1, 500)
    assert clock_takes(
        zip(step_s * np.arange(500) + 7 * (np.arange(500) > 9), jitter_m, strict=True)
    )


def test_a_long_halt_with_a_stale_speed_passes(session):
    car = join(session)
    for second in range(620):
        driven_s = min(second, 10) + max(second - 610, 0)
        assert car.tick(second, 1 + 7 * driven_s + 0.001 * (second % 2), 7, 0, 4, 2.0)


def test_a_report_a_little_above_the_top_rate_is_clipped(session):
    car = join(session)
    with pytest.warns(UserWarning, match="counts as 11.25 Gbit/s") as warned:
        for data_gbit in (12, 20):
            car.decide(1, 7, 0, None, 0)
            car.report(data_gbit, 1, 9, 6, 7)
    assert [warning.filename for warning in warned] == [__file__]
    assert reports(session)["reward_gbit"].tolist() == [11.25, 11.25]


def test_a_tick_a_little_above_the_top_rate_is_clipped(session):
    with pytest.warns(UserWarning, match="counts as 11.25 Gbit/s"):
        drive(join(session), lambda step: (9, 2.0 if step == 3 else 0.9), steps=9)
    (report,) = reports(session)
    assert report["reward_gbit"] / report["duration_s"] == pytest.approx((6 * 9 + 11.25) / 7)


@pytest.mark.parametrize(("gbps", "cause"), [(90, "running total"), (4e3, "in megabits")])
def test_data_that_is_off_by_an_order_of_magnitude_is_refused(session, gbps, cause):
    ticking, reporting = join(session), join(session)
    ticking.tick(0, 1, 7, 0)
    reporting.decide(1, 7, 0, None, 0)
    with pytest.raises(plql.InputError, match=cause):
        ticking.tick(1, 8, 7, 0, 9, gbps)
    with pytest.raises(plql.InputError, match=cause):
        reporting.report(gbps, 1, 9, 6, 7)
    assert not session.sender.posted


def test_a_connection_gives_a_number_again_only_once_its_vehicle_has_left(session):
    def report(*cars):
        for car in cars:
            car.decide(1, 7, 0, None, 0)
            car.report(1, 1, 1, 6, 7)

    a, b, c, d = (join(session) for _ in range(4))
    report(a, b, a)
    a.leave()
    a.leave()
    report(c, d, b)
    assert reports(session)["vehicle"].tolist() == [0, 1, 0, 0, 2, 1]


def test_a_connection_with_more_vehicles_than_numbers_is_warned_once():
    numbers = ConnectionNumbers(limit=2)
    assert [numbers.take(), numbers.take()] == [0, 1]
    with pytest.warns(UserWarning, match="more than 2 vehicles"):
        numbers.take()
    numbers.take()


def test_the_service_lends_its_numbers_and_shares_the_last_when_they_run_out():
    def numbers(slot, own):
        batch = np.zeros(len(own), TRANSITION)
        batch["vehicle"] = own
        mixed = renumber(batch, int(clients[slot]), vehicles, clients, silent)
        return batch["vehicle"].tolist(), mixed

    vehicles, silent = np.zeros(4, VEHICLE), np.zeros(3, bool)
    clients = np.array([2**62, 2**61 + 1, 2**40])
    assert numbers(0, [1, 0, 1]) == ([1, 0, 1], 0)
    assert numbers(1, [0, 1]) == ([2, 3], 0)
    assert numbers(0, [2, 0, 3, 2]) == ([3, 0, 3, 3], 3)
    silent[0], clients[1] = True, 0  # one has fallen silent, and one has closed
    assert numbers(2, [0, 1, 2]) == ([2, 3, 0], 0)
    silent[0] = False
    assert numbers(0, [1]) == ([1], 0)


def test_reports_are_counted_by_vehicle_and_a_break_still_shows():
    vehicles, batch = np.zeros(2, VEHICLE), np.zeros(4, TRANSITION)
    vehicles["transitions"] = 2**32 - 1, 7
    batch["vehicle"], batch["number"] = [1, 0, 0, 1], [100, 101, 102, 104]
    count_by_vehicle(batch, 100, vehicles)
    assert batch["number"].tolist() == [7, 2**32 - 1, 0, 9]
    assert vehicles["transitions"].tolist() == [2**32 + 1, 9]


def test_a_session_knows_which_beams_cover_a_zone():
    zones = [{"A": 4}, {"A": 4, "B": 4, "D": 4}, {}, {"B": 4, "C": 4}, {"D": 4}]
    session = MapSession(Sender(map_of(zones)))
    for zone, stations in enumerate(zones):
        covering = [b for n, b in enumerate(session.locator.beams) if session.covers(zone, n)]
        assert [beam and beam[0] for beam in covering] == ([*stations] or [None])
