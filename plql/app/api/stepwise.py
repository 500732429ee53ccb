"""A learned policy as functions of Gymnasium's observation and info."""

from typing import Any, TypeVar

import numpy as np

from plql.core.errors import InputError
from plql.methods.controllers.greedy import Observation
from plql.methods.controllers.learned import Conditions, TablePolicy
from plql.methods.controllers.runner import PolicyRunner
from plql.road.radio_map import LEVELS, MAX_BEAMS, NULL, RadioMap
from plql.road.world import Moment
from plql.scoring.scenarios.policy_info import Info

Number = TypeVar("Number", int, float)


def conditions_of(info: Info, own: Conditions) -> Conditions:
    """Those that `info` tells of, and for the rest a run's `own`."""
    conditions = own._replace(probes=_amount(info, "probe_budget", own.probes))
    if not (network := own.network):
        return conditions
    stations = np.asarray(info.get("with_new_beams", {}).get("beam_station", network.beam_station))
    fits = stations.ndim == 1 and len(network.beam_station) <= len(stations) <= MAX_BEAMS
    if not (fits and np.isin(stations, range(len(stations))).all()):
        raise InputError("info: beam_station must give the number of each beam's station")
    return conditions._replace(
        by_sample="initial_values" in info,
        probe_age=min(_amount(info, "probe_age", 1), 1),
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


class Stepwise:
    """On recorded drives it makes the calls of scenarios/replay.py, for one drive at a time."""

    def __init__(self, policy: TablePolicy, conditions: Conditions, radio_map: RadioMap) -> None:
        self.beams = len((conditions.network or radio_map).beam_station)
        self._runner = PolicyRunner(policy, self.beams)
        self._conditions, self._map = conditions, radio_map
        self._now: tuple[float, float] = np.inf, np.nan  # the decision's time and position
        self._decided = False
        self._ordered: list[int] | None = None  # the probes that it chose at the last decision

    def probe(self, state: Observation, info: Info) -> list[int]:
        self._arrive(state, info)
        return self._runner.to_probe(state)

    def decide(self, state: Observation, info: Info) -> int:
        conditions = self._conditions
        self._arrive(state, info)
        wanted = self._runner.to_probe(state) if self._ordered is None else self._ordered
        seen = {}
        if wanted:
            levels = info["probes"]
            values: Any = info.get("probe_values", levels)
            shown = np.flatnonzero(np.asarray(levels[: self.beams]) >= 0).tolist()
            # If some that it wanted are not shown, the probes were another's choice.
            if conditions.recorded and not {*wanted} <= {*shown}:
                wanted = shown[: conditions.probes]
            seen = {n: (min(levels[n], LEVELS - 1), values[n]) for n in wanted if n in shown}
        if load := conditions.load:
            load.served[load.resource] = np.maximum(info.get("load", 0), 0)
        key = int(np.uint64(info.get("seed", 0)).astype(np.int64))  # it picks among equal beams
        beam, self._decided = self._runner.decide(state, seen, key, 0.0)[1], True
        if conditions.by_sample and conditions.probe_age:
            self._ordered = self._runner.to_probe(state)
        return beam

    def _arrive(self, state: Observation, info: Info) -> None:
        """Tell the policy of a decision once, whichever function is called first."""
        edge_m = self._map.position_m(state.zone + state.direction)
        now = float(info.get("time_s", 0)), float(info.get("position_m", edge_m))
        again = now == self._now and not (self._decided and state.beam == NULL)
        if again or not self._conditions.recorded:
            return
        initial = None
        if now[0] <= self._now[0]:  # another drive
            values = info.get("initial_values", ())[: self.beams]
            initial = {n: (0, value) for n, value in enumerate(values) if value > -np.inf}
            self._ordered = None
        start_m, last_m = self._map.position_m(0), float(info.get("last_position_m", now[1]))
        last_s, last_value = info.get("last_time_s", now[0]), info.get("last_value", np.nan)
        moment = Moment(
            now[0], now[1] - start_m, float(last_s), last_m - start_m, float(last_value)
        )
        self._runner.observe(state, moment, initial)
        self._now, self._decided = now, False
