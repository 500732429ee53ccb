"""Counting reports into the tallies that estimate.py reads."""

from typing import NamedTuple

import numpy as np

from plql.core.jit import inline, kernel
from plql.methods.update_rules.agent import State
from plql.methods.update_rules.estimate import (
    ACCURACY,
    AS_HELD,
    AS_PROBED,
    FRESH,
    HANDOVER_S,
    REPEATED,
    USEFUL_ACCURACY,
)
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
    """The arrays of `empty_tallies`."""

    levels: np.ndarray
    kept: np.ndarray
    airtime: np.ndarray
    handovers: np.ndarray


class _Probed(NamedTuple):
    """The arrays of `empty_probe_tallies`, and [reports, probes] what the reports probed."""

    copies: np.ndarray
    copy_trials: np.ndarray
    believed: np.ndarray
    probe_beam: np.ndarray
    probe_level: np.ndarray


def tally(
    coverage: Coverage, use_level: bool, state: State, reports: np.ndarray, writes: np.ndarray
) -> None:
    """Count the reports. A write's value is the new count of its report's link and level."""
    tallies = _Tallies(**{name: state[name] for name in _Tallies._fields})
    probed = None
    if "copies" in state:
        probed = _Probed(
            copies=state["copies"],
            copy_trials=state["copy_trials"],
            believed=state["believed"],
            probe_beam=reports["probe_beam"].copy(),
            probe_level=reports["probe_level"].copy(),
        )
    _tally(coverage, use_level, tallies, probed, transitions_of(reports), writes)


@inline
def _drawn_link(coverage: Coverage, t: Transition, handover: bool) -> int:
    """The link whose level the report shows, or NO_LINK if that is not certain."""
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
    """Count the probes of the `index`-th report, since even a stale one is a sample of the map.

    Returns the level that the taken beam's probe showed, or -1 if it was not probed.
    """
    accuracy = probed.believed[ACCURACY]
    zone_s = zone_time_s(coverage, t.speed_mps)
    zones_ahead = handover_zones(probed.believed[HANDOVER_S], zone_s) - 1
    shown = -1
    for entry in range(probed.probe_beam.shape[1]):
        beam = probed.probe_beam[index, entry]
        level = probed.probe_level[index, entry]
        link = _link_or_none(coverage, t.zone, beam)
        if beam == NULL or link == NO_LINK:
            continue
        if beam == t.action:
            shown = level
        if zones_ahead and is_handover(coverage, t.beam, beam):
            # A true probe shows the zone in which the handover would end.
            far = _link_or_none(coverage, t.zone + zones_ahead * heading(t.direction), beam)
            if far != NO_LINK:
                fresh[far, level] += accuracy
            if far != NO_LINK or accuracy < USEFUL_ACCURACY:
                fresh[link, level] += 1 - accuracy
            continue
        held = use_level and beam == t.beam
        if held:
            probed.copy_trials[AS_HELD] += 1
        if held and level == t.level:
            probed.copies[AS_HELD, link, level] += 1
        else:
            fresh[link, level] += 1
    return shown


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
        t = transitions[index]
        level = t.next_level
        handover = is_handover(coverage, t.beam, t.action)
        if handover:
            tallies.handovers[0, level] += 1
            tallies.handovers[1, level] += t.duration_s
            tallies.handovers[2, level] += t.reward_gbit
        else:
            tallies.airtime[0, level] += t.duration_s
            tallies.airtime[1, level] += t.reward_gbit

        link = _drawn_link(coverage, t, handover)
        kept = use_level and t.action == t.beam
        if probed is not None:
            shown = _tally_probes(coverage, use_level, tallies.levels[FRESH], probed, t, index)
            if shown >= 0 and link != NO_LINK and not kept:
                probed.copy_trials[AS_PROBED] += 1
                if level == shown:
                    probed.copies[AS_PROBED, link, level] += 1
                    continue
            elif shown >= 0 and probed.believed[ACCURACY] >= USEFUL_ACCURACY:
                continue  # it was kept for its good probe, so this level is no fair sample
        if link != NO_LINK:
            kind = REPEATED if kept and level == t.level else FRESH
            if kept:
                tallies.kept[kind] += 1
            tallies.levels[kind, link, level] += 1
            writes[index].value = tallies.levels[kind, link, level]
