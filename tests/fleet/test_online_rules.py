"""The rules of an on-line run, seen from a user's method."""

from pathlib import Path

import example_logs
import numpy as np
import polars as pl
import pytest
from helpers import measured, write_drives
from online_helpers import BySampleNumber, experiment_of, learned, loss_db, reports, street

import plql
from plql.core.errors import UserCodeError
from plql.fleet.enodeb.store import Store
from plql.fleet.online.online_enodeb import NONE, OnlineConfig, OnlineENodeB
from plql.fleet.online.online_vehicle import OnlineVehicle


class Scripted:
    """Beams 1 to 3 are station A's, and 4 is B's. It probes 2, 3, 4, 2, ... and takes `beams`."""

    beams = (1, 1, 1, 1)

    def arrays(self, zones, beams):
        return {"drives": np.zeros((), int)}

    def learn(self, drive):
        self.drives += 1

    def begin_drive(self):
        self.asked = self.decided = 0

    def probe(self, observation, info):
        self.asked += 1
        return [2 + (self.asked - 1) % 3]

    def __call__(self, observation, info):
        self.decided += 1
        return self.beams[self.decided - 1]


def numbered(drives=1):
    """Beam b reads 10 s + b in sample s, but A3 is not heard in sample 2."""
    names = "A1", "A2", "A3", "B1"
    heard = [{name: 10 * s + b for b, name in enumerate(names, 1)} for s in range(5)]
    del heard[2]["A3"]
    return write_drives("log.csv", [[(s / 8, 3 * s, heard[s]) for s in range(5)]] * drives)


def scripted(**attributes):
    return type("Mine", (Scripted,), attributes)


@pytest.mark.parametrize(
    ("age", "beams", "later_rows"),
    [
        (0, (1, 1, 1, 1), "11 12 nan nan, 21 nan -inf nan, 31 nan nan 34, 41 42 nan nan"),
        # Its first probe shows the initial access, and the others the sample in which it asks.
        (1, (1, 1, 2, 1), "11 nan 13 nan, 21 nan nan 24, nan 32 nan nan, 41 nan 43 nan"),
        # The handover in sample 2 lasts through sample 3, in which nothing is decided.
        (0, (1, 4, 4), "11 12 nan nan, nan nan -inf 24, nan nan nan 34, nan nan nan 44"),
    ],
)
def test_a_report_has_the_initial_access_the_probes_and_the_held_beam(age, beams, later_rows):
    rules = {"network.probes": 1, "network.probe_age": age, "network.handover_s": 0.25}
    (drive,) = reports(experiment_of(numbered(), rules, scripted(beams=beams)))
    np.testing.assert_array_equal(
        drive.values[:, 1:], np.loadtxt(f"1 2 3 4, {later_rows}".split(","))
    )
    assert np.isnan(drive.values[:, 0]).all()
    assert drive.serving.tolist() == [0, *beams, beams[-1]][:5]
    assert drive.zone.tolist() == [0, 0, 1, 1, 2]
    (whole,) = plql.load_drives("log.csv")
    for field in ("name", "direction", "time_s", "position_m", "beams"):
        np.testing.assert_array_equal(getattr(drive, field), getattr(whole, field))


def test_a_report_has_the_very_noise_that_the_vehicle_saw():
    seen = []

    def decide(self, observation, info):
        seen.append(info["probe_values"])
        return 1

    rules = {"network.probes": "all", "network.probe_age": 0, "channel.probe_noise_db": 2}
    (drive,) = reports(experiment_of(numbered(), rules, scripted(__call__=decide)))
    np.testing.assert_array_equal(drive.values[1:], seen)
    assert 0.5 < np.std(drive.values[:, 1] - np.arange(1, 42, 10)) < 5


