import csv
import json
import runpy
from pathlib import Path

import pytest
from helpers import ROOT, SMALL, plql_cli

import plql

HEADER = "position_m,station,beam,rssi_db\n"
LEVELS = {"log.floor_db": 1, "log.ceiling_db": 10}  # so that a value is its level
STEADY = {"traffic.speed_mps": 5, "traffic.speed_spread_mps": 0}


def write(name, **beams):
    """A1="8 - 3": the beam's level in zones 0, 1 and 2."""
    rows = (
        f"{5 * zone},{beam[0]},{beam},{level}\n"
        for beam, levels in beams.items()
        for zone, level in enumerate(levels.split())
        if level != "-"
    )
    Path(name).write_text(HEADER + "".join(rows))
    return name


def train(overrides, agent="zoned", **options):
    options |= {"backend": "local", "transitions": 20_000, "out": "run"}
    return plql.run_training(agent=agent, overrides=overrides, **options)


def test_a_hand_worked_held_out_score():
    train(LEVELS | STEADY, log=write("a.csv", A1="8 8 8 8", A2="5 5 5 5", A3="1 1 1 1"))
    # A1 has faded, and was not measured in zone 2; A0 is new; the drive starts late and goes on.
    new = write("b.csv", A0="- 9 9 9 9", A1="- 2 - 2 2", A2="- 6 6 6 6")
    result = plql.evaluate_run("run", log=new)
    rates = {name: score["rate_gbps"] for name, score in result["policies"].items()}
    assert (rates["learned"], rates["training_optimal"]) == pytest.approx([(2 + 6 + 2) / 3] * 2)
    assert rates["optimal"] == pytest.approx(9)
    said = "\n".join(result["differences"] + result["road"]["notes"])
    for words in (
        "1 trained zones lie",
        "1 beams are new",
        "1 trained beams",
        "1 trained pairs",
        "left out 3",
    ):
        assert words in said


@pytest.mark.slow
@pytest.mark.parametrize("agent", ["paper", "zoned", "planner"])
def test_the_same_road_in_disguise_scores_the_same(agent):
    summary = train(SMALL | {"channel.persistence": 0.5, "traffic.speed_mps": 20}, agent)
    again = plql.evaluate_run("run", overrides={"evaluation.seed": 1})
    assert again["policies"]["learned"] == summary["policies"]["learned"]
    assert again["policies"]["training_optimal"] == again["policies"]["optimal"]
    assert again["differences"] == []


def test_another_speed_and_handover_time():
    train(LEVELS | STEADY, log=write("a.csv", A1="8 4 1 -", B1="- 6 6 6"))
    fast = plql.evaluate_run("run", overrides={"traffic.speed_mps": 20})
    assert fast["policies"]["optimal"]["rate_gbps"] == pytest.approx(4.0)
    assert "1 speeds were not trained on" in fast["differences"][0]
    free = plql.evaluate_run("run", overrides={"network.handover_s": 0})
    assert free["policies"]["learned"]["rate_gbps"] == pytest.approx(6.5)
    with pytest.raises(plql.InputError, match=r"road\.zone_m"):
        plql.evaluate_run("run", overrides={"road.zone_m": 10})


@pytest.mark.slow
def test_the_exported_table_is_the_policy():
    summary = train(SMALL | {"traffic.speed_mps": 20}, "planner")
    with Path(plql.export_policy("run")["out"]).open(newline="") as file:
        state = ("from_m", "direction", "speed_mps", "station", "beam", "level")
        table = {
            tuple(r[k] for k in state): (r["next_station"], r["next_beam"])
            for r in csv.DictReader(file)
        }
    beams = plql.load_map(overrides=SMALL).beams()

    def from_table(observation, info):
        zone, direction, speed, beam, level = observation
        return beams.index(
            table[tuple(map(str, (5.0 * zone, direction, speed, *beams[beam], level)))]
        )

    more_trips = SMALL | {"traffic.speed_mps": 20, "evaluation.trips": 500}
    score = plql.score_policy(from_table, overrides=more_trips)["yours"]
    exact = summary["policies"]["learned"]["rate_gbps"]
    assert score["rate_gbps"] == pytest.approx(exact, abs=2 * score["ci95"]["rate_gbps"])
    with pytest.raises(plql.InputError, match="already exists"):
        plql.export_policy("run")


@pytest.mark.slow
def test_describing_a_road():
    facts = plql.describe_road(log=write("a.csv", A1="8 - - 3"), overrides=LEVELS)
    assert (facts["gaps_m"], facts["few_samples_m"]) == ([[5, 15]], [[0, 5], [15, 20]])
    assert [link["rate_gbps"] for link in facts["links"]] == [8, 3]
    assert "No beam: 5 to 15 m" in plql_cli("road", "--log", "a.csv").stdout
    assert Path("road.png").read_bytes()[:4] == Path("road-2.png").read_bytes()[:4] == b"\x89PNG"


@pytest.mark.slow
def test_the_walk_through():
    runpy.run_path(ROOT / "examples/make_drive_logs.py")
    summary = train({}, "planner", log="monday.csv", config=ROOT / "examples/scanner.toml")
    assert Path("run/policy.png").exists()
    held_out = json.loads(plql_cli("evaluate", "run", "--log", "tuesday.csv", "--json").stdout)
    shares = [r["policies"]["learned"]["share_of_optimal"] for r in (held_out, summary)]
    assert 0.8 < shares[0] < shares[1]
