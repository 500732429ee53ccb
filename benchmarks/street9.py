"""Our methods beside published ones. Needs the measured logs: see docs/results.md."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import online_roads
from harness import Absent, Benchmark, Figures, Rows, Table, main
from support import example_logs
from workloads import measured_streets, probing

from plql.app.api.inputs import gather, load
from plql.app.studies.on_drives import LITTLE_SCORING
from plql.fleet.runs.experiment import Experiment
from plql.fleet.runs.training_loop import train_in_memory
from plql.scoring.evaluation import Scores, evaluate
from plql.scoring.figures.style import COLOURS, Picture, tidy
from plql.scoring.references import reference_episodes
from plql.scoring.scenarios import RecordedDrives, held_out_drives
from plql.scoring.scenarios.episodes import ratio

SCORED = 28  # the last drives: 109 to 136
BUDGETS = 2, 3, 4, 6, 8
PRICES_DB = 0.2, 0.1, 0.05, 0.02, 0.01  # each with the largest budget
EVERY_BEAM = 64
# Kang, Bordallo López, Nguyen, Kim and Kim, arXiv:2610.20196: mean probes, and dB lost.
PUBLISHED = {
    "Kang et al., trackers": ([3.64, 3.78, 4.12, 5.40], [1.045, 0.370, 0.260, 0.138], "x"),
    "Kang et al., with a camera": ([3.25], [0.225], "*"),
}


class Line(NamedTuple):
    rows: str  # how the labels of its rows begin
    legend: str
    colour: str
    style: str
    fill: str = "full"


def lines() -> list[Line]:
    ours, online, window = COLOURS["planner"], "#0072B2", COLOURS["window_tracker"]
    return [
        Line("`planner`, budget", "planner, after a survey", ours, "o-"),
        Line("`planner`, price", "planner, with a price on probes", ours, "o:", "none"),
        Line("`bayes`, budget", "bayes, from nothing", online, "s-"),
        Line("`bayes`, price", "bayes, with a price on probes", online, "s:", "none"),
        Line("`tracker`", "tracker", COLOURS["tracker"], "^-"),
        Line("`window_tracker`, budget", "window_tracker", window, "D", "none"),
        Line("`window_tracker`, resweep", "window_tracker, second sweep", window, "o", "none"),
    ]


def rules_of_ours() -> Iterator[tuple[str, dict]]:
    for budget in BUDGETS:
        yield f"budget {budget}", probing(budget, age=0)
    for price_db in PRICES_DB:
        priced = {"agent.probe_price_db": price_db}
        yield f"price {price_db} dB", probing(BUDGETS[-1], age=0) | priced


def street9(repeat: int) -> Rows:
    """Power lost against mean probes, on drives 109 to 136 of street 9 at age 0."""
    street = measured_streets().get("street 9")
    if not street:
        raise Absent("PLQL_TEST_DATA has no street 9")
    values = street | {"run.backend": "local", "run.seed": repeat}
    survey = Experiment(*load(gather(example_logs.TRACKING, LITTLE_SCORING | values, {})))
    _, planner = train_in_memory(survey)

    def scenario_under(rules: dict) -> RecordedDrives:
        return held_out_drives(survey.radio_map, survey.settings.changed(rules))

    def reference(name: str, rules: dict) -> Figures:
        scenario = scenario_under(rules)
        return figures_of(Scores(scenario, {}, {"learned": reference_episodes(scenario, name)}))

    for label, rules in rules_of_ours():
        scenario = scenario_under(rules)
        scores = evaluate({"learned": planner.policy(scenario)}, scenario, references=False)
        yield f"`planner`, {label}", figures_of(scores)
    for label, rules in rules_of_ours():
        alone = values | rules | {"log.holdout": 0, "run.learners": 1}
        yield f"`bayes`, {label}", figures_of(online_roads.learn(online_roads.experiment_on(alone)))
    for budget in BUDGETS:
        yield f"`tracker`, budget {budget}", reference("tracker", probing(budget, age=0))
    unlimited = probing(EVERY_BEAM, age=0)
    yield f"`window_tracker`, budget {EVERY_BEAM}", reference("window_tracker", unlimited)
    resweep = unlimited | {"window_tracker.resweep": True}
    yield "`window_tracker`, resweep", reference("window_tracker", resweep)


def figures_of(scores: Scores) -> Figures:
    """Of the row `learned`, on the last drives. The interval is over those."""
    estimates = scores.estimates("learned", only=["loss_db", "probes"])
    loss_db = ratio(*estimates["loss_db"].sums[:, -SCORED:])
    probes = ratio(*estimates["probes"].sums[:, -SCORED:])
    return {"mean probes": probes.value, "dB lost": loss_db.value, "±": loss_db.ci95()}


def plot(table: Table, path: Path) -> None:
    figure = Picture(8.2, 4.4)
    axes = figure.subplots()
    for line in lines():
        rows = [row for label, row in table.items() if label.startswith(line.rows)]
        probes, loss_db, ci95 = (
            [np.median(row[column]) for row in rows] for column in ("mean probes", "dB lost", "±")
        )
        size = 5 if len(rows) > 1 else 10  # a lone point rings the one that it reproduces
        look = {"color": line.colour, "fillstyle": line.fill, "ms": size}
        axes.plot(probes, loss_db, line.style, label=line.legend, **look)
        axes.errorbar(probes, loss_db, ci95, fmt="none", color=line.colour, alpha=0.35, lw=0.8)
    for label, (probes, loss_db, marker) in PUBLISHED.items():
        size = 11 if marker == "*" else 6
        axes.plot(probes, loss_db, marker, color="#000000", ms=size, label=label)
    ticks_db = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2]
    axes.set_yscale("log")
    axes.set_yticks(ticks_db, map(str, ticks_db))
    axes.set_ylim(0.008, 2.5)
    tidy(axes, "Mean probes for each decision, of 64 beams", "Power lost (dB)")
    axes.set_title("DeepSense scenario 9, drives 109 to 136, age 0; 95% intervals", fontsize=10)
    figure.legend(loc="outside right center", frameon=False, fontsize=9)
    figure.save(path)


if __name__ == "__main__":
    main(__doc__, Benchmark(street9, plot=plot))
