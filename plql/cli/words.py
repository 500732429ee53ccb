"""Each command's result, in words and tables."""

from plql.cli.road_words import rate_unit
from plql.cli.terminal import Result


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
    unit, scale = rate_unit(rate_gbps)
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
