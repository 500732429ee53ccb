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


def save_frame(frame: Any) -> Path:
    """Save a frame of polars or pandas, named after its content: equal frames are one log."""
    buffer = io.BytesIO()
    try:
        table = frame.lazy().collect() if hasattr(frame, "lazy") else _from_pandas(frame)
        table.write_parquet(buffer, compression="uncompressed")
    except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
        raise InputError(f"log: this data frame cannot be read: {error}") from None
    path = _folder() / f"frame-{hashlib.sha256(buffer.getbuffer()).hexdigest()[:8]}"
    with files.replacing(path) as file:
        file.write(buffer.getbuffer())
    return path


def _from_pandas(frame: Any) -> pl.DataFrame:
    """Convert without pyarrow, which polars would need. An index with a name becomes a column."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    columns = []
    for label, column in (frame.reset_index(named) if named else frame).items():
        name = " ".join(map(str, label)).strip() if isinstance(label, tuple) else str(label)
        values = column.to_numpy()
        if values.dtype.kind in "biuf":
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
    folder = tempfile.mkdtemp(prefix="plql-frames-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
