"""Scores, as tables that explain themselves."""

import json
import shlex
import shutil
import textwrap
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from plql.app.cli.drive_text import like_max_rate, paired_metrics, rules_in_words, telling_metrics
from plql.app.cli.road_text import road
from plql.app.cli.terminal import Result
from plql.core.amounts import NOMINAL, counted, rate_unit, with_interval

_MEANINGS = {
    "learned": "this run's policy",
    "training_optimal": "the optimum of the road that the run learned on",
}
_GAP = "   "  # between two columns
_TOO_HIGH = "This score is on the log that it learned from, so it is too high. For a fair one:\n "


class Rate(NamedTuple):
    """How a table shows rates."""

    best_gbps: float  # sets the unit
    nominal: bool


def _width() -> int:
    return shutil.get_terminal_size((120, 24)).columns


def print_table(
    heading: str, rows: Mapping[str, Result], keys: Iterable[str], rate: Rate, sign: str = ""
) -> None:
    """Print the rows' names under `heading`, and a column for each key that has a value."""
    from plql.scoring.metrics import METRICS  # not at the top: `--help` would wait for numba

    metrics = {metric.name: metric for metric in METRICS}
    if not rows:
        return
    columns = [[heading, *rows]]
    for key in keys:
        if key not in metrics or all(row.get(key) is None for row in rows.values()):
            continue
        metric = metrics[key]
        title = metric.title
        unit = metric.unit
        scale = 1
        if unit == "Gbit/s":
            unit, scale = rate_unit(rate.best_gbps)
            if rate.nominal:
                title = f"nominal {title}"
        digits = metric.digits if scale == 1 else 2
        cells = [
            with_interval(row.get(key), (row["ci95"] or {}).get(key), digits, scale, sign)
            for row in rows.values()
        ]
        columns.append([f"{title} ({unit})" if unit else title, *cells])
    print_columns(columns)


def print_columns(columns: list[list[str]], name_columns: int = 1) -> None:
    """Print a table, given column by column.

    Columns that do not fit the terminal go to a further table, which repeats the first
    `name_columns`.
    """
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    rest = padded[name_columns:]
    while rest:
        shown = [*padded[:name_columns], rest.pop(0)]
        while rest and _fits([*shown, rest[0]]):
            shown.append(rest.pop(0))
        for line in zip(*shown, strict=True):
            print(" " + _GAP.join(line).rstrip())
        print()


def _fits(padded: list[list[str]]) -> bool:
    return sum(len(column[0]) + len(_GAP) for column in padded) <= _width()


def preface(result: Result) -> None:
    """Print the road, and how it differs from the run's own. Warnings come after the scores."""
    facts = result["road"]
    road(facts | {"notes": [note for note in facts["notes"] if not note.startswith("warning: ")]})
    for difference in result.get("differences", ()):
        if not difference.startswith("warning: "):
            print(difference)
    print()


def print_warnings(result: Result) -> None:
    """Print the warnings right after the scores, where they are not missed."""
    if result["road"]["nominal_rates"]:
        say(NOMINAL)
    of_held_out = result["held_out"]["road"]["notes"] if "held_out" in result else ()
    notes = [*result["road"]["notes"], *of_held_out, *result.get("differences", ())]
    for note in dict.fromkeys(notes):
        if note.startswith("warning: "):
            print(note)
    if result.get("picture"):
        print(f"Drawn in {result['picture']}")
    if "distribution" in result:
        print(f"The distribution of the loss is drawn in {result['distribution']}")
    if "samples_file" in result:
        print(f"A row for each policy and decision is in {result['samples_file']}")


def explain(names: Iterable[str], **others: str) -> None:
    """Print what each policy is. `others` replace the usual descriptions."""
    from plql.scoring.references import REFERENCES

    meanings = {name: each.description for name, each in REFERENCES.items()} | _MEANINGS | others
    for name in names:
        print(textwrap.fill(f" {name:17}{meanings[name]}", _width(), subsequent_indent=" " * 18))
    print()


def say(text: str) -> None:
    """Print a paragraph, wrapped to the terminal."""
    print(textwrap.fill(text, _width(), break_on_hyphens=False))


def print_tuned(facts: Result, beside: str = "") -> None:
    settings = (f"{key}={json.dumps(value)}" for key, value in facts["settings"].items())
    say(f"a3_tuned{beside} was tuned on {facts['tuned_on']}: {', '.join(settings)}")


def _on_the_map(result: Result, nominal: bool) -> None:
    policies = dict(result["policies"])
    keys = list(policies["optimal"])
    rate = Rate(policies["optimal"]["rate_gbps"], nominal)
    meanings = {}
    if policies["informed"] == policies["optimal"]:
        del policies["informed"]
        keys.remove("share_of_informed")
    else:
        meanings["optimal"] = (
            "the best possible without probes, so a policy with probes can beat it"
        )
    if result["probes"]:
        meanings["learned"] = f"this run's policy, with up to {counted(result['probes'], 'probe')}"
    over = "simulated trips; the other figures are exact"
    if "sharing" in result:
        print(f"{counted(result['vehicles'], 'vehicle')}, sharing by {result['sharing']}.\n")
        alone = "the best for a lone vehicle{}; it sends everyone to the same beams"
        meanings |= {"optimal": alone.format(""), "informed": alone.format(" with probes")}
        over = "simulated traffic. No optimum is known with sharing"
    print_table("policy", policies, keys, rate)
    explain(policies, **meanings)
    print_tuned(result["a3_tuned"])
    print(f"± is a 95% interval over {over}.")


