"""The searches behind the constants of `bayes`, `ucb` and the on-line `paper`.

All use these drives, and no others:

- of DeepSense's streets 1, 3, 8 and 9 the first 45, or the first three quarters if those are fewer
- the first five of each of Dortmund's sets
- the ray-traced avenue with seed 1; results are given for seed 0

A search is CMA-ES, which starts from today's constants and prints the ones that it ends at.
"""

import os
import pickle
from collections.abc import Iterator
from typing import NamedTuple

import cma
import numpy as np
import online_roads
import polars as pl
import ray
from harness import Benchmark, Rows, main
from online_roads import experiment_on, learn, mean_of
from workloads import probing

from plql.fleet.backends.actors import pickled
from plql.fleet.backends.ray_session import ray_session
from plql.fleet.online.online_experiment import OnlineExperiment
from plql.methods.online.bayes.bayes_method import Bayes, BayesTuning
from plql.methods.online.ucb import Ucb, UcbTuning

GENERATIONS = 35
POPULATION = 14
# Constants that must stay below 1.
SHARES = {
    *("kept", "certainty_kept", "to_neighbour", "of_station", "other_way"),
    *("jump", "step_gain", "pull", "side_level", "doubted", "lasting"),
    *("shift_change", "height_fade"),
}
ALONE = {"run.learners": 1}


def street_drives(values: dict) -> int:
    return min(3 * values["log.file"]["trip"].n_unique() // 4, 45)


def angle_cases() -> Iterator[OnlineExperiment]:
    """Each street under the usual rules, and under one of several harder ones."""
    slow_gps = pl.col("latitude", "longitude").first().over("trip", pl.col("time_s") // 0.5)
    for label, values in online_roads.streets().items():
        halved = online_roads.with_beams(values, np.arange(0, 64, 2))
        harder = {
            "street 1": values | {"log.file": values["log.file"].with_columns(slow_gps)},
            "street 3": halved | probing(2, age=1),
            "street 8": values | probing(4, age=0, noise_db=1),
            "street 9": values | probing(1, age=1),
        }
        usual = values | probing(3, age=0), values | probing(4, age=1) | {"run.learners": 3}
        for case in (*usual, harder[label]):
            yield experiment_on(ALONE | case, street_drives(values))


def place_cases() -> Iterator[OnlineExperiment]:
    """Roads on which there is no angle to follow, or on which there are several stations."""
    for number, values in enumerate(online_roads.streets().values()):
        case = online_roads.unordered(values) | probing(4, age=number % 2)
        yield experiment_on(ALONE | case, street_drives(values))
    yield experiment_on(ALONE | online_roads.avenue(1) | probing(4, age=0))
    for seed in range(8):  # it is the only road with several stations of many beams
        order = {"log.shuffle": True, "run.seed": seed}
        yield experiment_on(ALONE | online_roads.avenue(1) | order)
    for name, probes in zip(online_roads.NETWORKS, ("all", 4, "all", "all", "all", 4), strict=True):
        yield experiment_on(ALONE | online_roads.network(name, ("train",)) | probing(probes, age=1))


def cost(experiment: OnlineExperiment, method: object = None) -> float:
    """A logarithm, so that a tenth less loss counts alike on every road."""
    scores = learn(experiment, method)
    if experiment.outline.beam_station.max() == 1:
        return np.log(mean_of(scores, "loss_db") + 0.05)
    return np.log(1 - mean_of(scores, "share_of_ideal"))


class Search(NamedTuple):
    """Some groups of a method's constants, as a point whose origin is today's."""

    groups: dict[str, NamedTuple]

    @property
    def size(self) -> int:
        return sum(map(len, self.groups.values()))

    def at(self, point: np.ndarray) -> dict[str, NamedTuple]:
        factors = iter(np.exp(point).tolist())
        return {
            name: group._make(
                _moved(key, old, next(factors)) for key, old in group._asdict().items()
            )
            for name, group in self.groups.items()
        }


def _moved(name: str, value: float, factor: float) -> float:
    new = 1 / (1 + (1 / value - 1) / factor) if name in SHARES else value * factor
    return float(f"{new:.3g}")


class Trials:
    """An actor, which is sent the roads once."""

    def __init__(self, cases: bytes) -> None:
        self.cases: list[OnlineExperiment] = pickle.loads(cases)

    def cost(self, groups: dict[str, NamedTuple]) -> float:
        costs = []
        for case in self.cases:
            if "ucb" in groups:
                method = Ucb(case.outline, case.settings, groups["ucb"])
            else:
                method = Bayes(case.outline, case.settings, BayesTuning(**groups))
            costs.append(cost(case, method))
        return float(np.mean(costs))


def search(groups: dict[str, NamedTuple], cases: list[OnlineExperiment], seed: int) -> Rows:
    space = Search(groups)
    data = pickled(cases)
    today = Trials(data).cost(groups)  # which also compiles
    options = {"CMA_diagonal": True, "popsize": POPULATION, "seed": seed + 1, "verbose": -9}
    strategy = cma.CMAEvolutionStrategy(np.zeros(space.size), 0.3, options)
    with ray_session(None):
        actor = ray.remote(Trials)
        pool = ray.util.ActorPool([actor.remote(data) for _ in range(os.cpu_count())])
        for _ in range(GENERATIONS):
            points = strategy.ask()
            costs = list(pool.map(lambda each, point: each.cost.remote(space.at(point)), points))
            strategy.tell(points, costs)
            print(f"cost {np.median(costs):.4f}, from {today:.4f}", flush=True)
    found = space.at(strategy.mean)
    print(*found.values(), sep="\n")
    yield "today's constants", {"cost": today}
    yield "those found", {"cost": Trials(data).cost(found)}


def bayes_angles(repeat: int) -> Rows:
    """The constants by which `bayes` follows an angle."""
    today = BayesTuning()._asdict()
    groups = {
        name: today[name] for name in ("angle_filter", "angle_model", "angle_probes", "choice")
    }
    yield from search(groups, list(angle_cases()), repeat)


def bayes_places(repeat: int) -> Rows:
    """Those by which it goes by the place."""
    today = BayesTuning()._asdict()
    groups = {name: today[name] for name in ("place_filter", "place_model")}
    yield from search(groups, list(place_cases()), repeat)


def ucb(repeat: int) -> Rows:
    """Those of `ucb`, on the same roads: it makes no use of the beams' order."""
    yield from search({"ucb": UcbTuning()}, list(place_cases()), repeat)


def paper(repeat: int) -> Rows:
    """How long the paper's learner should explore."""
    for transitions in (1, 100, 1000, 10_000):
        values = {"agent.name": "paper", "agent.epsilon_transitions": transitions}
        cases = [
            OnlineExperiment(case.settings.changed(values), case.radio_map)
            for case in place_cases()
        ]
        yield f"epsilon falls over {transitions:,}", {"cost": np.mean(list(map(cost, cases)))}


if __name__ == "__main__":
    main(__doc__, *map(Benchmark, (bayes_angles, bayes_places, ucb, paper)))
