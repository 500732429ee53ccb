"""A fleet that learns on-line, from nothing. Most need the measured logs: see docs/results.md."""

import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import online_roads
import polars as pl
from harness import Benchmark, Figures, Rows, Table, main, seconds
from made_up_logs import repeating_street
from online_roads import experiment_on, learn, mean_of
from support import example_logs
from workloads import measured_streets, probing, survey

import plql
from plql.app.api.inputs import gather, load
from plql.fleet.online.online_enodeb import model_in
from plql.fleet.online.online_experiment import OnlineExperiment
from plql.fleet.online.online_training import OnlineTraining
from plql.fleet.runs.experiment import Experiment
from plql.fleet.runs.trained import Trained
from plql.fleet.runs.training_loop import train_in_memory
from plql.logs.made_up_street import street_log
from plql.methods.online.method import Method
from plql.scoring.evaluation import evaluate
from plql.scoring.figures.style import Picture, tidy
from plql.scoring.online.one_drive import Course
from plql.scoring.online.online_references import unlearned
from plql.scoring.scenarios import RecordedDrives, held_out_drives
from plql.scoring.scenarios.episodes import students_t

ALONE = {"run.learners": 1, "run.backend": "local"}
FLEETS = 1, 2, 5, 10
ORDERS = 20
TIMES = "seconds learning", "seconds in all"
LEARNED_SHARE = 0.8  # of what learning can bring


def train(values: dict) -> dict:
    """The summary of a run that a user would make, with `clean audit`."""
    with tempfile.TemporaryDirectory() as out:
        summary = plql.run_training(online=True, overrides=values, audit=True, out=out)
        return summary | {"clean audit": plql.audit_run(out)["serializable"]}


def with_mean(figures: Figures) -> Figures:
    return figures | {"mean": np.mean(list(figures.values()))}


def by_policy(logs: dict[str, dict], rules: dict, metric: str, names: list[str]) -> Rows:
    """A row for each policy over all drives, and one for `learned` over the last quarter."""
    found: dict[str, Figures] = defaultdict(dict)
    for label, values in logs.items():
        summary = train(values | rules)
        online = summary["online"]
        for name in names:
            if name in online["policies"]:
                found[name][label] = online["policies"][name][metric]
        found["learned, last quarter"][label] = online["last_quarter"]["policies"]["learned"][
            metric
        ]
        found["clean audit"][label] = summary["clean audit"]
    return ((name, with_mean(figures)) for name, figures in found.items())


def prefixed(prefix: str, rows: Rows) -> Rows:
    return ((f"{prefix}: {label}", figures) for label, figures in rows)


def streets(repeat: int) -> Rows:
    """Power lost on all drives of the DeepSense streets, with four probes."""
    logs = online_roads.streets()
    every = ["learned", "unlearned", "ucb", "paper", "tracker", "max_rate"]
    few = every[:3]
    for age in (1, 0):
        yield from prefixed(
            f"age {age}", by_policy(logs, ALONE | probing(4, age), "loss_db", every)
        )
    yield from prefixed("age 1, 10 vehicles on Ray", by_policy(logs, {}, "loss_db", few))
    noisy = ALONE | probing(4, age=0, noise_db=1)
    yield from prefixed("age 0, 1 dB of noise", by_policy(logs, noisy, "loss_db", every))
    unordered = {label: online_roads.unordered(values, seed=1) for label, values in logs.items()}
    for age in (1, 0):
        rows = by_policy(unordered, ALONE | probing(4, age), "loss_db", few)
        yield from prefixed(f"age {age}, beams shuffled", rows)


def other_streets(repeat: int) -> Rows:
    """The same on two recordings and a made-up street that chose no constant."""
    logs = online_roads.other_streets() | {"made up": {}}
    for age in (1, 0):
        rows = by_policy(logs, ALONE | probing(4, age), "loss_db", ["learned", "unlearned", "ucb"])
        yield from prefixed(f"age {age}", rows)


def after_a_survey(repeat: int) -> Rows:
    """`bayes` in `planner`'s place: it learns with all probes, and is then frozen."""
    for probes, age in ((4, 1), (4, 0), (0, 1)):
        losses_db = {}
        for label, values in measured_streets().items():
            experiment = experiment_on(values | ALONE | {"network.probes": "all"})
            with experiment.open_store(experiment.initial_state()) as store:
                trained = OnlineTraining(experiment, store).learn()
            settings = experiment.settings.changed(probing(probes, age))
            later = held_out_drives(experiment.radio_map, settings)
            scores = evaluate({"learned": trained.policy(later)}, later, references=False)
            losses_db[label] = scores.score("learned")["loss_db"]
        yield f"age {age}, {probes} probes", with_mean(losses_db)


