"""The live eNodeB whose ticks carry power. It counts trips' reports, and may learn from them."""

import math
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from plql.core.errors import PlqlError
from plql.fleet.backends.actors import pickled
from plql.fleet.enodeb import staleness
from plql.fleet.enodeb.store import StoreAddress
from plql.fleet.enodeb.update_log import UpdateLog
from plql.fleet.online.online_enodeb import model_in
from plql.fleet.runs.folder import NO_CURVE, Checkpoint, RunFolder
from plql.methods.online.drive_report import is_possible
from plql.methods.online.trip_report import TripReport, trip_reports
from plql.methods.update_rules.agent import State
from plql.road.outline import Outline
from plql.service.enodeb.drive_policy import OnlineRules
from plql.service.enodeb.live_actor import LiveActor, LiveConfig, Place
from plql.service.power.power_history import History
from plql.service.power.screening import is_measured
from plql.service.power.tally import tally_of
from plql.service.protocol import DrivePolicy, Published, ReportBatch

_FIGURES = "decisions", "probes", "drives_learned", "power_db", "beaten_share", "reports_set_aside"
# Trips keep the policy that they began on. So it is renewed only when that is worth the memory:
_MORE_REPORTS = 1.02  # times as many as it holds,
_OLDEST_S = 5.0  # or any after this long


@dataclass(frozen=True, kw_only=True)
class PowerConfig(LiveConfig):
    policy: DrivePolicy | OnlineRules  # the one that is frozen, or how each is made

    def save(self, folder: RunFolder, state: State, *, final: bool) -> None:
        history = History(state).arrays
        if not self.info.frozen:
            rest = {name: array for name, array in state.items() if name not in history}
            folder.write_checkpoint(Checkpoint(rest, NO_CURVE, final))
        folder.write_history(history)  # last, or a kill just now would make it count reports twice


class _LastPolicy(NamedTuple):
    reports: int  # that it holds
    made_at_s: float
    took_s: float


class PowerActor(LiveActor):
    config: PowerConfig
    gauges = (
        *LiveActor.gauges,
        "rate_gbps",
        "doing_worse",
        *_FIGURES,
        *(f"recent_{name}" for name in _FIGURES),
    )

    def __init__(self, address: StoreAddress, place: Place) -> None:
        super().__init__(address, place)
        info = self.config.info
        policy = self.config.policy
        self._outline = Outline.of(info.radio_map)
        self._history = History(self.state)
        self._screens = info.settings.get("agent.screen_reports", True)
        self._online = policy if isinstance(policy, OnlineRules) else None
        is_logged = self._online and info.settings["run.audit"]
        self._log = UpdateLog(place.folder.log) if is_logged else None
        self._last_policy = _LastPolicy(reports=-1, made_at_s=-math.inf, took_s=0.0)
        if not self._online:
            self._policy = Published(time.time_ns(), pickled(policy))

    def ready(self) -> None:
        if self._online:
            self._online.rehearse(self._outline)

    def history(self) -> bytes:
        return pickled(self._history.arrays)

    def _figures(self) -> dict[str, Any]:
        figures = self._history.figures(self._outline, time.time())
        learned = {"drives_learned": int(self.state["drives_learned"])}
        return figures | learned | {"odd_speeds": 0, "mixed_reports": 0}

    def _published(self, is_awaited: bool) -> Published:
        """Unless a trip waits for it, making policies takes a fifth of the time at most."""
        last = self._last_policy
        reports = int(self.state["applied"])
        started_s = time.monotonic()
        age_s = started_s - last.made_at_s
        is_worth_it = reports > _MORE_REPORTS * last.reports or age_s > _OLDEST_S
        is_due = is_awaited or (is_worth_it and age_s > 5 * last.took_s)
        if self._online and reports != last.reports and is_due:
            policy = self._online.policy(model_in(self.state), learned_from=reports)
            self._policy = Published(time.time_ns(), pickled(policy))
            self._last_policy = _LastPolicy(reports, started_s, time.monotonic() - started_s)
        return self._policy

    def _take(self, slot: int, reports: ReportBatch, new: np.ndarray) -> None:
        try:
            for report in trip_reports([new]):
                if self.store.closed:
                    return
                report.heading["set_aside"] = len(report.readings) and not self._is_sound(report)
                tally = tally_of(report, self._outline, is_learned=not self.frozen)
                with self.store.transaction():
                    if self._online:
                        self._learn(self._online, report)
                    self._history.add(tally, time.time())
                    self.state["fleet_applied"][slot] += len(report.records)
        except PlqlError as error:
            self._failure = error
            self._undo_unfinished()

    def _is_sound(self, report: TripReport) -> bool:
        if self._online and not is_possible(report.readings, self._outline):
            return False
        return not self._screens or is_measured(report.readings)

    def _learn(self, online: OnlineRules, report: TripReport) -> None:
        state = self.state
        if report.teaches:
            online.method.learn(model_in(state), report.drive(self._outline))
        if self._log:
            crc = self._log.write(
                int(state["records"]), report.records, None, int(state["log_crc"])
            )
            state["log_crc"][()] = crc
        stale = (int(state["applied"]) - int(report.heading["learned_from"])) % 2**32
        stale = stale if stale <= state["applied"] else 0  # a restart has gone back to before that
        staleness.add(state["staleness"], stale, 1)
        state["staleness_max"][()] = max(state["staleness_max"], stale)
        state["applied"] += 1
        state["records"] += len(report.records)
        state["drives_learned"] += report.heading["ends_trip"]
