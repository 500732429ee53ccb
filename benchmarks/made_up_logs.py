"""Made-up logs of any size."""

import numpy as np
import polars as pl

from plql.logs.geometry.axis import Plane

STATIONS = 5
ROAD_M = 1000
ROUTE_M = 100_000


def fanned_beams(beams: int) -> pl.DataFrame:
    """Two drives of 1 km past five stations 30 m off the road, whose beams fan out."""
    rng = np.random.default_rng(0)
    position_m = np.arange(2 * ROAD_M) % ROAD_M + 0.5
    columns = {"position_m": position_m}
    for station in range(STATIONS):
        ahead_m = position_m - 100 - 200 * station
        bearing = np.arctan2(ahead_m, 30) / np.pi + 0.5  # from 0 to 1
        loss_db = 20 * np.log10(np.hypot(ahead_m, 30))
        for beam in range(beams):
            off_db = np.minimum((40 * (bearing - beam / beams)) ** 2, 25)
            columns[f"tx{station}_beam{beam}"] = rng.normal(-20 - loss_db - off_db, 4).round(1)
    return pl.DataFrame(columns)


def between_walls(antennas: int, seed: int, beams: int = 256) -> pl.DataFrame:
    """Four drives of 1 km past five stations, each a line of antennas that steers `beams` beams.

    Power comes by the direct path and by a reflection from each of two walls. Each path is blocked
    on a quarter of the 10 m stretches.
    """
    rng = np.random.default_rng(seed)
    along_m = np.tile(np.arange(ROAD_M) + 0.5, 4)
    lane_m = np.repeat([-2, 2, -2, 2], ROAD_M)
    paths = [(lane_m, 1), (30 - lane_m, 0.15), (-30 - lane_m, 0.15)]  # image and strength
    steering = np.linspace(-1, 1, beams, endpoint=False)
    columns = {"position_m": along_m}
    for station in range(STATIONS):
        ahead_m = along_m - (station + 0.5) * 200
        side_m = 10 * (-1) ** station
        power = 0
        for image_m, strength in paths:
            distance_m = np.hypot(ahead_m, image_m - side_m)
            phase = ((ahead_m / distance_m)[:, None] - steering) * np.pi / 2
            gain = antennas * (np.sinc(antennas * phase / np.pi) / np.sinc(phase / np.pi)) ** 2
            clear = np.where(rng.random(len(along_m) // 10) < 0.25, 0.01, 1).repeat(10)
            power = power + (strength * clear / distance_m**2)[:, None] * gain
        power_db = 10 * np.log10(power) - 50 + rng.normal(0, 2, power.shape)
        columns |= {f"tx{station}_beam{n}": beam.round(1) for n, beam in enumerate(power_db.T)}
    return pl.DataFrame(columns)


def random_sweeps(samples: int) -> pl.DataFrame:
    """Drives of 1 km up and down, with a column of random power for each of 64 beams."""
    rng = np.random.default_rng(0)
    index = np.arange(samples)
    columns = {
        "trip": index // 1000,
        "time_s": index / 10,
        "position_m": np.abs(index % 2000 - 999.5) - 0.5,
    }
    power_db = {f"beam_{n}": rng.normal(-80, 8, samples).round(1) for n in range(64)}
    return pl.DataFrame(columns | power_db)


def repeating_street(drives: int, length_m: int, seed: int) -> pl.DataFrame:
    """Drives as dense as a real street's. Every 50 m one station's 64 beams sweep again."""
    rng = np.random.default_rng(seed)
    trip, step = np.indices((drives, int(length_m / 0.8))).reshape(2, -1)
    along_m = 0.8 * step + rng.uniform(0, 0.8, drives)[trip]
    off_beams = (along_m % 50 * 1.28)[:, None] - np.arange(64)
    power_db = -np.minimum((off_beams / 2) ** 2, 15) + rng.normal(0, 0.7, off_beams.shape)
    gps_error_m = rng.normal(0, 1, drives)[trip]
    columns = {"trip": trip, "time_s": step / 10, "position_m": along_m + gps_error_m}
    return pl.DataFrame(columns | {f"beam_{n}": beam for n, beam in enumerate(power_db.T)})


def winding_route(drives: int, samples: int, cells: int) -> pl.DataFrame:
    """Drives of 100 km on a route that crosses itself, with 2 m of jitter and a row a cell."""
    rng = np.random.default_rng(0)
    turns = rng.normal(0, 0.7, ROUTE_M // 200).repeat(200) / 200  # radians in each metre
    route_m = np.cumsum(np.exp(1j * turns.cumsum()))  # x + iy
    along_m = np.tile(np.linspace(0, ROUTE_M - 1, samples // drives), drives)
    points_m = np.interp(along_m, np.arange(ROUTE_M), route_m).view(float).reshape(-1, 2)
    points_m += rng.normal(0, 2, points_m.shape)
    latitude, longitude = Plane(np.array([51.5, 7.5]), True).coordinates(points_m).round(7).T
    columns = {
        "trip": np.arange(drives).repeat(samples // drives),
        "time_s": (along_m / 20).round(3),
        "latitude": latitude,
        "longitude": longitude,
        "pci": (along_m // 500).astype(int),
    }
    table = pl.DataFrame(columns).join(pl.DataFrame({"cell": range(cells)}), how="cross")
    power_dbm = rng.integers(-120, -60, len(table))
    return table.with_columns(pl.col("pci") + pl.col("cell"), rsrp_dbm=power_dbm).drop("cell")
