"""Each command's result, in words and tables."""

import sys

from plql.cli.road_words import rate_unit as _rate_unit
from plql.cli.road_words import road
from plql.cli.terminal import Result


def scores(result: Result) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    road(result["road"])
    for difference in result.get("differences", ()):
        print(difference)
    policies = result["policies"]
    unit, scale = _rate_unit(policies["optimal"]["rate_gbps"])
    columns = [
        (f"rate ({unit})", "rate_gbps", scale, 3 if scale == 1 else 2),
        ("handovers", "handovers", 1, 1),
        ("disconnection", "disconnection", 1, 3),
        ("share of optimal", "share_of_optimal", 1, 3),
    ]
    table = Table("policy", *(column[0] for column in columns), box=box.SIMPLE_HEAD, pad_edge=False)
    for name, score in policies.items():
        cells = [
            f"{score[key] * factor:.{digits}f}"
            + (f" ±{score['ci95'][key] * factor:.{digits}f}" if score["ci95"] else "")
            for _, key, factor, digits in columns
        ]
        table.add_row(name, *cells, style="bold" if name == "learned" else None)
    Console(markup=False, width=None if sys.stdout.isatty() else 120).print(table)
    print("± is a 95% interval over simulated trips; the other figures are exact.")


def training(summary: Result) -> None:
    scores(summary)
    stale = summary["staleness"]
    print(
        f"Agent {summary['agent']}, learners {summary['learners']}: {summary['transitions']:,} "
        f"transitions at {summary['transitions_per_s']:,.0f} a second, "
        f"{summary['wall_s']:.1f} s in all."
    )
    print(f"Staleness: median {stale['median']:,} updates, at most {stale['max']:,}.")
    print(f"While learning, vehicles got {summary['delivered_share']:.1%} of the optimum's data.")
    print(f"Saved in {summary['out']}")


def audit(result: Result) -> None:
    if result["serializable"]:
        print(
            f"Serializable: {result['updates']:,} updates, each applied once and in its vehicle's "
            "order, none lost; their replay gives the same table, bit for bit."
        )
    else:
        print("Not serializable:", *(f"- {problem}" for problem in result["problems"]), sep="\n")


def sweep(result: Result) -> None:
    for row in result["claims"]:
        print(
            f"{row['verdict']:14} {row['claim']}", *[row["figure"]] * bool(row["figure"]), sep=": "
        )
    for line in result["notes"] + [f"Failed: {failure}" for failure in result["failed"]]:
        print(line)
    print(f"{result['points']:,} points, {result['reused']:,} from before. Open {result['report']}")


def export(result: Result) -> None:
    print(f"Wrote {result['rows']:,} states to {result['out']}")


def _rate(rate_gbps: float) -> str:
    unit, scale = _rate_unit(rate_gbps)
    return f"{rate_gbps * scale:.3f} {unit}"


def status(result: Result) -> None:
    stale = result["staleness"]
    print(
        f"{result['vehicles']} vehicles at {_rate(result['rate_gbps'])}; {result['updates']:,} "
        f"updates, {result['updates_per_s']:,.0f} a second; staleness {stale['median']:,}, at most "
        f"{stale['max']:,};",
        "frozen" if result["frozen"] else f"epsilon {result['epsilon']:.3f}",
    )


def served(result: Result) -> None:
    print(
        f"Stopped after {result['updates']:,} updates. Go on: plql serve --resume {result['out']}"
    )


def driven(result: Result) -> None:
    print(f"{result['transitions']:,} transitions, at {_rate(result['rate_gbps'])}.")
