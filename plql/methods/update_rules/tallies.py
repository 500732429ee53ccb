"""Counting reports into the tallies that estimate.py reads."""

from typing import NamedTuple

import numpy as np

from plql.core.jit import inline, kernel
from plql.methods.update_rules.agent import State
from plql.methods.update_rules.estimate import AS_HELD, AS_PROBED, FRESH, REPEATED, USEFUL_ACCURACY
from plql.road.coverage import (
    NO_LINK,
    Coverage,
    heading,
    is_handover,
    link_of,
    within_reach,
    zone_time_s,
)
from plql.road.radio_map import NULL
from plql.road.reports import transitions_of
from plql.road.simulated.trip import handover_zones
from plql.road.world import Transition


class _Tallies(NamedTuple):
    levels: np.ndarray
    kept: np.ndarray
    airtime: np.ndarray
    handovers: np.ndarray


class _Probed(NamedTuple):
    copies: np.ndarray
    copy_trials: np.ndarray
    believed: np.ndarray
    probe_beam: np.ndarray
    probe_level: np.ndarray


def tally(
    coverage: Coverage, use_level: bool, state: State, reports: np.ndarray, writes: np.ndarray
) -> None:
    tallies, probed = _Tallies(*(state[name] for name in _Tallies._fields)), None
    if "copies" in state:
        probes = (reports[name].copy() for name in _Probed._fields[3:])
        probed = _Probed(*(state[name] for name in _Probed._fields[:3]), *probes)
    _tally(coverage, use_level, tallies, probed, transitions_of(reports), writes)


@inline
def _drawn_link(coverage: Coverage, t: Transition, handover: bool) -> int:
    """The link whose level the report shows, if that is certain."""
    if t.action == NULL or (handover and t.done):  # the road's end may have cut it short
        return NO_LINK
    if handover:
        return link_of(coverage, t.next_zone - heading(t.direction), t.action)
    return link_of(coverage, t.zone, t.action)


@inline
def _link_or_none(coverage: Coverage, zone: int, beam: int) -> int:
    return link_of(coverage, zone, beam) if within_reach(coverage, zone, beam) else NO_LINK


@inline
def _tally_probes(
    coverage: Coverage,
    use_level: bool,
    fresh: np.ndarray,
    probed: _Probed,
    t: Transition,
    index: int,
) -> int:
    """Even a stale probe is a sample of the map. Returns the taken beam's probe, or -1."""
    taken, handover_s, accuracy = -1, probed.believed[0], probed.believed[1]
    ahead = handover_zones(handover_s, zone_time_s(coverage, t.speed_mps)) - 1
    for entry in range(probed.probe_beam.shape[1]):
        beam, level = probed.probe_beam[index, entry], probed.probe_level[index, entry]
        link = _link_or_none(coverage, t.zone, beam)
        if beam == NULL or link == NO_LINK:
            continue
        taken = level if beam == t.action else taken
        if ahead and is_handover(coverage, t.beam, beam):
            # A true probe shows the zone in which the handover would end.
            far = _link_or_none(coverage, t.zone + ahead * heading(t.direction), beam)
            if far != NO_LINK:
                fresh[far, level] += accuracy
            if far != NO_LINK or accuracy < USEFUL_ACCURACY:
                fresh[link, level] += 1 - accuracy
            continue
        held = use_level and beam == t.beam
        probed.copy_trials[AS_HELD] += held
        (probed.copies[AS_HELD] if held and level == t.level else fresh)[link, level] += 1
    return taken


@kernel
def _tally(
    coverage: Coverage,
    use_level: bool,
    tallies: _Tallies,
    probed: _Probed | None,
    transitions: np.ndarray,
    writes: np.ndarray,
) -> None:
    for index in range(len(transitions)):
        t, write = transitions[index], writes[index]
        handover, level = is_handover(coverage, t.beam, t.action), t.next_level
        if handover:
            tallies.handovers[0, level] += 1
            tallies.handovers[1, level] += t.duration_s
            tallies.handovers[2, level] += t.reward_gbit
        else:
            tallies.airtime[0, level] += t.duration_s
            tallies.airtime[1, level] += t.reward_gbit

        link, kept = _drawn_link(coverage, t, handover), use_level and t.action == t.beam
        if probed is not None:
            shown = _tally_probes(coverage, use_level, tallies.levels[FRESH], probed, t, index)
            if shown >= 0 and link != NO_LINK and not kept:
                probed.copy_trials[AS_PROBED] += 1
                if level == shown:
                    probed.copies[AS_PROBED, link, level] += 1
                    continue
            elif shown >= 0 and probed.believed[1] >= USEFUL_ACCURACY:
                continue  # it was kept for its good probe, so this level is no fair sample
        if link != NO_LINK:
            kind = REPEATED if kept and level == t.level else FRESH
            tallies.kept[kind] += kept
            tallies.levels[kind, link, level] += 1
            write.value = tallies.levels[kind, link, level]
