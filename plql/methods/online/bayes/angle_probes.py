"""What it is worth, in dB, to probe each beam of the station whose angle is followed.

Probes are picked one by one. A beam's worth is its expected gain over those before it:

    worth(b) = sum over angles of  weight x gain(m_b - highest m of those picked, doubt of m_b)

The filter alone cannot tell whether it follows a side lobe. So a vehicle also remembers how strong
the beams at each distance from its angle last were. One that was nearly as strong as the peak is
worth more with every sample in which it is not measured again. So is every beam, while the lobe
that it follows is weaker than it lately was. A decision spends one probe at most on that, and one
more for each eight of its budget.
"""

import math
from typing import NamedTuple

import numpy as np

from plql.core.jit import inline, routine
from plql.methods.online.bayes.angle_filter import (
    ANGLES,
    SPAN,
    AngleFilter,
    beams_of,
    error_variance,
    is_likely,
)

_LOBE_ANGLES = 10  # a probe also tells of the angles this near to it


class ProbeTuning(NamedTuple):
    error_weight: float = 1.2  # in a beam's doubt: of its scatter,
    pattern_weight: float = 0.083  # and of how little is known of the pattern
    rival: float = 0.11  # of the gain, for each sample: the worth of a beam as strong as the peak
    rival_power: float = 8.5  # a weaker one's share of the peak is raised to this
    anywhere: float = 0.0021  # and this is added, so that no beam is left alone for ever
    lost: float = 0.0013  # for each sample, and each dB that the peak is below its recent height
    height_fade: float = 0.061  # the share of that gap which closes at each sample


class AngleProbes(NamedTuple):
    """One vehicle's."""

    tuning: ProbeTuning
    # [2 x ANGLES] by the distance from the likeliest angle, which lies at ANGLES:
    urgency: np.ndarray  # the worth that each sample adds, as a share of the gain
    waited: np.ndarray  # the samples since a beam near there was measured
    height_db: np.ndarray  # [1] the peak's recent one
    # Buffers, for one decision:
    picked_db: np.ndarray  # [ANGLES] the highest value of the beams picked so far
    doubt: np.ndarray  # [beams]
    searches: np.ndarray  # [1] how many more probes may go to rivals


def empty_angle_probes(tuning: ProbeTuning, beams: int) -> AngleProbes:
    return AngleProbes(
        tuning=tuning,
        urgency=np.zeros(2 * ANGLES),
        waited=np.zeros(2 * ANGLES),
        height_db=np.zeros(1),
        picked_db=np.zeros(ANGLES),
        doubt=np.zeros(beams),
        searches=np.zeros(1, np.int64),
    )


@inline
def expected_gain(lead: float, variance: float) -> float:
    """About the mean of max(x, 0), for an x with that mean. It is quicker than the exact one."""
    return (lead + math.sqrt(lead * lead + variance)) / 2


@routine
def forget_rivals(probing: AngleProbes) -> None:
    probing.urgency[:] = probing.tuning.rival * probing.tuning.anywhere
    probing.waited[:] = 0
    probing.height_db[0] = -np.inf


@routine
def note_rivals(probing: AngleProbes, belief: AngleFilter, values_db: np.ndarray) -> None:
    """Remember one sample's [beams] values, once the filter has weighed them."""
    tuning = probing.tuning
    followed = belief.hypotheses[belief.track[0].best]
    beams = beams_of(belief)
    probing.height_db[0] = max(probing.height_db[0], followed.offset_db + followed.gain_db)
    half_beam = math.ceil(SPAN / len(beams) / 2)
    for beam in beams:
        if not np.isnan(values_db[beam]):
            height_db = values_db[beam] - followed.offset_db - 2 * belief.model.noise_db
            share = min(max(0.0, height_db / followed.gain_db), 1.0)
            urgency = tuning.rival * (share**tuning.rival_power + tuning.anywhere)
            at = _distance(belief, beam)
            probing.urgency[max(at - half_beam, 0) : at + half_beam + 1] = urgency
            _mark_seen(probing, at)


@routine
def begin_picking(probing: AngleProbes, belief: AngleFilter, budget: int) -> None:
    """Call this once for each decision."""
    probing.searches[0] = 1 + budget // 8
    model = belief.model
    tuning = probing.tuning
    track = belief.track[0]
    gain_db = belief.hypotheses[track.best].gain_db
    scatter = tuning.error_weight * error_variance(model, track.station, gain_db)
    for beam in beams_of(belief):
        of_pattern = tuning.pattern_weight * gain_db**2 * model.doubt[track.best, beam]
        probing.doubt[beam] = scatter + of_pattern
    for at in range(len(probing.waited)):
        probing.waited[at] += 1
    probing.height_db[0] -= tuning.height_fade * _fall_db(probing, belief)
    for angle, each in enumerate(belief.hypotheses):
        probing.picked_db[angle] = each.offset_db - each.gain_db  # below any beam


@routine
def note_picked(probing: AngleProbes, belief: AngleFilter, beam: int) -> None:
    """That beam of the station will be measured."""
    at = _distance(belief, beam)
    _mark_seen(probing, at)
    if abs(at - ANGLES) > _LOBE_ANGLES:
        probing.searches[0] -= 1
    for angle, each in enumerate(belief.hypotheses):
        value_db = each.offset_db + each.gain_db * belief.model.pattern[angle, beam]
        probing.picked_db[angle] = max(probing.picked_db[angle], value_db)


@routine
def write_worths(probing: AngleProbes, belief: AngleFilter, worths_db: np.ndarray) -> None:
    """Write those of the station's beams to [beams] `worths_db`."""
    beams = beams_of(belief)
    gain_db = belief.hypotheses[belief.track[0].best].gain_db
    lost_db = probing.tuning.lost * _fall_db(probing, belief)
    for beam in beams:
        at = _distance(belief, beam)
        is_rival = probing.searches[0] > 0 and abs(at - ANGLES) > _LOBE_ANGLES
        waited = probing.waited[at] if is_rival else 0.0
        worths_db[beam] = waited * (gain_db * probing.urgency[at] + lost_db)
    wanted = worths_db[beams.start : beams.stop]
    doubt = probing.doubt[beams.start :]
    for angle, each in enumerate(belief.hypotheses):
        if is_likely(each):
            pattern = belief.model.pattern[angle, beams.start :]
            # Locals, which lets the loop below use vector instructions.
            weight = each.weight
            own_gain_db = each.gain_db
            base_db = each.offset_db - probing.picked_db[angle]
            for index in range(len(wanted)):
                lead_db = base_db + own_gain_db * pattern[index]
                wanted[index] += weight * expected_gain(lead_db, doubt[index])


@inline
def _fall_db(probing: AngleProbes, belief: AngleFilter) -> float:
    """How far the peak is below its recent height."""
    followed = belief.hypotheses[belief.track[0].best]
    return max(probing.height_db[0] - followed.offset_db - followed.gain_db, 0.0)


@inline
def _distance(belief: AngleFilter, beam: int) -> int:
    """A beam's index in `urgency` and `waited`."""
    return ANGLES + belief.model.beam_angle[beam] - belief.track[0].best


@inline
def _mark_seen(probing: AngleProbes, at: int) -> None:
    reach = _LOBE_ANGLES // 2 + 1
    probing.waited[max(at - reach, 0) : at + reach + 1] = 0