def test_vehicles_go_in_rounds_from_the_same_model():
    models = []

    def begin_drive(self):
        Scripted.begin_drive(self)
        models.append(int(self.drives))

    state = learned(
        experiment_of(numbered(7), {"run.learners": 3}, scripted(begin_drive=begin_drive))
    )
    assert models == state["learned_from"].tolist() == [0, 0, 0, 3, 3, 3, 6]
    assert state["applied_as"].tolist() == list(range(7))
    assert state["model.drives"] == 7


def test_drives_come_in_the_order_of_their_times_or_of_a_seed():
    starts_s = {"c": 200, "a": 300, "d": 0, "b": 100, "e": 400}
    log = pl.DataFrame(
        [(trip, at + s, s, -70.0 - s) for trip, at in starts_s.items() for s in range(3)],
        ["trip", "time_s", "position_m", "rssi_db"],
        orient="row",
    )

    def order(values):
        return "".join(name[-1] for name in experiment_of(log, values).course.names)

    assert order({}) == order({"run.seed": 1}) == "dbcae"
    assert plql.load_drives(log, overrides={"log.holdout": 0.2}, held_out=True)[0].name[-1] == "e"
    shuffled = [order({"log.shuffle": True, "run.seed": seed}) for seed in (0, 1, 2, 0)]
    assert {"".join(sorted(each)) for each in shuffled} == {"abcde"}
    assert len(set(shuffled)) == 3 and shuffled[0] == shuffled[3]


def test_no_position_comes_from_a_later_fix():
    Path("log.csv").write_text(
        "time_s,position_m,rssi_db\n0,0,-70\n1,,-71\n2,10,-72\n3,,-73\n4,30,-74\n"
    )
    assert plql.load_drives("log.csv")[0].position_m.tolist() == [0, 5, 10, 20, 30]
    assert experiment_of("log.csv").radio_map.recorded.position_m.tolist() == [0, 0, 10, 10, 30]


def test_probes_are_four_or_all_where_each_station_has_one_beam():
    assert experiment_of(street(2)).settings.network.probes == 4
    cells = write_drives("cells.csv", [[(s, s, {"A1": s, "B1": 3}) for s in range(3)]])
    assert experiment_of(cells).settings.network.probes == "all"


def test_a_report_that_comes_twice_counts_once():
    experiment = experiment_of(numbered(3), {"run.learners": 2}, Scripted)
    first_sample = experiment.course.scenario.world.first_sample
    config = OnlineConfig(
        experiment.method, experiment.outline, ["a", "b", "c"], first_sample, None
    )
    enodeb = OnlineENodeB(config, Store(experiment.initial_state()))
    vehicle = OnlineVehicle(experiment.method, experiment.course)
    assert [enodeb.join(0), enodeb.join(1), enodeb.join(0)] == [0, 1, 0]
    second = vehicle.drive(1, vehicle.policy(enodeb.model), learned_from=0)
    assert [enodeb.push(1, second), enodeb.push(1, second)] == [2, 2]
    assert enodeb.push(0, vehicle.drive(0, vehicle.policy(enodeb.model), 1)) == NONE
    assert enodeb.model["drives"] == 2
    assert enodeb.state["applied_as"].tolist() == [1, 0, NONE]


def test_a_generator_gives_each_drive_other_draws_that_follow_the_seed():
    class Random(Scripted):
        def __init__(self):
            self.rng = np.random.default_rng(0)

        def __call__(self, observation, info):
            return self.rng.integers(1, 4)

    def beams(seed):
        state = learned(experiment_of(numbered(4), {"run.seed": seed}, Random))
        return state["scores"]["beam"].reshape(4, -1).tolist()

    assert beams(0) == beams(0) != beams(1)
    assert len({tuple(drive) for drive in beams(0)}) > 1


def test_learn_may_put_a_new_array_in_the_place_of_one():
    class Doubling(Scripted):
        def __init__(self):
            self.refers_to_itself = self.probe

        def arrays(self, zones, beams):
            return {"now": np.zeros(1), "before": np.zeros(1)}

        def learn(self, drive):
            self.before = self.now
            self.now = 2 * self.now + 1

    state = learned(experiment_of(numbered(3), {}, Doubling))
    assert (state["model.before"], state["model.now"]) == (3, 7)


