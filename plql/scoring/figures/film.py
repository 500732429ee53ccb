"""Frames of a trip in progress, fast enough to make a film of."""

import numpy as np

from plql.road.radio_map import NULL, RadioMap
from plql.scoring.figures.beam_axis import rows_of
from plql.scoring.figures.road_figures import link_image
from plql.scoring.figures.style import RATE_COLOURS

_HEIGHT, _WIDTH = 400, 800
_TRAIL, _VEHICLE = (0, 0, 0), (213, 94, 0)


class Frames:
    """The road runs left to right, with its beams upward, coloured by their mean rate."""

    def __init__(self, radio_map: RadioMap) -> None:
        self._rows, self._zones = rows_of(radio_map), radio_map.zones
        rates = link_image(radio_map, self._rows, radio_map.mean_gbps)[::-1]
        rows, columns = (
            np.arange(n) * m // n for n, m in zip((_HEIGHT, _WIDTH), rates.shape, strict=True)
        )
        colours = RATE_COLOURS.with_extremes(bad="white")
        top_gbps = radio_map.mean_gbps.max() or 1
        self._road = colours(rates[np.ix_(rows, columns)] / top_gbps, bytes=True)[..., :3]

    def draw(self, trail: list[tuple[int, int]], zone: int) -> np.ndarray:
        """[height, width, 3] with a line for each (zone, beam) taken, and a bar at the vehicle."""
        frame = self._road.copy()
        frame[:, np.clip(int((zone + 0.5) * _WIDTH / self._zones), 1, None) - 1 :][:, :2] = _VEHICLE
        for passed, beam in trail:
            if beam != NULL:
                height = (self._rows.of_beam[beam] + 0.5) / self._rows.total
                y = max(int(_HEIGHT * (1 - height)) - 2, 0)
                left, right = (n * _WIDTH // self._zones for n in (passed, passed + 1))
                frame[y : y + 4, left : right + 1] = _TRAIL
        return frame
