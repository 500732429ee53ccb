"""Power lost on the later drives of the DeepSense streets, with a decision at every sample."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import Figures, benchmark, ray_session
from streets import CONFIG, Street, reading, split, streets, trained

import plql
from plql.figures.style import COLOURS, Picture, tidy

PROBES = (0, 1, 2, 3, 4, 6, 8, 16)
PRICES_DB = (0.1, 0.05, 0.02, 0.01)  # with a budget of 8
POLICIES = ("planner", "tracker", "fingerprint", "fixed_set")
# Kang, Bordallo López, Nguyen, Kim and Kim, arXiv:2610.20196, Table II: (probes, dB) on street 9.
PUBLISHED = {
    "Kang et al., trackers": ([3.78, 4.12, 5.40], [0.370, 0.260, 0.138], "x"),
    "Kang et al., with a camera": ([3.25], [0.225], "*"),
}


def rules(probes: int, age: int, noise_db: float = 0, price_db: float = 0) -> dict:
    values = {"network.probes": probes, "network.probe_age": age}
    return values | {"channel.probe_noise_db": noise_db, "agent.probe_price_db": price_db}


def rows(runs: dict[int, Street], values: dict, names: tuple[str, ...]) -> dict[str, Figures]:
    """Each street's loss in dB, their mean, and the probes that were used."""
    scores = {n: run.scores(values, ("loss_db", "probes")) for n, run in runs.items()}
    found = {}
    for name in names:
        row = {f"street {n}": each[name]["loss_db"] for n, each in scores.items()}
        row["mean"] = np.mean([*row.values()])
        row["probes"] = np.mean([each[name]["probes"] for each in scores.values()])
        if 9 in scores:
            row["probes on 9"] = scores[9][name]["probes"]
            row["± on 9"] = scores[9][name]["ci95"]["loss_db"]
        found[name] = row
    return found


def on_ray(number: int, train, test) -> Figures:
    """The commands that a user runs."""
    with tempfile.TemporaryDirectory() as folder:
        logs, out = (
            (Path(folder, "train.parquet"), Path(folder, "test.parquet")),
            Path(folder, "run"),
        )
        train.write_parquet(logs[0]), test.write_parquet(logs[1])
        values = reading(number) | {"evaluation.curve_points": 1}
        plql.run_training(config=CONFIG, log=logs[0], overrides=values, audit=True, out=out)
        figures = {"clean audit": plql.audit_run(out)["serializable"]}
        for label, values in HEADLINE.items():
            result = plql.replay(out, log=logs[1], overrides=values)
            figures[label] = result["policies"]["learned"]["loss_db"]
    return figures


HEADLINE = {
    "age 1, 0 probes": rules(0, 1),
    "age 1, 4 probes": rules(4, 1),
    "age 0, 4 probes": rules(4, 0),
    "age 0, 4 probes, 1 dB of noise": rules(4, 0, noise_db=1),
}


def measure(repeat: int) -> Iterator[tuple[str, Figures]]:
    logs = {number: split(number, log) for number, log in streets().items()}
    runs = {n: trained(*parts, reading(n) | {"run.seed": repeat}) for n, parts in logs.items()}
    left_out = {n: 1 - run.scored.facts["samples"] / len(logs[n][1]) for n, run in runs.items()}
    yield "share of samples beyond the run's zones", {f"street {n}": s for n, s in left_out.items()}
    for age in (1, 0):
        yield f"`max_rate`, age {age}", rows(runs, rules(0, age), ("max_rate",))["max_rate"]
        for probes in PROBES:
            for name, row in rows(runs, rules(probes, age), POLICIES[: 4 if probes else 1]).items():
                yield f"`{name}`, age {age}, {probes} probes", row
        for price_db in PRICES_DB:
            row = rows(runs, rules(8, age, price_db=price_db), ("planner",))["planner"]
            yield f"`planner`, age {age}, price {price_db} dB", row
    for name, row in rows(runs, rules(4, 0, noise_db=1), (*POLICIES, "max_rate")).items():
        yield f"`{name}`, age 0, 4 probes, 1 dB of noise", row
    with ray_session(None):
        surveys = {f"street {n}": on_ray(n, *parts) for n, parts in logs.items()}
    for label in ("clean audit", *HEADLINE):
        row = {street: figures[label] for street, figures in surveys.items()}
        yield f"on Ray: {label}", row | {"mean": np.mean([*row.values()])}


def plot(rows: dict, columns: list[str], path: Path) -> None:
    panels = [(1, "mean", "probes"), (0, "mean", "probes"), (0, "street 9", "probes on 9")]
    panels = [panel for panel in panels if panel[1] in columns]
    figure = Picture(4 * len(panels), 4.4)
    for axes, (age, y, x) in zip(figure.subplots(1, len(panels), sharey=True), panels, strict=True):
        lines = {name: f"`{name}`, age {age}, " for name in POLICIES}
        for name, start in lines.items():
            for label, priced in ((name, False), (f"{name}, with a price", True)):
                ours = [
                    r
                    for n, r in rows.items()
                    if n.startswith(start) and "noise" not in n and ("price" in n) == priced
                ]
                if ours:
                    points = ([np.median(row[key]) for row in ours] for key in (x, y))
                    style = "s:" if priced else "o-"
                    axes.plot(*points, style, color=COLOURS[name], ms=3.5, label=label)
        if age:  # at age 0 it loses nothing
            level = np.median(rows["`max_rate`, age 1"][y])
            axes.axhline(level, color=COLOURS["max_rate"], ls="-.", label="max_rate, all 64 beams")
        for label, (probes, loss_db, marker) in PUBLISHED.items() if y == "street 9" else ():
            axes.plot(probes, loss_db, marker, color="#000000", ms=8, label=label)
        axes.set_yscale("log")
        axes.set_yticks(ticks := [0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5], map(str, ticks))
        axes.set_xscale("symlog", linthresh=4, linscale=1)
        axes.set_xticks(PROBES, map(str, PROBES))
        axes.set_xlim(-0.3, 18)
        axes.set_title(f"{'Mean of the streets' if y == 'mean' else 'Street 9'}, age {age}")
        tidy(axes, "Probes for each decision", "Power lost (dB)" if age else "")
    handles = {
        h.get_label(): h for axes in figure.axes for h in axes.get_legend_handles_labels()[0]
    }
    figure.legend(handles=[*handles.values()], loc="outside lower center", ncols=4, frameon=False)
    figure.save(path)


if __name__ == "__main__":
    benchmark(__doc__, measure, repeats=1, plot=plot)
