"""The LTE drives of Sliwa (TU Dortmund), as they were published in BenSliwa/DDS."""

import os
import re
import tarfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import polars as pl
from harness import Absent

CONFIG = Path(__file__).parent.parent / "configs" / "network.toml"
# Each drive has two files with no header: `_context` for the serving cell, `_cells` for the others.
_FILE = re.compile(r"([^/]+)/(\d+)_([a-z0-9]+)_(context|cells)\.txt$")
_COLUMNS = {0: "time_s", 3: "latitude", 4: "longitude", 9: "registered", 10: "rsrp_dbm", 17: "pci"}
_RSRP_DBM = -140, -40  # the phones write 0 and -225 for "unknown"


def _files(folder: Path) -> Iterator[tuple[str, bytes]]:
    """From a clone of that repository, or from an archive of its folders."""
    for path in folder.rglob("*_c*.txt"):
        yield path.as_posix(), path.read_bytes()
    for path in folder.rglob("as-published.tar.gz"):
        with tarfile.open(path) as archive:
            for member in filter(tarfile.TarInfo.isfile, archive):
                yield member.name, archive.extractfile(member).read()


def networks() -> dict[str, pl.DataFrame]:
    """A log for each route and operator in PLQL_TEST_DATA. A trip is named by its Unix time."""
    folder, parts = os.environ.get("PLQL_TEST_DATA"), defaultdict(dict)
    for name, text in _files(Path(folder)) if folder else ():
        if (match := _FILE.search(name)) and text.strip():
            route, trip, operator, kind = match.groups()
            table = pl.read_csv(text, has_header=False, infer_schema=False)
            table = table.select(pl.nth(n).cast(float).alias(to) for n, to in _COLUMNS.items())
            # The serving cell first: a neighbour on another carrier may have the same PCI.
            order = trip, kind != "context"
            parts[f"{route}, {operator}"][order] = table.with_columns(trip=pl.lit(int(trip)))
    if not parts:
        raise Absent("point PLQL_TEST_DATA at the Dortmund drives: see docs/results.md")
    return {
        name: pl.concat(files[key] for key in sorted(files))
        .filter(pl.col("rsrp_dbm").is_between(*_RSRP_DBM), pl.col("pci").is_between(0, 503))
        .cast({"pci": int, "registered": int})
        for name, files in sorted(parts.items())
    }


def halves(log: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The earlier drives to learn from, and the later ones to score on."""
    rank = pl.col("trip").rank("dense")
    return log.filter(rank <= rank.max() // 2), log.filter(rank > rank.max() // 2)


def leaving_one_out(log: pl.DataFrame) -> list[tuple[pl.DataFrame, pl.DataFrame]]:
    """For tuning on training drives."""
    scored = (pl.col("trip") == trip for trip in log["trip"].unique().sort())
    return [(log.filter(~each), log.filter(each)) for each in scored]


def without_pauses(log: pl.DataFrame) -> pl.DataFrame:
    """For tuning: a sample lasts until the next, so one before a long pause would decide it."""
    steps_s = pl.col("time_s").diff().fill_null(0).clip(0, 2)
    ordered = log.sort("trip", "time_s", maintain_order=True)
    return ordered.with_columns(time_s=steps_s.cum_sum().over("trip"))
