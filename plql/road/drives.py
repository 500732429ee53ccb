"""Recorded drives: what was measured, sample by sample."""

from typing import NamedTuple

import numpy as np


class Drives(NamedTuple):
    """A *drive* is one trip's samples in order of time, two at least.

    A *sample* is one instant: a position, and a value for each beam that was heard, in the
    order of the file. A beam has one value in a sample at most; with none, its level is 0.
    Beams have the numbers of the log's radio map, and every position lies on that map.
    """

    names: np.ndarray  # [drives] str
    first_sample: np.ndarray  # [drives + 1] int64; a drive's samples run up to the next's first
    time_s: np.ndarray  # [samples] float64, rising from 0 within each drive
    position_m: np.ndarray  # [samples] float64
    first_value: np.ndarray  # [samples + 1] int64; likewise, a sample's values
    beam: np.ndarray  # [values] uint16
    value: np.ndarray  # [values] float32, in dB or Gbit/s; -inf where there was no power
    level: np.ndarray  # [values] uint8
