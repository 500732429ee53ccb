"""Random draws addressed by what they decide, not by the order in which they are made.

A draw is a hash (SplitMix64) of the trip's key, the zone, the beam and its purpose. So
every policy meets the same channel on the same trip, whatever it asks about, and a
vehicle's whole random state is one integer.
"""

import zlib

import numpy as np

from plql.core.jit import inline

# The purposes of a draw. There is room for 16, and a purpose's number decides its draws.
DIRECTION, ARRIVAL, START, SPEED, LEVEL, PERSIST, PROBE, STALE, EXPLORE, PICK = range(10)
SAMPLE, LISTEN, NOISE = range(10, 13)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # SplitMix64's increment


def seed_sequence(seed: int, name: str) -> np.random.SeedSequence:
    """The descendant of `seed` that serves one named purpose."""
    return np.random.SeedSequence(seed, spawn_key=(zlib.crc32(name.encode()),))


def trip_keys(seed: int, name: str, count: int) -> np.ndarray:
    """The first keys of `count` vehicles. Vehicle i's key does not depend on `count`."""
    return seed_sequence(seed, name).generate_state(count, np.uint64)


@inline
def _mix(x: np.uint64) -> np.uint64:
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@inline
def next_key(key: np.uint64) -> np.uint64:
    """The key of a vehicle's next trip."""
    return _mix(key - _GOLDEN)


@inline
def _bits(key: np.uint64, purpose: int, zone: int, beam: int) -> np.uint64:
    """64 random bits."""
    address = (np.int64(zone) << 16 | beam) << 4 | purpose
    return _mix(key + np.uint64(address) * _GOLDEN)


@inline
def uniform(key: np.uint64, purpose: int, zone: int, beam: int) -> float:
    """A draw from [0, 1)."""
    return np.int64(_bits(key, purpose, zone, beam) >> np.uint64(11)) * 2.0**-53


@inline
def uniform_pair(key: np.uint64, purpose: int, zone: int) -> tuple[float, float]:
    """Two draws of 32 bits each, from one hash."""
    bits = _bits(key, purpose, zone, 0)
    high = np.int64(bits >> np.uint64(32))
    low = np.int64(bits & np.uint64(2**32 - 1))
    return high * 2.0**-32, low * 2.0**-32
