"""A data frame as a log. It is written to a file, which every later step can name and read."""

import atexit
import functools
import hashlib
import io
import shutil
import tempfile
from pathlib import Path
from typing import Any

import polars as pl

from plql.core import files
from plql.core.errors import InputError


def saved(frame: Any) -> Path:
    """Of polars or pandas. The name follows from the content, so equal frames are one log."""
    try:
        table = frame.lazy().collect() if hasattr(frame, "lazy") else _from_pandas(frame)
        table.write_parquet(buffer := io.BytesIO(), compression="uncompressed")
    except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
        raise InputError(f"log: this data frame cannot be read: {error}") from None
    path = _folder() / f"frame-{hashlib.sha256(buffer.getbuffer()).hexdigest()[:8]}"
    with files.replacing(path) as file:
        file.write(buffer.getbuffer())
    return path


def _from_pandas(frame: Any) -> pl.DataFrame:
    """polars would need pyarrow for this. An index counts as a column if it has a name."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    columns = []
    for label, column in (frame.reset_index(named) if named else frame).items():
        name = " ".join(map(str, label)).strip() if isinstance(label, tuple) else str(label)
        if (values := column.to_numpy()).dtype.kind in "biuf":
            columns.append(pl.Series(name, values, nan_to_null=True))
        else:
            values = column.dt.total_seconds() if values.dtype.kind == "m" else column
            texts = (
                None if lacks else str(v) for v, lacks in zip(values, column.isna(), strict=True)
            )
            columns.append(pl.Series(name, list(texts), pl.String))
    return pl.DataFrame(columns)


@functools.cache
def _folder() -> Path:
    atexit.register(shutil.rmtree, folder := tempfile.mkdtemp(prefix="plql-frames-"), True)
    return Path(folder)
