"""From points' results to series with 95% intervals, and their paired differences."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from plql.app.studies.points import Point
from plql.app.studies.study import CURVE_AXES
from plql.scoring.scenarios import episodes

Finished = list[tuple[Point, dict[str, Any]]]
# A value for each independent unit: each road, log or trip, or of one road each seed or drive.
Repeats = dict[Any, float]


class Mean(NamedTuple):
    mean: float
    ci95: float  # the half-width, by Student's t; NaN from one repeat
    repeats: int


def estimate(repeats: Repeats) -> Mean:
    """The mean over the repeats, with its 95% interval."""
    values = np.array([repeats[key] for key in sorted(repeats)])
    count = len(values)
    mean = episodes.Estimate(float(values.mean()), errors=values)
    ci95 = mean.half_width(episodes.students_t(count)) if count > 1 else np.nan
    return Mean(mean.value, ci95, count)


def paired(ours: Repeats, theirs: Repeats, *, percent: bool = False) -> Repeats:
    """The differences on the repeats that both have; with `percent`, relative to `theirs`."""
    both = [key for key in ours if key in theirs]
    if percent:
        return {key: (ours[key] - theirs[key]) * (100 / theirs[key]) for key in both if theirs[key]}
    return {key: ours[key] - theirs[key] for key in both}


@dataclass(frozen=True)
class Series:
    label: str
    policy: str  # a reference policy's name, or an agent's
    learner: str  # the case that it comes from, or else `policy`
    values: dict[float, Repeats]  # by x, rising

    def at(self, x: float) -> Repeats:
        """The values at `x`, interpolated between two points. Outside the series there are none."""
        if x in self.values:
            return self.values[x]
        below = [known for known in self.values if known < x]
        above = [known for known in self.values if known > x]
        if not (below and above):
            return {}
        share = (x - below[-1]) / (above[0] - below[-1])
        start = self.values[below[-1]]
        rise = paired(self.values[above[0]], start)
        return {key: start[key] + share * rise[key] for key in rise}

    def minus(self, other: "Series", *, percent: bool) -> "Series":
        finer = max(self.values, other.values, key=len)  # a reference's line has only its ends
        values = {x: paired(self.at(x), other.at(x), percent=percent) for x in finer}
        return replace(self, values={x: repeats for x, repeats in values.items() if repeats})


class _Sample(NamedTuple):
    """One value of one point's result."""

    policy: str
    step: object  # equal among the repeats that are averaged, whose `x` may differ a little
    x: float
    value: float | None


class SeriesName(NamedTuple):
    policy: str  # as in Series
    learner: str


def collect(
    finished: Finished, x: str, metric: str, where: Mapping[str, Any] | None = None
) -> dict[str, Series]:
    """Every series of `metric` against `x`, which is a key of the grid or an axis of the curves."""
    where = where or {}
    chosen = [(point, result) for point, result in finished if point.is_at(where)]
    ignoring = {x, *where}
    on_drives = any(point.log for point, _ in chosen)
    values_of = _values_on_drives if on_drives else _values_on_maps
    by_label = values_of(chosen, x, metric, ignoring)
    names = names_in(chosen, ignoring)
    return {
        label: Series(label, names[label].policy, names[label].learner, values)
        for label, values in by_label.items()
    }


def _values_on_maps(
    finished: Finished, x: str, metric: str, ignoring: set[str]
) -> dict[str, dict[float, Repeats]]:
    """The values of each series by its label. A repeat is a road, or on a single road a seed."""
    several_roads = len({point.settings.road.seed for point, _ in finished}) > 1
    curve_xs = [at for _, result in finished for at in result.get("curve", {}).get(x, ())] or [1]
    # By label, step and repeat.
    samples: dict[str, Any] = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    for point, result in finished:
        repeat = point.settings.road.seed if several_roads else point.settings.run.seed
        for sample in _samples(point, result, x, metric, curve_xs):
            if sample.value is not None:  # with shared beams there is no share of the optimum
                samples[point.label(sample.policy, ignoring)][sample.step][repeat].append(sample)
    by_label = {}
    for label, steps in samples.items():
        values = {}
        for repeats in steps.values():
            mean_x = np.mean([sample.x for group in repeats.values() for sample in group])
            values[round(float(mean_x), 9)] = {
                repeat: float(np.mean([sample.value for sample in group]))
                for repeat, group in repeats.items()
            }
        by_label[label] = dict(sorted(values.items()))
    return by_label


