"""The samples that a drive is made of, and how probes read them."""

from typing import NamedTuple

import numpy as np

from plql.core.jit import inline, wide
from plql.road.world import Probes


class Samples(NamedTuple):
    """Samples as a vehicle measures them, with any noise. A beam with no value was not heard."""

    time_s: np.ndarray  # [samples] float64, from the start of its drive
    position_m: np.ndarray  # [samples] float64
    zone: np.ndarray  # [samples] int64
    first_value: np.ndarray  # [samples + 1] int64; a sample's values run up to the next's first
    beam: np.ndarray  # [values] uint16
    value: np.ndarray  # [values] float32, in the log's unit
    level: np.ndarray  # [values] uint8


def empty_samples(samples: int, values: int) -> Samples:
    """Room for samples that are yet to come."""
    return Samples(
        time_s=np.zeros(samples),
        position_m=np.zeros(samples),
        zone=np.zeros(samples, np.int64),
        first_value=np.zeros(samples + 1, np.int64),
        beam=np.zeros(values, np.uint16),
        value=np.zeros(values, np.float32),
        level=np.zeros(values, np.uint8),
    )


def thresholds(level_edges: np.ndarray) -> np.ndarray:
    """The least value of each of levels 1..9.

    Each lies just below its edge, so that a value on an edge takes the higher level, however the
    edge was rounded.
    """
    return level_edges[:-1] - 1e-9 * (level_edges[1] - level_edges[0])


@inline
def values_of(samples: Samples, sample: int) -> range:
    """Where that sample's values lie."""
    return range(samples.first_value[sample], samples.first_value[sample + 1])


@inline
def value_index(samples: Samples, sample: int, beam: int) -> int:
    """Where the beam's value lies, or -1 if the sample has none."""
    for index in values_of(samples, sample):
        if samples.beam[index] == beam:
            return index
    return -1


@inline
def measured_level(samples: Samples, sample: int, beam: int) -> int:
    index = value_index(samples, sample, beam)
    return wide(samples.level[index]) if index >= 0 else 0


@inline
def read_all(samples: Samples, sample: int, probes: Probes) -> int:
    """Fill in every beam that was heard in a sample. Returns their count."""
    count = 0
    for index in values_of(samples, sample):
        if samples.value[index] > -np.inf:
            probes.beam[count] = samples.beam[index]
            probes.level[count] = samples.level[index]
            probes.value[count] = samples.value[index]
            count += 1
    return count


@inline
def read_beams(samples: Samples, sample: int, probes: Probes, count: int) -> None:
    """Fill in what the first `count` beams of `probes` show in a sample."""
    for entry in range(count):
        probes.entry[probes.beam[entry]] = entry
        probes.level[entry] = 0
        probes.value[entry] = -np.inf
    for index in values_of(samples, sample):
        entry = probes.entry[samples.beam[index]]
        if entry >= 0:
            probes.level[entry] = samples.level[index]
            probes.value[entry] = samples.value[index]
    for entry in range(count):
        probes.entry[probes.beam[entry]] = -1
