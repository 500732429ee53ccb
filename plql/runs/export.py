"""A policy as a plain table, for other simulators."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from plql.road.coverage import Coverage
from plql.road.radio_map import LEVELS, NULL, RadioMap
from plql.yardsticks.layout import UNREACHABLE, Layout, row_of

VERSION = 1


def policy_rows(
    radio_map: RadioMap, coverage: Coverage, layout: Layout, q: np.ndarray
) -> Iterator[dict[str, Any]]:
    """One row for each state that can occur. Of equally good beams it gives the first."""
    beams = radio_map.beams()
    levels, speeds = np.indices((LEVELS, coverage.speeds)).reshape(2, -1)
    places, directions = np.nonzero(layout.first_choice != UNREACHABLE)
    for state in np.lexsort((directions, coverage.place_zone[places])):
        place, direction = places[state], int(directions[state])
        zone, beam = int(coverage.place_zone[place]), coverage.place_beam[place]
        row = row_of(coverage, layout, zone, direction, coverage.min_speed_mps, beam, 0)
        first_cells = layout.first_cell[row.first_choice :][: row.actions, None]
        values = q[first_cells + layout.level_stride * levels + speeds]
        if row.kept >= 0:
            values[row.kept] = q[row.kept_cell + coverage.speeds * levels + speeds]
        best = coverage.link_beam[coverage.first_link[zone] + values.argmax(axis=0)]
        ties = (values == values.max(axis=0)).sum(axis=0)
        for column in range(coverage.speeds if beam == NULL else len(levels)):
            yield {
                "version": VERSION,
                "from_m": radio_map.position_m(zone),
                "to_m": radio_map.position_m(zone + 1),
                "direction": direction,
                "speed_mps": coverage.min_speed_mps + int(speeds[column]),
                "station": beams[beam][0],
                "beam": beams[beam][1],
                "level": int(levels[column]),
                "next_station": beams[best[column]][0],
                "next_beam": beams[best[column]][1],
                "ties": int(ties[column]),
            }
