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
# A value for each independent unit: each road or log, or of a single one each seed or drive.
Repeats = dict[Any, float]


class Mean(NamedTuple):
    mean: float
    ci95: float  # the half-width, by Student's t; NaN from one repeat
    repeats: int


def estimate(repeats: Repeats) -> Mean:
    values, n = np.array([repeats[key] for key in sorted(repeats)]), len(repeats)
    mean = episodes.Estimate(float(values.mean()), values)
    return Mean(mean.value, mean.half_width(episodes.students_t(n)) if n > 1 else np.nan, n)


def paired(ours: Repeats, theirs: Repeats, *, percent: bool = False) -> Repeats:
    """Differences on the repeats that both have."""
    both = [key for key in ours if key in theirs and (theirs[key] or not percent)]
    return {key: (ours[key] - theirs[key]) * (100 / theirs[key] if percent else 1) for key in both}


@dataclass(frozen=True)
class Series:
    label: str
    policy: str  # a reference policy's name, or an agent's
    learner: str  # the case that it comes from, or else `policy`
    values: dict[float, Repeats]  # by x, rising

    def at(self, x: float) -> Repeats:
        """Between two of its points by interpolation, and outside them nothing."""
        if x in self.values:
            return self.values[x]
        below, above = [k for k in self.values if k < x], [k for k in self.values if k > x]
        if not (below and above):
            return {}
        start, share = self.values[below[-1]], (x - below[-1]) / (above[0] - below[-1])
        rise = paired(self.values[above[0]], start)
        return {key: start[key] + share * rise[key] for key in rise}

    def minus(self, other: "Series", *, percent: bool) -> "Series":
        finer = max(self.values, other.values, key=len)  # a reference's line has only its ends
        values = {x: paired(self.at(x), other.at(x), percent=percent) for x in finer}
        return replace(self, values={x: repeats for x, repeats in values.items() if repeats})


def collect(
    finished: Finished, x: str, metric: str, where: Mapping[str, Any] | None = None
) -> dict[str, Series]:
    """Every series of `metric` against `x`, which is a key of the grid or an axis of the curves."""
    where = where or {}
    finished = [(p, r) for p, r in finished if all(p.axes[k] == v for k, v in where.items())]
    if finished and finished[0][0].log:
        return _on_drives(finished, x, metric, {x, *where})
    several_roads = len({point.settings.road.seed for point, _ in finished}) > 1
    ends = [at for _, result in finished for at in result.get("curve", {}).get(x, ())] or [1]
    names = names_in(finished, {x, *where})
    samples: dict[str, Any] = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    for point, result in finished:
        repeat = point.settings.road.seed if several_roads else point.settings.run.seed
        for policy, step, at, value in _samples(point, result, x, metric, ends):
            if value is None:  # such as a share of the optimum, where beams are shared
                continue
            label = point.label(policy, ignoring={x, *where})
            samples[label][step][repeat].append((at, value))
    series = {}
    for label, steps in samples.items():
        values = {}
        for repeats in steps.values():
            at = np.mean([at for pairs in repeats.values() for at, _ in pairs])
            values[round(float(at), 9)] = {
                key: float(np.mean([value for _, value in pairs])) for key, pairs in repeats.items()
            }
        series[label] = Series(label, *names[label], dict(sorted(values.items())))
    return series


def _samples(
    point: Point, result: Mapping[str, Any], x: str, metric: str, ends: list[float]
) -> Iterator[tuple[str, object, float, float | None]]:
    """(policy, step, x, value). Repeats share their steps, though not always their road seconds."""
    if x not in CURVE_AXES:
        for policy, score in result["policies"].items():
            yield policy, point.axes[x], point.axes[x], score.get(metric)
        return
    curve = result["curve"]
    for step, at, value in zip(curve["transitions"], curve[x], curve.get(metric, ()), strict=False):
        yield "learned", step, at, value
    # What does not learn is a level line. Curves are those of a lone vehicle.
    for policy, score in result.get("alone", result["policies"]).items():
        for index in (0, -1) if policy != "learned" or not curve[x] else ():
            at = (curve[x] or [min(ends), max(ends)])[index]
            yield policy, (result["transitions"], index), at, score.get(metric)


def names_in(finished: Finished, ignoring: set[str]) -> dict[str, tuple[str, str]]:
    """Each series' `policy` and `learner`, by its label."""
    return {
        point.label(name, ignoring): (point.kind, point.learner)
        if name == "learned"
        else (name, name)
        for point, result in finished
        for name in result["policies"]
    }


def _on_drives(finished: Finished, x: str, metric: str, ignoring: set[str]) -> dict[str, Series]:
    logs, values = {point.log for point, _ in finished}, defaultdict[str, dict](dict)
    for at in sorted({point.axes[x] for point, _ in finished}):
        here = [(point, result) for point, result in finished if point.axes[x] == at]
        for label, drives in by_log(here, metric, ignoring).items():
            if units := over_logs(drives, len(logs)):
                values[label][at] = units
    names = names_in(finished, ignoring)
    return {label: Series(label, *names[label], each) for label, each in values.items()}


def by_log(finished: Finished, metric: str, ignoring: set[str]) -> dict[str, dict[str, Repeats]]:
    """For each series and log, a value for each drive of each fold, with repeats averaged.

    Drives count by their length. So a value is the log's own, plus that drive's part in its error.
    """
    sums: dict[str, Any] = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    for point, result in finished:
        for policy, metrics in result["sums"].items():
            if metric in metrics:
                drives = sums[point.label(policy, ignoring)][point.log]
                for drive, above, below in zip(point.scored, *metrics[metric], strict=True):
                    drives[point.fold, drive].append((above, below))
    return {
        label: {log: _by_drive(drives) for log, drives in logs.items()}
        for label, logs in sums.items()
    }


def _by_drive(sums: dict[Any, list[tuple[float, float]]]) -> Repeats:
    whole = episodes.ratio(*np.transpose([np.mean(repeats, axis=0) for repeats in sums.values()]))
    return dict(zip(sums, (whole.value + whole.errors - whole.errors.mean()).tolist(), strict=True))


def over_logs(drives: dict[str, Repeats], logs: int) -> Repeats:
    """The units of a mean over all of that many logs; none if one of them is lacking."""
    if len(drives) < logs:
        return {}
    if logs == 1:
        return next(iter(drives.values()))
    return {log: estimate(each).mean for log, each in drives.items()}
