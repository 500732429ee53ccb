"""The LTE drives of Sliwa (TU Dortmund), as published in BenSliwa/DDS, as a study's logs."""

import os
import re
import tarfile
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import polars as pl
from make_network_logs import COLUMNS, laps

# Each drive has two files with no header: `_context` for the serving cell, `_cells` for the others.
_FILE = re.compile(r"([^/]+)/(\d+)_([a-z0-9]+)_(context|cells)\.txt$")
_COLUMNS = {0: "time_s", 3: "latitude", 4: "longitude", 9: "registered", 10: "rsrp_dbm", 17: "pci"}
_RSRP_DBM = -140, -40  # the phones write 0 and -225 for "unknown"


def networks() -> list[dict]:
    """The settings of each route and operator. Without the published ones, three made-up rings."""
    if logs := published():
        # The operators' phones rode in one car, so an interval counts each of its trips once.
        return [
            {"label": label, "log.file": log, "group": label.split(",")[0], "same_trips": True}
            for label, log in logs.items()
        ]
    warnings.warn("PLQL_TEST_DATA names no Dortmund drives, so these are made up", stacklevel=1)
    return [_made_up(seed) for seed in range(1, 4)]


def _made_up(seed: int) -> dict:
    rows = [row for lap in laps(seed, 10) for row in lap]
    return {"label": f"made-up {seed}", "log.file": pl.DataFrame(rows, COLUMNS, orient="row")}


def _files(folder: Path) -> Iterator[tuple[str, bytes]]:
    """From a clone of that repository, or from an archive of its folders."""
    for path in folder.rglob("*_c*.txt"):
        yield path.as_posix(), path.read_bytes()
    for path in folder.rglob("as-published.tar.gz"):
        with tarfile.open(path) as archive:
            for member in filter(tarfile.TarInfo.isfile, archive):
                yield member.name, archive.extractfile(member).read()


def published() -> dict[str, pl.DataFrame]:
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
    return {
        name: pl.concat(files[key] for key in sorted(files))
        .filter(pl.col("rsrp_dbm").is_between(*_RSRP_DBM), pl.col("pci").is_between(0, 503))
        .cast({"pci": int, "registered": int})
        for name, files in sorted(parts.items())
    }
