"""plql's channel, for a simulator that moves the vehicle itself."""

from typing import NamedTuple

import numpy as np

from plql.app.api.inputs import Logs, Overrides, load_road
from plql.core.config import StrPath
from plql.core.errors import InputError
from plql.road.coverage import is_handover
from plql.road.draws import trip_keys
from plql.road.locator import Beam, Locator, finite
from plql.road.radio_map import NULL, RadioMap
from plql.road.simulated.trip import build_road
from plql.road.steppers.on_map import MapStepper


class Reception(NamedTuple):
    level: int
    rate_gbps: float
    outage_s: float  # the handover's time, if taking the beam was one


_NOTHING = Reception(level=0, rate_gbps=0.0, outage_s=0.0)


class Radio:
    """One vehicle's channel on one trip.

    Args:
        radio_map, config, overrides, log: the road, as a map or as for `load_map`.
        seed: radios with the same one meet the same channel.
    """

    def __init__(
        self,
        radio_map: RadioMap | None = None,
        *,
        seed: int,
        config: StrPath | None = None,
        overrides: Overrides | None = None,
        log: Logs | None = None,
    ) -> None:
        settings, radio_map = load_road(radio_map, config, overrides, log)
        if radio_map.recorded:
            raise InputError("log.replay: a Radio draws from a map, and cannot replay drives")
        if radio_map.is_blank:
            radio_map.require_levels()
        self._handover_s = settings.network.handover_s
        self._locator = Locator(radio_map)
        # Time is the caller's to keep, so here no handover outlasts its zone.
        self._road = build_road(radio_map, settings.changed({"network.handover_s": 0}))
        self._stepper = MapStepper(self._road)
        self._stepper.enter(trip_keys(seed, "radio", 1)[0])
        self._zone = -1
        self._beam = NULL
        self._outage_s = 0.0  # what is left of a handover
        self._reception = _NOTHING

    def probe(self, position_m: float) -> dict[Beam, int]:
        """The level that a probe shows of each beam that covers `position_m`."""
        self._stepper.place(self._locator.zone(position_m))
        probes = self._stepper.look()[1]["probes"]
        return {self._locator.beams[n]: int(probes[n]) for n in np.flatnonzero(probes >= 0)}

    def hold(self, position_m: float, beam: Beam, duration_s: float) -> tuple[int, float]:
        """Stay on `beam` at `position_m` for `duration_s`. Returns the level, and the Gbit.

        A beam that does not cover the position gives level 0. A handover's outage is carried on
        from call to call.
        """
        zone = self._locator.zone(position_m)
        number = self._locator.number(beam)
        if finite("duration_s", duration_s) < 0:
            raise InputError(f"duration_s is {duration_s!r}: must not be negative")
        if (zone, number) != (self._zone, self._beam):
            if is_handover(self._road, self._beam, number):
                self._outage_s = self._handover_s
            self._zone = zone
            self._beam = number
            covers = beam in self.probe(position_m)
            self._reception = self.receive(position_m, beam) if covers else _NOTHING
        lost_s = min(self._outage_s, duration_s)
        self._outage_s -= lost_s
        return self._reception.level, self._reception.rate_gbps * (duration_s - lost_s)

    def receive(self, position_m: float, beam: Beam) -> Reception:
        """Take `beam` for the zone at `position_m`. Returns its level, rate and outage."""
        if beam not in self.probe(position_m):
            raise InputError(f"beam {beam!r} does not cover position {position_m!r}")
        stepper = self._stepper
        handovers = stepper.totals.handovers
        stepper.take(self._locator.number(beam))
        level = int(stepper.state[-1])
        outage_s = self._handover_s * (stepper.totals.handovers - handovers)
        return Reception(level, float(self._road.rates_gbps[level]), float(outage_s))
