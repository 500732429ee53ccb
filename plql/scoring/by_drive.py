"""Scores on recorded drives, drive by drive and against each other."""

import numpy as np

from plql.scoring.evaluation import Estimates, Score, Scores, difference


def detailed_scores(scores: Scores) -> dict[str, Score]:
    """Each policy's score. On drives it also has `paired` and `by_drive`."""
    estimates = {name: scores.estimates(name) for name in scores.episodes}
    result = {name: scores.whole_score(each) for name, each in estimates.items()}
    if scores.scenario.radio_map.recorded:
        for name, ours in estimates.items():
            paired = {other: difference(ours, theirs) for other, theirs in estimates.items()}
            result[name]["paired"] = paired
    return result


def sums_of(estimates: Estimates) -> dict[str, np.ndarray]:
    """The [2, drives] numerators and denominators of each metric. The percentiles have none."""
    return {name: each.sums for name, each in estimates.items() if each and each.sums is not None}
