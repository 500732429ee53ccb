"""Write made-up drive tests of configs/street-60ghz.toml, as a 5G scanner would save them."""

import csv
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

import plql

STEP_S = 0.2  # between the scanner's sweeps
LASTING_S = 1.5  # how long a beam keeps its luck, good or bad, on average

HERE = Path(__file__).absolute().parent
CONFIGS = HERE / "configs" if (HERE / "configs").is_dir() else HERE.parent / "configs"

street = plql.load_map(config=CONFIGS / "street-60ghz.toml")
below = street.probabilities.cumsum(axis=1)[:, :-1]  # the chance of each level or a lower one
rng = np.random.default_rng(0)


def drive(start: datetime, northward: bool) -> Iterator[list]:
    """A row for each beam of each sweep."""
    step_m = STEP_S * rng.uniform(6, 8)
    places_m = np.arange(rng.uniform(0.1, step_m), street.zones * street.zone_m - 0.1, step_m)
    luck = rng.uniform(size=len(street.beam_names))
    for sweep, north_m in enumerate(places_m if northward else places_m[::-1]):
        changes = rng.uniform(size=len(luck)) < STEP_S / LASTING_S
        luck = np.where(changes, rng.uniform(size=len(luck)), luck)
        time = (start + timedelta(seconds=sweep * STEP_S)).isoformat(" ", "milliseconds")
        place = f"{48 + north_m / 111_190:.7f}", f"{11 + rng.normal(0, 5e-6):.7f}"
        for link in np.flatnonzero(street.link_zone == north_m // street.zone_m):
            beam = street.link_beam[link]
            level = np.searchsorted(below[link], luck[beam])
            rsrp_dbm = f"{-110 + 3 * (level - rng.uniform()):.1f}" if level else "N/A"
            pci = 100 + int(street.station_names[beam])
            yield [time, *place, pci, street.beam_names[beam], rsrp_dbm]


for name, day, drives in (("monday.csv", 6, 8), ("tuesday.csv", 7, 20)):
    with Path(name).open("x", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["Time", "Latitude", "Longitude", "PCI", "SSB Index", "SS-RSRP (dBm)"])
        for number in range(drives):
            start = datetime(2024, 5, day, 9) + timedelta(minutes=2 * number)
            writer.writerows(drive(start, northward=number % 2 == 0))
    print(f"wrote {name}: {drives} drives")
