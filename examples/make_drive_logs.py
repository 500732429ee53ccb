"""Write made-up drive tests of configs/street-60ghz.toml, as a 5G scanner would save them."""

import csv
from pathlib import Path

import numpy as np

import plql

street = plql.load_map(config=Path(__file__).parent.parent / "configs/street-60ghz.toml")
rng = np.random.default_rng(0)

for name, drives in (("monday.csv", 4), ("tuesday.csv", 20)):
    with Path(name).open("x", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["Latitude", "Longitude", "PCI", "SSB Index", "SS-RSRP (dBm)"])
        for link in np.tile(np.arange(len(street.link_beam)), drives):
            beam = street.link_beam[link]
            north_m = (street.link_zone[link] + rng.uniform(0.05, 0.95)) * street.zone_m
            level = rng.choice(10, p=street.probabilities[link])
            rsrp_dbm = f"{-110 + 3 * (level - rng.uniform()):.1f}" if level else "N/A"
            place = f"{48 + north_m / 111_190:.7f}", f"{11 + rng.normal(0, 5e-6):.7f}"
            pci = 100 + int(street.station_names[beam])
            writer.writerow([*place, pci, street.beam_names[beam], rsrp_dbm])
    print(f"wrote {name}: {drives} drives")
