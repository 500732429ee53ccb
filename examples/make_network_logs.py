"""Write made-up laps of a ring road as a phone would log them: week-1.csv, and week-2.csv."""

import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np

CELLS, RADIUS_M, HYSTERESIS_DB = 12, 500, 5
rng = np.random.default_rng(0)
# Places are complex numbers: metres east, and metres north.
sites = rng.uniform(0.6, 1.4, CELLS) * RADIUS_M * np.exp(2j * np.pi * np.arange(CELLS) / CELLS)
buildings_db = rng.normal(0, 5, (40, CELLS))  # the shadowing round the ring, alike on every lap


def lap(number: int) -> Iterator[list]:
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


for name, laps in (("week-1.csv", range(8)), ("week-2.csv", range(8, 16))):
    with Path(name).open("x", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["trip", "time_s", "latitude", "longitude", "pci", "rsrp_dbm", "serving"])
        for number in laps:
            writer.writerows(lap(number))
    print(f"wrote {name}: {len(laps)} drives")
