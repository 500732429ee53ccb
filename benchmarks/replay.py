"""Share of hindsight on the test drives of three recorded streets, and against the probes."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import Figures, benchmark, measured, ray_session, seconds
from streets import LIMITS_DB, Street, trained

from plql.figures.style import COLOURS, Picture, tidy

PROBES = (0, 1, 2, 4, 8, 16, 64)


def on_streets(values: dict) -> dict[int, Street]:
    files = {
        n: [measured(f"deepsense-{n}-{part}.csv.gz") for part in ("train", "test")]
        for n in LIMITS_DB
    }
    return {n: trained(limits_db, *files[n], values) for n, limits_db in LIMITS_DB.items()}


def shares(runs: dict[int, Street], probes: int, policy: str = "learned") -> Figures:
    scores = {f"street {n}": run.scores(probes)[policy] for n, run in runs.items()}
    figures = {street: score["share_of_hindsight"] for street, score in scores.items()}
    means = {
        name: np.mean([s[key] for s in scores.values()])
        for name, key in (("mean", "share_of_hindsight"), ("Gbit/s", "rate_gbps"))
    }
    return figures | means


def decision_us(run: Street, probes: int) -> float:
    policy = run.policy(probes)
    return (
        1e6 * seconds(lambda: run.other_drives.rollout(policy)) / len(run.other_drives.world.start)
    )


def measure(repeat: int) -> Iterator[tuple[str, Figures]]:
    seed = {"run.seed": repeat}
    yield "5 m, `planner` trained on the map", shares(on_streets(seed | {"log.replay": False}), 0)
    yield "5 m, `planner`", shares(runs := on_streets(seed), 0)
    with ray_session(None):
        yield "5 m, `planner` on Ray", shares(on_streets(seed | {"run.backend": "ray"}), 0)
    yield "5 m, `max_rate`", shares(runs, 0, "max_rate")
    runs = on_streets(seed | {"road.zone_m": 1, "network.probes": "all"})
    yield "1 m, `max_rate`", shares(runs, 0, "max_rate")
    for probes in PROBES:
        figures = shares(runs, probes)
        cost = {"µs a decision": max(decision_us(run, probes) for run in runs.values())}
        yield f"1 m, survey, probes = {probes}", figures | cost


def plot(rows: dict, columns: list[str], path: Path) -> None:
    figure = Picture(8, 3.2)
    labels = {"Gbit/s": "Rate (Gbit/s)", "mean": "Share of hindsight"}
    for axes, (column, label) in zip(figure.subplots(1, 2), labels.items(), strict=True):
        values = [np.median(rows[f"1 m, survey, probes = {n}"][column]) for n in PROBES]
        axes.plot(PROBES, values, "o-", color=COLOURS["planner"], label="planner")
        level = np.median(rows["1 m, `max_rate`"][column])
        axes.axhline(level, color=COLOURS["max_rate"], ls="-.", label="max_rate, all 64 beams")
        axes.set_xscale("symlog", base=2, linthresh=1)
        axes.set_xticks(PROBES, map(str, PROBES))
        axes.set_xlim(-0.3, 80)
        tidy(axes, "Beams probed for each decision", label)
    axes.legend(frameon=False, loc="center right")
    figure.save(path)


if __name__ == "__main__":
    benchmark(__doc__, measure, repeats=1, plot=plot)
