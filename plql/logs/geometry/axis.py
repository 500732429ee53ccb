"""Coordinates as metres on a plane, and the straight line that fits them."""

import math
from typing import NamedTuple

import numpy as np

OFF_ROAD_M = 20.0
# The ellipsoid of WGS 84.
_EQUATOR_RADIUS_M = 6_378_137.0
_ECCENTRICITY_SQUARED = 6.694_379_99e-3


class Plane(NamedTuple):
    """Metres from `origin`, in the order of the log's coordinates: for degrees, north and east."""

    origin: np.ndarray
    geographic: bool

    @staticmethod
    def around(axis: np.ndarray, geographic: bool) -> "Plane":
        return Plane(np.percentile(axis, 50, axis=0, method="lower"), geographic)

    def metres(self, points: np.ndarray) -> np.ndarray:
        offsets = points - self.origin
        if self.geographic:
            offsets[:, 1] -= 360 * np.rint(offsets[:, 1] / 360)  # across the date line
        offsets *= self._scale()
        return offsets

    def coordinates(self, points_m: np.ndarray) -> np.ndarray:
        return self.origin + points_m / self._scale()

    def _scale(self) -> np.ndarray:
        """Metres per unit of each coordinate, at the origin.

        With w = 1 - e^2 sin^2(latitude), a radian is a (1 - e^2) / w^1.5 to the north and
        a cos(latitude) / w^0.5 to the east, where a is the radius of the equator.
        """
        if not self.geographic:
            return np.ones(2)
        latitude = math.radians(self.origin[0])
        w = 1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2
        radii = (1 - _ECCENTRICITY_SQUARED) / w**1.5, math.cos(latitude) / w**0.5
        return np.radians(_EQUATOR_RADIUS_M * np.array(radii))


def fit_line(points: np.ndarray, weights: np.ndarray, geographic: bool) -> np.ndarray:
    """[2, 2] the ends of the straight line nearest to the points, [points, 2].

    This is weighted total least squares: the line runs through the points' mean, along their first
    principal component. The coordinate that changes most rises along it.
    """
    some = slice(None, None, len(points) // 10_000 + 1)
    origin = np.percentile(points[some], 50, axis=0, method="inverted_cdf", weights=weights[some])
    plane = Plane(origin, geographic)
    points_m = plane.metres(points)
    centre_m = weights @ points_m / weights.sum()
    points_m -= centre_m
    direction = np.linalg.eigh(points_m.T * weights @ points_m).eigenvectors[:, -1]
    direction *= np.sign(direction[np.abs(direction).argmax()])
    along_m = points_m @ direction
    # A centimetre beyond the outermost points, so that rounding leaves them on the road.
    ends_m = [along_m.min() - 0.01, along_m.max() + 0.01]
    return plane.coordinates(centre_m + np.outer(ends_m, direction))


def on_line(points: np.ndarray, line: np.ndarray, geographic: bool) -> np.ndarray:
    """[2, points] each point's metres along a straight line, and from it. The line has no ends."""
    plane = Plane.around(line, geographic)
    start, end = plane.metres(line)
    x, y = (end - start) / math.dist(start, end)
    result = np.array([[x, y], [-y, x]]) @ (plane.metres(points) - start).T
    result[1] = np.abs(result[1])
    return result


def distances_m(corners_m: np.ndarray) -> np.ndarray:
    """[corners] how far along a line of straight legs each of its corners lies."""
    return np.r_[0, np.hypot(*np.diff(corners_m, axis=0).T).cumsum()]


def points_at(corners_m: np.ndarray, along_m: np.ndarray) -> np.ndarray:
    """[distances, 2] the points that lie `along_m` along a line of straight legs."""
    at_m = distances_m(corners_m)
    return np.stack([np.interp(along_m, at_m, each) for each in corners_m.T], axis=1)


def is_loop(axis: np.ndarray) -> bool:
    return len(axis) > 2 and bool((axis[0] == axis[-1]).all())