def on_drives(result: Result, nominal: bool) -> None:
    policies = dict(result["policies"])
    ideal = policies["ideal"]
    rate = Rate(ideal["rate_gbps"], nominal)
    by_sample = result["decide"] == "sample"
    if by_sample:  # then `hindsight` is the same as `ideal`
        del policies["hindsight"]
    repeats = like_max_rate(policies)
    policies = {name: score for name, score in policies.items() if name not in repeats}
    say(rules_in_words(result))
    print()
    keys = telling_metrics(policies)
    print_table("policy", policies, keys, rate)
    first = "learned" if "learned" in policies else "max_rate"
    pairs = {
        f"{first} - {pair['minus']}": pair
        for pair in result["paired"]
        if pair["policy"] == first and pair["minus"] in policies.keys() - {"ideal", "hindsight"}
    }
    print_table("paired by drive", pairs, paired_metrics(keys), rate, "+")
    explain(policies)
    print_repeats(repeats)
    if "a3_tuned" in policies:
        print_tuned(result["a3_tuned"])
    if not by_sample:
        _at_every_sample(result["at_every_sample"], by_loss=keys[0] == "loss_db")
    if ideal["ci95"]:
        print(f"± is a 95% interval over the {result['drives']:,} drives.", end=" ")
    else:
        print("There is one drive, so there are no intervals.", end=" ")
    print("--json has every metric, and each drive's scores.")


def print_repeats(repeats: list[str]) -> None:
    if repeats:
        print(f"Left out, as no different from max_rate here: {', '.join(repeats)}.")


def _at_every_sample(scores: Mapping[str, Result], by_loss: bool) -> None:
    repeats = like_max_rate(scores)
    what = "the losses are" if by_loss else "the shares of ideal are"
    figures = [
        f"{name} {score['loss_db']:.2f} dB" if by_loss else f"{name} {score['share_of_ideal']:.3f}"
        for name, score in scores.items()
        if name not in repeats
    ]
    print(
        f"Deciding at every sample, {what}: {', '.join(figures)}. "
        "Ask for that with --set network.decide=sample"
    )


def evaluation(result: Result) -> None:
    preface(result)
    _on_the_map(result, result["road"]["nominal_rates"])
    print_warnings(result)
    if result["road"]["drives"]:
        print("These trips are drawn from a map of the log. plql replay scores its real drives.")


def replay(result: Result) -> None:
    preface(result)
    on_drives(result, result["road"]["nominal_rates"])
    print_warnings(result)
    if "tradeoff" in result:
        print(f"Rate against handovers is drawn in {result['tradeoff']['picture']}")


def training(summary: Result) -> None:
    preface(summary)
    if held_out := summary.get("held_out"):
        print(f"Scores on the {counted(held_out['drives'], 'held-out drive')}.")
        on_drives(held_out, summary["road"]["nominal_rates"])
    elif "replay" in summary:
        on_drives(summary["replay"], summary["road"]["nominal_rates"])
    else:
        _on_the_map(summary, summary["road"]["nominal_rates"])
    print_warnings(summary)
    stale = summary["staleness"]
    print(
        f"Agent {summary['agent']}, learners {summary['learners']}: "
        f"{counted(summary['transitions'], 'transition')} at "
        f"{summary['transitions_per_s']:,.0f} a second, {summary['wall_s']:.1f} s in all."
    )
    print(f"Staleness: the table was {stale['median']:,} updates old, {stale['max']:,} at most.")
    if "replay" in summary:
        best = "hindsight by zones"
    elif summary["probes"]:
        best = "informed"
    else:
        best = "optimal"
    print(f"While learning, vehicles got {summary['delivered_share']:.1%} of the data of {best}.")
    if "times_driven" in summary:
        _times_driven(summary)
    out = shlex.quote(summary["out"])
    print(f"Saved in {out}, with curve.png and policy.png")
    if longer := summary["suggested_transitions"]:
        print(f"warning: this run is too short for its road. Try --transitions {longer}")
    _next_step(summary, out)


def _times_driven(summary: Result) -> None:
    times = summary["times_driven"]
    print(f"Each drive was driven {times:,.{0 if times >= 10 else 1}f} times, on average.")
    if summary["probes"] < summary["road"]["beams"]:
        say(
            "Each time, it could measure other beams, so this is no score of learning with few "
            "probes. For that, drive each drive once: plql train --online"
        )


def _next_step(summary: Result, out: str) -> None:
    if "held_out" in summary:
        print(f"Next, score those drives under other rules: plql replay {out} --set KEY=VALUE")
    elif summary["road"]["drives"]:
        if "replay" not in summary:
            print("The log has drives: add --replay to learn from them as they were driven.")
        print(f"{_TOO_HIGH} plql replay {out} --log OTHER_DRIVES")
        print("Or train with --set log.holdout=0.25, which keeps the latest drives for scoring.")
    elif summary["road"]["notes"]:
        print(f"{_TOO_HIGH} plql evaluate {out} --log OTHER_LOG")
    elif summary["agent"] == "planner":
        print(f"Next, see one trip: plql evaluate {out} --picture trip.png")
    else:
        print(f"Next, try --agent planner, and then: plql compare {out} THAT_RUN")