def add_at(self, *_):
    np.add.at(self.drives, (), 1)
    return 1


def in_place(self, *_):
    self.drives[()] = 5
    return [1]


def replacing(self, *_):
    self.drives = np.zeros((), int)
    return 1


@pytest.mark.parametrize(
    ("attributes", "words"),
    [
        ({"__call__": in_place}, "only learn may change"),
        ({"probe": in_place}, "only learn may change"),
        ({"begin_drive": in_place}, "only learn may change"),
        ({"__call__": replacing}, "only learn may change"),
        ({"__call__": add_at}, "only learn may change"),
        ({"learn": lambda self, drive: setattr(self, "last", drive)}, "changed self.last"),
        ({"learn": lambda self, drive: setattr(self, "drives", np.zeros(2))}, "must stay int64"),
        ({"learn": lambda self, drive: setattr(self, "drives", 0.5)}, "must stay int64"),
        ({"learn": lambda self, drive: setattr(self, "drives", np.uint64(2**63))}, "must stay"),
        ({"learn": None}, r"needs learn\(self, drive\)"),
        ({"arrays": lambda *_: [np.zeros(2)]}, "must return a dict"),
        ({"arrays": lambda *_: {"learn": np.zeros(2)}}, "cannot be an array's name"),
        ({"arrays": lambda *_: {"names": ["a"]}}, "an array of numbers"),
        *(
            ({"beams": (answer,)}, "the policy (returned|chose)")
            for answer in (None, "2", True, 1.5, np.nan, 0, 5, [], [1, [2, 3]], [1, 1], {1: 2})
        ),
        *(
            ({"probe": lambda *_, answer=answer: answer}, "cannot probe|network.probes allows")
            for answer in (None, [0], [1.5], [1, [2, 3]], [1, 2, 3])
        ),
    ],
)
def test_a_faulty_method_gets_a_clear_error(attributes, words):
    with pytest.raises(plql.InputError, match=words):
        learned(experiment_of(numbered(), {"network.probes": 2}, scripted(**attributes)))


def test_an_error_in_learn_shows_the_users_traceback():
    with pytest.raises(UserCodeError, match=r"(?s)Mine.learn failed.*ZeroDivisionError"):
        learned(experiment_of(numbered(), {}, scripted(learn=lambda *_: 1 / 0)))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"transitions": 10}, "run.transitions"),
        ({"batch": 10}, "run.batch"),
        ({"writers": "racing"}, "run.writers"),
        ({"learners": "all"}, "run.learners"),
        ({"agent": "planner"}, "bayes, ucb, paper"),
        ({"agent": plql.TabularAgent}, "an on-line method needs"),
        ({"overrides": {"network.decide": "zone"}}, "network.decide"),
        ({"replay": False}, "log.replay"),
        ({"online": None, "agent": "bayes"}, "bayes needs --online"),
        ({"online": None, "agent": Scripted}, "train --online"),
        ({"online": None, "overrides": {"log.shuffle": True}}, "add --online"),
    ],
)
def test_what_cannot_be_done_is_refused_before_a_folder_is_made(arguments, words):
    with pytest.raises(plql.InputError, match=words):
        plql.run_training(**{"online": True, "log": numbered(), "out": "run"} | arguments)
    assert not Path("run").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("label", "alone", "ten"), [("street 3", 2.538, 3.152), ("street 9", 2.366, 5.844)]
)
def test_the_known_answers(label, alone, ten, monkeypatch):
    monkeypatch.setenv("PLQL_TEST_DATA", str(measured("deepsense")))
    values = example_logs.streets()[label] | {"log.holdout": 0, "network.probe_age": 0}
    for learners, known_db in ((1, alone), (10, ten)):
        experiment = experiment_of(None, values | {"run.learners": learners}, BySampleNumber)
        assert loss_db(learned(experiment)) == pytest.approx(known_db, abs=5e-4)
