"""What a user's policy is told: all that the built-in ones know, in the frame of its own road."""

from typing import Any

import numpy as np

from plql.config import Settings
from plql.policies.learned import Conditions
from plql.road.radio_map import RadioMap
from plql.road.stepper import OBSERVED

Info = dict[str, Any]
_BY_BEAM = "action_mask", "probes", "probe_values", "initial_values"
_ZONE, _DIRECTION, _SPEED = map(OBSERVED.index, ("zone", "direction", "speed_mps"))


class Briefing:
    """`radio_map` is what is driven. `home` gives the frame: it may lack the last beams."""

    def __init__(
        self,
        radio_map: RadioMap,
        settings: Settings,
        conditions: Conditions,
        home: RadioMap,
        top_speed_mps: int,
    ) -> None:
        self.home, self.top_speed_mps = home, top_speed_mps
        self.beams, self._every_station = len(home.beam_names), radio_map.beam_station
        self._has_new_beams = len(radio_map.beam_names) > self.beams
        self._facts: Info = {
            "frame": home.frame,
            "beam_station": home.beam_station,
            "rates_gbps": home.rates_gbps,
            "handover_s": float(settings.network.handover_s),
        }
        if settings.network.probes is not None:
            self._facts["probe_budget"] = settings.network.probes_of(len(radio_map.beam_names) - 1)
        if conditions.network:
            self._facts |= {
                "level_edges": home.level_edges,
                "probe_noise_db": float(conditions.noise_db),
                "probe_price_db": float(conditions.probe_price_db),
                "handover_cost_s": conditions.network.handover_cost_s,
            }

    def of(self, observed: np.ndarray, info: Info) -> tuple[np.ndarray, Info]:
        """From what a stepper shows, of one vehicle or with a row for each."""
        speed_mps, rows = observed[..., _SPEED].copy(), observed.shape[:-1]
        observed[..., _SPEED] = np.minimum(speed_mps, self.top_speed_mps)
        edge_m = self.home.position_m(observed[..., _ZONE] + observed[..., _DIRECTION])
        info = {"position_m": edge_m, "speed_mps": speed_mps[()]} | info
        for key, value in self._facts.items():
            info[key] = np.full((*rows, *np.shape(value)), value)[()]
        if self._has_new_beams:
            info |= {key: info[key][..., : self.beams] for key in _BY_BEAM if key in info}
        return observed, info

    def with_new_beams(self, observed: np.ndarray, info: Info) -> tuple[np.ndarray, Info]:
        """For a policy that, unlike an environment, is not bound to a space."""
        observed, told = self.of(observed, info)
        if self._has_new_beams:
            whole = {key: info[key] for key in _BY_BEAM if key in info}
            told["with_new_beams"] = whole | {"beam_station": self._every_station.copy()}
        return observed, told
