"""The paper's road: evenly spaced stations, with beams of random length and blockage."""

import math

import numpy as np

from plql.config import Settings
from plql.road.draws import stream
from plql.road.radio_map import LEVELS, RadioMap


def paper_road(settings: Settings) -> RadioMap:
    road = settings.road
    rng = np.random.default_rng(stream(road.seed, "road"))
    links: dict[tuple[int, str, str], list[float]] = {}
    for station in range(road.stations):
        lengths_m = rng.uniform(road.beam_min_m, road.beam_max_m, road.beams_per_station)
        blockages = rng.uniform(size=road.beams_per_station)
        centre_m = (station + 0.5) * road.length_m / road.stations
        edges_m = centre_m - lengths_m.sum() / 2 + np.concatenate([[0], lengths_m.cumsum()])
        # The first zone whose centre lies at or past each edge.
        edges = [min(max(math.ceil(m / road.zone_m - 0.5), 0), road.zones) for m in edges_m]
        for beam, blockage in enumerate(blockages):
            name = str(station), str(beam)
            levels = [blockage] + [(1 - blockage) / (LEVELS - 1)] * (LEVELS - 1)
            links |= {(zone, *name): levels for zone in range(edges[beam], edges[beam + 1])}
    return RadioMap.from_links(
        links,
        zone_m=road.zone_m,
        rates_gbps=settings.channel.rates_gbps,
        zones=range(road.zones),
    )
