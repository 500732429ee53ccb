"""Scores, as tables that explain themselves."""

import shutil
import sys
from collections.abc import Mapping
from typing import NamedTuple

from plql.cli.road_words import rate_unit, road
from plql.cli.terminal import Result


class _Column(NamedTuple):
    title: str
    key: str
    digits: int = 3
    scale: int = 1

    def cell(self, score: Result, sign: str = "") -> str:
        def number(of: Result, sign: str = "") -> str:
            return f"{of[self.key] * self.scale:{sign}.{self.digits}f}"

        return number(score, sign) + (f" ±{number(score['ci95'])}" if score["ci95"] else "")


_HANDOVERS, _DISCONNECTION = (
    _Column("handovers", "handovers", 1),
    _Column("disconnection", "disconnection"),
)


def _rate(title: str, key: str, best_gbps: float) -> _Column:
    unit, scale = rate_unit(best_gbps)
    return _Column(f"{title} ({unit})", key, 3 if scale == 1 else 2, scale)


def _share(yardstick: str) -> _Column:
    return _Column(f"share of {yardstick}", f"share_of_{yardstick}")


def table(first: str, rows: Mapping[str, Result], columns: list[_Column], sign: str = "") -> None:
    """Columns that do not fit the terminal go to a further table, so no digit is lost."""
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else 120
    cells = [
        [first, *rows],
        *([c.title, *(c.cell(s, sign) for s in rows.values())] for c in columns),
    ]
    names, *rest = ([cell.ljust(max(map(len, column))) for cell in column] for column in cells)
    while rest:
        shown = [names, rest.pop(0)]
        while rest and sum(len(column[0]) + 3 for column in (*shown, rest[0])) <= width:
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


def _on_the_map(result: Result) -> None:
    policies = dict(result["policies"])
    telling = policies["informed"] != policies["optimal"]
    rate = _rate("rate", "rate_gbps", policies["optimal"]["rate_gbps"])
    columns = [rate, _HANDOVERS, _DISCONNECTION, _share("optimal")]
    if telling:
        columns.insert(1, _share("informed"))
    else:
        del policies["informed"]
    table("policy", policies, columns)
    if telling:
        print("informed is the best possible with probes. optimal uses none, so it can be beaten.")
    if telling or result["probes"]:
        print(f"Beams probed for a decision: learned {result['probes']}; max_rate and a3 all.")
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
    print("hindsight knows each drive in advance, so nothing can beat it.")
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
        f"Agent {summary['agent']}, learners {summary['learners']}: {summary['transitions']:,} "
        f"transitions at {summary['transitions_per_s']:,.0f} a second, "
        f"{summary['wall_s']:.1f} s in all."
    )
    print(f"Staleness: median {stale['median']:,} updates, at most {stale['max']:,}.")
    best = "hindsight" if "replay" in summary else "informed" if summary["probes"] else "optimal"
    print(f"While learning, vehicles got {summary['delivered_share']:.1%} of the data of {best}.")
    print(f"Saved in {summary['out']}")
    if summary["road"]["drives"]:
        if "replay" not in summary:
            print("The log has drives: add --replay to learn from them as they were driven.")
        print(
            "This score is on the log that the policy learned from, so it is too high. For an "
            f"honest one:\n  plql replay {summary['out']} --log OTHER_DRIVES"
        )
