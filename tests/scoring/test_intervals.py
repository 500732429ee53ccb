"""A 95% interval covers the truth about that often, or is not given."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import map_of, reference_score, scenario_on, write_drives

from plql.app.api.inputs import load
from plql.scoring.evaluation import Scores, difference
from plql.scoring.references import reference_episodes
from plql.scoring.scenarios import Episodes, scenario_of
from plql.scoring.scenarios.episodes import ratio

ROAD = [{"A": {0: 0.25, 7: 0.75}, "B": {0: 0.5, 9: 0.5}}, {"B": {0: 0.5, 9: 0.5}}] * 4
RARELY_BLOCKED = [{"A": {0: 0.02, 7: 0.98}}] * 8
COLUMNS = "data_gbit", "time_s", "handovers", "connected_s"
PERCENTILES = "p5_rate_gbps", "p95_loss_db"
DRIVES, REPEATS = 2000, 300


def assert_covers(scores, truth, metrics, given, least=0.92):
    """Those metrics have an interval in the share `given` of the scores at least."""
    for key in metrics:
        having = [score for score in scores if score["ci95"][key] is not None]
        covered = sum(abs(each[key] - truth[key]) <= each["ci95"][key] + 1e-9 for each in having)
        assert len(having) >= given * len(scores), key
        assert covered >= least * len(having), (key, covered, len(having))


def rows_of(episodes, rows, **fields):
    return replace(episodes, **{name: getattr(episodes, name)[rows] for name in COLUMNS}, **fields)


def scores_of(scenario, **episodes):
    return Scores(scenario, {}, episodes)


@pytest.mark.slow
@pytest.mark.parametrize("trips", [2, 5, 10])
@pytest.mark.parametrize("zones", [ROAD, RARELY_BLOCKED], ids=["road", "rarely blocked"])
def test_simulated_trips_cover_the_exact_score(zones, trips):
    scenario = scenario_on(map_of(zones), {"evaluation.trips": trips * REPEATS})
    driven = scenario.rollout(scenario.optimal)
    scores = [
        scores_of(scenario, it=rows_of(driven, rows, units=trips)).score("it")
        for rows in np.arange(driven.units).reshape(REPEATS, trips)
    ]
    exact = reference_score(scenario, "optimal")
    assert exact["ci95"] is None
    metrics = "rate_gbps", "share_of_optimal", "disconnection"
    assert_covers(scores, exact, metrics, given=0.4 * (trips >= 5))
    assert_covers(scores, exact, ["handovers"], given=0)


@pytest.fixture(scope="module")
def many_drives(tmp_path_factory):
    """Between two stations, with shadowing that lasts, and a gain that differs by direction."""
    rng, drives = np.random.default_rng(0), []
    for number in range(DRIVES):
        way, positions_m = number % 2, np.arange(rng.integers(10, 25)) * 4.0 + 1
        shadow_db = rng.normal(0, 0.4, (len(positions_m), 2)).cumsum(axis=0) + rng.normal(0, 0.4, 2)
        power_db = 6 + 2 * way - np.abs(positions_m[:, None] - [10, 70]) / 10 + shadow_db
        samples = enumerate(np.c_[positions_m, power_db.round(2)][:: 1 - 2 * way].tolist())
        drives.append([(n / 2, at_m, {"A1": a, "B1": b}) for n, (at_m, a, b) in samples])
    log = write_drives(tmp_path_factory.mktemp("drives") / "many.csv", drives)
    values = {"log.floor_db": 0, "log.ceiling_db": 9, "log.unit": "db", "network.handover_s": 0.1}
    settings, radio_map = load(values | {"log.file": str(log), "log.replay": True})
    return scenario_of(radio_map, settings)


def drives_of(episodes, drives):
    first, stop = episodes.samples["drive"].searchsorted([drives, drives + 1])
    samples = episodes.samples.take(np.concatenate([*map(np.arange, first, stop)]))
    samples["drive"] = np.arange(len(drives)).repeat(stop - first)
    return rows_of(episodes, drives, units=len(drives), samples=samples)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "metrics", "given"),
    [
        (3, ("rate_gbps", *PERCENTILES), 0),
        (2, ("rate_gbps", "loss_db"), 1),
        (5, ("rate_gbps", "loss_db"), 1),
        (10, ("handovers",), 1),
        (10, ("disconnection", *PERCENTILES), 0),
        (30, PERCENTILES, 0.5),
        (150, ("disconnection",), 1),
    ],
)
def test_drives_and_their_differences_cover_those_of_very_many(many_drives, count, metrics, given):
    episodes = {name: reference_episodes(many_drives, name) for name in ("a3", "max_rate")}

    def score_and_difference(drives):
        scores = scores_of(many_drives, **{n: drives_of(e, drives) for n, e in episodes.items()})
        ours, theirs = (scores.estimates(name, metrics) for name in episodes)
        return scores.score("a3", metrics), difference(ours, theirs)

    truths = score_and_difference(np.arange(DRIVES))
    draws = np.random.default_rng(count).integers(DRIVES, size=(REPEATS, count))
    for truth, *scores in zip(truths, *map(score_and_difference, draws), strict=True):
        # A difference in handovers is 0 on most drives, which Student's t covers less well.
        assert_covers(scores, truth, metrics, given, 0.85 if "handovers" in metrics else 0.92)


@pytest.mark.slow
@pytest.mark.parametrize("trips", [2, 10])
def test_shared_beams_cover_a_very_long_stream(trips):
    """Each stream is cut from a long one, far from the next."""
    values = {"network.sharing": "beam", "traffic.vehicles": 2, "evaluation.trips": 100_000}
    scenario = scenario_on(map_of(ROAD), values)
    driven = reference_episodes(scenario, "optimal")
    rng, scores = np.random.default_rng(0), []
    for _ in range(REPEATS):
        first = 100 * rng.choice(1000, (driven.units, 1), replace=False)
        streams = rows_of(driven, (first + np.arange(trips)).ravel())
        scores.append(scores_of(scenario, it=streams).score("it"))
    truth = scores_of(scenario, it=driven).score("it")
    assert_covers(scores, truth, ["rate_gbps", "total_gbps", "disconnection"], given=1)
    assert_covers(scores, truth, ["p5_rate_gbps", "fairness"], given=trips >= 10)


def test_trips_that_agree_give_no_interval_rather_than_one_of_zero():
    scenario = scenario_on(map_of(ROAD))
    totals = np.array([[data_gbit, 0.3, 1, 0.2] for data_gbit in (1, 2, 3, 4, 5, 6)])
    widths = scores_of(scenario, it=Episodes.of(totals)).score("it")["ci95"]
    assert widths["handovers"] is widths["disconnection"] is None
    assert widths["rate_gbps"] == pytest.approx(
        2.570582 * np.std(totals[:, 0], ddof=1) / 0.3 / 6**0.5
    )


def test_many_trips_that_agree_give_an_interval_of_zero():
    totals = np.array([[1, 0.3, 1, 0.2]] * 100).T
    assert Episodes(*totals, units=10).rate().ci95() == pytest.approx(0)


def test_a_metric_that_one_policy_lacks_has_no_difference():
    some, other = ratio(np.arange(5.0), np.ones(5)), ratio(np.ones(5), np.ones(5))
    result = difference({"a": None, "b": some, "c": some}, {"a": some, "b": None, "c": other})
    widths = {"a": None, "b": None, "c": pytest.approx(2.776445 * 0.5**0.5)}
    assert result == {"a": None, "b": None, "c": 1, "ci95": widths}
