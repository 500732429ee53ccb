"""How good the policies are on recorded drives. Needs the measured logs: see docs/results.md."""

import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path

import numpy as np
import polars as pl
from harness import Benchmark, Figures, Rows, Table, main
from matplotlib.axes import Axes
from support import example_logs
from workloads import HEADLINE_RULES, ROOT, measured_networks, measured_streets, probing

import plql
from plql.app.studies.on_drives import LITTLE_SCORING
from plql.core.config import flatten, read_toml
from plql.core.user_code import code_of
from plql.fleet.backends.ray_session import ray_session
from plql.scoring.figures.style import COLOURS, Picture, tidy
from plql.scoring.figures.tradeoff_figure import draw_tradeoff


def example_study(name: str) -> dict:
    """A study of examples/, with its settings flat."""
    study = read_toml(ROOT / "examples" / f"{name}.toml")
    return study | {"settings": flatten(study["settings"])}


def table_rows(study: dict, settings: dict, grid: dict | None = None) -> list[dict]:
    """Run a study with further settings, and with `grid` in place of its own if one is given."""
    study = study | {"settings": study["settings"] | settings}
    if grid is not None:
        study |= {"grid": grid, "table": {}, "figures": []}
    with tempfile.TemporaryDirectory() as out, chdir(ROOT / "examples"):
        result = plql.run_sweep(study, out=out)
    assert not result["failed"], result["failed"]
    return result["table"]["rows"]


@contextmanager
def run_on_ray(config: Path, values: dict) -> Iterator[Path]:
    """The folder of a run that a user would make, with an update log."""
    with tempfile.TemporaryDirectory() as out:
        plql.run_training(config=config, overrides=LITTLE_SCORING | values, audit=True, out=out)
        yield Path(out)


STREETS = example_study("streets")
STREET_CASES = [case["label"] for case in STREETS["cases"]]
STREET_POLICIES = [*STREET_CASES, "tracker", "window_tracker", "fingerprint", "fixed_set"]
NETWORKS = example_study("networks")
NETWORK_CASES = [case["label"] for case in NETWORKS["cases"]]


def streets(repeat: int) -> Rows:
    """Power lost on the later drives of DeepSense's recordings: the study examples/streets.toml."""
    logs = measured_streets()
    seed = {"run.seed": repeat}
    planner_alone = STREETS | {"cases": [{"label": "planner", "agent.name": "planner"}]}
    prices = {"network.probe_age": [1, 0], "agent.probe_price_db": (0.1, 0.05, 0.02, 0.01)}
    on_ray: dict[str, Figures] = defaultdict(dict)
    with ray_session(None):
        yield from losses(table_rows(STREETS, seed), "age {probe_age}, {budget} probes")

        priced = table_rows(planner_alone, seed | {"network.probes": 8}, prices)
        priced = [row for row in priced if row["policy"] == "planner"]
        yield from losses(priced, "age {probe_age}, price {probe_price_db} dB")

        noisy = table_rows(STREETS, seed | probing(4, age=0, noise_db=1), grid={})
        yield from losses(noisy, "age 0, 4 probes, 1 dB of noise")

        for street, values in logs.items():
            with run_on_ray(example_logs.TRACKING, values) as run:
                on_ray["clean audit"][street] = plql.audit_run(run)["serializable"]
                for label, rules in HEADLINE_RULES.items():
                    scores = plql.replay(run, overrides=rules)["policies"]
                    on_ray[label][street] = scores["learned"]["loss_db"]
    for label, figures in on_ray.items():
        yield f"on Ray: {label}", figures | {"mean": np.mean(list(figures.values()))}


def losses(rows: list[dict], label: str) -> Rows:
    """Each street's loss in dB, their mean, and the probes that were used.

    `label` is a format, which may name a row's settings without their section, and its `budget`.
    """
    found: dict[str, Figures] = defaultdict(dict)
    for row in rows:
        if row["policy"] not in (*STREET_POLICIES, "max_rate"):
            continue
        settings = {key.rpartition(".")[2]: value for key, value in row.items()}
        place = label.format(budget=row.get("network.probes"), **settings)
        figures = found[f"`{row['policy']}`, {place}"]
        figures[row["log"]] = row["loss_db"]
        if row["log"] == "mean":
            figures["probes"] = row["probes"]
    yield from found.items()


def plot_streets(table: Table, path: Path) -> None:
    figure = Picture(9, 4.6)
    handles = {}  # one for each label
    for axes, age in zip(figure.subplots(1, 2, sharey=True), (1, 0), strict=True):
        draw_losses(axes, table, age)
        handles |= {line.get_label(): line for line in axes.get_legend_handles_labels()[0]}
    figure.legend(handles=[*handles.values()], loc="outside lower center", ncols=4, frameon=False)
    figure.save(path)


