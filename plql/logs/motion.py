"""Whether a log's vehicle moves as vehicles do."""

import numpy as np

from plql.logs.positions import Placed
from plql.road.drives import Drives

_LIKELY_MPS = 0.2, 150.0  # from a slow walk to a fast train
_ROADS_DEG = -60.0, 80.0  # the latitudes between which there are roads
_STILL_M = 0.001


def motion_doubts(drives: Drives | None, files: list[Placed]) -> dict[str, str]:
    """{doubt: the warning that explains it}."""
    doubts = {}
    for file in (each for each in files if each.rows.kind == "latitude"):
        latitudes = file.rows.position[:, 0]
        latitudes = latitudes[~np.isnan(latitudes)]
        if len(latitudes) and not _ROADS_DEG[0] < np.median(latitudes) < _ROADS_DEG[1]:
            doubts["latitude and longitude may be swapped"] = (
                f"{file.name}: there is no road at latitude {np.median(latitudes):.1f}; if "
                "it is the longitude, swap them with log.latitude_column and log.longitude_column"
            )
    if not drives:
        return doubts
    first, last = drives.first_sample[:-1], drives.first_sample[1:] - 1
    high_m, low_m = (end.reduceat(drives.position_m, first) for end in (np.maximum, np.minimum))
    speed_mps = np.median((high_m - low_m) / drives.time_s[last])
    if np.median(high_m - low_m) < _STILL_M:
        doubts["the position never moves"] = (
            "the position never moves in a typical drive: the GPS may have frozen, or the columns "
            "may be the station's place; see log.position_column and the like"
        )
    elif not _LIKELY_MPS[0] < speed_mps < _LIKELY_MPS[1]:
        doubts["the speed is not a vehicle's"] = (
            f"a typical drive covers the road at {speed_mps:.3g} m/s; "
            "if that is wrong, check log.time_unit and log.position_unit"
        )
    return doubts
