"""The result of an on-line run, in words and tables."""

import shlex

from plql.app.cli import score_text
from plql.app.cli.drive_text import leads_with_loss, like_max_rate, rules_in_words, telling_metrics
from plql.app.cli.score_text import print_columns, say
from plql.app.cli.terminal import Result
from plql.core.amounts import counted, with_interval

_PARTS = "all drives", "last quarter"
# Over all drives, and without their intervals.
_BESIDE = "handovers", "top1_accuracy", "within_1db_share", "probes", "overhead_reduction"


def training(summary: Result) -> None:
    online = summary["online"]
    score_text.preface(summary | {"differences": online["differences"]})
    vehicles = counted(summary["learners"], "vehicle")
    order = "a shuffled order" if summary["shuffled"] else "their order"
    say(
        f"From nothing, {vehicles} drove the {counted(online['drives'], 'drive')} once each, in "
        f"{order}. Each decision was scored before anything was learned from it."
    )
    say(rules_in_words(online))
    print()
    _scores(online)
    if held_out := summary.get("held_out"):
        print(f"\nFrozen after that, on the {counted(held_out['drives'], 'held-out drive')}.")
        score_text.on_drives(held_out, summary["road"]["nominal_rates"])
    score_text.print_warnings(summary)
    stale = summary["staleness"]
    print(
        f"Method {summary['agent']}, with a model of {summary['model_bytes'] / 1e6:.1f} MB: "
        f"{summary['drives_per_s']:,.1f} drives a second, {summary['wall_s']:.1f} s in all."
    )
    others = counted(stale["median"], "other report")
    print(f"Staleness: {others} came during a drive, {stale['max']:,} at most.")
    out = shlex.quote(summary["out"])
    print(f"Saved in {out}, with curve.png, and a row for each drive in curve.csv")
    agent = f" --agent FILE.py:{summary['agent']}" if summary["own_method"] else ""
    print(f"Next, score it frozen: plql replay {out}{agent} --log LATER_DRIVES")


def _scores(online: Result) -> None:
    # Not at the top: `--help` would wait for numba.
    from plql.scoring.metrics import METRICS
    from plql.scoring.online.online_references import ONLINE_ROWS

    parts = dict(zip(_PARTS, (online, online["last_quarter"]), strict=True))
    repeats = like_max_rate(online["policies"])
    hidden = ["hindsight", "ideal", *repeats]
    rows = {name: score for name, score in online["policies"].items() if name not in hidden}
    names = list(rows)
    metrics = {"loss_db": "dB lost"} if online["road"]["nominal_rates"] else {}
    if not leads_with_loss(online["policies"]):
        metrics = {"share_of_ideal": "share of ideal"} | metrics
    beside = [key for key in telling_metrics(rows) if key in _BESIDE]

    scores = [["policy", *names]]
    leads = [["paired by drive", *(f"learned - {name}" for name in names[1:])]]
    for metric, title in metrics.items():
        for part, result in parts.items():
            policies = result["policies"]
            pairs = {
                pair["minus"]: pair for pair in result["paired"] if pair["policy"] == "learned"
            }
            scores.append([f"{title}, {part}", *(_cell(policies[name], metric) for name in names)])
            leads.append([f"{title}, {part}", *(_cell(pairs[n], metric, "+") for n in names[1:])])
    for key in beside:
        (known,) = (each for each in METRICS if each.name == key)
        cells = (with_interval(row[key], None, known.digits) for row in rows.values())
        scores.append([known.title, *cells])
    print_columns(scores)
    print_columns(leads)
    meanings = {name: row.description for name, row in ONLINE_ROWS.items()}
    score_text.explain(names, learned="the method, as it learns", **meanings)
    score_text.print_repeats(repeats)
    if "a3_tuned" in names:
        score_text.print_tuned(online["a3_tuned"])
    say(
        f"± is a 95% interval over the {counted(online['drives'], 'drive')}, or over the last "
        f"{online['last_quarter']['drives']:,}. It covers which drives came, but not this one "
        "history of learning, which they share. For that, sweep with log.shuffle and repeats."
    )


def _cell(score: Result, metric: str, sign: str = "") -> str:
    return with_interval(score[metric], (score["ci95"] or {}).get(metric), 3, sign=sign)
