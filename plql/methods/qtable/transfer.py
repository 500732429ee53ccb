"""Scoring a table on a road, or under settings, that it was not trained on."""

from collections.abc import Sized

import numpy as np

from plql.methods.qtable.layout import Layout, blocks_of, build_layout
from plql.methods.qtable.states import StateActions, StateRule
from plql.road.coverage import Coverage, nearest_speed
from plql.road.radio_map import LEVELS, MAX_BEAMS, RadioMap

_UNKNOWN = MAX_BEAMS + 1  # the number of a beam or a station that the trained road lacks


def transfer(
    q: np.ndarray,
    rule: StateRule,
    trained: tuple[RadioMap, Coverage],
    target: tuple[RadioMap, Coverage],
) -> tuple[Layout, np.ndarray]:
    """The table on the target's road. Beams are matched by name, and zones by position.

    A choice that the table has no cell for ranks below every other, and a speed that it has
    not seen takes the nearest that it has.
    """
    old_map, old = trained
    new_map, new = target
    # For each beam of the target: its number on the trained road, and that of its station.
    beams = {name: number for number, name in enumerate(old_map.beams())}
    stations = dict(zip(old_map.station_names, old.beam_station, strict=True))
    old_beam = np.array([beams.get(name, _UNKNOWN) for name in new_map.beams()])
    old_station = np.array([stations.get(name, _UNKNOWN) for name in new_map.station_names])

    def as_trained(choices: StateActions) -> StateActions:
        return choices._replace(
            zone=choices.zone + new_map.first_zone - old_map.first_zone,
            beam=old_beam[choices.beam],
            station=old_station[choices.beam],
            action=old_beam[choices.action],
        )

    old_layout = build_layout(old, rule)
    new_layout = build_layout(new, rule)
    old_blocks = blocks_of(old, old_layout, rule)
    new_blocks = blocks_of(new, new_layout, rule, as_trained)
    match = np.minimum(old_blocks.keys.searchsorted(new_blocks.keys), len(old_blocks.keys) - 1)
    matched = old_blocks.keys[match] == new_blocks.keys

    planes = q.reshape(-1, old_layout.cells)  # a table for probes has several
    values = np.full((len(planes), new_layout.cells), -np.inf)
    for level in range(LEVELS):
        known = matched & (new_blocks.levels > level)
        old_first = old_blocks.first_cell[match[known]] + level * old_layout.speeds
        new_first = new_blocks.first_cell[known] + level * new_layout.speeds
        for speed in range(new_layout.speeds):
            speed_mps = new.min_speed_mps + speed + new.speed_shift_mps
            nearest = min(nearest_speed(old, speed_mps) - old.min_speed_mps, old_layout.speeds - 1)
            values[:, new_first + speed] = planes[:, old_first + nearest]
    return new_layout, values.ravel()


def differences(trained: tuple[RadioMap, Coverage], target: tuple[RadioMap, Coverage]) -> list[str]:
    """What only one side has, and what `transfer` does about it."""
    old_map, old = trained
    new_map, new = target
    old_links = _real_links(old_map)
    new_links = _real_links(new_map)
    old_beams = set(old_map.beams())
    new_beams = set(new_map.beams())
    new_zones = range(new_map.first_zone, new_map.first_zone + new_map.zones)
    gaps = set((np.flatnonzero(new_map.uncovered) + new_map.first_zone).tolist())

    beyond = range(new.zones, old.zones)
    emptied = gaps & {zone for zone, _ in old_links}
    unknown = new_beams - old_beams
    absent = old_beams - new_beams
    added = [beam for _, beam in new_links - old_links if beam in old_beams]
    lost = [beam for zone, beam in old_links - new_links if beam in new_beams and zone in new_zones]
    speeds = _speeds_mps(new) - _speeds_mps(old)
    findings: dict[str, Sized] = {
        "trained zones lie beyond the new log's ends, and are not driven": beyond,
        "trained zones have no new row, and count as uncovered for every policy": emptied,
        "beams are new: the trained policy takes one only if it knows no other there": unknown,
        "trained beams are absent from the new log, so no policy can take them": absent,
        "pairs of a known beam and a zone are new: a policy with no value for one avoids it": added,
        "trained pairs of a beam and a zone have no new row: the policy takes its next best": lost,
        "speeds were not trained on: the policy acts as at the nearest that was": speeds,
    }
    return [f"{len(found):,} {words}" for words, found in findings.items() if found]


def _real_links(radio_map: RadioMap) -> set[tuple[int, tuple[str, str]]]:
    """(zone, (station, beam)) of each link but those of the null beam."""
    return {(zone, (station, beam)) for zone, station, beam in radio_map.link_names() if station}


def _speeds_mps(coverage: Coverage) -> set[float]:
    names = coverage.min_speed_mps + np.arange(coverage.speeds)
    return set((names + coverage.speed_shift_mps).round(6))
