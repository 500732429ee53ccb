"""`planner` beside the real network and `a3` in Dortmund: the study examples/networks.toml."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import Figures, benchmark, ray_session
from recorded import NETWORK, networks, on_ray, study, table

import plql
from plql.scoring.figures.style import Picture, tidy
from plql.scoring.figures.tradeoff_figure import draw_tradeoff

STUDY = study("networks")


def shares(rows: list[dict]) -> dict[str, Figures]:
    """Of `ideal`, for each set and on average; and each policy's difference from `planner`."""
    cases, found = [case["label"] for case in STUDY["cases"]], defaultdict(dict)
    for row in rows:
        name, log, probes = row["policy"], row["log"], row["network.probes"]
        if probes != "all" and name not in cases:
            continue
        label = name if probes == "all" else f"{name}, {probes} probes"
        found[label][log] = row["share_of_ideal"]
        if log == "mean":
            found[label] |= {key: row[key] for key in ("handovers", "disconnection")}
        if name in ("logged", "a3", "a3_tuned"):
            lead = found[f"{name} - {row['minus']}"]
            lead[log] = row["share_of_ideal_difference"]
            if log == "mean":
                lead["± over the sets"] = row["share_of_ideal_difference_ci95"]
    return found


def measure(repeat: int) -> Iterator[tuple[str, Figures]]:
    logs, points, audits, seed = networks(), defaultdict(list), {}, {"run.seed": repeat}
    with ray_session(None):
        yield from shares(table(STUDY, seed)).items()
        for name, log in logs.items():
            with on_ray(NETWORK, STUDY["settings"] | seed | {"log.file": log}) as run:
                audits[name] = plql.audit_run(run)["serializable"]
                for point in plql.replay(run, tradeoff=run / "tradeoff.png")["tradeoff"]["points"]:
                    points[point["policy"], point["setting"], point["value"]].append(point)
    yield "clean audit on Ray", audits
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
