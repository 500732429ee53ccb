"""What the planner believes of the road, from its tallies of what vehicles reported."""

import math
from typing import NamedTuple

import numpy as np

from plql.methods.update_rules.agent import State
from plql.methods.update_rules.smoother import Evidence, smooth
from plql.road.coverage import Coverage, longest_handover_s
from plql.road.radio_map import LEVELS, NULL
from plql.road.simulated.trip import Road

# A level that may be a copy of an earlier one, and not a draw from the map, is counted apart.
# REPEATED: a kept beam delivered its last level again. FRESH: any other.
FRESH, REPEATED = range(2)
# AS_PROBED: a beam delivered the level that its probe showed.
# AS_HELD: a probe of the held beam showed its last level.
AS_PROBED, AS_HELD = range(2)
HANDOVER_S, ACCURACY = range(2)  # the entries of the tally "believed"
USEFUL_ACCURACY = 0.2  # from this accuracy on, vehicles keep a beam because of its probe
_EM_ROUNDS = 5
_PRIOR_DRAWS = 4.0  # the weight of the whole road's levels in each link's own
# The prior standard deviation of a link's rate, as a share of the top rate. It is wide on purpose:
# where one beam in fifty is good, a spread fitted to the others would stop the search.
_PRIOR_SPREAD = 0.3


class Belief(NamedTuple):
    """An estimate of the road, with its uncertainty."""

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
    """Estimate the road. A link with n draws, whose rates have the mean m, gives the evidence

        m ~ Normal(the link's mean rate, within / n)

    where `within` is the variance of a draw, pooled over all links. `smooth` combines that with
    the prior and with the neighbours' evidence. Rates are in Gbit/s.
    """
    rates_gbps = _rates(tallies)
    persistence, probe_accuracy, draws = _separate_copies(tallies)
    counts = draws.sum(axis=1)
    means = draws @ rates_gbps / np.maximum(counts, 1e-9)

    # The prior weighs links alike, however often they were driven, since good ones are favoured.
    weights = np.minimum(counts, 1)
    top_gbps = rates_gbps[-1]
    prior_mean = (weights @ means + top_gbps / 2) / (weights.sum() + 1)
    prior_variance = (_PRIOR_SPREAD * top_gbps) ** 2

    # The variance within links, with a prior that is worth a few draws.
    scatter = np.maximum(draws @ rates_gbps**2 - counts * means**2, 0)
    freedom = np.maximum(counts - 1, 0)
    within = (scatter.sum() + _PRIOR_DRAWS * prior_variance) / (freedom.sum() + _PRIOR_DRAWS)

    evidence = Evidence(deviation=means - prior_mean, precision=counts / within)
    deviation, variance = smooth(coverage, evidence, prior_variance, across_beams=across_beams)
    return Belief(
        rates_gbps=rates_gbps,
        handover_s=_handover_s(coverage, tallies, rates_gbps),
        persistence=persistence,
        probe_accuracy=probe_accuracy,
        shapes=_shapes(draws),
        mean_gbps=prior_mean + deviation,
        std_gbps=np.sqrt(variance),
        noise=(scatter + _PRIOR_DRAWS * within) / (freedom + _PRIOR_DRAWS),
    )


def believed_road(coverage: Coverage, belief: Belief, optimism: float) -> Road:
    """The road on which each link's mean rate is `optimism` standard deviations too high."""
    top_gbps = belief.rates_gbps[-1]
    wanted = np.clip(belief.mean_gbps + optimism * belief.std_gbps, 0, top_gbps)
    wanted[coverage.link_beam == NULL] = 0
    # Reach that mean by mixing in the lowest level or the highest.
    have = belief.shapes @ belief.rates_gbps
    lower = np.maximum(1 - wanted / have, 0)
    higher = np.maximum((wanted - have) / (top_gbps - have), 0)
    probabilities = belief.shapes * (1 - lower - higher)[:, None]
    probabilities[:, 0] += lower
    probabilities[:, -1] += higher
    return Road(
        coverage=coverage,
        handover_s=belief.handover_s,
        persistence=belief.persistence,
        probe_accuracy=belief.probe_accuracy,
        rates_gbps=belief.rates_gbps,
        probabilities=probabilities,
        cumulative=probabilities.cumsum(axis=1),
    )