def street_cases(repeat: int) -> Rows:
    """The drives of street 9 that others have published on, and street 8 as it changes."""
    logs = online_roads.streets()
    priced = probing(8, age=0) | {"agent.probe_price_db": 0.05}
    for label, rules in (("3 probes", probing(3, age=0)), ("a price of 0.05 dB", priced)):
        scores = learn(experiment_on(logs["street 9"] | ALONE | rules))
        figures = {key: mean_of(scores, key, slice(108, None)) for key in ("loss_db", "probes")}
        yield f"street 9, age 0, {label}, drives 109 to 136", figures
    changed = online_roads.with_beams(logs["street 8"], np.arange(64)[::-1], from_drive=40)
    for label, values in (("unchanged", logs["street 8"]), ("reversed after drive 40", changed)):
        scores = learn(experiment_on(values | ALONE))
        for first, last in ((41, 50), (51, 83)):
            loss_db = mean_of(scores, "loss_db", slice(first - 1, last))
            yield f"street 8, age 1, {label}, drives {first} to {last}", {"loss_db": loss_db}


def surveyed_share(values: dict, holdout: float, probes: int | str) -> float:
    """That of `planner` on the latest drives, after a survey of the others."""
    values = values | {"log.holdout": holdout, "run.backend": "local"}
    tracking = {"agent.name": "planner", "network.decide": "sample", "network.probes": "all"}
    experiment = Experiment(*load(gather(None, tracking | values, {})))
    _, trained = train_in_memory(experiment)
    settings = experiment.settings.changed({"network.probes": probes})
    scenario = held_out_drives(experiment.radio_map, settings)
    scores = evaluate({"learned": trained.policy(scenario)}, scenario, references=False)
    return scores.score("learned")["share_of_ideal"]


def networks(repeat: int) -> Rows:
    """Share of `ideal` on the ten drives of each of Dortmund's sets, with all probes."""
    logs = {name: online_roads.network(name) for name in online_roads.NETWORKS}
    names = ["learned", "unlearned", "ucb", "paper", "a3", "a3_tuned", "logged"]
    yield from by_policy(logs, ALONE, "share_of_ideal", names)
    last_five = {
        name: mean_of(learn(experiment_on(values | ALONE)), "share_of_ideal", slice(5, None))
        for name, values in logs.items()
    }
    yield "learned, last five", with_mean(last_five)
    surveyed = {name: surveyed_share(values, 0.5, "all") for name, values in logs.items()}
    yield "surveyed planner, last five", with_mean(surveyed)


def avenue(repeat: int) -> Rows:
    """Share of `ideal` on the 24 ray-traced drives, with four probes."""
    values = online_roads.avenue(0)
    names = ["learned", "unlearned", "ucb", "paper", "tracker", "max_rate", "a3_tuned"]
    for label, figures in by_policy({"avenue": values}, ALONE, "share_of_ideal", names):
        yield label, {"avenue": figures["avenue"]}
    yield "surveyed planner, last quarter", {"avenue": surveyed_share(values, 0.25, 4)}


def losses_in_orders(experiment: OnlineExperiment, vehicles: int) -> Iterator[np.ndarray]:
    """For each order, [3, drives] as driven: the log's number, the loss in dB s, and the time."""
    for seed in range(ORDERS):
        values = {"log.shuffle": True, "run.seed": seed, "run.learners": vehicles}
        shuffled = OnlineExperiment(experiment.settings.changed(values), experiment.radio_map)
        sums = learn(shuffled).estimates("learned", only=["loss_db"])["loss_db"].sums
        yield np.vstack([shuffled.order, sums])


