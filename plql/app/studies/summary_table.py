"""A study's one table over all its logs, with paired differences."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from plql.app.studies.series import (
    Finished,
    Repeats,
    by_log,
    estimate,
    is_over_orders,
    names_in,
    over_logs,
    paired,
)
from plql.app.studies.study import DRIVE_METRICS, MEAN, SEEDS, Study
from plql.core.amounts import with_interval

Row = dict[str, Any]
_BESIDE = {
    "loss_db": ["probes", "best_beam_share", "top3_accuracy", "top5_accuracy"],
    "share_of_ideal": ["handovers", "probes"],
}


class Table(NamedTuple):
    rows: list[Row]  # one for each place of the grid, policy and log, with every metric
    cells: list[list[str]]  # as it is printed, from the header on
    caption: str


def main_metric(study: Study, finished: Finished) -> str:
    """The metric that the table gives for each log, unless the study names one.

    With one station the field counts the power lost. With several, handovers cost time too.
    """
    maps = {point.radio_map for point, _ in finished}
    one_station = all(each.in_db and each.beam_station.max() == 1 for each in maps)
    return study.table.metric or ("loss_db" if one_station else "share_of_ideal")


def table_of(study: Study, finished: Finished) -> Table:
    points = [point for point, _ in finished]
    axes = [key for key in study.grid if key not in (*SEEDS, "agent.name")]
    baseline = next((point for point in points if point.kind == "planner"), points[0])
    versus = study.table.versus or baseline.label("learned", set(axes))
    places = defaultdict(list)
    for point, result in finished:
        places[repr([point.axes[key] for key in axes])].append((point, result))
    rows = [row for each in places.values() for row in _rows(each, axes, versus)]
    metric = main_metric(study, finished)
    names = {label: name.learner for label, name in names_in(finished, set(axes)).items()}
    return Table(rows, _cells(study, rows, axes, metric, names), _caption(study, finished, metric))


def _rows(finished: Finished, axes: list[str], versus: str) -> Iterator[Row]:
    """The rows of one place of the grid. The cases come before the reference policies."""
    first_point, _ = finished[0]
    place = {key: first_point.axes[key] for key in axes}
    logs = list(dict.fromkeys(point.log for point, _ in finished))
    found: dict[tuple[str, str], dict[str, Repeats]] = defaultdict(dict)  # by policy and log
    for metric in DRIVE_METRICS:
        for label, drives in by_log(finished, metric, set(axes)).items():
            for log in drives:
                found[label, log][metric] = drives[log]
            means = over_logs(drives, len(logs))
            if means and len(logs) > 1:
                found[label, MEAN][metric] = means
    cases = {point.label("learned", set(axes)) for point, _ in finished}
    for label, log in sorted(found, key=lambda key: key[0] not in cases):
        ours = found[label, log]
        theirs = found.get((versus, log), {})
        row = place | {"policy": label, "log": log, "minus": versus}
        row["drives"] = None if log == MEAN else len(ours["rate_gbps"])
        if log != MEAN and is_over_orders(finished):
            row["orders"] = row["drives"]
            row["drives"] = next(len(point.scored) for point, _ in finished if point.log == log)
        for metric, units in ours.items():
            row |= _columns(metric, units)
            if label != versus and units.keys() == theirs.get(metric, {}).keys():
                row |= _columns(f"{metric}_difference", paired(units, theirs[metric]))
        yield row


def _columns(name: str, units: Repeats) -> Row:
    mean, ci95, _ = estimate(units)
    return {name: mean, f"{name}_ci95": None if np.isnan(ci95) else ci95}


def _cells(
    study: Study, rows: list[Row], axes: list[str], metric: str, names: dict[str, str]
) -> list[list[str]]:
    """The table as it is printed. `names` has the case or the reference policy behind each row."""
    spec = study.table
    logs = list(dict.fromkeys(row["log"] for row in rows))
    logs.sort(key=lambda log: log == MEAN)  # the mean comes last
    axes = [key for key in axes if key not in spec.where and len(study.grid[key]) > 1]
    # The rows that are shown, by place, policy and log.
    places: dict[tuple[str, ...], dict[str, dict[str, Row]]] = defaultdict(dict)
    for row in rows:
        wanted = all(row[key] == value for key, value in spec.where.items())
        if wanted and spec.shows(names[row["policy"]]):
            policies = places[tuple(str(row[key]) for key in axes)]
            policies.setdefault(row["policy"], {})[row["log"]] = row
    beside = _BESIDE.get(metric, []) if spec.beside is None else spec.beside
    beside = [name for name in beside if any(name in row for row in rows)]
    versus = rows[0]["minus"]
    difference = f"{metric}_difference"
    axis_titles = [key.rpartition(".")[2] for key in axes]
    cells = [[*axis_titles, "policy", *logs, *(DRIVE_METRICS[name].title for name in beside)]]
    for place, policies in places.items():
        for policy, of_log in policies.items():
            values = [_cell(of_log.get(log, {}), metric, metric) for log in logs]
            overall = of_log.get(logs[-1], {})
            others = [
                with_interval(overall.get(name), None, DRIVE_METRICS[name].digits)
                for name in beside
            ]
            cells.append([*place, policy, *values, *others])
        for policy, of_log in policies.items():
            leads = [_cell(of_log.get(log, {}), difference, metric, "+") for log in logs]
            if any(leads):
                cells.append([*place, f"{policy} - {versus}", *leads, *("" for _ in beside)])
    return cells


def _cell(row: Row, column: str, metric: str, sign: str = "") -> str:
    digits = DRIVE_METRICS[metric].digits
    return with_interval(row.get(column), row.get(f"{column}_ci95"), digits, sign=sign)


def _caption(study: Study, finished: Finished, metric: str) -> str:
    what = DRIVE_METRICS[metric]
    logs = {point.log for point, _ in finished}
    held_out = f"every drive, in {study.folds} folds" if study.folds else "the held-out drives"
    kinds = ("every drive, while learning" if p.is_scored_online else held_out for p, _ in finished)
    drives = " or on ".join(dict.fromkeys(kinds))
    where = "".join(f", {key} = {value}" for key, value in study.table.where.items())
    unit = f" ({what.unit})" if what.unit else ""
    over = "the drives" if len(logs) == 1 else "a log's drives"
    caution = ""
    if is_over_orders(finished):
        over = f"shuffled orders of {over}"
        caution = " It covers the luck of learning, and not which drives came."
    elif any(point.is_scored_online for point, _ in finished):
        caution = (
            " The drives share one history of learning, which it does not cover; for that, "
            "shuffle every point, and repeat it."
        )
    if len(logs) > 1:
        over += f", and for the mean over the {len(logs)} logs"
    return (
        f"{what.description}{unit} on {drives}{where}. ± is a 95% interval over {over}.{caution} "
        "Differences are paired."
    )
