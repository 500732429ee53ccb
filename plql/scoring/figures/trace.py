"""One simulated trip in detail, for a picture: what the beams offered, and what each policy did."""

from typing import NamedTuple

import numpy as np

from plql.core.jit import kernel
from plql.road.coverage import heading, is_handover
from plql.road.draws import next_key
from plql.road.radio_map import RadioMap
from plql.road.simulated.trip import Road, drawn_level
from plql.scoring.references import REFERENCES
from plql.scoring.scenarios import LoneVehicle
from plql.scoring.scenarios.rollout import AnyPolicy, Trips, drive_trips


class PolicyTrace(NamedTuple):
    """What one policy did. Places are counted in steps, with fractions."""

    beam: np.ndarray  # [steps]
    handovers: np.ndarray  # [handovers, 2] where each began and ended
    blocked: np.ndarray  # [steps] the beam gave nothing
    rate_gbps: float


class Trace(NamedTuple):
    """A *step* is a zone."""

    title: str
    radio_map: RadioMap
    edges_m: np.ndarray  # [steps + 1] in the order driven
    strength: np.ndarray  # [beams, steps] NaN where the beam was not heard
    unit: str
    limits: tuple[float, float]
    tracks: dict[str, PolicyTrace]


def simulated_trace(scenario: LoneVehicle, learned: AnyPolicy) -> Trace:
    """The first of the trips that policies are scored on."""
    radio_map = scenario.radio_map
    road = scenario.world
    policies = {scenario.best_name: scenario.informed, "learned": learned}
    policies |= {name: REFERENCES[name].make(scenario) for name in ("max_rate", "a3")}
    trips = {name: drive_trips(road, each, scenario.keys[:1]) for name, each in policies.items()}
    way = heading(trips["learned"].transitions["direction"].max())

    levels = np.zeros(len(radio_map.link_beam), np.int64)
    _draw_levels(road, scenario.keys[0], levels)
    strength = np.full((len(radio_map.beam_names), radio_map.zones), np.nan)
    strength[radio_map.link_beam, radio_map.link_zone] = radio_map.rates_gbps[levels]
    return Trace(
        title="One simulated trip",
        radio_map=radio_map,
        edges_m=radio_map.position_m(np.arange(radio_map.zones + 1))[::way],
        strength=strength[:, ::way],
        unit=f"Rate drawn ({'nominal ' if radio_map.nominal_rates else ''}Gbit/s)",
        limits=(0, road.rates_gbps[-1]),
        tracks={name: _track(road, trip, way) for name, trip in trips.items()},
    )


def _track(road: Road, trip: Trips, way: int) -> PolicyTrace:
    by_zone = trip.transitions[::way]
    starts = np.flatnonzero(by_zone["duration_s"])
    epochs = by_zone[starts]
    zones = np.diff(starts, append=len(by_zone))
    ends = starts + zones * np.minimum(road.handover_s / epochs["duration_s"], 1)
    is_outage = is_handover(road.coverage, epochs["beam"], epochs["action"])
    steps = epochs[starts.searchsorted(np.arange(len(by_zone)), side="right") - 1]
    return PolicyTrace(
        beam=steps["action"],
        handovers=np.stack([starts, ends], axis=1)[is_outage],
        blocked=steps["reward_gbit"] == 0,
        rate_gbps=trip.totals[0, 0] / trip.totals[0, 1],
    )


@kernel
def _draw_levels(road: Road, key: np.uint64, levels: np.ndarray) -> None:
    coverage = road.coverage
    key = next_key(key)  # as on entering
    for zone in range(coverage.zones):
        for link in range(coverage.first_link[zone], coverage.first_link[zone + 1]):
            levels[link] = drawn_level(road, key, zone, coverage.link_beam[link], link)
