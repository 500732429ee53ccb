"""A road that changes: new buildings, new parked lorries."""

from dataclasses import replace

import numpy as np

from plql.core.config import RoadSettings
from plql.road.draws import seed_sequence
from plql.road.radio_map import RadioMap


def maps_over_time(radio_map: RadioMap, road: RoadSettings) -> list[RadioMap]:
    """The map at first, and after each change."""
    rng = np.random.default_rng(seed_sequence(road.seed, "changes"))
    maps = [radio_map]
    for _ in road.changes_at:
        maps.append(_redrawn(maps[-1], road.change_share, rng))
    return maps


def _redrawn(radio_map: RadioMap, share: float, rng: np.random.Generator) -> RadioMap:
    """Give that share of the beams a new blockage, from U(0, 1). Other levels keep their ratios."""
    beams = len(radio_map.beam_names)
    count = max(1, round(share * (beams - 1)))
    chosen = 1 + rng.permutation(beams - 1)[:count]  # never the null beam
    links = np.isin(radio_map.link_beam, chosen)
    blockage = rng.uniform(size=beams)[radio_map.link_beam[links], None]
    clear = radio_map.probabilities[links, 1:]
    clear[~clear.any(axis=1)] = 1  # a link that was always blocked gets equal ratios
    clear = (1 - blockage) * clear / clear.sum(axis=1)[:, None]
    probabilities = radio_map.probabilities.copy()
    probabilities[links] = np.hstack([blockage, clear])
    return replace(radio_map, probabilities=probabilities)
