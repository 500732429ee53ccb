"""Whether a road's beams are numbered by angle: then neighbours read alike in an initial access."""

import numpy as np

from plql.core.jit import inline, routine

LEAST_BEAMS = 8  # a station with fewer has no angle worth following
_LEAST_CORRELATION = 0.4


@routine
def order_sums(first_beam: np.ndarray, values_db: np.ndarray) -> tuple[float, float]:
    """Of [beams] values less their station's mean: the sums of neighbours' products and of squares.

    `first_beam` [stations + 1] says where each station's beams begin.
    """
    products = 0.0
    squares = 0.0
    for station in range(len(first_beam) - 1):
        own_db = values_db[first_beam[station] : first_beam[station + 1]]
        if len(own_db) < LEAST_BEAMS:
            continue
        mean_db = 0.0
        for value_db in own_db:
            mean_db += value_db / len(own_db)
        for beam in range(len(own_db)):
            squares += (own_db[beam] - mean_db) ** 2
            if beam:
                products += (own_db[beam] - mean_db) * (own_db[beam - 1] - mean_db)
    return products, squares


@inline
def is_by_angle(products: float, squares: float) -> bool:
    return products > _LEAST_CORRELATION * squares + 1e-6
