"""Finding a road's route from the tracks that were driven on it.

One track gives the route: the one that most others follow, cut down to a single pass. Other tracks
lengthen it at its ends.
"""

from bisect import bisect_left
from typing import Any

import numpy as np

from plql.core.jit import kernel
from plql.logs.geometry.axis import OFF_ROAD_M, distances_m, is_loop, points_at
from plql.logs.geometry.fixes import Fixes, apart_m

_STEP_M = 20.0  # fixes are averaged over this distance, which evens out their jitter
_EXACT_M = 3.0  # a corner that changes the route by less is left out
_NEAR_M = 1.5 * OFF_ROAD_M  # two passes along one street may be this far apart
_MOST_TRACKS = 200
_MOST_TRIED = 6  # tracks that are tried as the route
_MOST_POINTS = 4000  # that are enough to tell how well a route fits
_SHORTEST_LOOP_M = 150.0
_LOOP_GAP = 0.05  # of its length: ends that are closer are joined


def find_route(files: list[Fixes], *, whole_trips: bool) -> np.ndarray | None:
    """[corners, 2] in metres; a loop ends where it began. None if no track shows a bend.

    With `whole_trips`, a track that turns round and comes back is all one route.
    """
    tracks = _tracks(files)
    if not tracks:
        return None
    everywhere = _thinned(np.concatenate(tracks))
    passes = (_one_pass(track, whole_trips) for track in tracks[:_MOST_TRIED])
    route = max(passes, key=lambda each: round(_near(each, everywhere).mean(), 2))
    if not is_loop(route):
        route = _lengthened(_lengthened(route, tracks)[::-1], tracks)[::-1]
        if _nearly_closes(route):
            route = np.r_[route, route[:1]]
    corners_m = _simplified(route)
    return corners_m if len(corners_m) > 2 else None


def _tracks(files: list[Fixes]) -> list[np.ndarray]:
    """The files' tracks, smoothed, each as [points, 2]. The furthest-reaching come first."""
    tracks = []
    for fixes in files:
        if not len(fixes.begins):
            continue
        points_m = fixes.points_m.copy()
        starts = fixes.begins.copy()
        _mark_steps(fixes.points_m, starts, points_m)
        first = np.flatnonzero(starts)
        means = np.add.reduceat(points_m, first) / np.diff(first, append=len(starts))[:, None]
        begins = np.r_[np.flatnonzero(fixes.begins[first]), len(first)]
        tracks += [means[begins[n] : begins[n + 1]] for n in np.flatnonzero(np.diff(begins) > 3)]
    # In steps of a tenth, so that among equals the first track leads.
    tracks.sort(key=lambda track: -round(10 * np.log1p(np.hypot(*np.ptp(_thinned(track), axis=0)))))
    return [track for track in map(_without_spikes, tracks[:_MOST_TRACKS]) if len(track) > 1]


@kernel
def _mark_steps(points_m: np.ndarray, starts: np.ndarray, medians_m: np.ndarray) -> None:
    """Take the median of each three fixes, and cut the tracks that `starts` marks into steps."""
    start = 0
    for fix in range(len(starts)):
        if not (starts[fix] or fix + 1 == len(starts) or starts[fix + 1]):
            for axis in range(2):
                a = points_m[fix - 1, axis]
                b = points_m[fix, axis]
                c = points_m[fix + 1, axis]
                medians_m[fix, axis] = max(min(a, b), min(max(a, b), c))
        if starts[fix] or apart_m(medians_m, fix, start) >= _STEP_M:
            start = fix
            starts[fix] = True


def _without_spikes(track: np.ndarray) -> np.ndarray:
    """Leave out each point that is much further from its neighbours than they are apart."""
    steps_m = np.diff(distances_m(track))
    across_m = np.hypot(*(track[2:] - track[:-2]).T)
    spike = np.minimum(steps_m[:-1], steps_m[1:]) > np.maximum(across_m, _NEAR_M)
    track = track[~np.r_[steps_m[0] > 3 * steps_m[1], spike, steps_m[-1] > 3 * steps_m[-2]]]
    return track[np.diff(distances_m(track), prepend=-np.inf) > _EXACT_M]


