"""A road from geometry: the paper's equation 1, with sector beams and static blockers."""

import numpy as np
from scipy.special import ndtr

from plql.core.config import PathLossSettings, Settings
from plql.core.config.road_sources import Blocker, Station
from plql.road.radio_map import LEVELS, RadioMap

_LIGHT_MPS = 299_792_458.0


def path_loss_db(distance_m: np.ndarray, model: PathLossSettings) -> np.ndarray:
    """PL(d) = 20 log10(4 pi d0 / wavelength) + 10 n log10(d / d0), before shadowing."""
    wavelength_m = _LIGHT_MPS / (model.carrier_ghz * 1e9)
    free_m = np.minimum(distance_m, model.reference_m)
    free_space_db = 20 * np.log10(4 * np.pi * free_m / wavelength_m)
    return free_space_db + 10 * model.exponent * np.log10(distance_m / free_m)


def path_loss_road(settings: Settings) -> RadioMap:
    """The map on which a link's mean power, in dBm at its zone's centre, is

    transmitted power - PL(d) - the blockers' losses + 10 log10(360 / the beam's width)
    """
    model = settings.pathloss
    road = settings.road
    centres_m = (np.arange(road.zones) + 0.5) * road.zone_m
    links = {}
    for number, station in enumerate(model.stations):
        along_m = centres_m - station.position_m
        distance_m = np.hypot(along_m, np.hypot(station.offset_m, station.height_m))
        bearing_deg = np.degrees(np.arctan2(along_m, abs(station.offset_m)))
        power_dbm = model.power_dbm - path_loss_db(distance_m, model)
        for blocker in model.blockers:
            power_dbm -= blocker.loss_db * _shadowed(centres_m, station, blocker)
        beams = np.broadcast(station.beam_directions_deg, station.beam_widths_deg)
        for beam, (direction_deg, width_deg) in enumerate(beams):
            within = np.abs(bearing_deg - direction_deg) <= width_deg / 2 + 1e-9
            zones = np.flatnonzero(within & (distance_m <= model.range_m))
            gain_db = 10 * np.log10(360 / width_deg)
            levels = _level_probabilities(power_dbm[zones] + gain_db, model)
            for zone, row in zip(zones.tolist(), levels, strict=True):
                links[zone, str(number), str(beam)] = row
    rates_gbps = settings.channel.rates_gbps
    return RadioMap.from_links(
        links, zone_m=road.zone_m, rates_gbps=rates_gbps, zones=range(road.zones)
    )


def _shadowed(centres_m: np.ndarray, station: Station, blocker: Blocker) -> np.ndarray:
    """Whether the line from each zone's centre to the station crosses the blocker."""
    share = blocker.offset_m / station.offset_m  # of the way from the road to the station
    crossing_m = centres_m + share * (station.position_m - centres_m)
    start_m, end_m = sorted((blocker.from_m, blocker.to_m))
    return (0 <= share < 1) & (start_m <= crossing_m) & (crossing_m <= end_m)


def _level_probabilities(mean_dbm: np.ndarray, model: PathLossSettings) -> np.ndarray:
    """[zones, LEVELS] by log-normal shadowing: P(power < edge) = Phi((edge - mean) / shadowing)."""
    edges_dbm = np.linspace(model.floor_dbm, model.ceiling_dbm, LEVELS)[:-1]
    margins_db = edges_dbm - mean_dbm[:, None]
    if model.shadowing_db:
        below = ndtr(margins_db / model.shadowing_db)
    else:
        below = (margins_db > 0).astype(float)
    return np.diff(below, prepend=0, append=1)
