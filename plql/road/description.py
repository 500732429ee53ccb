"""What a user should know of a road before training on it."""

from typing import Any

import numpy as np

from plql.road.radio_map import RadioMap

FEW_SAMPLES = 10


def zone_samples(radio_map: RadioMap) -> np.ndarray:
    """[zones] the mean number of rows behind a covering beam."""
    return np.bincount(radio_map.link_zone, radio_map.samples) / np.bincount(radio_map.link_zone)


def stretches(radio_map: RadioMap, zones: np.ndarray) -> list[list[float]]:
    """[from_m, to_m] of each run of zones that are marked."""
    edges = np.flatnonzero(np.diff(np.r_[0, zones, 0]))
    return radio_map.position_m(edges).reshape(-1, 2).tolist()


def choices(radio_map: RadioMap) -> dict[str, Any]:
    """How many zones have a beam, and how many have two beams or stations that carry data."""
    useful = radio_map.mean_gbps > 0
    zone = radio_map.link_zone[useful]
    station = radio_map.beam_station[radio_map.link_beam[useful]]
    pairs = np.unique(zone.astype(np.int64) << 16 | station)  # each zone with each of its stations
    return {
        "covered_zones": int((~radio_map.uncovered).sum()),
        "choice_zones": int((np.bincount(zone) > 1).sum()),
        "handover_zones": int((np.bincount(pairs >> 16) > 1).sum()),
    }


def description(radio_map: RadioMap) -> dict[str, Any]:
    """The road's facts, its stretches with no beam or with few samples, and its links."""
    samples = zone_samples(radio_map)
    return {
        "road": radio_map.describe(),
        "gaps_m": stretches(radio_map, radio_map.uncovered),
        "few_samples_m": stretches(radio_map, (samples > 0) & (samples < FEW_SAMPLES)),
        "links": _links(radio_map),
    }


def _links(radio_map: RadioMap) -> list[dict[str, Any]]:
    """The facts of each link but those of the null beam."""
    mean_gbps = radio_map.mean_gbps
    return [
        {
            "start_m": zone * radio_map.zone_m,
            "station": station,
            "beam": beam,
            "rate_gbps": float(mean_gbps[link]),
            "blockage": float(radio_map.probabilities[link, 0]),
            "samples": int(radio_map.samples[link]),
        }
        for link, (zone, station, beam) in enumerate(radio_map.link_names())
        if station
    ]
