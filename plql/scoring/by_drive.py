"""Scores on recorded drives, drive by drive and against each other."""

from typing import Any

import numpy as np

from plql.scoring.evaluation import Estimates, Score, Scores, difference, score_of


def detailed_scores(scores: Scores) -> dict[str, Score]:
    """Each policy's score. On drives it also has `paired` and `by_drive`."""
    estimates = {name: scores.estimates(name) for name in scores.episodes}
    result = {name: score_of(each) for name, each in estimates.items()}
    if drives := scores.scenario.radio_map.recorded:
        for name, ours in estimates.items():
            paired = {other: difference(ours, theirs) for other, theirs in estimates.items()}
            result[name] |= {
                "paired": paired,
                "by_drive": rows_by_drive(ours, drives.names.tolist()),
            }
    return result


def sums_of(estimates: Estimates) -> dict[str, np.ndarray]:
    """The [2, drives] numerators and denominators of each metric. The percentiles have none."""
    return {name: each.sums for name, each in estimates.items() if each and each.sums is not None}


def rows_by_drive(estimates: Estimates, names: list[str]) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = [{"drive": name} for name in names]
    for metric, sums in sums_of(estimates).items():
        for row, (numerator, denominator) in zip(rows, sums.T.tolist(), strict=True):
            row[metric] = numerator / denominator if denominator else None
    return rows
