"""Cells as numbers and as names, however they were typed."""

import numpy as np
import polars as pl

from plql.core.config import LogSettings
from plql.core.errors import InputError
from plql.logs.columns.meanings import Columns
from plql.logs.columns.names import Column

POINT = r"[^\W\d][^\d]*?(\d+)"  # a numbered place, such as "Point 17"
_OTHER_MARK = {".": ",", ",": "."}


def trimmed(column: str) -> pl.Expr:
    """The cell's text; empty where there is none."""
    return pl.col(column).cast(pl.String).str.strip_chars().fill_null("")


def name(column: str) -> pl.Expr:
    """The cell as a tidy name. A spreadsheet turns the name 7 into 7.0, which is undone here."""
    text = trimmed(column).str.normalize("NFKC").str.replace_all(r"[\s\p{Cc}]+", " ")
    return text.str.strip_chars().str.replace(r"^(\d+)[.,]0+$", "$1")


def names(column: pl.Series) -> pl.Series:
    """Apply `name` to a column, once for each distinct cell."""
    given = column.cast(pl.String).fill_null("")
    distinct = given.unique()
    tidy = distinct.to_frame().select(name(column.name)).to_series()
    return given if tidy.equals(distinct) else given.replace_strict(distinct, tidy)


def stamps(block: pl.DataFrame, columns: Columns) -> list[pl.Expr]:
    """The columns "time" and "trip" as text, however they are stored; empty where there is none."""

    def text(column: Column) -> pl.Expr:
        cell = pl.col(column.key)
        kind = block.schema[column.key]
        if kind == pl.Duration:
            return (cell.dt.total_microseconds() / 1e6).cast(pl.String).fill_null("")
        if kind.is_temporal():
            return cell.dt.to_string().fill_null("")
        return pl.lit("") if kind.is_nested() or kind == pl.Binary else trimmed(column.key)

    clock = text(columns.time) if columns.time else pl.lit("")
    # Spreadsheets put their day zero before a time that has no date.
    clock = clock.str.replace(r"^(1899-12-3[01]|1900-01-01|1904-01-01)[ T]", "")
    if columns.date:
        day = text(columns.date).str.replace(r"[ T]\d\d?:.*", "")
        bare = clock.str.contains(r"^\d\d?(:|\.\d\d\.\d\d(\.\d+)?$)") & (day != "")
        clock = pl.when(bare).then(day + " " + clock).otherwise(clock)
    trip = columns.trip, columns.vehicle
    names = [text(column).str.replace(r"^(\d+)[.,]0+$", "$1") for column in trip if column]
    return [clock.alias("time"), pl.concat_str(names or [pl.lit("")], separator="/").alias("trip")]


def distinct(names: pl.DataFrame, rows: int) -> tuple[list[tuple[str, ...]], np.ndarray]:
    """Return the distinct rows of `names`, and the index among them of each row."""
    if not names.width:
        return [()], np.zeros(rows, np.int64)
    found = names.unique(maintain_order=True)
    which = names.join(found.with_row_index(), on=names.columns, how="left", maintain_order="left")
    return found.rows(), which["index"].to_numpy()


def number(texts: pl.Series, mark: str) -> pl.Series:
    """Parse texts as numbers: null where a text is no finite number with that decimal mark."""
    dotted = texts if mark == "." else texts.str.replace_many([",", "."], [".", ","])
    plain = dotted.cast(pl.Float64, strict=False)
    odd = (~plain.is_finite().fill_null(False) & (texts != "")).arg_true()
    return plain.scatter(odd, _odd_number(texts.gather(odd), mark)) if len(odd) else plain


def _odd_number(texts: pl.Series, mark: str) -> pl.Series:
    """The slow path, for thousands marks and typographic digits and minus signs."""
    text = pl.col("text").str.normalize("NFKC").str.replace("[\u2212\u2013]", "-")
    other = _OTHER_MARK[mark]
    groups = f"[{other} '\u00a0\u202f\u2019]"
    grouped = text.str.contains(rf"^[+-]?[1-9]\d{{0,2}}({groups}\d{{3}})+([{mark}]\d*)?$")
    text = pl.when(grouped).then(text.str.replace_all(groups, "")).otherwise(text)
    value = text.str.replace(mark, ".", literal=True).cast(pl.Float64, strict=False)
    good = value.is_finite() & ~text.str.contains(other, literal=True)
    return texts.to_frame("text").select(pl.when(good).then(value)).to_series()


def is_missing(texts: pl.Series, log: LogSettings) -> pl.Series:
    """Whether each cell holds one of the placeholders of `log.missing`, spelt as it is there."""
    words = [str(word).strip().lower().removesuffix(".0") for word in log.missing]
    return texts.str.to_lowercase().is_in(words) if words else texts.is_null()


def sentinels(log: LogSettings) -> list[float]:
    """The declared placeholders that are numbers."""
    words = pl.Series([str(word).strip() for word in log.missing], dtype=pl.String)
    return words.cast(pl.Float64, strict=False).drop_nulls().to_list()


def decimal_mark(texts: pl.Series, delimiter: str) -> str | None:
    """The mark that the numbers prove, or None if they have none. 1,234 proves nothing."""
    if not texts.str.contains(",", literal=True).any() and delimiter != ";":
        return "." if texts.str.contains(r"^\S?[\d.\s']*\.[\deE+-]*$").any() else None
    sample = texts.filter(texts.str.contains(r"^\S?[\d.,\s']*[.,][\deE+-]*$"))
    proven = {
        mark: sample.filter(
            sample.str.contains(f"[{mark}][^.,]*$")
            & ~sample.str.contains(rf"^\D?[1-9]\d{{0,2}}([{mark}]\d{{3}})+$")
        ).len()
        for mark in ".,"
    }
    if any(proven.values()):
        return max(proven, key=lambda mark: proven[mark])  # the others then show as bad cells
    if sample.is_empty():
        return None
    if delimiter != ";" and not sample.str.contains(",").any():
        return "."
    raise InputError(
        f"{sample[0]!r} could have a decimal mark or a thousands mark: set log.decimal"
    )
