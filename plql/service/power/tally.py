"""What can be known of how well vehicles did, where nobody knows the best beam."""

from typing import Any, NamedTuple

import numpy as np

from plql.logs.levels import levels_of
from plql.methods.online.trip_report import TripReport
from plql.road.outline import Outline

BEATEN_DB = 1.0


class Tally(NamedTuple):
    """Sums over some reports. The last five are over the ticks of those that were not set aside."""

    reports: float
    set_aside: float
    drives: float
    drives_learned: float
    decisions: float
    probes: float
    ticks: float = 0
    power_db: float = 0  # of the held beam; if unheard, the floor or any lower reading
    gbps: float = 0  # of its level
    beaten: float = 0  # a probe was over BEATEN_DB stronger
    missed: float = 0  # or over `missed_db`

    def figures(self) -> dict[str, Any]:
        """As `status` gives them. A mean of nothing is None."""
        return {
            "decisions": int(self.decisions),
            "probes": self.probes / self.decisions if self.decisions else None,
            "drives": int(self.drives),
            "drives_learned": int(self.drives_learned),
            "power_db": self.power_db / self.ticks if self.ticks else None,
            "beaten_share": self.beaten / self.ticks if self.ticks else None,
            "reports": int(self.reports),
            "reports_set_aside": int(self.set_aside),
        }


def missed_db(outline: Outline) -> float:
    """The warning's margin. On a road of little contrast, 1 dB would hide a fault."""
    return min(BEATEN_DB, float(outline.level_edges[1] - outline.level_edges[0]) / 2)


def tally_of(report: TripReport, outline: Outline, *, is_learned: bool) -> Tally:
    heading = report.heading
    counts = Tally(
        reports=1,
        set_aside=heading["set_aside"],
        drives=heading["ends_trip"],
        drives_learned=heading["ends_trip"] and is_learned,
        decisions=heading["decisions"],
        probes=heading["probes"],
    )
    if not report.teaches:
        return counts
    readings = report.readings
    value = readings["value"].astype(float)
    value[value == -np.inf] = value.min(where=value > -np.inf, initial=outline.level_edges[0])
    is_first = np.r_[True, np.diff(readings["sample"]) != 0]
    strongest_db = np.maximum.reduceat(value, np.flatnonzero(is_first))[is_first.cumsum() - 1]
    is_held = readings["beam"] == readings["held"]
    gap_db = (strongest_db - value)[is_held]
    level = levels_of(readings["value"][is_held], outline.level_edges, outline.measure)
    return counts._replace(
        ticks=len(gap_db),
        power_db=value[is_held].sum(),
        gbps=outline.rates_gbps[level].sum(),
        beaten=(gap_db > BEATEN_DB).sum(),
        missed=(gap_db > missed_db(outline)).sum(),
    )
