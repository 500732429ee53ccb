"""Reading and checking the file of a drive log."""

from pathlib import Path

import polars as pl

from plql.errors import InputError

_KEYS = ("position_m", "station", "beam")
_MEASURES = ("rssi_db", "rate_mbps", "rate_gbps")


def read_rows(path: Path) -> tuple[pl.DataFrame, str]:
    """The columns position_m, station, beam and value, and what the value is."""
    try:
        table = pl.read_csv(path.read_bytes(), infer_schema=False)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
    except pl.exceptions.PolarsError as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"{path}: not a UTF-8 CSV table: {reason}") from None
    table = table.rename(str.strip)
    found = [name for name in _MEASURES if name in table.columns]
    problems = [f"{path}: needs a column {name}" for name in _KEYS if name not in table.columns]
    if len(found) != 1:
        problems.append(f"{path}: needs exactly one of the columns {', '.join(_MEASURES)}")
    if problems:
        raise InputError(*problems, f"{path}: its columns are {', '.join(table.columns)}")
    (measure,) = found
    table = (
        table.select(pl.col(*_KEYS, measure).str.strip_chars().replace("", None))
        .with_row_index("line", offset=2)
        .filter(pl.any_horizontal(pl.exclude("line").is_not_null()))
    )
    if table.is_empty():
        raise InputError(f"{path}: has no rows")

    position, value = (pl.col(name).cast(float, strict=False) for name in ("position_m", measure))
    checks = [
        ("position_m", position.is_finite(), "a number"),
        ("station", pl.col("station").is_not_null(), "a name"),
        ("beam", pl.col("beam").is_not_null(), "a name"),
        (measure, value.is_finite(), "a number"),
    ]
    if measure != "rssi_db":
        checks.append((measure, value.fill_null(0) >= 0, "0 or more"))
    for column, good, wanted in checks:
        if (bad := table.filter(~good.fill_null(False))).height:
            problems.append(
                f"{path}, line {bad['line'][0]}: {column} is {bad[column][0] or ''!r} and must be "
                f"{wanted} ({bad.height:,} such rows): mend or remove them"
            )
    if problems:
        raise InputError(*problems)
    value = value / 1000 if measure == "rate_mbps" else value
    rows = table.select(position, "station", "beam", value=value)
    return rows, "rssi_db" if measure == "rssi_db" else "rate_gbps"
