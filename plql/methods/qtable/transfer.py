"""Scoring a table on a road, or under settings, that it was not trained on."""

from collections.abc import Sized

import numpy as np

from plql.methods.qtable.layout import Layout, blocks_of, build_layout
from plql.methods.qtable.states import StateActions, StateRule
from plql.road.coverage import Coverage, nearest_speed
from plql.road.radio_map import LEVELS, MAX_BEAMS, RadioMap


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
    (old_map, old), (new_map, new) = trained, target
    beams = {name: number for number, name in enumerate(old_map.beams())}
    stations = dict(zip(old_map.station_names, old.beam_station, strict=True))
    beam = np.array([beams.get(name, MAX_BEAMS + 1) for name in new_map.beams()])
    station = np.array([stations.get(name, MAX_BEAMS + 1) for name in new_map.station_names])

    def as_trained(c: StateActions) -> StateActions:
        zone = c.zone + new_map.first_zone - old_map.first_zone
        return c._replace(
            zone=zone, beam=beam[c.beam], station=station[c.beam], action=beam[c.action]
        )

    old_layout, layout = build_layout(old, rule), build_layout(new, rule)
    _, old_keys, _, old_first, _ = blocks_of(old, old_layout, rule)
    _, keys, _, first, levels = blocks_of(new, layout, rule, as_trained)
    found = np.minimum(old_keys.searchsorted(keys), len(old_keys) - 1)

    planes = q.reshape(-1, old_layout.cells)  # a table for probes has several
    values = np.full((len(planes), layout.cells), -np.inf)
    for level in range(LEVELS):
        known = (old_keys[found] == keys) & (levels > level)
        for speed in range(layout.speeds):
            speed_mps = new.min_speed_mps + speed + new.speed_shift_mps
            nearest = min(nearest_speed(old, speed_mps) - old.min_speed_mps, old_layout.speeds - 1)
            old_cells = old_first[found[known]] + level * old_layout.speeds + nearest
            values[:, first[known] + level * layout.speeds + speed] = planes[:, old_cells]
    return layout, values.ravel()


def differences(trained: tuple[RadioMap, Coverage], target: tuple[RadioMap, Coverage]) -> list[str]:
    """What only one side has, and what `transfer` does about it."""
    (old_map, old), (new_map, new) = trained, target
    old_links, new_links = ({k for k in m.link_names() if k[1]} for m in (old_map, new_map))
    old_beams, new_beams = set(old_map.beams()), set(new_map.beams())
    new_zones = range(new_map.first_zone, new_map.first_zone + new_map.zones)
    gaps = set((np.flatnonzero(new_map.uncovered) + new_map.first_zone).tolist())
    old_speeds, new_speeds = (
        (c.min_speed_mps + np.arange(c.speeds) + c.speed_shift_mps).round(6) for c in (old, new)
    )
    beyond, emptied = range(new.zones, old.zones), gaps & {zone for zone, *_ in old_links}
    unknown, absent = new_beams - old_beams, old_beams - new_beams
    added = [link for link in new_links - old_links if link[1:] in old_beams]
    lost = [k for k in old_links - new_links if k[1:] in new_beams and k[0] in new_zones]
    speeds = set(new_speeds) - set(old_speeds)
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
