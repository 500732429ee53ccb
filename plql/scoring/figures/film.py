"""Frames of a trip in progress, fast enough to make a film of."""

import numpy as np

from plql.road.radio_map import NULL, RadioMap
from plql.scoring.figures.beam_axis import rows_of
from plql.scoring.figures.road_figures import link_image
from plql.scoring.figures.style import RATE_COLOURS

_HEIGHT = 400  # in pixels
_WIDTH = 800
_TRAIL_RGB = (0, 0, 0)
_VEHICLE_RGB = (213, 94, 0)


class Frames:
    """The road runs left to right, with its beams upward, coloured by their mean rate."""

    def __init__(self, radio_map: RadioMap) -> None:
        self._rows = rows_of(radio_map)
        self._zones = radio_map.zones
        rates = link_image(radio_map, self._rows, radio_map.mean_gbps)[::-1]
        # Stretch it to the frame: each pixel shows the cell in which it lies.
        rows = np.arange(_HEIGHT) * rates.shape[0] // _HEIGHT
        columns = np.arange(_WIDTH) * rates.shape[1] // _WIDTH
        colours = RATE_COLOURS.with_extremes(bad="white")
        top_gbps = radio_map.mean_gbps.max() or 1
        self._road = colours(rates[np.ix_(rows, columns)] / top_gbps, bytes=True)[..., :3]

    def draw(self, trail: list[tuple[int, int]], zone: int) -> np.ndarray:
        """[height, width, 3] with a line for each (zone, beam) taken, and a bar at the vehicle."""
        frame = self._road.copy()
        x = max(int((zone + 0.5) * _WIDTH / self._zones) - 1, 0)
        frame[:, x : x + 2] = _VEHICLE_RGB
        for passed, beam in trail:
            if beam != NULL:
                height = (self._rows.of_beam[beam] + 0.5) / self._rows.total
                y = max(int(_HEIGHT * (1 - height)) - 2, 0)
                left = passed * _WIDTH // self._zones
                right = (passed + 1) * _WIDTH // self._zones
                frame[y : y + 4, left : right + 1] = _TRAIL_RGB
        return frame
