"""The roads of the on-line benchmarks, and ways to make them harder."""

from dataclasses import replace

import numpy as np
import polars as pl
from workloads import measured_log, measured_streets

from plql.app.api.inputs import gather, load
from plql.fleet.online.online_experiment import OnlineExperiment
from plql.road.radio_map import RadioMap
from plql.scoring.evaluation import Scores
from plql.scoring.online.one_drive import AnyMethod
from plql.scoring.online.online_references import in_rounds, learning_alike

NETWORK = {"log.floor_db": -125, "log.ceiling_db": -62, "road.zone_m": 25}
AVENUE = {
    "log.floor_db": -79,
    "log.ceiling_db": -52,
    "road.zone_m": 2.5,
    "network.handover_s": 0.05,
}
NETWORKS = [
    f"{route}-{operator}"
    for route in ("urban", "highway")
    for operator in ("o2", "tmobile", "vodafone")
]


def streets() -> dict[str, dict]:
    """The settings of each DeepSense street, with all its drives."""
    return {label: values | {"log.holdout": 0} for label, values in measured_streets().items()}


def other_streets() -> dict[str, dict]:
    """The two recordings of the street with two stations, each by itself, at nominal times."""
    files = [measured_log(f"deepsense-street-{part}.csv.gz") for part in ("train", "test")]
    log = pl.concat(map(pl.read_csv, files)).with_columns(
        pl.col("trip").str.extract(r"(\d+)").cast(int),
        time_s=0.1 * pl.int_range(pl.len()).over("trip", "beam"),
    )
    return {name: {"log.file": log.filter(station=name)} for name in ("south", "north")}


def network(name: str, parts: tuple[str, ...] = ("train", "test")) -> dict:
    """One of Dortmund's sets. Each part has five drives."""
    return NETWORK | {"log.file": [measured_log(f"dortmund/{name}-{p}.csv.gz") for p in parts]}


def avenue(seed: int) -> dict:
    """What `examples/sionna_street.py --seed N --out avenue-N` has traced, in the trips' order."""
    logs = [measured_log(f"avenue-{seed}/street-{part}.csv") for part in ("train", "test")]
    log = pl.concat(map(pl.read_csv, logs)).sort("trip", maintain_order=True)
    return AVENUE | {"log.file": log}


def with_beams(values: dict, order: np.ndarray, from_drive: int = 0) -> dict:
    """A street whose beam n is the old beam `order[n]`, in the drives from that number on."""
    log = values["log.file"]
    changed = pl.col("trip").rank("dense") > from_drive
    beams = [
        pl.when(changed).then(f"beam_{old}").otherwise(f"beam_{new}").alias(f"beam_{new}")
        for new, old in enumerate(order)
    ]
    return values | {"log.file": log.select(pl.exclude("^beam_.*$"), *beams)}


def unordered(values: dict, seed: int = 0) -> dict:
    return with_beams(values, np.random.default_rng(seed).permutation(64))


def experiment_on(values: dict, drives: int | None = None) -> OnlineExperiment:
    """On that road, or on its first drives."""
    online = {"log.online": True, "run.backend": "local"}
    settings, radio_map = load(gather(None, online | values, {}))
    return OnlineExperiment(settings, _first_drives(radio_map, drives))


def _first_drives(radio_map: RadioMap, count: int | None) -> RadioMap:
    numbers = np.arange(len(radio_map.recorded.names))[:count]
    return replace(radio_map, recorded=radio_map.recorded.select(numbers))


def learn(experiment: OnlineExperiment, method: AnyMethod | None = None) -> Scores:
    """The row `learned` of a run in rounds, without the references."""
    history = in_rounds(experiment.drives, experiment.vehicles)
    held = learning_alike(method or experiment.method, experiment.course, history)
    scenario = experiment.course.scenario
    return Scores(scenario, {}, {"learned": scenario.episodes_of(held)})


def mean_of(scores: Scores, metric: str, drives: slice = slice(None)) -> float:
    """The metric of `learned` over those drives."""
    part, whole = scores.estimates("learned", only=[metric])[metric].sums[:, drives].sum(axis=1)
    return float(part / whole)
