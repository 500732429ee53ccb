"""The paper's road: evenly spaced stations, with beams of random length and blockage."""

import numpy as np

from plql.core.config import RoadSettings, Settings
from plql.core.errors import InputError
from plql.road.draws import seed_sequence
from plql.road.radio_map import LEVELS, MAX_BEAMS, RadioMap, first_zone_past

_MOST_LINKS = 3_000_000


def paper_road(settings: Settings) -> RadioMap:
    """Each station's beams lie end to end around it. Levels 1 to 9 are equally likely."""
    road = settings.road
    _check_size(road)
    rng = np.random.default_rng(seed_sequence(road.seed, "road"))
    links: dict[tuple[int, str, str], list[float]] = {}
    for station in range(road.stations):
        lengths_m = rng.uniform(road.beam_min_m, road.beam_max_m, road.beams_per_station)
        blockages = rng.uniform(size=road.beams_per_station)
        centre_m = (station + 0.5) * road.length_m / road.stations
        edges_m = centre_m - lengths_m.sum() / 2 + np.concatenate([[0], lengths_m.cumsum()])
        edges = [min(max(first_zone_past(m, road.zone_m), 0), road.zones) for m in edges_m]
        for beam, blockage in enumerate(blockages):
            levels = [blockage] + [(1 - blockage) / (LEVELS - 1)] * (LEVELS - 1)
            for zone in range(edges[beam], edges[beam + 1]):
                links[zone, str(station), str(beam)] = levels
    return RadioMap.from_links(
        links, zone_m=road.zone_m, rates_gbps=settings.channel.rates_gbps, zones=range(road.zones)
    )


def _check_size(road: RoadSettings) -> None:
    """Refuse a road that is too large. Its size is estimated, since making it would take long."""
    beam_m = (road.beam_min_m + road.beam_max_m) / 2
    covered_m = road.stations * min(road.beams_per_station * beam_m, road.length_m)
    beams = covered_m / max(beam_m, road.zone_m)
    links = covered_m / road.zone_m
    if beams > 1.3 * MAX_BEAMS or links > _MOST_LINKS:
        raise InputError(
            f"this road would have about {beams:,.0f} beams, in {links:,.0f} zones between them, "
            "which is too many: lower road.stations or road.beams_per_station, or raise road.zone_m"
        )
