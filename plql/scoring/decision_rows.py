"""A table with a row for each policy and decision. docs/replay.md describes it."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from plql.scoring.evaluation import Scores
from plql.scoring.scenarios.recorded_drives import DriveEpisodes, RecordedDrives

VERSION = 1
_ROWS_AT_ONCE = 2**17
_MARKS_AT_ONCE = 2**24  # rows x beams


def decision_rows(scores: Scores) -> Iterator[pl.DataFrame]:
    """The table in parts: policy after policy, each in the order driven."""
    scenario = scores.scenario
    assert isinstance(scenario, RecordedDrives)
    step = min(_ROWS_AT_ONCE, _MARKS_AT_ONCE // len(scenario.world.beam_station))
    for name, episodes in scores.episodes.items():
        assert isinstance(episodes, DriveEpisodes)
        decisions = np.flatnonzero(episodes.samples["decision"])
        places = _places(scenario, episodes.samples, decisions)
        outcomes = _outcomes(scenario, episodes.samples, decisions)
        for first in range(0, len(decisions), step):
            yield pl.select(
                pl.lit(name).alias("policy"),
                *places.slice(first, step),
                _as_numbers(episodes.probed(decisions[first : first + step])).alias("probed"),
                *outcomes.slice(first, step),
                version=VERSION,
            )


def _places(scenario: RecordedDrives, held: np.ndarray, decisions: np.ndarray) -> pl.DataFrame:
    """Where each decision fell, and the beam that it took."""
    radio_map = scenario.radio_map
    drives = radio_map.recorded
    assert drives
    drive = held["drive"][decisions]
    beam = held["beam"][decisions]
    return pl.DataFrame(
        {
            "drive": pl.Series(drives.names.tolist()).gather(drive),
            "sample": decisions - drives.first_sample[drive],
            "time_s": drives.time_s[decisions],
            "position_m": drives.position_m[decisions],
            "station": pl.Series(radio_map.station_names.tolist()).gather(beam),
            "beam": pl.Series(radio_map.beam_names.tolist()).gather(beam),
        }
    )


def _outcomes(scenario: RecordedDrives, held: np.ndarray, decisions: np.ndarray) -> pl.DataFrame:
    """Means over the time for which each decision held: by zones, or in a handover, many samples.

    A drive's last decision is summed with the next drive's first sample, which has no duration.
    """
    gbps = scenario.world.truth.rates_gbps[held["level"]]
    duration_s = np.add.reduceat(held["duration_s"], decisions)
    data_gbit = np.add.reduceat(gbps * held["airtime_s"], decisions)
    loss_db = np.add.reduceat(held["loss"] * held["duration_s"], decisions) / duration_s
    if not scenario.radio_map.in_db:
        loss_db[:] = np.nan
    columns = {"loss_db": loss_db, "rate_gbps": data_gbit / duration_s, "duration_s": duration_s}
    # Rounded, or a time of 0.1 would read 0.09999999999999998.
    return pl.DataFrame(columns, nan_to_null=True).select(pl.all().round(12))


def _as_numbers(probed: np.ndarray) -> pl.Series:
    """[rows, beams] marks as text, such as "3 4 5". Rows that are alike are worded once."""
    packed = np.packbits(probed, axis=1)
    patterns = np.ascontiguousarray(packed).view(f"V{packed.shape[1]}").ravel()
    _, first_rows, pattern = np.unique(patterns, return_index=True, return_inverse=True)
    row, beam = np.nonzero(probed[first_rows])
    texts = (
        pl.DataFrame({"row": row, "beam": beam})
        .group_by("row", maintain_order=True)
        .agg(pl.col("beam").cast(pl.String).str.join(" "))
    )
    worded = pl.Series([""] * len(first_rows)).scatter(texts["row"], texts["beam"])
    return worded.gather(pattern)
