"""Scores, as tables that explain themselves."""

import shlex
import shutil
import textwrap
from collections.abc import Iterable, Mapping

from plql.amounts import counted, rate_unit
from plql.cli.road_text import road
from plql.cli.terminal import Result

_MEANINGS = {
    "learned": "this run's policy",
    "training_optimal": "the optimum of the road that the run learned on",
}
_TOO_HIGH = "This score is on the log that it learned from, so it is too high. For a fair one:\n "


def _width() -> int:
    return shutil.get_terminal_size((120, 24)).columns


def _table(
    first: str, rows: Mapping[str, Result], keys: Iterable[str], best_gbps: float, sign: str = ""
) -> None:
    """A column for each of those metrics that has a value. `best_gbps` sets the rates' unit."""
    from plql.metrics import METRICS  # not at the top: `--help` would wait for numba

    metrics, some = {metric.name: metric for metric in METRICS}, next(iter(rows.values()))
    columns = [[first, *rows]]
    for key, metric in ((k, metrics[k]) for k in keys if k in metrics and some.get(k) is not None):
        unit, scale = rate_unit(best_gbps) if metric.unit == "Gbit/s" else (metric.unit, 1)
        form = f".{metric.digits if scale == 1 else 2}f"
        cells = [
            f"{row[key] * scale:{sign}{form}}"
            + (f" ±{row['ci95'][key] * scale:{form}}" if row["ci95"] else "")
            for row in rows.values()
        ]
        columns.append([f"{metric.title} ({unit})" if unit else metric.title, *cells])
    _print_columns(columns)


def _print_columns(cells: list[list[str]]) -> None:
    """Those that do not fit the terminal go to a further table, so no digit is lost."""
    names, *rest = ([cell.ljust(max(map(len, column))) for cell in column] for column in cells)
    while rest:
        shown = [names, rest.pop(0)]
        while rest and sum(len(column[0]) + 3 for column in (*shown, rest[0])) <= _width():
            shown.append(rest.pop(0))
        print(*(" " + "   ".join(line).rstrip() for line in zip(*shown, strict=True)), "", sep="\n")


def _preface(result: Result) -> None:
    facts = result["road"]
    road(facts | {"notes": [note for note in facts["notes"] if not note.startswith("warning: ")]})
    for difference in result.get("differences", ()):
        if not difference.startswith("warning: "):
            print(difference)
    print()


def _warnings(result: Result) -> None:
    """Beside the score, where they are not missed."""
    for note in (*result["road"]["notes"], *result.get("differences", ())):
        if note.startswith("warning: "):
            print(note)
    if result.get("picture"):
        print(f"Drawn in {result['picture']}")


def _explain(names: Iterable[str], **others: str) -> None:
    from plql.references import REFERENCES

    meanings = {name: each.description for name, each in REFERENCES.items()} | _MEANINGS | others
    for name in names:
        print(textwrap.fill(f" {name:17}{meanings[name]}", _width(), subsequent_indent=" " * 18))
    print()


def _on_the_map(result: Result) -> None:
    policies, meanings = dict(result["policies"]), {}
    keys, best_gbps = list(policies["optimal"]), policies["optimal"]["rate_gbps"]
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
    _table("policy", policies, keys, best_gbps)
    _explain(policies, **meanings)
    print(f"± is a 95% interval over {over}.")


def _on_drives(result: Result) -> None:
    policies, best = dict(result["policies"]), result["policies"]["ideal"]
    keys, by_sample = list(best), result["decide"] == "sample"
    if by_sample:  # then it is `ideal`
        del policies["hindsight"]
        keys.remove("share_of_hindsight")
    noise = f", with {result['probe_noise_db']:g} dB of noise" if result["probe_noise_db"] else ""
    print(
        f"A decision {'at every sample' if by_sample else 'in each zone'}. Probes show "
        f"{'the sample before it' if result['probe_age'] else 'its own sample'}{noise}.\n"
    )
    _table("policy", policies, keys, best["rate_gbps"])
    first = result["paired"][0]["policy"]
    pairs = {
        f"{first} - {pair['minus']}": pair
        for pair in result["paired"]
        if pair["policy"] == first and pair["minus"] not in ("ideal", "hindsight")
    }
    keys = ["rate_gbps", "share_of_ideal", "handovers", "loss_db"]
    _table("paired by drive", pairs, keys, best["rate_gbps"], "+")
    _explain(policies)
    if not by_sample:
        shares = (f"{n} {s['share_of_ideal']:.3f}" for n, s in result["at_every_sample"].items())
        print(
            f"Deciding at every sample, the shares of ideal are: {', '.join(shares)}. "
            "Ask for that with --set network.decide=sample"
        )
    several = f"± is a 95% interval over the {result['drives']:,} drives."
    print(several if best["ci95"] else "There is one drive, so there are no intervals.")


