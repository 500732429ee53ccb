"""A learned policy as functions of Gymnasium's observation and info."""

import threading
from collections import deque
from typing import Any, TypeVar

import numpy as np

from plql.core.errors import InputError
from plql.core.jit import kernel
from plql.methods.controllers.greedy import Observation
from plql.methods.controllers.learned import Conditions, TablePolicy
from plql.methods.controllers.table_runner import TableRunner
from plql.road.controller import Controller, Policy, choose_probes, controller_of
from plql.road.drives.drive_state import DriveState, Rules, Start, empty_drive, entering
from plql.road.drives.loop import close_decision, open_decision
from plql.road.drives.measurements import empty_samples, thresholds
from plql.road.drives.probing import (
    asks_after_deciding,
    asks_before_deciding,
    order_probes,
    probed_sample,
    slot_of,
)
from plql.road.radio_map import LEVELS, MAX_BEAMS, NULL, RadioMap
from plql.road.world import Moment
from plql.scoring.scenarios.policy_info import Info

_OPEN, _CLOSE, _CHOOSE_PROBES = range(3)
_INITIAL, _LAST, _NOW = range(3)  # samples: the first, the last that has arrived, and a decision's
_NO_MOMENT = Moment(0.0, 0.0, 0.0, 0.0, np.nan, NULL, 1)

Number = TypeVar("Number", int, float)


def conditions_of(info: Info, own: Conditions) -> Conditions:
    """Those that `info` tells of, and for the rest a run's `own`."""
    conditions = own._replace(probes=_amount(info, "probe_budget", own.probes))
    network = own.network
    if not network:
        return conditions
    stations = np.asarray(info.get("with_new_beams", {}).get("beam_station", network.beam_station))
    fits = stations.ndim == 1 and len(network.beam_station) <= len(stations) <= MAX_BEAMS
    if not (fits and np.isin(stations, range(len(stations))).all()):
        raise InputError("info: beam_station must give the number of each beam's station")
    probe_set = np.asarray(info.get("probe_set", ()))
    if probe_set.ndim != 1 or not np.isin(probe_set, range(NULL + 1, len(stations))).all():
        raise InputError("info: probe_set must list beams by their numbers")
    return conditions._replace(
        by_sample="initial_values" in info,
        probe_age=_amount(info, "probe_age", 1),
        probe_set=probe_set.astype(np.int64),
        quantised=bool(info.get("quantised", own.quantised)),
        noise_db=_amount(info, "probe_noise_db", float(own.noise_db)),
        probe_price_db=_amount(info, "probe_price_db", float(own.probe_price_db)),
        network=network._replace(
            beam_station=stations.astype(np.int32),
            handover_s=_amount(info, "handover_s", network.handover_s),
            handover_cost_s=_amount(info, "handover_cost_s", network.handover_cost_s),
        ),
    )


def _amount(info: Info, key: str, own: Number) -> Number:
    value = info.get(key, own)
    if not 0 <= value < np.inf:
        raise InputError(f"info: {key} is {value!r}: must be finite, and not negative")
    return type(own)(value)


def _seed(info: Info) -> np.uint64:
    """It picks among equal beams."""
    return np.uint64(info.get("seed", 0))


def _shown(info: Info, beams: int) -> list[int]:
    """The beams whose probes `info` has."""
    return np.flatnonzero(np.asarray(info["probes"][:beams]) >= 0).tolist()


class StepwiseOnMap:
    def __init__(self, policy: TablePolicy, conditions: Conditions, radio_map: RadioMap) -> None:
        self.beams = len(radio_map.beam_names)
        self._runner = TableRunner(policy)
        self._load = conditions.load

    def probe(self, state: Observation, info: Info) -> list[int]:
        return self._runner.to_probe(state)

    def rank(self, state: Observation, info: Info) -> list[int]:
        levels = {}
        if wanted := self._runner.to_probe(state):
            shown = _shown(info, self.beams)
            levels = {n: min(info["probes"][n], LEVELS - 1) for n in wanted if n in shown}
        if self._load:
            self._load.served[self._load.resource] = np.maximum(info.get("load", 0), 0)
        _, beam = self._runner.decide(state, levels, int(_seed(info).astype(np.int64)), 0.0)
        return [beam]


