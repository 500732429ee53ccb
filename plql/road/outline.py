"""What a fleet knows of a road that nobody has driven yet."""

from typing import NamedTuple

import numpy as np

from plql.road.radio_map import RadioMap


class Outline(NamedTuple):
    """A road's extent, beams and level limits. Unlike a `RadioMap`, it says nothing of power."""

    zone_m: float
    first_zone: int
    zones: int
    beams: list[tuple[str, str]]  # each one's station and name, from the null beam on
    beam_station: np.ndarray  # [beams]
    measure: str
    in_db: bool
    level_edges: np.ndarray
    rates_gbps: np.ndarray  # [LEVELS]

    @staticmethod
    def of(radio_map: RadioMap) -> "Outline":
        return Outline(
            zone_m=float(radio_map.zone_m),
            first_zone=radio_map.first_zone,
            zones=radio_map.zones,
            beams=radio_map.beams(),
            beam_station=radio_map.beam_station,
            measure=radio_map.measure,
            in_db=radio_map.in_db,
            level_edges=radio_map.level_edges,
            rates_gbps=radio_map.rates_gbps,
        )

    @property
    def start_m(self) -> float:
        return self.first_zone * self.zone_m

    @property
    def length_m(self) -> float:
        return self.zones * self.zone_m
