"""A made-up log, for an on-line run that is given none: cars pass one station of 64 beams."""

import numpy as np
import polars as pl

NOTE = "a made-up street to learn on-line; give your own drives with --log"
_DRIVES = 60
_BEAMS = 64
_ELEMENTS = 16  # of the station's array, half a wavelength apart
_LENGTH_M = 60.0
_LANES_M = 14.0, 18.0  # from the station, up the road and down
_STEP_S = 0.1
_NOISE_DBM = -84.0


def street_log(seed: int) -> pl.DataFrame:
    rng = np.random.default_rng(seed)
    # Real beams have neither the very gain nor the very direction that they were designed for.
    beam_sines = np.linspace(-0.9, 0.9, _BEAMS) + rng.normal(0, 0.006, _BEAMS)
    beam_gains = 10 ** (rng.normal(0, 0.4, _BEAMS) / 10)
    gps_errors_m = rng.normal(0, 0.6, _DRIVES).cumsum()  # it drifts from hour to hour
    drives = []
    for trip, gps_error_m in enumerate(gps_errors_m):
        direction = trip % 2
        step_m = _STEP_S * rng.uniform(7, 14)
        along_m = np.arange(rng.uniform(0, step_m), _LENGTH_M, step_m)[:: 1 - 2 * direction]
        power_mw = beam_gains * _line_of_sight_mw(along_m, _LANES_M[direction], beam_sines)
        power_mw[np.abs(along_m - rng.uniform(0, _LENGTH_M)) < 3] /= 20  # a van is in the way
        power_dbm = 10 * np.log10(power_mw + 10 ** (_NOISE_DBM / 10))
        power_dbm += rng.normal(0, 0.3, power_dbm.shape)
        columns = {
            "trip": np.full(len(along_m), trip + 1),
            "time_s": _STEP_S * np.arange(len(along_m)),
            "position_m": along_m + gps_error_m,
        }
        beams = {f"beam_{beam}_dbm": values for beam, values in enumerate(power_dbm.T)}
        drives.append(pl.DataFrame(columns | beams))
    return pl.concat(drives)


def _line_of_sight_mw(along_m: np.ndarray, lane_m: float, beam_sines: np.ndarray) -> np.ndarray:
    """[samples, beams] by the array factor, with its side lobes, and the loss in free space."""
    ahead_m = along_m[:, None] - _LENGTH_M / 2
    distance_m = np.hypot(ahead_m, lane_m)
    half_off = (ahead_m / distance_m - beam_sines) / 2
    array_factor = np.sinc(_ELEMENTS * half_off) / np.sinc(half_off)
    return 1e-4 * (array_factor / distance_m) ** 2
