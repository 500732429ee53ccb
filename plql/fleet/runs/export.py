"""A policy and its values as plain tables, for other simulators and for analysis."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from plql.methods.qtable.layout import UNREACHABLE, Layout, blocks_of
from plql.methods.qtable.lookup import row_of
from plql.methods.qtable.states import StateActions, StateRule
from plql.road.coverage import Coverage
from plql.road.radio_map import LEVELS, NULL, RadioMap

VERSION = 1


def policy_rows(
    radio_map: RadioMap, coverage: Coverage, layout: Layout, q: np.ndarray
) -> Iterator[dict[str, Any]]:
    """One row for each state that can occur. Of equally good beams it gives the first."""
    beams = radio_map.beams()
    # A column is one level and one speed. The columns of level 0 come first.
    levels, speeds = np.indices((LEVELS, coverage.speeds)).reshape(2, -1)
    shift_mps = coverage.speed_shift_mps or 0  # whole speeds are written as such
    speeds_mps = [round(coverage.min_speed_mps + n + shift_mps, 9) for n in range(coverage.speeds)]
    places, directions = np.nonzero(layout.first_choice != UNREACHABLE)
    for state in np.lexsort((directions, coverage.place_zone[places])):
        place = places[state]
        direction = int(directions[state])
        zone = int(coverage.place_zone[place])
        beam = coverage.place_beam[place]
        row = row_of(coverage, layout, zone, direction, coverage.min_speed_mps, beam, 0)
        first_cells = layout.first_cell[row.first_choice : row.first_choice + row.actions]
        offsets = layout.level_stride * levels + speeds % layout.speeds
        values = q[first_cells[:, None] + offsets]  # [actions, columns]
        if row.kept >= 0:
            values[row.kept] = q[row.kept_cell + coverage.speeds * levels + speeds]
        best = coverage.link_beam[coverage.first_link[zone] + values.argmax(axis=0)]
        ties = (values == values.max(axis=0)).sum(axis=0)
        # Without a beam, the level is always 0.
        columns = coverage.speeds if beam == NULL else len(levels)
        for column in range(columns):
            yield {
                "version": VERSION,
                "from_m": radio_map.position_m(zone),
                "to_m": radio_map.position_m(zone + 1),
                "direction": direction,
                "speed_mps": speeds_mps[speeds[column]],
                "station": beams[beam][0],
                "beam": beams[beam][1],
                "level": int(levels[column]),
                "next_station": beams[best[column]][0],
                "next_beam": beams[best[column]][1],
                "ties": int(ties[column]),
            }


def table_columns(
    radio_map: RadioMap, coverage: Coverage, layout: Layout, rule: StateRule
) -> dict[str, np.ndarray]:
    """Each fact that the table tells apart, and the beam to take, as arrays of shape [cells]."""
    blocks = blocks_of(coverage, layout, rule)
    block = np.arange(len(blocks.keys)).repeat(blocks.levels * layout.speeds)
    level, speed = np.divmod(np.arange(layout.cells) - blocks.first_cell[block], layout.speeds)
    choice = StateActions(*(fact[block] for fact in blocks.choices))
    columns: dict[str, Any] = {}
    if "zone" in rule.facts:
        columns["zone"] = choice.zone
        columns["from_m"] = radio_map.position_m(choice.zone)
    if "direction" in rule.facts:
        columns["direction"] = choice.direction
    if rule.by_speed:
        columns["speed_mps"] = coverage.min_speed_mps + speed + coverage.speed_shift_mps
    if "beam" in rule.facts or "station" in rule.facts:
        columns["station"] = radio_map.station_names[choice.beam]
    if "beam" in rule.facts:
        columns["beam"] = radio_map.beam_names[choice.beam]
    if "handover" in rule.facts:
        columns["handover"] = choice.handover
    if rule.keeps:
        columns["keeps_beam"] = blocks.kept[block]
    if rule.by_level or rule.keeps:
        columns["level"] = np.where(blocks.levels[block] > 1, level, np.nan)
    columns["next_station"] = radio_map.station_names[choice.action]
    columns["next_beam"] = radio_map.beam_names[choice.action]
    return columns
