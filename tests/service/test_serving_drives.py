"""A run that learned from drives, as a real service: it decides as `replay` does."""

import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from example_logs import made_up_ring, made_up_street
from feeding import InPython, OverHttp, taken
from helpers import ROOT, plql_cli, service
from hypothesis import given
from hypothesis import strategies as st

import plql
import plql.gym
from plql.app.api.rescoring import on_drives
from plql.app.api.stored import open_run
from plql.methods.drive_arrays import drives_of

pytestmark = pytest.mark.slow
QUICK = {"run.backend": "local", "run.transitions": 5000, "log.holdout": 0.25}


def street():
    """One station of 64 beams, on a straight road to the north."""
    log = made_up_street(0, drives=12, drift_m=0.25)
    place = {"latitude": 48 + pl.col("position_m") / 111_190, "longitude": pl.lit(11.0)}
    return log.with_columns(**place).drop("position_m").cast({"trip": int})


def ring():
    """Twelve cells. A thirteenth is built later, and is the strongest for half a minute."""
    log = made_up_ring(0)
    there = log.filter(pl.col("trip") >= 6, pl.col("time_s").is_between(50, 80), serving=1)
    new = there.with_columns(
        pci=pl.lit(1, pl.Int64), rsrp_dbm=pl.lit(-60, pl.Int64), serving=pl.lit(0, pl.Int64)
    )
    return pl.concat([log, new])


@contextmanager
def serving(folder, log, config, values, rules):
    run = plql.run_training(
        config=ROOT / "configs" / config, log=log, overrides=QUICK | values, out=folder / "run"
    )
    flags = [word for key, value in rules.items() for word in ("--set", f"{key}={value}")]
    with service(folder / "live", "--from", run["out"], "--frozen", "--http", 0, *flags) as server:
        with plql.connect(folder / "live") as enodeb:
            yield enodeb
        server.terminate()
        assert server.wait(60) == 0


@pytest.fixture(scope="module")
def on_a_street(tmp_path_factory):
    folder = tmp_path_factory.mktemp("street")
    with serving(folder, street(), "tracking.toml", {}, {"network.probes": 4}) as enodeb:
        yield folder, enodeb


def assert_decides_as_replay(folder, enodeb, log, rules, lists_all=False):
    """All drives at once, so that their memories would mix if they could."""
    scenario, policies, _ = on_drives(open_run(folder / "run"), rules)
    drives, samples = (
        drives_of(scenario.radio_map),
        scenario.rollout(policies(scenario)["learned"]).samples,
    )
    ways = {"Python": InPython(enodeb), "HTTP": OverHttp(folder / "live")}
    cars, wanted = {}, {}
    for number, drive in enumerate(drives):
        rows = log.filter(trip=int(drive.name.split(": ")[1])).unique("time_s").sort("time_s")
        places = {"position": [{"position_m": each} for each in drive.position_m.tolist()]}
        if len(rows) == len(drive.time_s):  # else some lie beyond the run's zones
            places["coordinates"] = rows.select("latitude", "longitude").to_dicts()
        for label, way in ways.items():
            for kind, each in places.items():
                name = f"{label}, {kind}, {number}"
                cars[name] = taken(way, name, drive, each, lists_all)
                wanted[name] = samples["beam"][samples["drive"] == number].tolist()
    assert any("coordinates" in name for name in cars)
    got = {name: [] for name in cars}
    for _ in range(max(map(len, wanted.values()))):
        for name, car in cars.items():
            got[name] += [beam for beam in [next(car, None)] if beam is not None]
    assert got == wanted
    return {drives[0].beams[beam] for beam in samples["beam"]}


def test_a_street(on_a_street):
    assert len(assert_decides_as_replay(*on_a_street, street(), {"network.probes": 4})) > 20


@pytest.mark.parametrize("rules", [{"network.probes": 3, "network.handover_s": 2.5}, {}])
def test_a_network(rules):
    """With every probe, it also takes a cell that is in none of the run's drives."""
    log, early = ring(), pl.col("trip") < 6
    own = (log, {}) if rules else (log.filter(early), {"log.holdout": 0})
    with serving(Path.cwd(), own[0], "network.toml", own[1], rules) as enodeb:
        if not rules:
            log.filter(~early).write_csv("later.csv")
        scored = rules or {"log.file": "later.csv"}
        beams = assert_decides_as_replay(Path.cwd(), enodeb, log, scored, lists_all=not rules)
    assert len(beams) > 5
    assert rules or "1" in {station for station, _ in beams}


class Watched:
    """A run's policy as a user's method, which notes the beam of each decision."""

    def __init__(self, run):
        self.probe = run.probe
        self.run = run
        self.beams = []

    def __call__(self, observation, info):
        self.beams.append(self.run.policy(observation, info))
        return self.beams[-1]


def through_gymnasium(run, log, rules):
    """The environment shows every beam, and the policy reads only those that it asked for."""
    env = plql.gym.RoadEnv(run.radio_map, log=log, overrides=rules | {"network.probes": "all"})
    beams = []
    for drive in range(env.radio_map.drives):
        observation, info = env.reset(options={"drive": drive})
        done = False
        while not done:
            beams.append(run.policy(observation, info | {"probe_budget": rules["network.probes"]}))
            observation, _, done, _, info = env.step(beams[-1])
    return beams


