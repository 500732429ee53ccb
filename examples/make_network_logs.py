"""Write made-up laps of a ring road as a phone would log them: week-1.csv, and week-2.csv."""

import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np

CELLS, RADIUS_M, HYSTERESIS_DB = 12, 500, 5
COLUMNS = ["trip", "time_s", "latitude", "longitude", "pci", "rsrp_dbm", "serving"]


def laps(seed: int, count: int) -> list[list[list]]:
    """The rows of each lap of one ring."""
    rng = np.random.default_rng(seed)
    # Places are complex numbers: metres east, and metres north.
    sites = rng.uniform(0.6, 1.4, CELLS) * RADIUS_M * np.exp(2j * np.pi * np.arange(CELLS) / CELLS)
    buildings_db = rng.normal(0, 5, (40, CELLS))  # the shadowing, alike on every lap
    return [list(_lap(rng, number, sites, buildings_db)) for number in range(count)]


def _lap(
    rng: np.random.Generator, number: int, sites: np.ndarray, buildings_db: np.ndarray
) -> Iterator[list]:
    """A row for each cell that the phone lists, once a second."""
    serving, fading_db, angle, second = None, np.zeros(CELLS), 0.0, 0
    while angle < 2 * np.pi:
        place = RADIUS_M * np.exp(1j * angle)
        fading_db = 0.8 * fading_db + rng.normal(0, 1.5, CELLS)
        shadow_db = buildings_db[int(angle / (2 * np.pi) * len(buildings_db))]
        rsrp_dbm = -5 - 35 * np.log10(np.abs(sites - place) + 20) + shadow_db + fading_db
        if serving is None or rsrp_dbm.max() > rsrp_dbm[serving] + HYSTERESIS_DB:
            serving = rsrp_dbm.argmax()
        fix = place + complex(*rng.normal(0, 2, 2))
        degrees = f"{48 + fix.imag / 111_190:.6f}", f"{11 + fix.real / 74_600:.6f}"
        for cell in np.flatnonzero(rsrp_dbm > rsrp_dbm.max() - 15):
            yield [
                number,
                second,
                *degrees,
                100 + cell,
                round(rsrp_dbm[cell]),
                int(cell == serving),
            ]
        angle, second = angle + rng.uniform(9, 13) / RADIUS_M, second + 1


if __name__ == "__main__":
    driven = laps(0, 16)
    for name, week in (("week-1.csv", driven[:8]), ("week-2.csv", driven[8:])):
        with Path(name).open("x", newline="") as file:
            csv.writer(file).writerows([COLUMNS, *(row for lap in week for row in lap)])
        print(f"wrote {name}: {len(week)} drives")