def _carried(tallies: State) -> np.ndarray:
    """[LEVELS] which have been seen to carry data. Level 0 is blocked, whatever a client says."""
    _, gbit = tallies["airtime"]
    return (gbit > 0) & (np.arange(LEVELS) > 0)


def _rates(tallies: State) -> np.ndarray:
    """[LEVELS] each level's rate in Gbit/s, which never falls as the level rises.

    It is data over time for the levels seen. For the others, rate / level is interpolated.
    """
    seconds, gbit = tallies["airtime"]
    levels = np.arange(LEVELS, dtype=float)
    seen = np.flatnonzero(_carried(tallies))
    if not len(seen):
        return levels
    rates_gbps = np.interp(levels, seen, gbit[seen] / seconds[seen] / seen) * levels
    seen_empty = (seconds > 0) & (gbit == 0)
    return np.maximum.accumulate(np.where(seen_empty, 0, rates_gbps))


def _handover_s(coverage: Coverage, tallies: State, rates_gbps: np.ndarray) -> float:
    """The time that a handover takes: the mean of duration - data / rate, over their epochs."""
    known = _carried(tallies)
    count, seconds, gbit = tallies["handovers"][:, known]
    if not count.sum():
        return 0.0
    estimate = (seconds - gbit / rates_gbps[known]).sum() / count.sum()
    # Rounded down to 0.1 ms, or the reports' own rounding could add a zone to the epoch.
    estimate = math.floor(estimate * 1e4 + 0.1) / 1e4
    return max(float(min(estimate, longest_handover_s(coverage))), 0.0)


def _shapes(draws: np.ndarray) -> np.ndarray:
    """[links, LEVELS] each link's level probabilities, with the whole road's as their prior."""
    overall = draws.sum(axis=0) + 1 / LEVELS
    overall /= overall.sum()
    shapes = draws + _PRIOR_DRAWS * overall
    return shapes / shapes.sum(axis=1, keepdims=True)


def _separate_copies(tallies: State) -> tuple[float, float, np.ndarray]:
    """The persistence, the probes' accuracy, and [links, LEVELS] the counts of true draws."""
    fresh, repeated = tallies["levels"]
    kept = tallies["kept"]
    persistence, draws = _copy_chance(fresh, repeated, kept[REPEATED], kept.sum())
    if "copies" not in tallies:
        return persistence, 0.0, draws

    as_probed, as_held = tallies["copies"]
    trials = tallies["copy_trials"]
    # A held beam's probe copies its last level if the level persists and the probe is accurate.
    both, draws = _copy_chance(draws, as_held, as_held.sum(), trials[AS_HELD])
    accuracy, draws = _copy_chance(draws, as_probed, as_probed.sum(), trials[AS_PROBED])
    if accuracy >= USEFUL_ACCURACY:
        persistence = min(both / accuracy, 0.999)
    return persistence, accuracy, draws


def _copy_chance(
    fresh: np.ndarray, same: np.ndarray, hits: float, trials: float
) -> tuple[float, np.ndarray]:
    """The chance c that a level is a copy of another, and each link's counts of true draws.

    `same` counts the levels that equalled the other, as `hits` of the `trials` did, by copying or
    by chance. `fresh` counts the rest. Both are [links, LEVELS]. Expectation-maximisation tells
    copies from chance, where p is a link's probability of a level:

        drawn = same x (1 - c) p / ((1 - c) p + c)
        c     = hits / (trials + 1) x (1 - sum of drawn / sum of same)
    """
    if not same.any():
        return 0.0, fresh
    share_same = hits / (trials + 1)
    copied = share_same
    draws = fresh
    for _ in range(_EM_ROUNDS):
        chance = (1 - copied) * _shapes(draws)
        drawn = same * chance / (chance + copied)
        draws = fresh + drawn
        copied = share_same * (1 - drawn.sum() / same.sum())
    return float(copied), draws
