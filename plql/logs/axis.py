"""Laying positions on a plane or on the globe onto the road's axis."""

import math

import numpy as np

from plql.jit import kernel

_EQUATOR_M, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.694_379_99e-3  # WGS 84


def _scale(origin: np.ndarray, geographic: bool) -> np.ndarray:
    """Metres for a unit of each coordinate, near `origin`."""
    if not geographic:
        return np.ones(2)
    latitude = math.radians(origin[0])
    w = 1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2
    radii = (1 - _ECCENTRICITY_SQUARED) / w**1.5, math.cos(latitude) / w**0.5
    return np.radians(_EQUATOR_M * np.array(radii))


def _flat(points: np.ndarray, origin: np.ndarray, geographic: bool) -> np.ndarray:
    offsets = points - origin
    if geographic:
        offsets[:, 1] = (offsets[:, 1] + 180) % 360 - 180
    offsets *= _scale(origin, geographic)
    return offsets


def fitted(points: np.ndarray, weights: np.ndarray, geographic: bool) -> np.ndarray:
    """[2, 2] the ends of the straight line nearest to the points. Its main coordinate rises."""
    origin = np.percentile(points, 50, axis=0, method="inverted_cdf", weights=weights)
    flat = _flat(points, origin, geographic)
    flat -= (centre := np.average(flat, axis=0, weights=weights))
    way = np.linalg.eigh(flat.T * weights @ flat).eigenvectors[:, -1]
    way *= np.sign(way[np.abs(way).argmax()])
    along = flat @ way
    # A centimetre beyond the outermost points, so that rounding leaves them on the road.
    ends = centre + np.outer([along.min() - 0.01, along.max() + 0.01], way)
    return origin + ends / _scale(origin, geographic)


def project(points: np.ndarray, axis: np.ndarray, geographic: bool) -> np.ndarray:
    """[2, points] the distance along the axis, whose ends run on, and the distance from it."""
    axis = axis[np.r_[True, np.diff(axis, axis=0).any(axis=1)]]
    origin = np.percentile(axis, 50, axis=0, method="lower")
    corners = _flat(axis, origin, geographic)
    lengths = np.hypot(*np.diff(corners, axis=0).T)
    result = np.empty((2, len(points)))
    _project(_flat(points, origin, geographic), corners, lengths, result)
    return result


@kernel
def _project(
    points: np.ndarray, corners: np.ndarray, lengths: np.ndarray, result: np.ndarray
) -> None:
    for index in range(len(points)):
        nearest, start_m = np.inf, 0.0
        for leg in range(len(lengths)):
            x, y = points[index, 0] - corners[leg, 0], points[index, 1] - corners[leg, 1]
            way_x = (corners[leg + 1, 0] - corners[leg, 0]) / lengths[leg]
            way_y = (corners[leg + 1, 1] - corners[leg, 1]) / lengths[leg]
            along = x * way_x + y * way_y
            along = max(along, 0.0) if leg > 0 else along
            along = min(along, lengths[leg]) if leg < len(lengths) - 1 else along
            squared = (x - along * way_x) ** 2 + (y - along * way_y) ** 2
            if squared < nearest:
                nearest, result[0, index] = squared, start_m + along
            start_m += lengths[leg]
        result[1, index] = math.sqrt(nearest)