def _thinned(points_m: np.ndarray) -> np.ndarray:
    return points_m[:: len(points_m) // _MOST_POINTS + 1]


def _resampled(route: np.ndarray) -> np.ndarray:
    """Evenly spaced points along the route, close enough together to stand for the line."""
    length_m = distances_m(route)[-1]
    return points_at(route, np.linspace(0, length_m, min(int(length_m / 10), 10**6) + 2))


def _near(route: np.ndarray, points_m: np.ndarray) -> np.ndarray:
    """[points] whether each point lies on the route."""
    from scipy.spatial import KDTree  # slow to import

    tree: Any = KDTree(_resampled(route), balanced_tree=False)
    return tree.query(points_m, distance_upper_bound=_NEAR_M)[0] < np.inf


def _headings(points_m: np.ndarray) -> np.ndarray:
    steps_m = np.gradient(points_m, axis=0)
    return steps_m / (np.hypot(*steps_m.T)[:, None] + 1e-9)


def _turns(track: np.ndarray) -> np.ndarray:
    """The indices of the points at which the track turns round, and goes back the way it came."""
    along_m = distances_m(track)
    before = points_at(track, along_m - 2 * _STEP_M)
    after = points_at(track, along_m + 2 * _STEP_M)
    apart = np.hypot(*(after - before).T)
    tip = (apart[1:-1] < _NEAR_M) & (apart[1:-1] <= apart[:-2]) & (apart[1:-1] < apart[2:])
    return 1 + np.flatnonzero(tip)


def _one_pass(track: np.ndarray, whole_trips: bool) -> np.ndarray:
    """Cut a track down to one lap and, unless `whole_trips`, to one pass up or down the road."""
    if not whole_trips:
        ends = [0, *_turns(track), len(track) - 1]
        everywhere = _thinned(track)

        def covers(first: int, last: int) -> bool:
            return _near(track[ends[first] : ends[last] + 1], everywhere).mean() > 0.99

        # Bisect for the earliest turn by which all is covered, and then for the latest start.
        last = bisect_left(range(len(ends) - 1), True, 1, key=lambda last: covers(0, last))
        first = bisect_left(range(last), True, 1, key=lambda first: not covers(first, last)) - 1
        track = track[ends[first] : ends[last] + 1]
    lap = _lap(track)
    return track if lap is None else lap


def _lap(track: np.ndarray) -> np.ndarray | None:
    """One lap of the track, or None unless nearly all of the track lies on that lap.

    A lap runs from one passing of a place to the next in the same direction.
    """
    points_m = _resampled(track)
    headings = _headings(points_m)
    for anchor in (0, len(points_m) // 3):  # a drive may begin off the loop
        away_m = np.hypot(*(points_m - points_m[anchor]).T)
        close = np.flatnonzero((away_m < _NEAR_M) & (headings @ headings[anchor] > 0.5))
        visits = np.split(close, np.flatnonzero(np.diff(close) > 10) + 1)
        first, *again = (visit[away_m[visit].argmin()] for visit in visits if len(visit))
        for stop in again[:3]:  # a loop may pass a place more than once
            lap = points_m[first:stop]
            if (
                distances_m(lap)[-1] > _SHORTEST_LOOP_M
                and _near(lap, _thinned(track)).mean() > 0.95
            ):
                if anchor:  # begin where the track does
                    lap = np.roll(lap, -np.hypot(*(lap - track[0]).T).argmin(), axis=0)
                return np.r_[lap, lap[:1]]
    return None


def _lengthened(route: np.ndarray, tracks: list[np.ndarray]) -> np.ndarray:
    """Extend the route at its end, for as long as some track drives on from there."""
    while True:
        onward = (_beyond(route, track[::way]) for track in tracks for way in (1, -1))
        longest = max(onward, key=len)
        # It ends where it turns round, or joins the route again.
        if len(longest) > 2:
            longest = longest[: min(_turns(longest), default=len(longest)) + 1]
            known = _near(route, longest)
            joins = 2 + np.flatnonzero(known[2:-1] & known[3:])
            longest = longest[: min(joins, default=len(longest))]
        if len(longest) <= 2 or _near(route, longest).all():
            return route
        route = np.r_[route, longest]


def _beyond(route: np.ndarray, track: np.ndarray) -> np.ndarray:
    """The part of the track after it has passed the route's end."""
    offsets_m = track - route[-1]
    heading = _headings(route[-3:])[-1]
    ahead_m = offsets_m @ heading
    aside_m = np.abs(offsets_m @ [-heading[1], heading[0]])
    passes = (ahead_m[:-1] <= _EXACT_M) & (ahead_m[1:] > _EXACT_M)
    passes &= np.minimum(aside_m[:-1], aside_m[1:]) < _NEAR_M
    return track[passes.argmax() + 1 :] if passes.any() else track[:0]


def _nearly_closes(route: np.ndarray) -> bool:
    """Whether the route ends close to its start and heads for it, as a loop with a gap does."""
    length_m = distances_m(route)[-1]
    gap_m = route[0] - route[-1]
    out, back = _headings(route)[[0, -1]]
    near = np.hypot(*gap_m) < max(_LOOP_GAP * length_m, 3 * _STEP_M)
    return bool(
        length_m > _SHORTEST_LOOP_M and near and out @ back > -0.3 and gap_m @ (out + back) > 0
    )


def _simplified(route: np.ndarray) -> np.ndarray:
    """Drop needless corners by Douglas and Peucker's algorithm, splitting all legs at once."""
    kept = np.array([0, len(route) - 1])
    while True:
        leg = np.arange(len(kept) - 1).repeat(np.diff(kept))
        offset = route[:-1] - route[kept[leg]]
        chord = np.diff(route[kept], axis=0)[leg]
        part = (np.einsum("ij,ij->i", offset, chord) / (np.hypot(*chord.T) ** 2 + 1e-9)).clip(0, 1)
        aside_m = np.hypot(*(offset - part[:, None] * chord).T)
        furthest = (aside_m > _EXACT_M) & (aside_m == np.maximum.reduceat(aside_m, kept[:-1])[leg])
        if not furthest.any():
            return route[kept]
        points = np.flatnonzero(furthest)
        kept = np.union1d(kept, points[np.unique(leg[points], return_index=True)[1]])
