"""Write made-up drives past one station of 64 beams: morning.csv, and evening.csv."""

from pathlib import Path

import numpy as np

BEAMS, LENGTH_M, STEP_S = 64, 60, 0.1
COLUMNS = ["trip", "time_s", "position_m", *(f"beam_{n}_dbm" for n in range(BEAMS))]


def drive(rng: np.random.Generator, number: int, drift_m: float) -> np.ndarray:
    """Rows of the trip, the time, the position by GPS, and each beam's power."""
    step_m, up = STEP_S * rng.uniform(6, 9), number % 2 == 0
    along_m = np.arange(rng.uniform(0, step_m), LENGTH_M, step_m)[:: 1 if up else -1]
    ahead_m, across_m = along_m - LENGTH_M / 2, 15 if up else 19  # the lanes differ
    distance_m = np.hypot(ahead_m, across_m)
    off_beams = BEAMS / 2 * (1 + ahead_m / distance_m)[:, None] - np.arange(BEAMS)
    power_dbm = -40 - 20 * np.log10(distance_m)[:, None] - np.minimum((off_beams / 1.5) ** 2, 18)
    power_dbm -= 12 * (np.abs(along_m - rng.uniform(0, LENGTH_M)) < 3)[:, None]  # a van passes
    power_dbm += rng.normal(0, 0.7, power_dbm.shape)
    time_s, gps_m = STEP_S * np.arange(len(along_m)), along_m + drift_m + rng.normal(0, 1)
    return np.column_stack([np.full_like(time_s, number), time_s, gps_m, power_dbm])


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    for name, count, drift_m in (("morning.csv", 30, 0), ("evening.csv", 12, 3)):  # GPS drifts
        rows = np.vstack([drive(rng, number, drift_m) for number in range(count)])
        with Path(name).open("x") as file:
            np.savetxt(file, rows, "%.5g", ",", header=",".join(COLUMNS), comments="")
        print(f"wrote {name}: {count} drives")
