"""What the rules are given."""

from typing import Any, NamedTuple

import numpy as np

from plql.core.config import LogSettings
from plql.logs.geometry.positions import Placed
from plql.road.drives.recording import Drives
from plql.road.radio_map import RadioMap


class Reading(NamedTuple):
    log: LogSettings
    files: list[Placed]
    radio_map: RadioMap  # before any smoothing
    drives: Drives | None
    facts: dict[str, Any]  # of support.py
    beams: list[tuple[str, str]]  # station and beam, by the numbers below
    beam: np.ndarray  # [measurements on the map]
    value: np.ndarray  # in dB or Gbit/s

    @property
    def in_db(self) -> bool:
        return self.radio_map.in_db


def subsample(values: np.ndarray, most: int = 200_000) -> np.ndarray:
    """Draw enough values for a median, at random: a fixed step might meet only one of the beams."""
    if len(values) <= most:
        return values
    return values[np.random.default_rng(0).integers(len(values), size=most)]
