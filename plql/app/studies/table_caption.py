"""What a study's table says of itself: the drives, the rules, and what its intervals are over."""

from collections import defaultdict
from collections.abc import Collection, Iterator

from plql.app.studies.plain_names import in_words
from plql.app.studies.points import Point
from plql.app.studies.study import DRIVE_METRICS, Study

# The rules that a reader must know, each with the value that goes without saying.
_RULES = {
    "network.probes": None,
    "network.probe_set": None,
    "network.probe_age": None,
    "channel.probe_noise_db": 0,
    "channel.reports": "exact",
}


def caption_of(
    study: Study, points: list[Point], metric: str, has_beside: bool, seen: Collection[str]
) -> str:
    """`seen` are the logs whose scored drives include training drives."""
    what = DRIVE_METRICS[metric]
    logs = list(dict.fromkeys(point.log for point in points))
    unit = f" ({what.unit})" if what.unit else ""
    others = " and other metrics" if has_beside and len(logs) == 1 else ""
    of_log = f" of {logs[0]}" if len(logs) == 1 and study.logs else ""
    rules = list(_shared_rules(study, points))
    conditions = f", with {_and(rules)}" if rules else ""
    drives = _drives(study, points, seen)
    sentences = [
        study.table.caption,
        f"{what.description}{unit}{others} on {drives}{of_log}{conditions}.",
    ]
    if seen:
        sentences.append(f"Warning: {seen_warning(seen)}.")
    if has_beside and len(logs) > 1:
        sentences.append("The columns after the mean are means over the logs too.")
    sentences += _intervals(points, len(logs))
    return " ".join(filter(None, [*sentences, "Differences are paired."]))


def seen_warning(logs: Collection[str]) -> str:
    return (
        f"the scored drives of {_and(list(logs))} include training drives, which flatters every "
        "policy that learns"
    )


def _drives(study: Study, points: list[Point], seen: Collection[str]) -> str:
    if study.folds:
        offline = f"every drive, in {study.folds} folds"
    else:
        offline = "the scored drives" if seen else "the held-out drives"
    kinds = ("every drive, while learning" if p.is_scored_online else offline for p in points)
    return " or on ".join(dict.fromkeys(kinds))


def _shared_rules(study: Study, points: list[Point]) -> Iterator[str]:
    """Those that hold for every printed row, in words."""
    where = study.table.where
    settings = [point.settings.flat() for point in points if point.is_at(where)]
    rules = dict(_RULES)
    if all(each.get("network.probe_set") for each in settings):
        rules["network.probes"] = "all"  # of that set
    for key, usual in rules.items():
        values = [each.get(key, usual) for each in settings]
        if values and values[0] != usual and values.count(values[0]) == len(values):
            yield in_words(key, values[0])
    yield from (in_words(key, value) for key, value in where.items() if key not in _RULES)


def _intervals(points: list[Point], logs: int) -> Iterator[str]:
    over = "the drives" if logs == 1 else "a log's drives"
    if any(point.over_orders for point in points):
        yield f"± is a 95% interval over shuffled orders of {over}."
        yield "It covers the luck of learning, and not which drives came."
    else:
        yield f"± is a 95% interval over {over}."
        if any(point.is_scored_online for point in points):
            yield (
                "The drives share one history of learning, which it does not cover; for that, "
                "shuffle every point, and repeat it."
            )
    if logs > 1:
        yield _interval_of_the_mean(points, logs)


def _interval_of_the_mean(points: list[Point], logs: int) -> str:
    if points[0].is_over_trips:
        trips = {(point.group.name, point.fold): len(point.scored) for point in points}
        return f"For a mean it is over the {sum(trips.values())} trips that the {logs} logs share."
    groups = defaultdict(list)
    for log, group in {point.log: point.group for point in points}.items():
        groups[group].append(log)
    if len(groups) == logs:
        return f"For a mean it is over the {logs} logs."
    if len(groups) == 1:
        return "The logs are not independent of each other, so their mean has no interval."
    members = "; ".join(map(_and, groups.values()))
    return f"For a mean it is over the {len(groups)} independent groups of logs: {members}."


def _and(items: list[str]) -> str:
    return " and ".join([", ".join(items[:-1]), items[-1]] if len(items) > 1 else items)
