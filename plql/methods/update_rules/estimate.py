"""What the planner believes of the road, from its tallies of what vehicles reported."""

import math
from typing import NamedTuple

import numpy as np

from plql.methods.update_rules.agent import State
from plql.methods.update_rules.smoother import Evidence, smooth
from plql.road.coverage import Coverage, longest_handover_s
from plql.road.radio_map import LEVELS, NULL
from plql.road.simulated.trip import Road

FRESH, REPEATED = range(2)  # a kept beam's repeated level may be persistence, not a draw
# Likewise a level that is delivered as it was probed, and a held beam's probe of its last level.
AS_PROBED, AS_HELD = range(2)
USEFUL_ACCURACY = 0.2  # from this accuracy on, vehicles keep a beam because of its probe
_PRIOR_DRAWS = 4.0  # the weight of the whole road's levels in each link's own
# The prior standard deviation of a link's rate, as a share of the top rate. It is wide on purpose:
# where one beam in fifty is good, a spread fitted to the others would stop the search.
_PRIOR_SPREAD = 0.3


class Belief(NamedTuple):
    rates_gbps: np.ndarray  # [LEVELS]
    handover_s: float
    persistence: float
    probe_accuracy: float
    shapes: np.ndarray  # [links, LEVELS] level probabilities, before their mean is set
    mean_gbps: np.ndarray  # [links]
    std_gbps: np.ndarray  # [links] the standard deviation of that mean
    noise: np.ndarray  # [links] the variance of one draw's rate


def empty_probe_tallies(coverage: Coverage) -> State:
    return {
        "copies": np.zeros((2, len(coverage.link_beam), LEVELS)),  # AS_PROBED and AS_HELD
        "copy_trials": np.zeros(2),  # how often each could have happened
        "believed": np.zeros(2),  # at the last plan: the handover's time, the probes' accuracy
    }


def empty_tallies(coverage: Coverage) -> State:
    return {
        "levels": np.zeros((2, len(coverage.link_beam), LEVELS)),  # FRESH and REPEATED
        "kept": np.zeros(2),  # epochs on a kept beam, FRESH and REPEATED
        "airtime": np.zeros((2, LEVELS)),  # by level, with no handover: seconds, Gbit
        "handovers": np.zeros((3, LEVELS)),  # by level: count, seconds, Gbit
    }


def believe(coverage: Coverage, tallies: State, *, across_beams: bool = False) -> Belief:
    rates_gbps = _rates(tallies)
    fresh, repeated = tallies["levels"]
    persistence, draws = _copied(fresh, repeated, tallies["kept"][REPEATED], tallies["kept"].sum())
    accuracy = 0.0
    if "copies" in tallies:
        (echoed, stuck), trials = tallies["copies"], tallies["copy_trials"]
        both, draws = _copied(draws, stuck, stuck.sum(), trials[AS_HELD])
        accuracy, draws = _copied(draws, echoed, echoed.sum(), trials[AS_PROBED])
        if accuracy >= USEFUL_ACCURACY:
            persistence = min(both / accuracy, 0.999)
    counts = draws.sum(axis=1)
    means = draws @ rates_gbps / np.maximum(counts, 1e-9)

    # The prior weighs links alike, however often they were driven, since good ones are favoured.
    weights = np.minimum(counts, 1)
    top = rates_gbps[-1]
    prior_mean = (weights @ means + top / 2) / (weights.sum() + 1)
    # The variance within links, with a prior that is worth a few draws.
    scatter = np.maximum(draws @ rates_gbps**2 - counts * means**2, 0)
    freedom, spread = np.maximum(counts - 1, 0), (_PRIOR_SPREAD * top) ** 2
    within = (scatter.sum() + _PRIOR_DRAWS * spread) / (freedom.sum() + _PRIOR_DRAWS)

    evidence = Evidence(means - prior_mean, counts / within)
    deviation, variance = smooth(coverage, evidence, spread, across_beams=across_beams)
    noise = (scatter + _PRIOR_DRAWS * within) / (freedom + _PRIOR_DRAWS)
    handover_s = _handover_s(coverage, tallies, rates_gbps)
    mean_gbps = prior_mean + deviation
    links = _shapes(draws), mean_gbps, np.sqrt(variance), noise
    return Belief(rates_gbps, handover_s, persistence, accuracy, *links)


def believed_road(coverage: Coverage, belief: Belief, optimism: float) -> Road:
    """The road on which each link's mean rate is `optimism` standard deviations too high."""
    top = belief.rates_gbps[-1]
    wanted = np.clip(belief.mean_gbps + optimism * belief.std_gbps, 0, top)
    wanted[coverage.link_beam == NULL] = 0
    # Reach that mean by mixing in the lowest level or the highest.
    have = belief.shapes @ belief.rates_gbps
    lower, higher = np.maximum(1 - wanted / have, 0), np.maximum((wanted - have) / (top - have), 0)
    probabilities = belief.shapes * (1 - lower - higher)[:, None]
    probabilities[:, 0] += lower
    probabilities[:, -1] += higher
    channel = belief.persistence, belief.probe_accuracy, belief.rates_gbps
    return Road(coverage, belief.handover_s, *channel, probabilities, probabilities.cumsum(axis=1))


def _carried(tallies: State) -> np.ndarray:
    """[LEVELS] which have been seen to carry data. Level 0 is blocked, whatever a client says."""
    return (tallies["airtime"][1] > 0) & (np.arange(LEVELS) > 0)


def _rates(tallies: State) -> np.ndarray:
    """Data over time for the levels seen; the others are taken to lie in line with those."""
    seconds, gbit = tallies["airtime"]
    seen, levels = np.flatnonzero(_carried(tallies)), np.arange(LEVELS, dtype=float)
    if not len(seen):
        return levels
    rates_gbps = np.interp(levels, seen, gbit[seen] / seconds[seen] / seen) * levels
    return np.maximum.accumulate(np.where((seconds > 0) & (gbit == 0), 0, rates_gbps))


def _handover_s(coverage: Coverage, tallies: State, rates_gbps: np.ndarray) -> float:
    """The part of a handover's epoch that its data does not account for."""
    count, seconds, gbit = tallies["handovers"][:, known := _carried(tallies)]
    if not count.sum():
        return 0.0
    estimate = (seconds - gbit / rates_gbps[known]).sum() / count.sum()
    # Rounded down to 0.1 ms, or the reports' own rounding could add a zone to the epoch.
    estimate = math.floor(estimate * 1e4 + 0.1) / 1e4
    return max(float(min(estimate, longest_handover_s(coverage))), 0.0)


def _shapes(draws: np.ndarray) -> np.ndarray:
    """The level probabilities of each link, with the whole road's as their prior."""
    overall = draws.sum(axis=0) + 1 / LEVELS
    overall /= overall.sum()
    shapes = draws + _PRIOR_DRAWS * overall
    return shapes / shapes.sum(axis=1, keepdims=True)


def _copied(
    fresh: np.ndarray, same: np.ndarray, hits: float, trials: float
) -> tuple[float, np.ndarray]:
    """The chance that a level is a copy of another, and each link's counts of true draws.

    `same` counts the levels that equalled the other, as `hits` of the `trials` did, by copying or
    by chance. Expectation-maximisation tells the two apart.
    """
    if not same.any():
        return 0.0, fresh
    share_same = hits / (trials + 1)
    copied, draws = share_same, fresh
    for _ in range(5):
        chance = (1 - copied) * _shapes(draws)
        drawn = same * chance / (chance + copied)
        draws = fresh + drawn
        copied = share_same * (1 - drawn.sum() / same.sum())
    return float(copied), draws
