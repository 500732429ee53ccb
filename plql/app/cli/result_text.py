"""Each command's result, in words and tables."""

from pathlib import Path

from plql.app.cli.score_text import print_columns, say
from plql.app.cli.terminal import Result
from plql.core.amounts import counted
from plql.core.commands import command


def audit(result: Result) -> None:
    if result["serializable"] and result.get("online"):
        print(
            f"Serializable: {counted(result['updates'], 'report')}, each applied once; their "
            "replay gives the same model, bit for bit."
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
    rows = counted(result["rows"], "state" if result["of"] == "policy" else "measurement")
    print(f"Wrote {rows} to {result['out']}")


def examples(result: Result) -> None:
    print(f"Copied {counted(len(result['copied']), 'file')} to {result['out']}")
    if result["kept"]:
        print("Already there, and left as they are:", ", ".join(result["kept"]))
    agent = f"{Path(result['out'], 'own_agent.py')}:MyAgent"
    print(f"Next: {command('train', '--agent', agent)}")
