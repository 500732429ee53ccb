"""What a connection's vehicles share, whatever the road that is served."""

import threading

from plql.road.locator import Locator
from plql.service.vehicles.coordinates import RoadAxis
from plql.service.vehicles.sender import ReportSender


class Session:
    def __init__(self, sender: ReportSender) -> None:
        self.sender = sender
        self.radio_map = sender.info.radio_map
        self.locator = Locator(sender.info.with_all_beams)
        self.axis = RoadAxis(self.radio_map)
        self.lock = threading.RLock()
        self.closed = False

    def close(self) -> None:
        """Wait until the service has saved every report."""
        self.closed = True
        self.sender.close()