class StepwiseOnDrives:
    """It puts what `info` tells into three samples, and lets a drive's loop decide on those."""

    def __init__(self, policy: Policy, conditions: Conditions, radio_map: RadioMap) -> None:
        network = conditions.network
        assert network
        self.beams = beams = len(network.beam_station)
        self._budget = conditions.probes
        self._radio_map = radio_map
        self._controller = controller_of(policy, network.beam_station)
        self._lock = threading.Lock()
        rules = Rules(
            start_m=float(radio_map.position_m(0)),
            handover_s=network.handover_s,
            by_sample=conditions.by_sample,
            probe_age=min(conditions.probe_age, 1),  # `info` has only what has arrived
            first_speed_mps=0.0,  # the observation has the speed
            beam_station=network.beam_station,
            thresholds=thresholds(radio_map.level_edges) if radio_map.measure else np.empty(0),
            probe_set=conditions.probe_set,
        )
        self._shown = probed_sample(rules, _NOW, _INITIAL)
        # Its latest choices of probes, of which the oldest is due.
        waiting = conditions.probe_age if asks_after_deciding(rules) else 1
        self._orders: deque[list[int]] = deque(maxlen=waiting)
        samples = empty_samples(3, 3 * beams)
        samples.first_value[:] = np.arange(4) * beams
        samples.beam[:] = np.tile(np.arange(beams), 3)
        self._drive = empty_drive(rules, samples, scored=True)
        start = Start(key=0, direction=0, first=_INITIAL, stop=3, next_epoch=0, beams=beams)
        self._vehicles, self._progress = entering(1, start)
        self._progress["sample"] = self._progress["decision"] = _NOW
        self._now = np.inf, np.nan  # the decision's time and position
        self._has_decided = False  # at that decision
        self._has_ordered = False  # the loop has just asked for probes, and they are still unused

    def probe(self, state: Observation, info: Info) -> list[int]:
        with self._lock:
            self._arrive(state, info)
            return self._orders[-1] if self._has_ordered else self._choose_probes()

    def rank(self, state: Observation, info: Info) -> list[int]:
        """Decide. Returns the beam that it takes, and then the next best."""
        asks_after = asks_after_deciding(self._drive.rules)
        with self._lock:
            self._arrive(state, info)
            wanted = self._orders[0] if self._has_ordered or asks_after else self._choose_probes()
            self._fill_in_probes(wanted, info)
            self._call(_CLOSE)
            if asks_after:
                self._note_order(_NOW)
            self._has_decided = True
            self._has_ordered = asks_after
            beam, *others = self._drive.choices.ranking[_NOW].tolist()
            return [beam, *(other for other in others if other != NULL)]

    def _arrive(self, state: Observation, info: Info) -> None:
        """Open a decision once, whichever function is called first."""
        for name, value in state._asdict().items():
            self._vehicles[name] = value
        self._vehicles["key"] = _seed(info)
        entered_at_m = self._radio_map.position_m(state.zone + state.direction)
        time_s = float(info.get("time_s", 0))
        position_m = float(info.get("position_m", entered_at_m))
        if (time_s, position_m) == self._now and not (self._has_decided and state.beam == NULL):
            return

        values = self._drive.samples.value.reshape(3, self.beams)
        values[:] = -np.inf
        is_new_drive = time_s <= self._now[0]
        if is_new_drive:
            initial = info.get("initial_values", ())[: self.beams]
            values[_INITIAL, : len(initial)] = initial
            self._orders.clear()
        decisions = 0 if is_new_drive else 1  # the loop asks only whether there have been any
        self._progress["decisions"] = decisions
        self._call(_OPEN, self._moment(state, info, time_s, position_m))
        self._now = time_s, position_m
        self._has_decided = False
        self._has_ordered = asks_before_deciding(self._drive.rules, decisions)
        if self._has_ordered:
            self._note_order(self._shown)

    def _moment(self, state: Observation, info: Info, time_s: float, position_m: float) -> Moment:
        start_m = self._drive.rules.start_m
        last_beam = _amount(info, "last_beam", state.beam)
        if last_beam >= self.beams:
            raise InputError(f"info: last_beam is {last_beam}, which is no beam of this road")
        return Moment(
            time_s=time_s,
            along_m=position_m - start_m,
            last_time_s=float(info.get("last_time_s", time_s)),
            last_along_m=float(info.get("last_position_m", position_m)) - start_m,
            last_value=float(info.get("last_value", np.nan)) if last_beam != NULL else np.nan,
            last_beam=last_beam,
            last_age=max(_amount(info, "last_age", 1), 1),
        )

    def _choose_probes(self) -> list[int]:
        return self._drive.probes.beam[: self._call(_CHOOSE_PROBES)].tolist()

    def _note_order(self, sample: int) -> None:
        orders = self._drive.orders
        slot = slot_of(orders, sample)
        self._orders.append(orders.beams[slot, : orders.counts[slot]].tolist())

    def _fill_in_probes(self, wanted: list[int], info: Info) -> None:
        is_delayed = info.get("probe_age", 1) > 1  # after a handover, another order may be due
        shown = _shown(info, self.beams) if wanted or is_delayed else []
        is_anothers = not {*wanted} <= {*shown}
        if is_anothers or (is_delayed and len(wanted) < len(shown) <= self._budget):
            wanted = shown[: self._budget]
        self._drive.probes.beam[: len(wanted)] = wanted
        order_probes(self._drive, self._shown, len(wanted))
        samples = self._drive.samples
        first = samples.first_value[self._shown]
        values: Any = info.get("probe_values", info.get("probes"))
        for beam in wanted:
            samples.level[first + beam] = min(info["probes"][beam], LEVELS - 1)
            samples.value[first + beam] = values[beam]

    def _call(self, action: int, moment: Moment = _NO_MOMENT) -> int:
        return _act(self._drive, self._controller, self._vehicles, self._progress, action, moment)


Stepwise = StepwiseOnMap | StepwiseOnDrives


@kernel
def _act(
    drive: DriveState,
    controller: Controller,
    vehicles: np.ndarray,
    progress: np.ndarray,
    action: int,
    moment: Moment,
) -> int:
    """One kernel for all three actions, since a controller is slow to compile."""
    if action == _CHOOSE_PROBES:
        return choose_probes(controller, vehicles[0], drive.probes)
    if action == _OPEN:
        open_decision(drive, controller, vehicles[0], progress[0], moment)
    else:
        close_decision(drive, controller, vehicles[0], progress[0])
    return 0
