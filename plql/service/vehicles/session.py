"""What a connection's vehicles share, whatever the road that is served."""

import threading
from typing import Any

import numpy as np

from plql.core.errors import InputError
from plql.road.locator import Locator
from plql.road.radio_map import RadioMap
from plql.service.vehicles.coordinates import RoadAxis
from plql.service.vehicles.sender import ReportSender

NUMBERS = (int, float, np.number, np.bool_)


class Session:
    def __init__(self, sender: ReportSender, with_all_beams: RadioMap) -> None:
        """`with_all_beams` is the served road, with any further beams that are known to exist."""
        self.sender = sender
        self.radio_map = sender.info.radio_map
        self.locator = Locator(with_all_beams)
        self.axis = RoadAxis(self.radio_map)
        self.lock = threading.RLock()
        self.closed = False


def checked_direction(direction: Any) -> int:
    if not isinstance(direction, NUMBERS) or direction not in (0, 1):
        raise InputError(f"direction is {direction!r}: must be 0 (up the road) or 1 (down)")
    return 1 if direction else 0