def vehicles(repeat: int) -> Rows:
    """Do more vehicles learn sooner? Four streets at age 1, each in 20 shuffled orders.

    What learning can bring to a drive is its loss under `unlearned`, less its mean loss in the
    second half of a lone vehicle's runs. A fleet needs as many rounds as come before the first in
    which it has `LEARNED_SHARE` of that, over all streets and orders.
    """
    brought = {count: defaultdict(float) for count in FLEETS}  # by round, in dB s
    possible = {count: defaultdict(float) for count in FLEETS}
    losses_db = defaultdict(list)  # [streets, orders]
    for values in online_roads.streets().values():
        experiment = experiment_on(values | ALONE)
        never = unlearned(experiment.method, experiment.course, range(experiment.drives))
        never_db_s = np.bincount(never["drive"], never["loss"] * never["duration_s"])
        runs = {count: np.array(list(losses_in_orders(experiment, count))) for count in FLEETS}
        late_drive, late_db_s, _ = np.hstack(runs[1][:, :, experiment.drives // 2 :])
        late_drive = late_drive.astype(int)
        settled_db_s = np.bincount(late_drive, late_db_s) / np.bincount(late_drive)
        for count, orders in runs.items():
            drive = orders[:, 0].astype(int)
            losses_db[count].append(orders[:, 1].sum(axis=1) / orders[:, 2].sum(axis=1))
            for place in range(experiment.drives):
                before_db_s = never_db_s[drive[:, place]]
                brought[count][place // count] += (before_db_s - orders[:, 1, place]).sum()
                possible[count][place // count] += (
                    before_db_s - settled_db_s[drive[:, place]]
                ).sum()
    for count in FLEETS:
        shares = np.array([brought[count][n] / possible[count][n] for n in sorted(brought[count])])
        rounds = np.flatnonzero(shares >= LEARNED_SHARE)[0]
        price_db = np.mean(losses_db[count], axis=0) - np.mean(losses_db[1], axis=0)
        figures = {
            "rounds needed": rounds,
            "drives in those": rounds * count,
            "share after one round": shares[1],
            "dB lost": np.mean(losses_db[count]),
            "price (dB)": price_db.mean(),
            "its 95% half-width": students_t(ORDERS) * price_db.std(ddof=1) / ORDERS**0.5,
        }
        yield f"{count} vehicles", figures


def plot_vehicles(table: Table, path: Path) -> None:
    figure = Picture(7, 3)
    for axes, column in zip(figure.subplots(1, 2), ("rounds needed", "dB lost"), strict=True):
        axes.plot(FLEETS, [np.median(row[column]) for row in table.values()], "o-")
        axes.set(xticks=FLEETS, ylim=(0, None))
        tidy(axes, "Vehicles", column)
    figure.save(path)


def long_street(drives: int) -> pl.DataFrame:
    """The made-up street's 60 drives, again and again."""
    log = street_log(0)
    laps = [log.with_columns(pl.col("trip") + 60 * lap) for lap in range(drives // 60)]
    return pl.concat(laps)


def timed(log: pl.DataFrame, backend: str) -> Figures:
    """With ten vehicles."""
    with tempfile.TemporaryDirectory() as out:
        started_s = time.perf_counter()
        summary = plql.run_training(online=True, log=log, backend=backend, out=out)
        return {
            "seconds in all": time.perf_counter() - started_s,
            "seconds learning": summary["online"]["drives"] / summary["drives_per_s"],
            "model (MB)": summary["model_bytes"] / 1e6,
        }


def more_drives(repeat: int) -> Rows:
    """Ten times the drives, in one process."""
    timed(long_street(60), "local")  # it compiles
    few = timed(long_street(240), "local")
    many = timed(long_street(2400), "local")
    yield "240 drives", few
    yield "2,400 drives", many
    yield "their ratio", {key: many[key] / few[key] for key in few}


def ray_and_local(repeat: int) -> Rows:
    """Ray against one process, on a log of long drives and on one of short drives."""
    timed(long_street(60), "local")  # it compiles
    logs = {
        "600 drives of 750 samples": repeating_street(600, 600, seed=0),
        "1,200 drives of 60 samples": long_street(1200),
    }
    for label, log in logs.items():
        local = timed(log, "local")
        on_ray = timed(log, "ray")
        ratios = {f"{key}, local over Ray": local[key] / on_ray[key] for key in TIMES}
        yield label, {f"{key}, local": local[key] for key in TIMES} | ratios


def decision_time(repeat: int) -> Rows:
    """A decision of `bayes` against one of the surveyed `planner`, on the same later drives.

    The last figures also count what a vehicle does once for each drive: it makes a policy of the
    newest model, and its report.
    """
    log = street_log(0)
    earlier = log.filter(pl.col("trip") <= 45)
    values = {"road.zone_m": 1, "run.backend": "local"}
    surveyed, later = survey(
        earlier, log.filter(pl.col("trip") > 45), example_logs.TRACKING, values
    )
    experiment = experiment_on(values | {"log.file": earlier})
    with experiment.open_store(experiment.initial_state()) as store:
        OnlineTraining(experiment, store).learn()
    model = model_in(store.state)
    for age in (1, 0):
        yield (
            f"age {age}",
            _decision_us(surveyed, experiment.method, model, later.under(probing(4, age))),
        )


def _decision_us(surveyed: Trained, method: Method, model: dict, later: RecordedDrives) -> Figures:
    course = Course(later)

    def each_on_its_own() -> None:
        for number in range(len(course.names)):
            course.drive(number, method.policy(model, later.conditions))

    calls = {
        "planner": partial(later.rollout, surveyed.policy(later)),
        "bayes": partial(later.rollout, method.policy(model, later.conditions)),
        "bayes, with a policy for each drive": each_on_its_own,
    }
    decisions = len(later.world.epochs.start)
    times_us = {}
    for name, call in calls.items():
        call()  # it compiles
        times_us[name] = seconds(call, times=10) / decisions * 1e6
    ratios = {
        f"{name}, times planner": times_us[name] / times_us["planner"] for name in list(calls)[1:]
    }
    return {f"{name} (µs)": each for name, each in times_us.items()} | ratios


if __name__ == "__main__":
    main(
        __doc__,
        *map(Benchmark, (streets, other_streets, after_a_survey, street_cases, networks, avenue)),
        Benchmark(vehicles, plot=plot_vehicles),
        Benchmark(more_drives, repeats=2),
        Benchmark(ray_and_local),
        Benchmark(decision_time, repeats=3),
    )
