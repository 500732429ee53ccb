"""The searches behind the defaults: on roads 100 and up, or within the training drives of a log."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from itertools import product
from typing import NamedTuple

import numpy as np
import polars as pl
from harness import Absent, Benchmark, Figures, Rows, main
from support import example_logs
from workloads import (
    HEADLINE_RULES,
    Survey,
    in_parallel,
    mean_of,
    measured_networks,
    measured_streets,
    on_roads,
    probing,
    survey,
)

from plql.app.api.inputs import load
from plql.fleet.backends.ray_session import ray_session
from plql.road.controller import Policy
from plql.scoring.evaluation import evaluate
from plql.scoring.references import reference_episodes
from plql.scoring.references.a3 import make_a3
from plql.scoring.references.tracker import Tuning, make_tracker
from plql.scoring.scenarios import RecordedDrives, scenario_of

TUNING_ROADS = range(100, 106)
A3_KEYS = ("a3.filter_period_s", "a3.offset_levels", "a3.time_to_trigger_s")
A3_GRID = list(product((0.25, 0.5, 1, 2), (1, 2, 3, 4.5), (0, 0.64)))
DUELING_TRIALS = [
    {},
    {"dueling.learning_rate": 0.0001},
    {"dueling.learning_rate": 0.001},
    {"dueling.target_every": 200},
    {"dueling.hidden_units": 32},
]
TRACKER_GRID = [Tuning(*each) for each in product((0.5, 1.0), (1.0, 3.0), (0.02, 0.3), (2.5, 3.5))]
TRACKER_RULES = [
    probing(4, age=1),
    probing(4, age=0),
    probing(4, age=0, noise_db=1),
    probing(3, age=0),
    probing(8, age=0),
]
HANDOVER_TRIALS = {
    "fresh": (0.85, 1.0),
    "lasts": (3.0, 9.0),
    "bias_weight": (0.0, 1.0),
    "bias_over": (3.0, 12.0),
    "bias_lasts": (12.0, 200.0),
}


class Fold(NamedTuple):
    train: pl.DataFrame
    test: pl.DataFrame


def a3(repeat: int) -> Rows:
    """The five best settings of `a3` on maps."""
    shares = in_parallel(a3_share, [(point,) for point in A3_GRID])
    for share, point in sorted(zip(shares, A3_GRID, strict=True), reverse=True)[:5]:
        yield f"`a3` with period, offset and time-to-trigger {point}", {"share of optimal": share}


def a3_share(point: tuple[float, ...]) -> float:
    values = dict(zip(A3_KEYS, point, strict=True)) | {"evaluation.trips": 100}
    shares = []
    for road in TUNING_ROADS:
        settings, radio_map = load(values | {"road.seed": road})
        scenario = scenario_of(radio_map, settings)
        scores = evaluate({"a3": make_a3(scenario)}, scenario, references=False)
        shares.append(scores.score("a3")["share_of_optimal"])
    return float(np.mean(shares))


def shared_beams(repeat: int) -> Rows:
    """The score that chose the constants with which `planner` weighs the load."""
    values = {
        "agent.name": "planner",
        "network.probes": "all",
        "network.sharing": "beam",
        "run.transitions": 5000,
        "evaluation.trips": 2000,
    }
    with ray_session(None):
        for vehicles in (20, 100):
            runs = on_roads(TUNING_ROADS, values | {"traffic.vehicles": vehicles})
            lead = mean_of(runs, "learned", "rate_gbps") / mean_of(
                runs, "least_loaded", "rate_gbps"
            )
            yield f"`planner` among {vehicles} vehicles", {"times `least_loaded`": lead}


def dueling(repeat: int) -> Rows:
    """`dueling` with its defaults, and with one of them changed at a time."""
    if not find_spec("torch"):
        raise Absent("`dueling` needs the deep extra")
    with ray_session(None):
        for trial in DUELING_TRIALS:
            runs = on_roads((100, 101), {"agent.name": "dueling"} | trial)
            share = mean_of(runs, "learned", "share_of_optimal")
            yield f"`dueling` {trial}", {"share of optimal": share}


def streets(repeat: int) -> Rows:
    """The scores that chose the constants of `planner`'s filter and probes, and of `tracker`."""
    surveys = [
        survey(fold.train, fold.test, example_logs.TRACKING, street)
        for street in measured_streets().values()
        for fold in thirds(training_drives(street["log.file"], street["log.holdout"]))
    ]
    for label, rules in HEADLINE_RULES.items():
        yield f"`planner`, {label}", {"dB lost": mean_score(surveys, planner, rules, "loss_db")}
    for probes in (0, 4):
        rules = probing(probes, age=1) | {"network.decide": "zone"}
        share = mean_score(surveys, planner, rules, "share_of_hindsight")
        yield f"`planner` by zones, {probes} probes", {"share of hindsight": share}

    loss_db = {}  # the geometric mean over TRACKER_RULES
    for tuning in TRACKER_GRID:
        make = partial(tracker, tuning)
        losses_db = [mean_score(surveys, make, rules, "loss_db") for rules in TRACKER_RULES]
        loss_db[tuning] = np.exp(np.log(losses_db).mean())
    best = sorted(loss_db, key=loss_db.get)[:4]
    for tuning in dict.fromkeys([*best, Tuning()]):
        yield f"`tracker`, {tuning}", {"dB lost": loss_db[tuning]}
    for carried in (0.0, 0.5, 1.0, 1.25, 1.5, 2.0):
        make = partial(tracker, Tuning(carried=carried))
        losses_db = [mean_score(surveys, make, probing(4, age), "loss_db") for age in (2, 3, 5)]
        figures = {"dB lost": np.exp(np.log(losses_db).mean())}
        yield f"`tracker` at ages 2, 3 and 5, with carried = {carried}", figures