@pytest.mark.parametrize("road", ["street", "network"])
def test_replay_score_policy_gymnasium_and_the_service_take_the_same_beams(road, request):
    rules = {"network.decide": "sample", "network.probes": 4}
    with ExitStack() as stack:
        if road == "street":
            log = street().filter(pl.col("trip") >= 9)
            folder, enodeb = request.getfixturevalue("on_a_street")
        else:
            rules["network.handover_s"] = 2.5  # so that some samples are no decisions
            log = made_up_ring(0).filter(pl.col("trip") >= 6)
            earlier = made_up_ring(0).filter(pl.col("trip") < 6)
            folder = Path.cwd()
            served = serving(folder, earlier, "network.toml", {"log.holdout": 0}, rules)
            enodeb = stack.enter_context(served)
        run = plql.load_run(folder / "run")
        live = []
        for drive in plql.load_drives(log, run.radio_map):
            live += taken(InPython(enodeb), drive.name, drive)

    log.write_csv("later.csv")
    scenario, policies, _ = on_drives(run.trained, rules | {"log.file": "later.csv"})
    replayed = scenario.rollout(policies(scenario)["learned"]).samples
    decided = replayed["beam"][replayed["decision"]].tolist()
    # `replay` and the service take these from the run. The speed is that of a first decision.
    rules |= {
        key: run.settings[key]
        for key in ("traffic.speed_mps", "network.handover_s")
        if key not in rules
    }
    method = Watched(run)
    plql.score_policy(method, run.radio_map, log=log, overrides=rules)
    assert len(set(decided)) > 5
    assert replayed["handover"].any() == (road == "network")
    assert live == replayed["beam"].tolist()
    assert method.beams == decided
    assert through_gymnasium(run, log, rules) == decided


TICK = {"time_s": 0.1, "position_m": 6.0, "direction": 0}


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"level": 3}, "call tick with power_db"),
        ({"data_gbit": 0.2}, "does not learn from ticks"),
        ({"direction": None}, "direction is None"),
        ({"probes_db": [-70]}, "must be {"),
        ({"probes_db": {7: -70}}, "beam 7 is unknown"),
        ({"power_db": np.nan}, "power_db is nan"),
        ({"power_db": 1e-7}, "give dB"),
        ({"time_s": 100, "speed_mps": 10}, "in milliseconds"),
        ({"time_s": 100}, "in milliseconds"),
        ({"time_s": 1.7e9}, "a leap"),
        ({"latitude": 48, "longitude": 11}, "not both"),
        ({"position_m": None, "latitude": 11, "longitude": 48}, "swapped"),
        ({"position_m": None, "latitude": 48}, "longitude is None"),
    ],
)
def test_a_wrong_tick(on_a_street, fields, cause):
    car = on_a_street[1].join()
    assert car.tick(0, 5.0, 10, 0) is None
    with pytest.raises(plql.InputError, match=cause):
        car.tick(**TICK | fields)
    assert len(car.to_probe) == 64
    assert car.tick(**TICK, probes_db=dict.fromkeys(car.to_probe, -70))
    assert len(car.to_probe) == 4


def test_ticks_with_no_measurement_are_warned_of(on_a_street):
    car = on_a_street[1].join()
    with pytest.warns(UserWarning, match="heard no beam that the run knows"):
        for step in range(30):
            car.tick(step / 10, step, direction=0)


NUMBERS = st.none() | st.floats() | st.floats(-90, -50) | st.sampled_from(["1", [], 1e300])
PLACES = st.fixed_dictionaries(
    {"position_m": st.floats(-30, 100) | NUMBERS}
) | st.fixed_dictionaries(
    {"latitude": st.floats(47.9998, 48.001) | NUMBERS, "longitude": st.just(11) | NUMBERS}
)


@given(st.data())
def test_any_tick_is_taken_or_changes_nothing(on_a_street, data):
    enodeb = on_a_street[1]
    beams = enodeb.radio_map.beams()[1:]
    names = st.sampled_from([*beams, ("new", "cell"), ("", ""), None, 3])
    car, twin, time_s = enodeb.join(seed=0), enodeb.join(seed=0), 0
    for _ in range(12):
        time_s += data.draw(st.sampled_from([0.1, 0.1, 0, -1, 1e-9, 1e6]))
        tick = data.draw(PLACES) | {"time_s": time_s, "direction": data.draw(st.integers(0, 1))}
        tick["power_db"] = data.draw(NUMBERS)
        tick["probes_db"] = data.draw(
            st.dictionaries(names, st.floats(-90, -50) | NUMBERS, max_size=2)
        )
        try:
            beam = car.tick(**tick)
        except plql.InputError:
            continue
        assert beam is None or beam in beams
        assert (twin.tick(**tick), twin.to_probe) == (beam, car.to_probe)


def test_the_example_feeds_a_log(on_a_street):
    street().write_csv("log.csv")
    words = [sys.executable, ROOT / "examples/feed_log.py", on_a_street[0] / "live", "log.csv"]
    lines = subprocess.check_output(words, text=True).splitlines()
    assert len(lines) == 12
    assert all(float(line.split()[-2]) < 1 for line in lines)


def test_what_such_a_service_cannot_do(on_a_street):
    folder, enodeb = on_a_street
    for words, cause in [
        (("serve", "--from", folder / "run"), "serve that run with --from RUN --frozen"),
        (
            ("serve", "--from", folder / "run", "--frozen", "--set", "network.probe_age=0"),
            "last one",
        ),
        (("drive", folder / "live"), "feed it a log"),
    ]:
        done = plql_cli(*words)
        assert (done.returncode, cause in done.stderr) == (2, True)
    with pytest.raises(plql.InputError, match="call tick with power_db"):
        enodeb.join().decide(5, 7, 0, None, 0)
