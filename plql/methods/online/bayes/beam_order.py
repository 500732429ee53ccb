"""Whether beams are numbered by angle, and so finely that several share a lobe.

If they are, the neighbours of a sample's strongest beam are nearly as strong. With h the height of
that beam over the mean of the initial access, and n that of a measured neighbour:

    evidence = sum of h (n - 0.72 h)

Most stations' beams are numbered by angle, so that is assumed until the evidence is against it.
"""

import numpy as np

from plql.core.jit import inline, kernel, routine
from plql.road.radio_map import NULL

LEAST_BEAMS = 8  # a station with fewer has no angle worth following
_NEIGHBOUR_SHARE = 0.72  # on measured streets it is over 0.8; with the beams shuffled, 0.2 to 0.65
_ASSUMED = 50.0  # in dB squared: the evidence of a few clear samples


@routine
def mean_of_all(values_db: np.ndarray) -> float:
    """Of the [beams] values of an initial access."""
    total_db = 0.0
    for value_db in values_db[NULL + 1 :]:
        total_db += value_db
    return total_db / (len(values_db) - 1)


@routine
def order_evidence(
    first_beam: np.ndarray, values_db: np.ndarray, mean_db: float, noise_db: float
) -> float:
    """That of one sample's [beams] values. A station's beams begin at its entry of `first_beam`."""
    evidence = 0.0
    for station in range(len(first_beam) - 1):
        own_db = values_db[first_beam[station] : first_beam[station + 1]]
        strongest = -1
        height_db = 2 * noise_db  # a lower one may be noise alone
        for beam in range(len(own_db) if len(own_db) >= LEAST_BEAMS else 0):
            if own_db[beam] - mean_db > height_db:
                strongest = beam
                height_db = own_db[beam] - mean_db
        for beam in (strongest - 1, strongest + 1):
            if strongest >= 0 and 0 <= beam < len(own_db) and not np.isnan(own_db[beam]):
                lead_db = own_db[beam] - mean_db - _NEIGHBOUR_SHARE * (height_db - noise_db / 2)
                evidence += (height_db - 2 * noise_db) * lead_db
    return evidence


@kernel
def evidence_of_drive(first_beam: np.ndarray, values_db: np.ndarray, noise_db: float) -> float:
    """That of [samples, beams] values."""
    mean_db = mean_of_all(values_db[0])
    evidence = 0.0
    for sample_db in values_db:
        evidence += order_evidence(first_beam, sample_db, mean_db, noise_db)
    return evidence


@inline
def is_by_angle(evidence: float) -> bool:
    return evidence + _ASSUMED > 0
