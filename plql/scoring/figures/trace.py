"""One trip in detail, for a picture: what the beams offered, and what each policy did."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from plql.core.jit import kernel
from plql.road.coverage import heading, is_handover
from plql.road.draws import next_key
from plql.road.radio_map import RadioMap
from plql.road.simulated.trip import Road, drawn_level
from plql.scoring.references import REFERENCES
from plql.scoring.scenarios import LoneVehicle, RecordedDrives
from plql.scoring.scenarios.rollout import AnyPolicy, drive_trips


class PolicyTrace(NamedTuple):
    """What one policy did. Places are counted in steps, with fractions."""

    beam: np.ndarray  # [steps]
    handovers: np.ndarray  # [handovers, 2] where each began and ended
    blocked: np.ndarray  # [steps] the beam gave nothing
    rate_gbps: float


class Trace(NamedTuple):
    """A *step* is a sample of a drive, or a zone of a simulated trip."""

    title: str
    radio_map: RadioMap
    edges_m: np.ndarray  # [steps + 1] in the order driven
    strength: np.ndarray  # [beams, steps] NaN where the beam was not heard
    unit: str
    limits: tuple[float, float]
    tracks: dict[str, PolicyTrace]


def recorded_trace(scenario: RecordedDrives, policies: Mapping[str, Any], drive: int) -> Trace:
    world, radio_map = scenario.world, scenario.radio_map
    assert radio_map.recorded
    epochs = np.arange(*world.first_epoch[drive : drive + 2])
    first, stop = world.start[epochs[0]], world.stop[epochs[-1]]
    values = slice(world.first_value[first], world.first_value[stop])
    step = np.arange(stop - first).repeat(np.diff(world.first_value[first : stop + 1]))
    strength = np.full((len(world.beam_station), stop - first), np.nan)
    strength[world.beam[values], step] = world.value[values]
    # The furthest place so far, since a position jitters; the last step is like the one before.
    way = heading(world.direction[drive])
    edges_m = way * np.maximum.accumulate(way * radio_map.recorded.position_m[first - 1 : stop])
    edges_m = np.append(edges_m[1:], 2 * edges_m[-1] - edges_m[-2])
    edges_s = np.append(world.time_s[first:stop], world.end_s[stop - 1])

    tracks = {}
    for name, episodes in policies.items():
        held = episodes.samples[first:stop]
        began_s = edges_s[:-1][held["handover"], None]
        spans = np.interp(began_s + np.array([0, world.handover_s]), edges_s, range(len(edges_s)))
        rate_gbps = episodes.data_gbit[drive] / episodes.time_s[drive]
        tracks[name] = PolicyTrace(held["beam"], spans, held["level"] == 0, rate_gbps)
    unit = "Power (dB)" if radio_map.in_db else "Rate (Gbit/s)"
    title = f"Recorded drive: {radio_map.recorded.names[drive]}"
    limits = radio_map.level_edges[[0, -1]]
    return Trace(title, radio_map, edges_m, strength, unit, tuple(limits), tracks)


def simulated_trace(scenario: LoneVehicle, learned: AnyPolicy) -> Trace:
    """The first of the trips that policies are scored on."""
    radio_map, road = scenario.radio_map, scenario.world
    policies = {scenario.best_name: scenario.informed, "learned": learned}
    policies |= {name: REFERENCES[name].make(scenario) for name in ("max_rate", "a3")}
    tracks, steps = {}, np.arange(radio_map.zones)
    for name, policy in policies.items():
        trips = drive_trips(road, policy, scenario.keys[:1])
        way = heading(trips.transitions["direction"].max())
        starts = np.flatnonzero(trips.transitions["duration_s"][::way])
        t, zones = trips.transitions[::way][starts], np.diff(starts, append=radio_map.zones)
        ends = starts + zones * np.minimum(road.handover_s / t["duration_s"], 1)
        spans = np.stack([starts, ends], axis=1)[is_handover(road.coverage, t["beam"], t["action"])]
        each = t[starts.searchsorted(steps, side="right") - 1]
        rate_gbps = trips.totals[0, 0] / trips.totals[0, 1]
        tracks[name] = PolicyTrace(each["action"], spans, each["reward_gbit"] == 0, rate_gbps)

    levels = np.zeros(len(radio_map.link_beam), np.int64)
    _draw_levels(road, scenario.keys[0], levels)
    strength = np.full((len(radio_map.beam_names), radio_map.zones), np.nan)
    strength[radio_map.link_beam, radio_map.link_zone] = radio_map.rates_gbps[levels]
    edges_m, limits = radio_map.position_m(np.arange(radio_map.zones + 1)), (0, road.rates_gbps[-1])
    unit = f"Rate drawn ({'nominal ' * radio_map.nominal_rates}Gbit/s)"
    trip = edges_m[::way], strength[:, ::way], unit, limits, tracks
    return Trace("One simulated trip", radio_map, *trip)


@kernel
def _draw_levels(road: Road, key: np.uint64, levels: np.ndarray) -> None:
    coverage, key = road.coverage, next_key(key)  # as on entering
    for zone in range(coverage.zones):
        for link in range(coverage.first_link[zone], coverage.first_link[zone + 1]):
            levels[link] = drawn_level(road, key, zone, coverage.link_beam[link], link)