def evaluation(result: Result) -> None:
    _preface(result)
    _on_the_map(result)
    _warnings(result)
    if result["road"]["drives"]:
        print("These trips are drawn from a map of the log. plql replay scores its real drives.")


def replay(result: Result) -> None:
    _preface(result)
    _on_drives(result)
    _warnings(result)


def training(summary: Result) -> None:
    _preface(summary)
    if "replay" in summary:
        _on_drives(summary["replay"])
    else:
        _on_the_map(summary)
    _warnings(summary)
    stale = summary["staleness"]
    print(
        f"Agent {summary['agent']}, learners {summary['learners']}: "
        f"{counted(summary['transitions'], 'transition')} at "
        f"{summary['transitions_per_s']:,.0f} a second, {summary['wall_s']:.1f} s in all."
    )
    print(f"Staleness: the table was {stale['median']:,} updates old, {stale['max']:,} at most.")
    best = (
        "hindsight by zones"
        if "replay" in summary
        else "informed"
        if summary["probes"]
        else "optimal"
    )
    print(f"While learning, vehicles got {summary['delivered_share']:.1%} of the data of {best}.")
    out = shlex.quote(summary["out"])
    print(f"Saved in {out}, with curve.png and policy.png")
    if longer := summary["suggested_transitions"]:
        print(f"warning: this run is too short for its road. Try --transitions {longer}")
    _next_step(summary, out)


def _next_step(summary: Result, out: str) -> None:
    if summary["road"]["drives"]:
        if "replay" not in summary:
            print("The log has drives: add --replay to learn from them as they were driven.")
        print(f"{_TOO_HIGH} plql replay {out} --log OTHER_DRIVES")
    elif summary["road"]["notes"]:
        print(f"{_TOO_HIGH} plql evaluate {out} --log OTHER_LOG")
    elif summary["agent"] == "planner":
        print(f"Next, see one trip: plql evaluate {out} --picture trip.png")
    else:
        print(f"Next, try --agent planner, and then: plql compare {out} THAT_RUN")


def _with_references(result: Result) -> dict[str, Result]:
    """`ideal` first. A reference that scores alike beside every run has one row."""
    rows = {}
    for run, references in result["references"].items():
        for name, score in references.items():
            alike = all(each.get(name) == score for each in result["references"].values())
            rows[name if alike else f"{name}, beside {run}"] = score
    first = {name: score for name, score in rows.items() if name.startswith("ideal")}
    return first | result["runs"] | {n: s for n, s in rows.items() if n not in result["runs"]}


def comparison(result: Result) -> None:
    runs = result["runs"]
    best_gbps = max(score["rate_gbps"] for score in runs.values())
    shares = ["share_of_optimal", "share_of_ideal", "share_of_hindsight", "fairness"]
    if any(s.get("share_of_informed") != s.get("share_of_optimal") for s in runs.values()):
        shares.insert(0, "share_of_informed")
    keys = ["rate_gbps", *shares, "handovers", "disconnection", "probes", "loss_db"]
    _table("run", _with_references(result), keys, best_gbps)
    pairs = {f"{pair['run']} - {pair['minus']}": pair for pair in result["paired"]}
    keys = ["rate_gbps", "handovers", "loss_db"]
    _table(f"on the same {result['paired_over']}", pairs, keys, best_gbps, "+")
    if settings := result["settings"]:
        cells = [
            [name, *(str(row[name]).replace("None", "unset") for row in settings.values())]
            for name in runs
        ]
        _print_columns([["setting", *settings], *cells])
    print(f"± is a 95% interval over those {result['paired_over']}.")
    print("It leaves out the luck of training; for that, sweep with repeats.")
    for note in result["notes"]:
        print(note)
    print(f"Learning curves in {result['picture']}")
