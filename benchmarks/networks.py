"""`planner` beside the real network and `a3`, on the later drives of the Dortmund routes."""

import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from dortmund import CONFIG, halves, networks
from harness import Figures, benchmark, ray_session

import plql
from plql.figures.style import Picture, tidy
from plql.figures.tradeoff import draw_tradeoff
from plql.scenarios.episodes import Estimate, students_t

SHOWN = ("ideal", "logged", "a3", "a3_tuned", "max_rate", "learned")
OTHER_RULES = {
    "a cost of 1.5 s": {"agent.handover_cost_s": 1.5},
    "4 probes": {"network.probes": 4},
    "no probes": {"network.probes": 0},
}


def replays(log: pl.DataFrame, seed: int) -> tuple[dict, dict[str, dict], bool]:
    """The commands that a user runs: the result, `planner` under other rules, and the audit."""
    with tempfile.TemporaryDirectory() as scratch:
        train, test, run = (Path(scratch, name) for name in ("train.csv", "test.csv", "run"))
        for half, path in zip(halves(log), (train, test), strict=True):
            half.write_csv(path)
        quick = {"evaluation.curve_points": 1, "evaluation.trips": 2}
        plql.run_training(config=CONFIG, log=train, overrides=quick, seed=seed, audit=True, out=run)
        others = {
            f"planner, {label}": plql.replay(run, log=test, overrides=values)["policies"]["learned"]
            for label, values in OTHER_RULES.items()
        }
        result = plql.replay(run, log=test, tradeoff=Path(scratch, "tradeoff.png"))
        return result, others, plql.audit_run(run)["serializable"]


def measure(repeat: int) -> Iterator[tuple[str, Figures]]:
    logs, scores, points, audits = networks(), defaultdict(dict), defaultdict(list), {}
    with ray_session(None):
        for name, log in logs.items():
            result, others, audits[name] = replays(log, repeat)
            ours = {n.replace("learned", "planner"): result["policies"][n] for n in SHOWN}
            for policy, score in (ours | others).items():
                scores[policy][name] = score
            for point in result["tradeoff"]["points"]:
                points[point["policy"], point["setting"], point["value"]].append(point)
    shares = {n: {k: s["share_of_ideal"] for k, s in each.items()} for n, each in scores.items()}
    for policy, each in scores.items():
        means = {m: np.mean([s[m] for s in each.values()]) for m in ("handovers", "disconnection")}
        yield policy, shares[policy] | {"mean": np.mean([*shares[policy].values()])} | means
    for other in ("logged", "a3", "a3_tuned"):
        leads = {name: share - shares[other][name] for name, share in shares["planner"].items()}
        lead = Estimate(np.mean([*leads.values()]), np.array([*leads.values()]))
        width = lead.half_width(students_t(len(leads))) if len(leads) > 1 else np.nan
        yield f"planner - {other}", leads | {"mean": lead.value, "± over the sets": width}
    yield "clean audit", audits
    for (policy, setting, value), each in points.items():
        means = (np.mean([p[m] for p in each]) for m in ("share_of_ideal", "handovers"))
        label = f"{policy.replace('learned', 'planner')}: {setting} = {value}"
        if setting:
            yield label, dict(zip(("mean", "handovers"), means, strict=True))


def plot(rows: dict, columns: list[str], path: Path) -> None:
    points = []
    for label, row in rows.items():
        if " = " in label or label in ("ideal", "logged"):
            policy, setting, value = [*label.replace(" = ", ": ").split(": "), None, 0][:3]
            figures = {key: np.median(row[key]) for key in ("mean", "handovers")}
            points.append({"policy": policy, "setting": setting, "value": float(value)} | figures)
    figure = Picture(7.5, 5.2)
    draw_tradeoff(axes := figure.subplots(), points, "mean")
    tidy(axes, "Handovers for each drive", "Share of ideal, in nominal rates")
    axes.set_title("Means over the routes and operators", fontsize=10)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    figure.save(path)


if __name__ == "__main__":
    benchmark(__doc__, measure, repeats=1, plot=plot)
