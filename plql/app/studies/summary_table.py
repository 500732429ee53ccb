"""A study's one table over all its logs, with paired differences."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from plql.app.studies.plain_names import column_title, plain_label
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
from plql.app.studies.table_caption import caption_of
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
    # The lines of `cells` that begin a place of the grid, and those that begin its differences.
    place_starts: list[int]
    difference_starts: list[int]


def is_past_one_station(finished: Finished) -> bool:
    """Whether all points are scored on drives that have no second station."""
    maps = {point.radio_map.held_out or point.radio_map for point, _ in finished}
    on_drives = all(point.log for point, _ in finished)
    return on_drives and all(each.beam_station.max() == 1 for each in maps)


def main_metric(study: Study, finished: Finished) -> str:
    """The metric that the table gives for each log, unless the study names one.

    With one station the field counts the power lost. With several, handovers cost time too.
    """
    in_db = all(point.radio_map.in_db for point, _ in finished)
    counts_loss = in_db and is_past_one_station(finished)
    return study.table.metric or ("loss_db" if counts_loss else "share_of_ideal")


def table_of(study: Study, finished: Finished, seen: Collection[str] = ()) -> Table:
    """`seen` are the logs whose scored drives include training drives."""
    points = [point for point, _ in finished]
    axes = [key for key in study.grid if key not in (*SEEDS, "agent.name")]
    baseline = next((point for point in points if point.kind == "planner"), points[0])
    versus = study.table.versus or baseline.label("learned", set(axes))
    places = defaultdict(list)
    for point, result in finished:
        places[repr([point.axes[key] for key in axes])].append((point, result))
    rows = [row for each in places.values() for row in _rows(each, axes, versus)]
    metric = main_metric(study, finished)

    spec = study.table
    names = names_in(finished, set(axes))
    one_station = is_past_one_station(finished)
    shown = [
        row
        for row in rows
        if all(row[key] == value for key, value in spec.where.items())
        and spec.shows(names[row["policy"]].learner, one_station and row["policy"] != versus)
    ]
    beside = _BESIDE.get(metric, []) if spec.beside is None else spec.beside
    beside = [name for name in beside if any(name in row for row in shown)]
    logs = sorted(dict.fromkeys(row["log"] for row in rows), key=lambda log: log == MEAN)
    columns = [(log, metric) for log in logs] + [(logs[-1], name) for name in beside]
    varying = [key for key in axes if key not in spec.where and len(study.grid[key]) > 1]
    titles = logs if len(logs) > 1 else [_title(metric)]
    header = [*map(column_title, varying), "policy", *titles, *map(_title, beside)]
    caption = caption_of(study, points, metric, bool(beside), seen)
    table = Table(rows, [header], caption, place_starts=[], difference_starts=[])
    _add_lines(table, shown, varying, columns)
    return table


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
            means = over_logs(drives, finished)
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


def _title(metric: str) -> str:
    what = DRIVE_METRICS[metric]
    return f"{what.title} ({what.unit})" if what.unit else what.title


def _add_lines(
    table: Table, rows: list[Row], axes: list[str], columns: list[tuple[str, str]]
) -> None:
    """For each place of the grid its policies, and then their differences.

    A column has one metric of one log.
    """
    places: dict[tuple[str, ...], dict[str, dict[str, Row]]] = defaultdict(dict)
    for row in rows:
        policies = places[tuple(str(row[key]) for key in axes)]
        policies.setdefault(row["policy"], {})[row["log"]] = row
    for place, policies in places.items():
        table.place_starts.append(len(table.cells))
        differences = []
        for policy, by_logs in policies.items():
            name = plain_label(policy)
            table.cells.append([*place, name, *_cells(by_logs, columns)])
            if any(leads := _cells(by_logs, columns, difference=True)):
                versus = plain_label(rows[0]["minus"])
                differences.append([*place, f"{name} - {versus}", *leads])
        if differences:
            table.difference_starts.append(len(table.cells))
        table.cells.extend(differences)


def _cells(
    by_logs: dict[str, Row], columns: list[tuple[str, str]], *, difference: bool = False
) -> list[str]:
    """One policy's values with their intervals. A metric that it lacks is blank."""
    cells = []
    for log, metric in columns:
        row = by_logs.get(log, {})
        key = f"{metric}_difference" if difference else metric
        digits = DRIVE_METRICS[metric].digits
        sign = "+" if difference else ""
        ci95 = round(row.get(f"{key}_ci95") or 0, 9) or None  # what never varies needs none
        cells.append(with_interval(row.get(key), ci95, digits, sign=sign))
    return cells
