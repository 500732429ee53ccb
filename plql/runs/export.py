"""A policy as a plain table, for other simulators."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from plql.road.coverage import Coverage
from plql.road.radio_map import LEVELS, NULL, RadioMap
from plql.yardsticks.layout import UNREACHABLE, Layout, list_choices

VERSION = 1


def policy_rows(
    radio_map: RadioMap, coverage: Coverage, layout: Layout, q: np.ndarray
) -> Iterator[dict[str, Any]]:
    """One row for each state that can occur. Of equally good beams it gives the first."""
    choices, beams = list_choices(coverage)[1], radio_map.beams()
    starts = np.sort(layout.first_choice[layout.first_choice != UNREACHABLE])
    ends = np.append(starts[1:], len(choices.zone))
    levels, speeds = np.indices((LEVELS, coverage.speeds)).reshape(2, -1)
    for state in np.lexsort((choices.direction[starts], choices.zone[starts])):
        start, here = starts[state], slice(starts[state], ends[state])
        values = q[
            layout.first_cell[here, None] + layout.level_stride[here, None] * levels + speeds
        ]
        best, ties = (
            choices.action[here][values.argmax(axis=0)],
            (values == values.max(axis=0)).sum(axis=0),
        )
        zone, beam = int(choices.zone[start]), choices.beam[start]
        for column in range(coverage.speeds if beam == NULL else len(levels)):
            yield {
                "version": VERSION,
                "from_m": radio_map.position_m(zone),
                "to_m": radio_map.position_m(zone + 1),
                "direction": int(choices.direction[start]),
                "speed_mps": coverage.min_speed_mps + int(speeds[column]),
                "station": beams[beam][0],
                "beam": beams[beam][1],
                "level": int(levels[column]),
                "next_station": beams[best[column]][0],
                "next_beam": beams[best[column]][1],
                "ties": int(ties[column]),
            }
