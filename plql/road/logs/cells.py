"""Cells as numbers and as names, however they were typed."""

import polars as pl

from plql.config import LogSettings
from plql.errors import InputError

_OTHER_MARK = {".": ",", ",": "."}


def trimmed(column: str) -> pl.Expr:
    """The cell's text; empty where there is none."""
    return pl.col(column).cast(pl.String).str.strip_chars().fill_null("")


def name(column: str) -> pl.Expr:
    """A spreadsheet turns the name 7 into 7.0."""
    text = trimmed(column).str.normalize("NFKC").str.replace_all(r"[\s\p{Cc}]+", " ")
    return text.str.strip_chars().str.replace(r"^(\d+)[.,]0+$", "$1")


def number(texts: pl.Series, mark: str) -> pl.Series:
    """Null where the text is no finite number with that decimal mark."""
    dotted = texts if mark == "." else texts.str.replace_many([",", "."], [".", ","])
    if (plain := dotted.cast(pl.Float64, strict=False)).is_finite().fill_null(False).all():
        return plain
    text, other = pl.col("text").str.replace("[\u2212\u2013]", "-"), _OTHER_MARK[mark]
    groups = f"[{other} '\u00a0\u202f\u2019]"
    grouped = text.str.contains(rf"^[+-]?[1-9]\d{{0,2}}({groups}\d{{3}})+([{mark}]\d*)?$")
    text = pl.when(grouped).then(text.str.replace_all(groups, "")).otherwise(text)
    value = text.str.replace(mark, ".", literal=True).cast(pl.Float64, strict=False)
    good = value.is_finite() & ~text.str.contains(other, literal=True)
    return texts.to_frame("text").select(pl.when(good).then(value)).to_series()


def is_missing(texts: pl.Series, numbers: pl.Series | None, log: LogSettings) -> pl.Series:
    """Which cells hold one of the declared placeholders."""
    words = [str(word).strip().lower().removesuffix(".0") for word in log.missing]
    found = texts.str.to_lowercase().is_in(words) if words else texts.is_null()
    if numbers is None or not words:
        return found
    sentinels = pl.Series(words).cast(pl.Float64, strict=False).drop_nulls().to_list()
    return found | numbers.is_in(sentinels).fill_null(False)


def decimal_mark(texts: pl.Series, delimiter: str) -> str | None:
    """The mark that the numbers prove, or None if they have none. 1,234 proves nothing."""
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
