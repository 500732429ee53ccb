"""Runs side by side, as tables."""

from plql.app.cli.drive_text import like_max_rate, paired_metrics, telling_metrics
from plql.app.cli.score_text import (
    Rate,
    explain,
    print_columns,
    print_repeats,
    print_table,
    print_tuned,
    say,
)
from plql.app.cli.terminal import Result
from plql.core.amounts import NOMINAL


def _with_references(result: Result) -> dict[str, Result]:
    """The rows of a comparison: `ideal`, the runs, and then the other references.

    A reference that scores alike beside every run has one row.
    """
    runs = result["runs"]
    rows = {}
    for run, references in result["references"].items():
        for name, score in references.items():
            alike = all(each.get(name) == score for each in result["references"].values())
            rows[name if alike else f"{name}, beside {run}"] = score
    if rows.get("hindsight") == rows.get("ideal"):  # as with a decision at every sample
        rows.pop("hindsight", None)
    ideal = {name: score for name, score in rows.items() if name.startswith("ideal")}
    others = {name: score for name, score in rows.items() if name not in runs}
    return ideal | runs | others


def comparison(result: Result) -> None:
    runs = result["runs"]
    rate = Rate(max(score["rate_gbps"] for score in runs.values()), result["nominal_rates"])
    rows = _with_references(result)
    repeats = like_max_rate(rows)
    rows = {name: score for name, score in rows.items() if name in runs or name not in repeats}
    if result["paired_over"] == "drives":
        keys = telling_metrics(rows)
        paired_keys = [key for key in paired_metrics(keys) if not key.startswith("share_of_")]
    else:
        keys = ["rate_gbps", "share_of_optimal", "fairness", "handovers", "disconnection"]
        if any(run["share_of_informed"] != run["share_of_optimal"] for run in runs.values()):
            keys.insert(1, "share_of_informed")
        paired_keys = ["rate_gbps", "handovers"]
    print_table("run", rows, [key for key in keys if key not in result["unlike_shares"]], rate)
    pairs = {f"{pair['run']} - {pair['minus']}": pair for pair in result["paired"]}
    print_table(f"on the same {result['paired_over']}", pairs, paired_keys, rate, "+")
    if settings := result["settings"]:
        columns = [
            [name, *(str(row[name]).replace("None", "unset") for row in settings.values())]
            for name in runs
        ]
        print_columns([["setting", *settings], *columns])
    has_logged = any("logged" in references for references in result["references"].values())
    explain(["logged"] if has_logged else [])
    print_repeats(repeats)
    if "a3_tuned" not in repeats:
        for run, facts in result["tuned"].items():
            print_tuned(facts, f", beside {run},")
    if rate.nominal:
        say(NOMINAL)
    print(f"± is a 95% interval over those {result['paired_over']}.")
    print("It leaves out the luck of training; for that, sweep with repeats.")
    for note in result["notes"]:
        print(note)
    print(f"Learning curves in {result['picture']}")
