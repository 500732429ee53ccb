"""Positions and beams as the outside world gives them, and as the map numbers them."""

from typing import Any

from plql.core.errors import InputError
from plql.road.radio_map import RadioMap, zone_at

Beam = tuple[str, str] | None  # (station, beam), or None for no beam


class Locator:
    """Turns positions into zones, and beams' names into their numbers."""

    def __init__(self, radio_map: RadioMap) -> None:
        self._map = radio_map
        self._zones = radio_map.zones
        self.ends_m = radio_map.position_m(0), radio_map.position_m(self._zones)
        self.beams: list[Beam] = [None, *radio_map.beams()[1:]]
        self._numbers = {beam: number for number, beam in enumerate(self.beams)}

    def any_zone(self, position_m: float) -> int:
        """The zone of a position, which may lie off the road."""
        return int(zone_at(position_m, self._map.zone_m)) - self._map.first_zone

    def zone(self, position_m: float) -> int:
        """The zone of a position, which must lie on the road."""
        zone = self.any_zone(finite("position_m", position_m))
        if not 0 <= zone < self._zones:
            raise InputError(
                f"position_m is {position_m!r}: off the road, which runs from "
                f"{self.ends_m[0]:g} to just short of {self.ends_m[1]:g}"
            )
        return zone

    def number(self, beam: Beam) -> int:
        try:
            return self._numbers[beam]
        except (KeyError, TypeError):
            raise InputError(
                f"beam {beam!r} is unknown: give one such as {self.beams[1]}"
            ) from None


def finite(name: str, value: Any) -> float:
    """The value as a float. Raises an InputError that gives `name` if it is no finite number."""
    try:  # `suppress` would take longer than all the rest, several times in each decision
        if abs(value) < 1e15:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} is {value!r}: must be a finite number, below 1e15")
