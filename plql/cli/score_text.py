"""Scores, as tables that explain themselves."""

import shlex
import shutil
import textwrap
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from plql.amounts import counted, rate_unit
from plql.cli.road_text import road
from plql.cli.terminal import Result

_MEANINGS = {
    "learned": "this run's policy",
    "optimal": "the best possible for a policy that knows the road's map",
    "informed": "the best possible for one that knows the map and first measures every beam",
    "hindsight": "knows each drive in advance, so nothing can beat it",
    "training_optimal": "the optimum of the road that the run learned on",
    "least_loaded": "is given the map, and takes the beam where its own share is largest",
    "max_rate": "measures every beam and takes the strongest, whatever a handover costs",
    "blockage_aware": "takes the least blocked beam; it is given the map, so it can beat a learner",
    "upper_bound": "the paper's name for that plus a look at the coming draw; not a true bound",
    "a3": "as in 5G: measures every beam, and hands over once another station stays better",
}
_TOO_HIGH = "This score is on the log that it learned from, so it is too high. For a fair one:\n "
_SHARED = (("whole road", "total_gbps"), ("5th percentile", "p5_rate_gbps"))


class _Column(NamedTuple):
    title: str
    key: str
    digits: int = 3
    scale: int = 1

    def cell(self, score: Result, sign: str = "") -> str:
        def number(of: Result, sign: str = "") -> str:
            return f"{of[self.key] * self.scale:{sign}.{self.digits}f}"

        return number(score, sign) + (f" ±{number(score['ci95'])}" if score["ci95"] else "")


_HANDOVERS = _Column("handovers", "handovers", 1)
_DISCONNECTION = _Column("disconnection", "disconnection")


def _rate(title: str, key: str, best_gbps: float) -> _Column:
    unit, scale = rate_unit(best_gbps)
    return _Column(f"{title} ({unit})", key, 3 if scale == 1 else 2, scale)


def _share(yardstick: str) -> _Column:
    return _Column(f"share of {yardstick}", f"share_of_{yardstick}")


def _width() -> int:
    return shutil.get_terminal_size((120, 24)).columns


def table(first: str, rows: Mapping[str, Result], columns: list[_Column], sign: str = "") -> None:
    cells = ([column.title, *(column.cell(s, sign) for s in rows.values())] for column in columns)
    _print_columns([[first, *rows], *cells])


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
    meanings = _MEANINGS | others
    for name in names:
        print(textwrap.fill(f" {name:17}{meanings[name]}", _width(), subsequent_indent=" " * 18))
    print()


def _on_the_map(result: Result) -> None:
    policies = dict(result["policies"])
    if not (telling := policies["informed"] != policies["optimal"]):
        del policies["informed"]
    rate, meanings = _rate("rate", "rate_gbps", policies["optimal"]["rate_gbps"]), {}
    if result["probes"]:
        meanings["learned"] = f"this run's policy, with up to {counted(result['probes'], 'probe')}"
    if "sharing" in result:
        print(f"{counted(result['vehicles'], 'vehicle')}, sharing by {result['sharing']}.\n")
        more = [
            rate._replace(title=rate.title.replace("rate", title), key=key)
            for title, key in _SHARED
        ]
        table(
            "policy",
            policies,
            [rate, *more, _Column("fairness", "fairness"), _HANDOVERS, _DISCONNECTION],
        )
        alone = "the best for a lone vehicle{}; it sends everyone to the same beams"
        meanings |= {"optimal": alone.format(""), "informed": alone.format(" with probes")}
        _explain(policies, **meanings)
        print("± is a 95% interval over simulated traffic. No optimum is known with sharing.")
        return
    columns = [rate, *[_share("informed")] * telling, _share("optimal"), _HANDOVERS, _DISCONNECTION]
    table("policy", policies, columns)
    if telling:
        meanings["optimal"] = (
            "the best possible without probes, so a policy with probes can beat it"
        )
    _explain(policies, **meanings)
    print("± is a 95% interval over simulated trips; the other figures are exact.")


def _on_drives(result: Result) -> None:
    policies = result["policies"]
    best = policies["hindsight"]
    rate, share = _rate("rate", "rate_gbps", best["rate_gbps"]), _share("hindsight")
    table(
        "policy",
        policies,
        [rate, share, _HANDOVERS, _DISCONNECTION, _Column("probes", "probes", 1)],
    )
    more = [
        _Column("ping-pongs", "ping_pongs", 1),
        _Column("best-beam share", "best_beam_share"),
        *[_Column("loss (dB)", "loss_db", 2)] * (best["loss_db"] is not None),
        _rate("5th percentile", "p5_rate_gbps", best["rate_gbps"]),
    ]
    table("policy", policies, more)
    pairs = {
        f"{pair['policy']} - {pair['minus']}": pair
        for pair in result["paired"]
        if pair["policy"] == result["paired"][0]["policy"] and pair["minus"] != "hindsight"
    }
    table("paired by drive", pairs, [rate, share, _HANDOVERS], "+")
    _explain(policies)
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
    best = "hindsight" if "replay" in summary else "informed" if summary["probes"] else "optimal"
    print(f"While learning, vehicles got {summary['delivered_share']:.1%} of the data of {best}.")
    out = shlex.quote(summary["out"])
    print(f"Saved in {out}, with curve.png and policy.png")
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


def comparison(result: Result) -> None:
    runs, first = result["runs"], next(iter(result["runs"].values()))
    rate = _rate("rate", "rate_gbps", max(score["rate_gbps"] for score in runs.values()))
    yardsticks = ["hindsight"] if "share_of_hindsight" in first else ["optimal"]
    if any(s.get("share_of_informed") != s.get("share_of_optimal") for s in runs.values()):
        yardsticks.insert(0, "informed")
    shares = [_Column("fairness", "fairness")] if "fairness" in first else map(_share, yardsticks)
    table("run", runs, [rate, *shares, _HANDOVERS, _DISCONNECTION])
    pairs = {f"{pair['run']} - {pair['minus']}": pair for pair in result["paired"]}
    table(f"on the same {result['paired_over']}", pairs, [rate, _HANDOVERS], "+")
    if settings := result["settings"]:
        cells = [
            [name, *(str(row[name]).replace("None", "unset") for row in settings.values())]
            for name in runs
        ]
        _print_columns([["setting", *settings], *cells])
    print(f"± is a 95% interval over those {result['paired_over']}.")
    print(
        "It leaves out the luck of training; for that, sweep with repeats.",
        *result["notes"],
        sep="\n",
    )
    print(f"Learning curves in {result['picture']}")
