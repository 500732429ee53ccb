"""Each command's result, in words and tables."""

from pathlib import Path

from plql.app.cli.score_text import print_columns, say
from plql.app.cli.terminal import Result
from plql.core.amounts import counted, listed, rate_unit


def audit(result: Result) -> None:
    if result["serializable"] and result.get("online"):
        print(
            f"Serializable: {counted(result['updates'], 'report')}, one for each drive, each "
            "applied once; their replay gives the same model, bit for bit."
        )
    elif result["serializable"]:
        print(
            f"Serializable: {result['updates']:,} updates, each applied once and in its vehicle's "
            "order, none lost; their replay gives the same table, bit for bit."
        )
    else:
        print("Not serializable:", *(f"- {problem}" for problem in result["problems"]), sep="\n")


def sweep(result: Result) -> None:
    for row in result["claims"]:
        figure = f": {row['figure']}" if row["figure"] else ""
        print(f"{row['verdict']:14} {row['claim']}{figure}")
    if table := result["table"]:
        header = table["cells"][0]
        columns = [list(column) for column in zip(*table["cells"], strict=True)]
        print_columns(columns, name_columns=header.index("policy") + 1)
        say(f"{table['caption']} It is also in {table['csv']} and {table['latex']}")
    for line in result["notes"] + [f"Failed: {failure}" for failure in result["failed"]]:
        print(line)
    print(
        f"{counted(result['points'], 'point')}, {result['reused']:,} from before. "
        f"Open {result['report']}"
    )


def export(result: Result) -> None:
    print(f"Wrote {result['rows']:,} states to {result['out']}")


def _rate(result: Result) -> str:
    rate_gbps = result["rate_gbps"]
    unit, scale = rate_unit(rate_gbps, result["nominal_rates"])
    return f"{rate_gbps * scale:.3f} {unit}"


def status(result: Result) -> None:
    stale = result["staleness"]
    print(
        f"{counted(result['vehicles'], 'vehicle')} at {_rate(result)}; "
        f"{counted(result['updates'], 'update')}, {result['updates_per_s']:,.0f} a second; "
        f"staleness {stale['median']:,}, at most {stale['max']:,};",
        "frozen" if result["frozen"] else f"epsilon {result['epsilon']:.3f}",
    )
    if load := result["load"]:
        beams = [f"{each['vehicles']} on {each['station']}/{each['beam']}" for each in load]
        print(f"Load, by station/beam: {listed(beams, 8)}")
    if mixed := result["mixed_reports"]:
        print(f"warning: {counted(mixed, 'report')} came from vehicles that share one step.vehicle")
    if odd := result["odd_speeds"]:
        print(
            f"warning: {counted(odd, 'decision')} came at a speed well outside the table; check "
            "traffic.speed_mps and traffic.speed_spread_mps"
        )


def examples(result: Result) -> None:
    print(f"Copied {counted(len(result['copied']), 'file')} to {result['out']}")
    if result["kept"]:
        print("Already there, and left as they are:", ", ".join(result["kept"]))
    print(f"Next: plql train --agent {Path(result['out'], 'own_agent.py')}:MyAgent")


def served(result: Result) -> None:
    print(
        f"Stopped after {counted(result['updates'], 'update')}. "
        f"Go on: plql serve --resume {result['out']}"
    )


def driven(result: Result) -> None:
    print(f"{counted(result['transitions'], 'transition')}, at {_rate(result)}.")
