"""A live vehicle's report as it is sent and logged: one heading, and then its readings.

Both are records of the same size, so a stream of reports is one array.
"""

from collections.abc import Iterable, Iterator
from typing import Annotated, NamedTuple, Protocol

import numpy as np

from plql.core.jit import record_type
from plql.methods.online.drive_report import READING, ReportedDrive, reported_drive
from plql.road.outline import Outline


class Heading(Protocol):
    trip: Annotated[int, "<u8"]  # a random number
    part: Annotated[int, "<u4"]  # how many of the trip's reports came before
    readings: Annotated[int, "<u4"]  # those of no sample, or of two at least
    decisions: Annotated[int, "<u4"]  # since its last report
    probes: Annotated[int, "<u4"]  # for those
    learned_from: Annotated[int, "<u4"]  # the reports in the model that it drives on, modulo 2^32
    direction: Annotated[int, "u1"]
    ends_trip: Annotated[bool, "?"]  # once for each: when the vehicle first leaves or falls silent
    set_aside: Annotated[bool, "?"]  # the eNodeB has not learned from it
    unused: Annotated[int, "u1"]


HEADING = record_type(Heading)
assert HEADING.itemsize == READING.itemsize


class TripReport(NamedTuple):
    records: np.ndarray  # all of them, as HEADING

    @property
    def heading(self) -> np.void:
        return self.records[0]

    @property
    def readings(self) -> np.ndarray:
        return self.records[1:].view(READING)

    @property
    def trip_name(self) -> str:
        return f"trip-{self.heading['trip']:016x}"

    @property
    def teaches(self) -> bool:
        """Whether `learn` gets it."""
        return len(self.records) > 1 and not self.heading["set_aside"]

    def drive(self, outline: Outline) -> ReportedDrive:
        direction = int(self.heading["direction"] > 0)
        return reported_drive(self.readings, self.trip_name, outline, direction)


def trip_reports(chunks: Iterable[np.ndarray]) -> Iterator[TripReport]:
    """The whole reports in a stream of HEADING records. One may lie in several chunks."""
    rest = np.empty(0, HEADING)
    for chunk in chunks:
        rest = np.concatenate([rest, chunk])
        while len(rest) and len(rest) > rest[0]["readings"]:
            size = 1 + int(rest[0]["readings"])
            yield TripReport(rest[:size])
            rest = rest[size:]
