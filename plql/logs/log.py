"""A log's files as they were read, before they are laid on a road."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from plql.core.config import LogSettings
from plql.core.errors import InputError, about, collecting
from plql.logs.columns.beams import Beams
from plql.logs.columns.rows import Rows, read_rows
from plql.logs.limits import check_size


class Log(NamedTuple):
    files: dict[Path, Rows]
    beams: Beams

    def part(self, kept: list[np.ndarray]) -> "Log":
        """Keep only the marked rows of each file, and only the beams that those rows have."""
        files = {
            path: _kept_rows(rows, keep)
            for (path, rows), keep in zip(self.files.items(), kept, strict=True)
            if keep.any()
        }
        heard = pl.concat(pl.Series(rows.beam) for rows in files.values())
        used = heard.unique(maintain_order=True).to_list()
        names = list(self.beams)
        numbers = np.zeros(len(names), np.uint16)
        numbers[used] = np.arange(len(used))
        return Log(
            {path: rows._replace(beam=numbers[rows.beam]) for path, rows in files.items()},
            {names[old]: new for new, old in enumerate(used)},
        )


def _kept_rows(rows: Rows, keep: np.ndarray) -> Rows:
    measured = keep.repeat(rows.count)
    count = rows.count[keep]
    timing = rows.timing
    time_s = None if timing.time_s is None else timing.time_s[keep]
    return rows._replace(
        line=rows.line[keep],
        position=rows.position[keep],
        count=count,
        first=np.r_[0, np.cumsum(count)],
        beam=rows.beam[measured],
        value=rows.value[measured],
        serving=None if rows.serving is None else rows.serving[measured],
        timing=timing._replace(trip=timing.trip[keep], time_s=time_s),
    )


def read_log(log: LogSettings, for_replay: bool) -> Log:
    """Read every file, and report the problems of all of them at once."""
    beams: Beams = {}
    files: dict[Path, Rows] = {}
    problems = [] if log.files else ["there is no drive log: give one with --log"]
    for index, path in enumerate(map(Path, log.files)):
        with collecting(problems):
            if path in files:
                raise InputError(f"{path}: is given twice")
            station = log.stations[index] if log.stations else None
            files[path] = read_rows(path, log, station, beams)
            with about(path):
                check_size(values=sum(len(rows.value) for rows in files.values()))
            if for_replay and files[path].timing.problem:
                raise InputError(f"{path}: {files[path].timing.problem}")
    if len({(rows.kind, rows.measure) for rows in files.values()}) > 1:
        problems += [
            f"{path}: has {rows.measure} by {rows.kind}; all files must have the same"
            for path, rows in files.items()
        ]
    if problems:
        raise InputError(*problems)
    return Log(files, beams)