def _samples(
    point: Point, result: Mapping[str, Any], x: str, metric: str, curve_xs: list[float]
) -> Iterator[_Sample]:
    """A point's values of `metric`. Without a curve of its own, its lines span `curve_xs`."""
    if x not in CURVE_AXES:
        for policy, score in result["policies"].items():
            yield _Sample(policy, step=point.axes[x], x=point.axes[x], value=score.get(metric))
        return
    curve = result["curve"]
    for step, at, value in zip(curve["transitions"], curve[x], curve.get(metric, ()), strict=False):
        yield _Sample("learned", step=step, x=at, value=value)
    # What does not learn is a level line. Curves are those of a lone vehicle.
    span = curve[x] or [min(curve_xs), max(curve_xs)]
    for policy, score in result.get("alone", result["policies"]).items():
        if policy == "learned" and curve[x]:
            continue
        for end in (0, -1):
            step = (result["transitions"], end)
            yield _Sample(policy, step=step, x=span[end], value=score.get(metric))


def names_in(finished: Finished, ignoring: set[str]) -> dict[str, SeriesName]:
    """Each series' policy and learner, by its label."""
    names = {}
    for point, result in finished:
        for policy in result["policies"]:
            if policy == "learned":
                name = SeriesName(point.kind, point.learner)
            else:
                name = SeriesName(policy, policy)
            names[point.label(policy, ignoring)] = name
    return names


def _values_on_drives(
    finished: Finished, x: str, metric: str, ignoring: set[str]
) -> dict[str, dict[float, Repeats]]:
    """The values of each series by its label. The repeats are those of `over_logs`."""
    by_label: dict[str, dict[float, Repeats]] = defaultdict(dict)
    for at in sorted({point.axes[x] for point, _ in finished}):
        here = [(point, result) for point, result in finished if point.axes[x] == at]
        for label, drives in by_log(here, metric, ignoring).items():
            if units := over_logs(drives, finished):
                by_label[label][at] = units
    return by_label


def by_log(finished: Finished, metric: str, ignoring: set[str]) -> dict[str, dict[str, Repeats]]:
    """For each series and log, a value for each drive of each fold, with repeats averaged.

    Drives count by their length. So a value is the log's own, plus that drive's part in its error.
    But on-line drives share a history. Where they are shuffled, there is a value for each order.
    """
    by_order = is_over_orders(finished)
    sums: dict[str, Any] = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    for point, result in finished:
        for policy, metrics in result["sums"].items():
            if metric not in metrics:
                continue
            units = sums[point.label(policy, ignoring)][point.log]
            if by_order:
                units[point.settings.run.seed].append(np.sum(metrics[metric], axis=1))
                continue
            fractions = zip(*metrics[metric], strict=True)  # (numerator, denominator)
            for drive, fraction in zip(point.scored, fractions, strict=True):
                units[point.fold, drive].append(fraction)
    return {
        label: {log: _by_drive(units) for log, units in logs.items()}
        for label, logs in sums.items()
    }


def is_over_orders(finished: Finished) -> bool:
    return any(point.over_orders for point, _ in finished)


def _by_drive(fractions: dict[Any, list[tuple[float, float]]]) -> Repeats:
    """A value for each drive. Their mean is the log's ratio, and their spread gives its error."""
    means = [np.mean(repeats, axis=0) for repeats in fractions.values()]
    numerators, denominators = np.transpose(means)
    whole = episodes.ratio(numerators, denominators)
    values = whole.value + whole.errors - whole.errors.mean()
    return dict(zip(fractions, values.tolist(), strict=True))


def over_logs(drives: dict[str, Repeats], finished: Finished) -> Repeats:
    """A value for each independent unit of the mean over all logs, in which logs weigh the same.

    The units are the groups of logs, or the trips that a group's logs share, or a lone log's
    drives. There are none if `drives` lacks one of the logs.
    """
    logs = {point.log: point for point, _ in finished}
    if len(drives) < len(logs):
        return {}
    if len(logs) == 1:
        return next(iter(drives.values()))
    parts = defaultdict(list)  # of each unit: its drives' values, with their weights in the mean
    for log, values in drives.items():
        point = logs[log]
        for trip, value in enumerate(values.values()):
            unit = point.group.name, trip if point.is_over_trips else 0
            parts[unit].append((value, 1 / (len(logs) * len(values))))
    tables = [np.array(each) for each in parts.values()]
    means = np.array([np.average(table[:, 0], weights=table[:, 1]) for table in tables])
    weights = np.array([table[:, 1].sum() for table in tables])
    # A weighted mean has the standard error s sqrt(sum of w^2). With equal weights, this is 1.
    widening = np.sqrt(len(weights) * (weights**2).sum())
    units = weights @ means + widening * (means - means.mean())
    return dict(zip(parts, units.tolist(), strict=True))