def draw_losses(axes: Axes, table: Table, age: int) -> None:
    for policy in STREET_POLICIES:
        start = f"`{policy}`, age {age}, "
        labels = [label for label in table if label.startswith(start) and "noise" not in label]
        by_budget = [table[label] for label in labels if "price" not in label]
        by_price = [table[label] for label in labels if "price" in label]
        lines = (by_budget, "o-", policy), (by_price, "s:", f"{policy}, with a price")
        colour = COLOURS.get(policy, COLOURS["own"])
        for rows, style, label in lines:
            if rows:
                probes = [np.median(row["probes"]) for row in rows]
                loss_db = [np.median(row["mean"]) for row in rows]
                axes.plot(probes, loss_db, style, color=colour, ms=3.5, label=label)
    if age == 1:  # at age 0, `max_rate` loses nothing
        loss_db = np.median(table["`max_rate`, age 1, 0 probes"]["mean"])
        axes.axhline(loss_db, color=COLOURS["max_rate"], ls="-.", label="max_rate, all 64 beams")

    ticks_db = [0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5]
    budgets = STREETS["grid"]["network"]["probes"]
    axes.set_yscale("log")
    axes.set_yticks(ticks_db, map(str, ticks_db))
    axes.set_xscale("symlog", linthresh=4, linscale=1)
    axes.set_xticks(budgets, map(str, budgets))
    axes.set_xticks([], minor=True)
    axes.set_xlim(-0.3, 18)
    axes.set_title(f"Mean of the recordings, age {age}", fontsize=10)
    tidy(axes, "Mean probes for each decision", "Power lost (dB)" if age == 1 else "")


def networks(repeat: int) -> Rows:
    """`planner` beside the real network and `a3` in Dortmund: the study examples/networks.toml."""
    logs = measured_networks()
    seed = {"run.seed": repeat}
    audits = {}
    tradeoff = defaultdict(list)  # for each point of the curves, its figures on each log
    with ray_session(None):
        yield from shares_of_ideal(table_rows(NETWORKS, seed))
        yield from shares_without_repeats(seed)
        for name, log in logs.items():
            values = NETWORKS["settings"] | seed | {"log.file": log}
            with run_on_ray(example_logs.NETWORK, values) as run:
                audits[name] = plql.audit_run(run)["serializable"]
                for point in plql.replay(run, tradeoff=run / "tradeoff.png")["tradeoff"]["points"]:
                    if point["setting"]:
                        policy = point["policy"].replace("learned", "planner")
                        tradeoff[f"{policy}: {point['setting']} = {point['value']}"].append(point)
    yield "clean audit on Ray", audits
    for label, points in tradeoff.items():
        share = np.mean([point["share_of_ideal"] for point in points])
        handovers = np.mean([point["handovers"] for point in points])
        yield label, {"mean": share, "handovers": handovers}


def shares_of_ideal(rows: list[dict]) -> Rows:
    """Each policy's share on each log and on average, and its difference from `planner`."""
    found: dict[str, Figures] = defaultdict(dict)
    for row in rows:
        policy = row["policy"]
        if row["network.probes"] == "all":
            figures = found[policy]
        elif policy in NETWORK_CASES:
            figures = found[f"{policy}, {row['network.probes']} probes"]
        else:
            continue
        figures[row["log"]] = row["share_of_ideal"]
        if row["log"] == "mean":
            figures["handovers"] = row["handovers"]
            figures["disconnection"] = row["disconnection"]
        if policy in ("logged", "a3", "a3_tuned"):
            lead = found[f"{policy} - {row['minus']}"]
            lead[row["log"]] = row["share_of_ideal_difference"]
            if row["log"] == "mean":
                lead["± over the trips"] = row["share_of_ideal_difference_ci95"]
    yield from found.items()


def shares_without_repeats(seed: dict) -> Rows:
    """The same study on only those samples that differ from the one before."""
    logs = code_of(f"{ROOT}/examples/dortmund.py:networks").value()
    repeated = {}
    for log in logs:
        marked = with_repeats_marked(log["log.file"])
        log["log.file"] = marked.filter(~pl.col("repeat")).drop("sample", "repeat")
        repeated[log["label"]] = marked.unique("sample")["repeat"].mean()
    yield "share of samples that are repeats", repeated
    rows = table_rows(NETWORKS | {"logs": logs}, seed, grid={"network.probes": ["all"]})
    for label, figures in shares_of_ideal(rows):
        yield f"without repeats, {label}", figures


def with_repeats_marked(log: pl.DataFrame) -> pl.DataFrame:
    """Add each row's `sample`, and whether that lists the cells and powers of the one before."""
    # The rows of one sample may be stamped 10 ms apart.
    begins = (pl.col("time_s").diff().over("trip") > 0.2).fill_null(True)
    log = log.sort("trip", "time_s", maintain_order=True).with_columns(sample=begins.cum_sum())
    cells = pl.format("{} {}", "pci", "rsrp_dbm").sort().str.join(",")
    samples = log.group_by("trip", "sample", maintain_order=True).agg(cells=cells)
    repeat = pl.col("cells").eq_missing(pl.col("cells").shift().over("trip"))
    return log.join(samples.select("sample", repeat=repeat), on="sample", maintain_order="left")


def plot_networks(table: Table, path: Path) -> None:
    points = []
    for label, row in table.items():
        if " = " in label:
            policy, setting, value = label.replace(" = ", ": ").split(": ")
            point = {"policy": policy, "setting": setting, "value": float(value)}
        elif label in ("ideal", "logged"):
            point = {"policy": label, "setting": None, "value": 0.0}
        else:
            continue
        points.append(point | {key: np.median(row[key]) for key in ("mean", "handovers")})
    figure = Picture(7.5, 5.2)
    axes = figure.subplots()
    draw_tradeoff(axes, points, "mean")
    tidy(axes, "Handovers for each drive", "Share of ideal, in nominal rates")
    axes.set_title("Means over the routes and operators", fontsize=10)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    figure.save(path)


if __name__ == "__main__":
    main(__doc__, Benchmark(streets, plot=plot_streets), Benchmark(networks, plot=plot_networks))
