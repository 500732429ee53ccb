"""Drives past several cells: `logged`, `a3` and `a3_tuned`, and how `planner` changes station."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from example_logs import NETWORK, networks
from helpers import ROOT, measured, plql_cli, write_drives

import plql
from plql.app.api.inputs import load
from plql.app.api.rescoring import on_drives
from plql.app.api.stored import open_run
from plql.scoring.references import reference_episodes
from plql.scoring.scenarios import scenario_of

# With these limits, a power of l - 0.5 dB is level l, which carries l Gbit/s.
RULES = {"log.floor_db": 0, "log.ceiling_db": 9, "log.unit": "db", "network.decide": "sample"}
RULES |= {"road.zone_m": 20, "network.handover_s": 0.5}


def drive(*samples):
    """Each sample is {beam: level}, a second and 10 m after the last."""
    return [
        (n, 10 * n + 1, {b: v - 0.5 for b, v in each.items()}) for n, each in enumerate(samples)
    ]


def stations(scenario, episodes):
    """The one held in each scored sample, as a word."""
    beams = episodes.samples["beam"][episodes.samples["duration_s"] > 0]
    return "".join(scenario.radio_map.station_names[beams])


def taken_by(name, log, values=()):
    settings, radio_map = load(RULES | {"log.file": log, "log.replay": True} | dict(values))
    scenario = scenario_of(radio_map, settings)
    return stations(scenario, reference_episodes(scenario, name))


def a3_takes(samples, values=()):
    plain = {"a3.offset_db": 2, "a3.hysteresis_db": 0.5, "a3.time_to_trigger_s": 0}
    return taken_by("a3", write_drives("a.csv", [drive(*samples)]), plain | dict(values))


# A serves in samples 0 and 1, nobody is marked in 2, and then B serves.
LEVELS, SERVING = [(8, 1), (6, 3), (4, 5), (2, 7), (1, 9)], ["A", "A", "", "B", "B"]


def marked(column, yes, no):
    rows = []
    for n, levels in enumerate(LEVELS):
        for name, level in zip("AB", levels, strict=True):
            mark = (yes if name == SERVING[n] else no) or SERVING[n]
            rows.append(f"{n},{10 * n},{name},{level - 0.5},{mark}")
    return "\n".join([f"time_s,position_m,pci,rsrp,{column}", *rows])


WIDE = "time_s,position_m,rsrp_bs_A,rsrp_bs_B,serving_cell\n" + "\n".join(
    f"{n},{10 * n},{a - 0.5},{b - 0.5},{SERVING[n]}" for n, (a, b) in enumerate(LEVELS)
)
LISTED = """time_s,position_m,PCI,RSRP,Neighbor 1 PCI,Neighbor 1 RSRP,Neighbor 2 PCI,Neighbor 2 RSRP
0,0,A,7.5,B,0.5,,\n1,10,A,5.5,B,2.5,,\n2,20,,,B,4.5,A,3.5\n3,30,B,6.5,A,1.5,,\n4,40,B,8.5,A,0.5,,"""


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (marked("serving", "1", "0"), {}),
        (marked("isRegistered", "TRUE", "false"), {"network.decide": "zone"}),
        (marked("role", "Serving", "Neighbour"), {"log.serving_column": "role"}),
        (marked("camped", "", ""), {"log.serving_column": "camped"}),
        (WIDE, {}),
        (LISTED, {}),
    ],
    ids=["flag", "by zones", "words", "names", "wide", "listed"],
)
def test_logged_takes_the_marked_station_at_every_sample(text, values):
    Path("a.csv").write_text(text)
    result = plql.replay(log="a.csv", overrides=RULES | values)
    score = result["policies"]["logged"]
    assert (score["rate_gbps"], score["handovers"], score["probes"]) == (
        (6 + 4 + 3.5 + 9) / 4,
        1,
        0,
    )
    assert ("a3", "logged") in {(pair["policy"], pair["minus"]) for pair in result["paired"]}


def test_a_column_that_marks_nothing_gives_no_logged():
    Path("a.csv").write_text(marked("serving", "maybe", "perhaps"))
    result = plql.replay(log="a.csv", overrides=RULES)
    assert "logged" not in result["policies"]
    assert "warning: a.csv: 'serving' marks no station" in str(result["road"]["notes"])
    for name, cause in (("serving", "marks no station"), ("other", "has no column 'other'")):
        with pytest.raises(plql.InputError, match=cause):
            plql.replay(log="a.csv", overrides=RULES | {"log.serving_column": name})


def test_marks_on_several_stations_at_once_bring_a_warning():
    Path("a.csv").write_text(marked("connected", "1", "1"))
    assert "5 samples mark several stations" in str(plql.load_map(log="a.csv").notes)


def test_a_drive_with_no_mark_is_named():
    Path("a.csv").write_text(marked("serving", "1", "0"))
    Path("b.csv").write_text(marked("other", "1", "0"))
    result = plql.replay(log=["a.csv", "b.csv"], overrides=RULES)
    assert "no serving station is marked on 1 drive, such as b.csv" in str(result["road"]["notes"])
    assert result["policies"]["logged"]["handovers"] == 0.5


def test_a3_filters_the_station_whichever_beam_is_listed():
    """B reads 1, 4.5, 6.25 and 7.1, and must pass 4 + 2.5."""
    values = {"a3.filter_period_s": 1}
    for beams in (["B1"] * 6, [f"B{n}" for n in range(6)]):
        samples = [{"A1": 4, beam: 8 if n else 1} for n, beam in enumerate(beams)]
        assert a3_takes(samples, values) == "AAABB"


@pytest.mark.parametrize(("then", "wanted"), [(6, "B"), (5, "A")])
def test_an_event_stands_until_its_leaving_condition_holds(then, wanted):
    """It fires in sample 2 and the next decision is at 5. B leaves with a lead below 1.5."""
    samples = [{"A1": 4, "B1": level} for level in (1, 1, 8, then, 6, 6, 6)]
    values = {"network.decide": "zone", "road.zone_m": 50, "a3.filter_coefficient": 0}
    assert a3_takes(samples, values) == "AAAA" + 2 * wanted


@pytest.mark.parametrize(
    ("other", "missing", "values", "wanted"),
    [
        (2, 1, {}, "AAAAAA"),
        (2, 1, {"a3.missed_samples": 0}, "AABAAA"),
        (2, 5, {}, "AAABBB"),
        (7, 5, {}, "AABBBB"),  # A would not win the vehicle back, so there is no waiting for it
    ],
)
def test_a3_waits_one_sample_for_a_far_stronger_station(other, missing, values, wanted):
    samples = [{"B1": other} | ({} if 2 <= n < 2 + missing else {"A1": 8}) for n in range(7)]
    assert a3_takes(samples, values) == wanted


@pytest.mark.slow
def test_a3_tuned_is_tuned_on_other_trips_and_gives_its_settings():
    values = {"road.length_m": 200, "road.stations": 3, "evaluation.trips": 200}
    job = {"config": ROOT / "configs/handover-5g.toml", "backend": "local", "transitions": 100}
    summary = plql.run_training(overrides=values | {"evaluation.curve_points": 1}, **job)
    scores = summary["policies"]
    assert scores["a3"]["share_of_informed"] < 0.9 < 0.98 < scores["a3_tuned"]["share_of_informed"]
    again = plql.evaluate_run(summary["out"], overrides=summary["a3_tuned"]["settings"])
    assert again["policies"]["a3"] == scores["a3_tuned"]


# A is the better station for the first 300 m, and B from then on.
USUAL = [{"A1": 7, "B1": 3}] * 30 + [{"A1": 3, "B1": 7}] * 30


def trained(folder, probes):
    values = RULES | {"network.probes": probes, "evaluation.trips": 2, "evaluation.curve_points": 1}
    job = {"agent": "planner", "backend": "local", "transitions": 3000, "replay": True}
    log = write_drives(folder / "train.csv", [drive(*USUAL)] * 3)
    return plql.run_training(log=log, overrides=values, out=folder / "run", **job)["out"]


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    return trained(tmp_path_factory.mktemp("survey"), "all")


def planner_takes(run, samples, values=()):
    values = {"log.file": write_drives("test.csv", [drive(*samples)])} | dict(values)
    scenario, policies, _ = on_drives(open_run(run), values)
    return stations(scenario, scenario.rollout(policies(scenario)["learned"]))


@pytest.mark.slow
def test_planner_hands_over_once_where_training_says(survey):
    taken = planner_takes(survey, USUAL)
    assert taken == "".join(sorted(taken))
    assert taken.index("B") + 1 in (30, 31)


@pytest.mark.slow
@pytest.mark.parametrize("values", [{}, {"network.probes": 2}, {"network.decide": "zone"}], ids=str)
def test_planner_takes_a_strong_cell_that_training_never_saw(survey, values):
    samples = [each | ({"A1": 5, "C1": 9} if 5 <= n < 25 else {}) for n, each in enumerate(USUAL)]
    taken = planner_takes(survey, samples, values)
    assert taken[10:24] == "C" * 14
    assert "C" not in taken[27:]


GONE = [{"B1": 3} if 5 <= n < 30 else each for n, each in enumerate(USUAL)]


@pytest.mark.slow
@pytest.mark.parametrize("values", [{}, {"network.probes": 0}, {"network.probe_age": 0}], ids=str)
def test_planner_leaves_a_cell_that_has_gone(survey, values):
    taken = planner_takes(survey, GONE, values)
    assert taken[:4] == "AAAA"
    assert taken[4:].count("A") <= 3


@pytest.mark.slow
def test_so_does_one_that_was_trained_without_probes(tmp_path):
    assert planner_takes(trained(tmp_path, 0), GONE)[4:].count("A") <= 3


@pytest.mark.slow
def test_planner_goes_by_a_new_beam_only_while_it_measures_it(survey):
    """The initial access shows B9, which has gone by the time that B is the better station."""
    samples = [USUAL[0] | {"B9": 5}, *USUAL[1:]]
    values = {"log.file": write_drives("test.csv", [drive(*samples)]), "network.probes": 0}
    scenario, policies, _ = on_drives(open_run(survey), values)
    assert scenario.rollout(policies(scenario)["learned"]).samples["level"][1:].all()


@pytest.mark.slow
def test_planner_stays_through_one_missing_row(survey):
    samples = [{"B1": 3} if n == 9 else each for n, each in enumerate(USUAL)]
    assert planner_takes(survey, samples)[:28] == "A" * 28


@pytest.mark.slow
def test_a_runs_own_functions_decide_as_replay_does(survey):
    log, run = write_drives("test.csv", [drive(*GONE), drive(*USUAL)]), plql.load_run(survey)
    ours = plql.score_policy(run.policy, log=log, replay=True, overrides=RULES)["yours"]
    assert ours["rate_gbps"] == plql.replay(survey, log=log)["policies"]["learned"]["rate_gbps"]


def flickering(seed):
    noise = np.random.default_rng(seed).integers(-2, 3, (60, 2)).repeat(3, axis=0)[:60]
    return drive(*({"A1": 6 + a, "B1": 6 + b} for a, b in noise.tolist()))


@pytest.mark.slow
def test_the_scored_drives_do_not_tune_a3(survey):
    logs = (write_drives(f"{n}.csv", [flickering(n), drive(*GONE)][: n + 1]) for n in range(2))
    first, second = (plql.replay(survey, log=log)["a3_tuned"] for log in logs)
    assert first == second
    # With no run, a drive's settings come from the drives before it.
    taken = [
        taken_by("a3_tuned", write_drives("a.csv", [flickering(0), flickering(1)[:30] + later]))
        for later in (flickering(2)[30:], drive(*GONE)[30:])
    ]
    assert taken[0][:88] == taken[1][:88]


@pytest.mark.slow
def test_a_higher_cost_gives_fewer_handovers(survey):
    log = write_drives("test.csv", [flickering(seed) for seed in range(4)])
    result = plql.replay(survey, log=log, tradeoff="tradeoff.png")
    lines = pl.DataFrame(result["tradeoff"]["points"]).partition_by("policy", as_dict=True)
    assert {name for (name,) in lines} == {"learned", "a3", "a3_tuned", "ideal"}
    for name in ("learned", "a3_tuned"):
        assert lines[name,]["handovers"][0] > 2 * lines[name,]["handovers"][-1]
    costly = plql.replay(survey, log=log, overrides={"agent.handover_cost_s": 2})["policies"]
    (point,) = lines["learned",].filter(value=2).to_dicts()
    assert point["rate_gbps"] == costly["learned"]["rate_gbps"]
    assert Path("tradeoff.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_output_says_what_favours_logged_and_that_rates_are_nominal():
    Path("a.csv").write_text(marked("serving", "1", "0"))
    printed = " ".join(plql_cli("replay", "--log", "a.csv").stdout.split())
    for words in ("Two things favour it", "nominal rate (Gbit/s)", "a3_tuned was tuned on"):
        assert words in printed
    Path("b.csv").write_text(marked("serving", "1", "0").replace("rsrp", "rate_gbps"))
    assert not plql.load_map(log="b.csv").describe()["nominal_rates"]


@pytest.mark.parametrize(
    ("name", "wanted"),
    [
        ("urban-o2", (6.466185, 5.698503, 10.0)),
        ("urban-tmobile", (6.564356, 5.841337, 15.0)),
        ("urban-vodafone", (5.833004, 5.688982, 13.6)),
        ("highway-o2", (5.762468, 5.576500, 25.0)),
        ("highway-tmobile", (5.892301, 5.782796, 35.0)),
        ("highway-vodafone", (4.271524, 4.185149, 26.4)),
    ],
)
def test_known_answers(name, wanted):
    log = measured(f"dortmund/{name}-test.csv.gz")
    scores = plql.replay(log=log, config=NETWORK)["policies"]
    found = (*(scores[n]["rate_gbps"] for n in ("ideal", "logged")), scores["logged"]["handovers"])
    assert found == pytest.approx(wanted, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("operator", ["o2", "tmobile", "vodafone"])
def test_the_published_loop_scores_as_the_prepared_one(operator, monkeypatch):
    monkeypatch.setenv("PLQL_TEST_DATA", str(measured("dortmund")))
    networks()[f"urban, {operator}"].write_csv("published.csv")
    prepared = [measured(f"dortmund/urban-{operator}-{half}.csv.gz") for half in ("train", "test")]
    ours, theirs = (plql.replay(log=n, config=NETWORK) for n in ("published.csv", prepared))
    assert ours["drives"] == 10
    assert ours["road"]["length_m"] == pytest.approx(theirs["road"]["length_m"], rel=0.05)
    for name, metric, within in (("ideal", "rate_gbps", 0.03), ("logged", "share_of_ideal", 0.005)):
        wanted = theirs["policies"][name][metric]
        assert ours["policies"][name][metric] == pytest.approx(wanted, abs=within)
