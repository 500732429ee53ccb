"""Cutting measurements into levels."""

from dataclasses import replace

import numpy as np

from plql.core.config import LogSettings
from plql.core.errors import InputError
from plql.road.drives.measurements import thresholds
from plql.road.radio_map import LEVELS, RadioMap

_OUTLIER_DB = 30  # a lowest or highest value this far from all others is hardly a measurement
_MOST_OUTLIERS = 4  # at each end


def level_edges(values: np.ndarray, measure: str, log: LogSettings) -> np.ndarray:
    """The ten edges of levels 1..9."""
    if measure == "rate_gbps":
        if not values.any():
            raise InputError("every rate is 0, so there is nothing to learn")
        return np.linspace(0, values.max(), LEVELS)
    low = values.min(where=values > -np.inf, initial=np.inf)
    high = values.max()
    floor_db = low if log.floor_db is None else log.floor_db
    ceiling_db = high if log.ceiling_db is None else log.ceiling_db
    if floor_db >= ceiling_db or floor_db > high:
        raise InputError(
            f"the power runs from {low:g} to {high:g} dB, which a floor of {floor_db:g} and a "
            f"ceiling of {ceiling_db:g} cannot split into levels: set log.floor_db and "
            "log.ceiling_db; or for tenths of a dB, set log.scale = 0.1"
        )
    return np.linspace(floor_db, ceiling_db, LEVELS)


def outliers(values_db: np.ndarray) -> list[float]:
    """The few lowest and highest values that lie far from all others, as placeholders do."""
    found: list[float] = []
    for extreme, bound in ((np.min, np.inf), (np.max, -np.inf)):
        ends: list[float] = []
        rest = (values_db > -np.inf) & ~np.isin(values_db, found)
        while len(ends) <= _MOST_OUTLIERS and rest.any():
            ends.append(float(extreme(values_db, where=rest, initial=bound)))
            rest &= values_db != ends[-1]
        jumps = np.flatnonzero(np.abs(np.diff(ends)) > _OUTLIER_DB)
        if not rest.any():  # these are all the values, and only a minority can be outliers
            jumps = jumps[jumps < len(ends) / 2 - 0.5]
        if len(jumps):
            found += ends[: jumps[-1] + 1]
    return found


def levels_of(values: np.ndarray, edges: np.ndarray, measure: str) -> np.ndarray:
    """Each value's level: the number of thresholds that it reaches. A rate of 0 has level 0."""
    levels = np.zeros(len(values), np.uint8)
    for threshold in thresholds(edges):
        levels += values >= threshold
    if measure == "rate_gbps":
        return np.where(values > 0, levels, np.uint8(0))
    return levels


def mean_rates(values: np.ndarray, levels: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """A level's rate is the mean of its rows, or the middle of its range if it has none."""
    rows = np.bincount(levels, minlength=LEVELS)
    middles = np.concatenate([[0], (edges[:-1] + edges[1:]) / 2])
    return np.divide(np.bincount(levels, values, LEVELS), rows, out=middles, where=rows > 0)


def smoothed(radio_map: RadioMap, smoothing_m: float) -> RadioMap:
    """Let each measurement count in its beam's nearby zones too. Coverage stays as it is.

    A zone that lies d metres away gets the weight exp(-(d / smoothing_m)^2 / 2).
    """
    counts = radio_map.probabilities * radio_map.samples[:, None]
    blended = np.where(radio_map.samples[:, None] > 0, counts, radio_map.probabilities)
    order = np.lexsort((radio_map.link_zone, radio_map.link_beam))
    for step in range(1, min(int(4 * smoothing_m / radio_map.zone_m) + 1, radio_map.zones)):
        near = order[:-step]
        far = order[step:]
        apart_m = (radio_map.link_zone[far] - radio_map.link_zone[near]) * radio_map.zone_m
        same_beam = radio_map.link_beam[near] == radio_map.link_beam[far]
        weight = np.where(same_beam, np.exp(-0.5 * (apart_m / smoothing_m) ** 2), 0.0)[:, None]
        blended[near] += weight * counts[far]
        blended[far] += weight * counts[near]
    return replace(radio_map, probabilities=blended / blended.sum(axis=1, keepdims=True))
