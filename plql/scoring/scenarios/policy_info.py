"""What a user's policy is told: all that the built-in ones know, in the frame of its own road."""

from typing import Any

import numpy as np

from plql.core.config import Settings
from plql.methods.controllers.learned import Conditions
from plql.road.radio_map import RadioMap
from plql.road.stepper import OBSERVED

Info = dict[str, Any]
_BY_BEAM = "action_mask", "probes", "probe_values", "initial_values"
_SPEED = OBSERVED.index("speed_mps")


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
        self._arrays = {"beam_station": home.beam_station, "rates_gbps": home.rates_gbps}
        self._numbers: Info = {
            "frame": home.frame,
            "handover_s": float(settings.network.handover_s),
        }
        if settings.network.probes is not None:
            self._numbers["probe_budget"] = settings.network.probes_of(
                len(radio_map.beam_names) - 1
            )
        if conditions.network:
            self._arrays["level_edges"] = home.level_edges
            self._numbers |= {
                "probe_noise_db": float(conditions.noise_db),
                "probe_price_db": float(conditions.probe_price_db),
                "handover_cost_s": conditions.network.handover_cost_s,
            }

    def of(self, observed: np.ndarray, info: Info) -> tuple[np.ndarray, Info]:
        """From what a stepper shows, of one vehicle or with a row for each."""
        zone, direction, speed_mps = observed.T[:3].copy()
        observed.T[_SPEED] = np.minimum(speed_mps, self.top_speed_mps)
        info = {"position_m": self.home.position_m(zone + direction), "speed_mps": speed_mps} | info
        if observed.ndim == 1:
            info |= self._numbers | {key: array.copy() for key, array in self._arrays.items()}
        else:
            facts = (self._numbers | self._arrays).items()
            info |= {key: np.full((len(observed), *np.shape(each)), each) for key, each in facts}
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
