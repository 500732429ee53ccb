"""Which beams cover which zone: the part of the road that a learner may know."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from plql.core.jit import inline, unsigned
from plql.road.radio_map import NULL, RadioMap

if TYPE_CHECKING:
    from plql.core.config.simulation import TrafficSettings

NO_LINK = -1
_AN_HOUR_S = 3600.0  # the limit of network.handover_s


class Coverage(NamedTuple):
    """The road's geometry, indexed for compiled code.

    A *place* is a vehicle's zone together with the beam that it holds on arriving there.
    Places exist only within `reach` zones of a beam's coverage, so that their number grows
    in step with the road's length.
    """

    zone_m: float
    zones: int
    min_speed_mps: int
    speeds: int  # how many speeds occur, from the lowest up, each named by a whole number
    speed_shift_mps: float  # a speed less its name
    down_share: float  # of the trips
    reach: int  # the most zones that one epoch can last
    first_link: np.ndarray  # [zones + 1] a zone's links run up to the next zone's first
    link_beam: np.ndarray  # [links]
    beam_station: np.ndarray  # [beams]
    first_place: np.ndarray  # [beams + 1] a beam's places run up to the next beam's first
    place_offset: np.ndarray  # [beams] place = place_offset[beam] + zone
    place_beam: np.ndarray  # [places]
    place_zone: np.ndarray  # [places]
    place_link: np.ndarray  # [places] NO_LINK where the beam does not cover the zone


def coverage_of(radio_map: RadioMap, traffic: "TrafficSettings", reach: int) -> Coverage:
    """Index a map for that traffic, with epochs of up to `reach` zones."""
    links = radio_map.link_zone, radio_map.link_beam
    return _indexed(links, radio_map.zone_m, radio_map.beam_station, traffic, reach)


def full_coverage(
    zones: int, zone_m: float, beam_station: np.ndarray, traffic: "TrafficSettings"
) -> Coverage:
    """That of a road on which any beam may be heard anywhere, for all that a learner knows."""
    link_zone, link_beam = np.mgrid[:zones, NULL + 1 : len(beam_station)].reshape(2, -1)
    return _indexed((link_zone, link_beam), zone_m, beam_station, traffic, reach=1)


def _indexed(
    links: tuple[np.ndarray, np.ndarray],
    zone_m: float,
    beam_station: np.ndarray,
    traffic: "TrafficSettings",
    reach: int,
) -> Coverage:
    """`links` are the zone and the beam of each, in that order."""
    link_zone, link_beam = links
    zones = int(link_zone[-1]) + 1
    beams = len(beam_station)
    reach = min(reach, zones)

    # [beams] the first and the last zone in which each has a place. The null beam has all.
    first = np.full(beams, zones)
    last = np.full(beams, 0)
    np.minimum.at(first, link_beam, link_zone)
    np.maximum.at(last, link_beam, link_zone)
    first[NULL] = 0
    last[NULL] = zones - 1
    first = np.maximum(first - reach, 0)
    last = np.minimum(last + reach, zones - 1)

    first_place = np.concatenate([[0], np.cumsum(last - first + 1)])
    place_offset = first_place[:-1] - first
    place_beam = np.repeat(np.arange(beams), np.diff(first_place))
    place_zone = np.arange(len(place_beam)) - place_offset[place_beam]
    place_link = np.full(len(place_beam), NO_LINK)
    linked = place_offset[link_beam] + link_zone
    place_link[linked] = np.arange(len(linked))
    first_link = np.searchsorted(link_zone, np.arange(zones + 1))
    return Coverage(
        zone_m=zone_m,
        zones=zones,
        min_speed_mps=traffic.speeds_mps.start,
        speeds=len(traffic.speeds_mps),
        speed_shift_mps=traffic.speed_shift_mps,
        down_share=1.0 - traffic.up_share,
        reach=reach,
        first_link=first_link.astype(np.int32),
        link_beam=link_beam.astype(np.int32),
        beam_station=beam_station.astype(np.int32),
        first_place=first_place.astype(np.int32),
        place_offset=place_offset.astype(np.int32),
        place_beam=place_beam.astype(np.int32),
        place_zone=place_zone.astype(np.int32),
        place_link=place_link.astype(np.int32),
    )


def for_python(coverage: Coverage) -> Coverage:
    """A copy whose arrays give plain ints, on which uncompiled rules run several times as fast.

    Give it to no kernel. The arrays are copied, since unpickled ones may not be aligned.
    """
    views: dict[str, Any] = {
        name: value.copy().data
        for name, value in coverage._asdict().items()
        if isinstance(value, np.ndarray)
    }
    return coverage._replace(**views)


def longest_handover_s(coverage: Coverage) -> float:
    """The longest handover for which a table has rows: a longer one leads out of `reach`."""
    fastest_s = zone_time_s(coverage, coverage.min_speed_mps + coverage.speeds - 1)
    return coverage.reach * fastest_s if coverage.reach < coverage.zones else _AN_HOUR_S


def nearest_speed(coverage: Coverage, speed_mps: float) -> int:
    """The name of the nearest speed that occurs."""
    name = math.floor(speed_mps - coverage.speed_shift_mps + 0.5)
    return min(max(name, coverage.min_speed_mps), coverage.min_speed_mps + coverage.speeds - 1)


@inline
def zone_time_s(coverage: Coverage, speed_mps: int) -> float:
    """How long a zone takes at the speed of that name."""
    return coverage.zone_m / (speed_mps + coverage.speed_shift_mps)


@inline
def heading(direction: int) -> int:
    """Direction 0 drives toward higher zones, direction 1 toward lower."""
    return 1 - 2 * np.int64(direction)  # type: ignore[return-value]


@inline
def entry_zone(coverage: Coverage, direction: int) -> int:
    """The first zone of a trip in that direction."""
    return direction * (coverage.zones - 1)


@inline
def place_of(coverage: Coverage, zone: int, beam: int) -> int:
    return coverage.place_offset[unsigned(beam)] + zone


@inline
def within_reach(coverage: Coverage, zone: int, beam: int) -> bool:
    """Whether the zone and the beam make a place."""
    place = place_of(coverage, zone, beam)
    return coverage.first_place[beam] <= place < coverage.first_place[beam + 1]


@inline
def link_of(coverage: Coverage, zone: int, beam: int) -> int:
    """The link of `beam` in `zone`, which must be within the beam's reach, or NO_LINK."""
    return coverage.place_link[unsigned(place_of(coverage, zone, beam))]


@inline
def list_beams(coverage: Coverage, zone: int, beams: np.ndarray) -> int:
    """Write the zone's beams to the start of `beams`. Returns how many there are."""
    first = coverage.first_link[zone]
    count = coverage.first_link[zone + 1] - first
    for action in range(count):
        beams[action] = coverage.link_beam[first + action]
    return count


@inline
def is_handover(network: Any, beam: Any, action: Any) -> Any:
    """Changing station is a handover; joining or leaving the null beam is none.

    `network` is anything with a `beam_station`. The beams may be arrays.
    """
    changes = network.beam_station[beam] != network.beam_station[action]
    return changes & (beam != NULL) & (action != NULL)
