"""A log's drives as plain arrays, which a user's method learns from."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from plql.logs.limits import check_size
from plql.road.radio_map import NULL, RadioMap


class Drive(NamedTuple):
    """One recorded drive. A beam's number is its column of `values`; 0 is the null beam."""

    name: str
    direction: int  # 0 is up the road
    time_s: np.ndarray  # [samples] from 0
    position_m: np.ndarray  # [samples] along the road
    values: np.ndarray  # [samples, beams] in dB or Gbit/s; -inf where a beam was not heard
    serving: np.ndarray  # [samples] the beam that the log marks, or 0
    beams: list[tuple[str, str]]  # each column's station and beam


def drives_of(radio_map: RadioMap, beams: int | None = None) -> list[Drive]:
    """Its recorded drives, as copies. With `beams`, only that many of the first."""
    recorded = radio_map.recorded
    assert recorded
    names = radio_map.beams()[:beams]
    samples = len(recorded.time_s)
    check_size(unpacked=4 * samples * len(radio_map.beam_names))
    values = np.full((samples, len(radio_map.beam_names)), -np.inf, np.float32)
    values[np.arange(samples).repeat(np.diff(recorded.first_value)), recorded.beam] = recorded.value
    serving = np.where(recorded.serving < len(names), recorded.serving, NULL).astype(np.int64)
    directions = recorded.direction.tolist()
    return [
        Drive(
            name=str(recorded.names[number]),
            direction=directions[number],
            time_s=recorded.time_s[first:stop].copy(),
            position_m=recorded.position_m[first:stop].copy(),
            values=values[first:stop, : len(names)],
            serving=serving[first:stop],
            beams=names,
        )
        for number, (first, stop) in enumerate(pairwise(recorded.first_sample))
    ]