def planner(street: Survey, scenario: RecordedDrives) -> Policy:
    return street.run.policy(scenario)


def tracker(tuning: Tuning, street: Survey, scenario: RecordedDrives) -> Policy:
    return make_tracker(scenario, tuning)


def mean_score(surveys: list[Survey], make: Callable, rules: dict, metric: str) -> float:
    """The mean, over the surveys' scored drives, for the policy that `make` gives."""
    scores = []
    for street in surveys:
        scenario = street.scored.under(rules)
        evaluation = evaluate({"it": make(street, scenario)}, scenario, references=False)
        scores.append(evaluation.score("it", [metric])[metric])
    return float(np.mean(scores))


def networks(repeat: int) -> Rows:
    """The scores that chose the constants of `planner`'s handovers.

    Each training drive is scored after learning from the other four.
    """
    surveys_by_log = []
    for log in measured_networks().values():
        folds = leaving_one_out(without_pauses(training_drives(log, 0.5)))
        surveys_by_log.append([survey(f.train, f.test, example_logs.NETWORK, {}) for f in folds])

    yield "`planner` on networks", handover_scores(surveys_by_log, {}, {})
    for name, values in HANDOVER_TRIALS.items():
        for value in values:
            yield f"with {name} = {value}", handover_scores(surveys_by_log, {}, {name: value})
    for cost_s in (0, 1, 1.5):
        figures = handover_scores(surveys_by_log, {"agent.handover_cost_s": cost_s}, {})
        yield f"with a handover's cost of {cost_s} s", figures


def handover_scores(surveys_by_log: list[list[Survey]], values: dict, constants: dict) -> Figures:
    """`planner`'s means over the logs, with those settings and those constants changed."""
    shares = []
    handovers = []
    for surveys in surveys_by_log:
        data_gbit = 0.0
        ideal_gbit = 0.0
        count = 0
        for fold in surveys:
            scenario = fold.scored.under(values)
            policy = fold.run.policy(scenario)
            handover = policy.handover._replace(tuning=policy.handover.tuning._replace(**constants))
            episodes = scenario.rollout(policy._replace(handover=handover))
            data_gbit += episodes.data_gbit.sum()
            ideal_gbit += reference_episodes(fold.scored, "ideal").data_gbit.sum()
            count += episodes.handovers.sum()
        shares.append(data_gbit / ideal_gbit)
        handovers.append(count / len(surveys))
    return {"share of ideal": np.mean(shares), "handovers": np.mean(handovers)}


def training_drives(log: pl.DataFrame, holdout: float) -> pl.DataFrame:
    rank = pl.col("trip").rank("dense")
    return log.filter(rank <= rank.max() * (1 - holdout))


def thirds(log: pl.DataFrame) -> list[Fold]:
    """Two folds, which score the last third of the drives and the first."""
    rank = pl.col("trip").rank("dense")
    late = rank > rank.max() * 2 // 3
    early = rank <= rank.max() // 3
    return [Fold(log.filter(~scored), log.filter(scored)) for scored in (late, early)]


def leaving_one_out(log: pl.DataFrame) -> list[Fold]:
    drives = [pl.col("trip") == trip for trip in log["trip"].unique().sort()]
    return [Fold(log.filter(~scored), log.filter(scored)) for scored in drives]


def without_pauses(log: pl.DataFrame) -> pl.DataFrame:
    """A sample lasts until the next, so one before a long pause would decide the tuning."""
    steps_s = pl.col("time_s").diff().fill_null(0).clip(0, 2)
    ordered = log.sort("trip", "time_s", maintain_order=True)
    return ordered.with_columns(time_s=steps_s.cum_sum().over("trip"))


if __name__ == "__main__":
    main(
        __doc__,
        Benchmark(a3),
        Benchmark(shared_beams),
        Benchmark(dueling),
        Benchmark(streets),
        Benchmark(networks),
    )
