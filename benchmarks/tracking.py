"""Power lost on the later drives of the DeepSense streets: the study examples/streets.toml."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import Figures, benchmark, ray_session
from recorded import TRACKING, on_ray, streets, study, table

import plql
from plql.scoring.figures.style import COLOURS, Picture, tidy

STUDY = study("streets")
PRICES_DB = (0.1, 0.05, 0.02, 0.01)  # with a budget of 8
POLICIES = (*(case["label"] for case in STUDY["cases"]), "tracker", "fingerprint", "fixed_set")
# Kang, Bordallo López, Nguyen, Kim and Kim, arXiv:2610.20196, Table II: (probes, dB) on street 9.
PUBLISHED = {
    "Kang et al., trackers": ([3.78, 4.12, 5.40], [0.370, 0.260, 0.138], "x"),
    "Kang et al., with a camera": ([3.25], [0.225], "*"),
}


def rules(probes: int, age: int, noise_db: float = 0) -> dict:
    return {"network.probes": probes, "network.probe_age": age, "channel.probe_noise_db": noise_db}


HEADLINE = {
    "age 1, 0 probes": rules(0, 1),
    "age 1, 4 probes": rules(4, 1),
    "age 0, 4 probes": rules(4, 0),
    "age 0, 4 probes, 1 dB of noise": rules(4, 0, noise_db=1),
}


def losses(rows: list[dict], label: str) -> Iterator[tuple[str, Figures]]:
    """Each street's loss in dB, their mean, and the probes that were used."""
    found: dict[str, Figures] = defaultdict(dict)
    for row in rows:
        if row["policy"] in (*POLICIES, "max_rate"):
            place = {key.rpartition(".")[2]: value for key, value in row.items()}
            place["budget"] = row.get("network.probes")
            figures = found[f"`{row['policy']}`, {label.format(**place)}"]
            figures[row["log"]] = row["loss_db"]
            if row["log"] == "mean":
                figures["probes"] = row["probes"]
            if row["log"] == "street 9":
                figures |= {"probes on 9": row["probes"], "± on 9": row["loss_db_ci95"]}
    yield from found.items()


def measure(repeat: int) -> Iterator[tuple[str, Figures]]:
    logs, seed = streets(), {"run.seed": repeat}
    planner = STUDY | {"cases": [{"label": "planner", "agent.name": "planner"}]}
    prices = {"network.probe_age": [1, 0], "agent.probe_price_db": PRICES_DB}
    surveys: dict[str, Figures] = defaultdict(dict)
    with ray_session(None):
        yield from losses(table(STUDY, seed), "age {probe_age}, {budget} probes")
        priced = table(planner, seed | {"network.probes": 8}, prices)
        priced = [row for row in priced if row["policy"] == "planner"]
        yield from losses(priced, "age {probe_age}, price {probe_price_db} dB")
        noisy = table(STUDY, seed | rules(4, 0, noise_db=1), {})
        yield from losses(noisy, "age 0, 4 probes, 1 dB of noise")
        for street, values in logs.items():
            with on_ray(TRACKING, values) as run:
                surveys["clean audit"][street] = plql.audit_run(run)["serializable"]
                for label, asked in HEADLINE.items():
                    result = plql.replay(run, overrides=asked)
                    surveys[label][street] = result["policies"]["learned"]["loss_db"]
    for label, row in surveys.items():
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
                    colour = COLOURS.get(name, COLOURS["own"])
                    axes.plot(*points, style, color=colour, ms=3.5, label=label)
        if age:  # at age 0 it loses nothing
            level = np.median(rows["`max_rate`, age 1, 0 probes"][y])
            axes.axhline(level, color=COLOURS["max_rate"], ls="-.", label="max_rate, all 64 beams")
        for label, (probes, loss_db, marker) in PUBLISHED.items() if y == "street 9" else ():
            axes.plot(probes, loss_db, marker, color="#000000", ms=8, label=label)
        axes.set_yscale("log")
        axes.set_yticks(ticks := [0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5], map(str, ticks))
        axes.set_xscale("symlog", linthresh=4, linscale=1)
        axes.set_xticks(probes := STUDY["grid"]["network"]["probes"], map(str, probes))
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
