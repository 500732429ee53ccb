"""Scores on recorded drives, drive by drive and against each other."""

from typing import Any

import numpy as np

from plql.scoring.evaluation import Estimates, Score, Scores, difference, score_of


def detailed_scores(scores: Scores) -> dict[str, Score]:
    """Each policy's score. On drives it also has `paired` and `by_drive`."""
    estimates = {name: scores.estimates(name) for name in scores.episodes}
    plain = {name: score_of(each) for name, each in estimates.items()}
    if not (drives := scores.scenario.radio_map.recorded):
        return plain
    return {
        name: plain[name]
        | {
            "paired": {other: difference(ours, theirs) for other, theirs in estimates.items()},
            "by_drive": _by_drive(ours, drives.names.tolist()),
        }
        for name, ours in estimates.items()
    }


def sums_of(estimates: Estimates) -> dict[str, np.ndarray]:
    """[2, drives] of each metric that is a ratio of sums, as all but the percentiles are."""
    return {name: e.sums for name, e in estimates.items() if e and e.sums is not None}


def _by_drive(estimates: Estimates, names: list[str]) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = [{"drive": name} for name in names]
    for metric, sums in sums_of(estimates).items():
        for row, (above, below) in zip(rows, sums.T.tolist(), strict=True):
            row[metric] = above / below if below else None
    return rows
