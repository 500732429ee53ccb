"""The `observation` and `info` that a user's policy gets: all that the built-in ones know."""

from typing import Any

import numpy as np

from plql.core.config import Settings
from plql.methods.controllers.learned import Conditions
from plql.road.radio_map import RadioMap
from plql.road.steppers.stepper import OBSERVED

Info = dict[str, Any]
_BY_BEAM = "action_mask", "probes", "probe_values", "initial_values"
_ZONE, _DIRECTION, _SPEED = map(OBSERVED.index, ("zone", "direction", "speed_mps"))


class PolicyInfo:
    """`radio_map` is the road that is driven, and `training_map` the one that was learned from.

    `training_map` fixes the numbers of zones and beams. Beams first heard later come after its own.
    """

    def __init__(
        self,
        radio_map: RadioMap,
        settings: Settings,
        conditions: Conditions,
        training_map: RadioMap,
        top_speed_mps: int,
    ) -> None:
        self.top_speed_mps = top_speed_mps
        self.beams = len(training_map.beam_names)
        self._training_map = training_map
        self._every_station = radio_map.beam_station
        self._has_new_beams = len(radio_map.beam_names) > self.beams
        self._arrays = {
            "beam_station": training_map.beam_station,
            "rates_gbps": training_map.rates_gbps,
        }
        network = settings.network
        self._numbers: Info = {"frame": training_map.frame, "handover_s": float(network.handover_s)}
        if network.probes is not None:
            most = len(conditions.probe_set) or len(radio_map.beam_names) - 1
            self._numbers["probe_budget"] = network.probes_of(most)
        if len(conditions.probe_set):
            self._arrays["probe_set"] = conditions.probe_set
        if conditions.network:
            self._arrays["level_edges"] = training_map.level_edges
            self._numbers |= {
                "probe_noise_db": float(conditions.noise_db),
                "quantised": conditions.quantised,
                "probe_price_db": float(conditions.probe_price_db),
                "handover_cost_s": conditions.network.handover_cost_s,
            }

    def of(self, observed: np.ndarray, shown: Info) -> tuple[np.ndarray, Info]:
        """From what a stepper shows, of one vehicle or with a row for each, less new beams."""
        columns = observed.T
        speed_mps = columns[_SPEED].copy()
        columns[_SPEED] = np.minimum(speed_mps, self.top_speed_mps)
        entered_at_m = self._training_map.position_m(columns[_ZONE] + columns[_DIRECTION])
        info = {"position_m": entered_at_m, "speed_mps": speed_mps} | shown
        if observed.ndim == 1:
            info |= self._numbers | {key: array.copy() for key, array in self._arrays.items()}
        else:
            facts = (self._numbers | self._arrays).items()
            info |= {key: np.full((len(observed), *np.shape(each)), each) for key, each in facts}
        if self._has_new_beams:
            info |= {key: info[key][..., : self.beams] for key in _BY_BEAM if key in info}
        return observed, info

    def with_new_beams(self, observed: np.ndarray, shown: Info) -> tuple[np.ndarray, Info]:
        """As `of`, for a policy that, unlike an environment, is not bound to a space."""
        observed, info = self.of(observed, shown)
        if self._has_new_beams:
            whole = {key: shown[key] for key in _BY_BEAM if key in shown}
            info["with_new_beams"] = whole | {"beam_station": self._every_station.copy()}
        return observed, info
