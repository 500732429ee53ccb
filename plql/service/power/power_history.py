"""How a service has done, over its whole life and over the last day, in arrays of a fixed size."""

from typing import Any

import numpy as np

from plql.core.amounts import counted
from plql.fleet.runs.folder import RunFolder, damaged
from plql.methods.update_rules.agent import State
from plql.road.outline import Outline
from plql.service.power import decline
from plql.service.power.tally import Tally, missed_db

RECENT_MINUTES = 10
_MINUTES = 24 * 60
_ROWS = 512
_MANY_SET_ASIDE = 0.05  # of the recent reports


def empty_history() -> State:
    columns = len(Tally._fields)
    return {
        # Each row is the Tally of `reports_per_row` reports. When all are full, that doubles.
        "by_reports": np.zeros((_ROWS, columns)),
        "reports_per_row": np.ones((), np.int64),
        # A ring, in which each row is the Tally of one minute of Unix time.
        "by_minute": np.zeros((_MINUTES, columns)),
        "minute": np.zeros(_MINUTES, np.int64),
        "decline": np.zeros((), decline.DECLINE),
    }


def read_history(folder: RunFolder) -> State:
    arrays = folder.read_history(like=empty_history())
    sums = np.concatenate([arrays["by_reports"], arrays["by_minute"]])
    counts = np.delete(sums, Tally._fields.index("power_db"), axis=1)
    record = arrays["decline"]
    amounts = np.hstack([record[name] for name in decline.DECLINE.names or ()])
    is_sound = (
        (np.abs(sums) < 1e30).all()
        and (counts >= 0).all()
        and ((amounts >= 0) & (amounts < 2**60)).all()
        and 0 < arrays["reports_per_row"] < 2**50
        and History(arrays).total().reports <= _ROWS * arrays["reports_per_row"]
    )
    if not is_sound:
        raise damaged(folder.path / "history.npz", "its counts cannot be")
    return arrays


class History:
    """A view of the arrays of `empty_history`, which `state` holds among others."""

    def __init__(self, state: State) -> None:
        self.arrays = {name: state[name] for name in empty_history()}

    @property
    def is_worse(self) -> bool:
        return bool(self.arrays["decline"]["is_worse"])

    def add(self, tally: Tally, now_s: float) -> None:
        arrays = self.arrays
        rows = arrays["by_reports"]
        reports = int(self.total().reports)
        if reports == _ROWS * arrays["reports_per_row"]:
            rows[: _ROWS // 2] = rows[::2] + rows[1::2]
            rows[_ROWS // 2 :] = 0
            arrays["reports_per_row"] *= 2
        rows[reports // arrays["reports_per_row"]] += tally

        minute = int(now_s // 60)
        row = minute % _MINUTES
        if arrays["minute"][row] != minute:
            arrays["minute"][row] = minute
            arrays["by_minute"][row] = 0
        arrays["by_minute"][row] += tally
        decline.add_report(arrays["decline"], tally)

    def total(self) -> Tally:
        return Tally(*self.arrays["by_reports"].sum(axis=0).tolist())

    def recent(self, now_s: float) -> Tally:
        _, rows = self.by_minute(now_s, RECENT_MINUTES)
        return Tally(*rows.sum(axis=0).tolist())

    def by_reports(self) -> np.ndarray:
        """[rows, the fields of a Tally] those that hold any."""
        rows = self.arrays["by_reports"]
        return rows[rows.any(axis=1)]

    def by_minute(self, now_s: float, minutes: int = _MINUTES) -> tuple[np.ndarray, np.ndarray]:
        """Of the last `minutes`, those with reports: how many minutes ago, and their rows."""
        ago = int(now_s // 60) - self.arrays["minute"]
        kept = np.flatnonzero((ago >= 0) & (ago < minutes))
        kept = kept[np.argsort(-ago[kept])]
        return ago[kept], self.arrays["by_minute"][kept]

    def figures(self, outline: Outline, now_s: float) -> dict[str, Any]:
        """As `status` gives them."""
        recent = self.recent(now_s)
        return self.total().figures() | {
            "recent": recent.figures() | {"minutes": RECENT_MINUTES},
            "rate_gbps": recent.gbps / recent.ticks if recent.ticks else 0.0,
            "doing_worse": self.is_worse,
            "warnings": self._warnings(outline, recent),
        }

    def _warnings(self, outline: Outline, recent: Tally) -> list[str]:
        warnings = []
        if self.is_worse:
            record = self.arrays["decline"]
            warnings.append(
                f"the service does clearly worse than it used to: in its last {decline.WINDOW} "
                f"reports, a probe was over {missed_db(outline):.2g} dB stronger than the held "
                f"beam in {decline.recent_share(record):.0%} of the ticks, against a usual "
                f"{float(record['usual_mean']):.0%}. Have the beams or the road changed?"
            )
        if recent.set_aside >= max(_MANY_SET_ASIDE * recent.reports, 2):
            warnings.append(
                f"{recent.set_aside:,.0f} of the last {counted(recent.reports, 'report')} had "
                "constant or random power, or none, and were set aside. Check those vehicles; if "
                "their power is right, set agent.screen_reports = false"
            )
        return warnings
