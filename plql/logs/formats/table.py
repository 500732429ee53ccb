"""What every kind of file is turned into: a header, and blocks of cells."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import polars as pl

from plql.core.errors import InputError

HEADER_WITHIN = 100  # lines
_BLOCK_CELLS = 2**22

# How much a row of cells looks like the header.
HeaderScore = Callable[[list[str]], int]


class Table(NamedTuple):
    """A column's *key* is its place in the header, as text: "0", "1", ..."""

    header: list[str]
    # Given the keys that are needed: frames with "line" and those at least. Call it once.
    blocks: Callable[[list[str]], Iterator[pl.DataFrame]]
    delimiter: str = ""  # empty where the file stores numbers as numbers
    notes: tuple[str, ...] = ()
    has_nulls: bool = False  # an empty cell is meant as "no value", and is no slip
    first_column: int | None = None  # of a worksheet

    def cell(self, line: int, column: int) -> str:
        """Words that name a worksheet's cell."""
        if self.first_column is None:
            return ""
        return f", cell {column_letters(self.first_column + column)}{line}"


def column_letters(column: int) -> str:
    """A worksheet's name for a column, counted from 0.

    >>> column_letters(0), column_letters(27)
    ('A', 'AB')
    """
    before, last = divmod(column, 26)
    return (column_letters(before - 1) if before else "") + chr(ord("A") + last)


def typed_table(
    header: list[str], load: Callable[[list[str]], pl.LazyFrame], notes: tuple[str, ...] = ()
) -> Table:
    """A table of columns that are stored with their types. `load` reads those of some keys."""

    def blocks(keys: list[str]) -> Iterator[pl.DataFrame]:
        scan = load(keys)
        size = max(1, _BLOCK_CELLS // len(keys))
        for start in range(0, scan.select(pl.len()).collect().item(), size):
            yield scan.slice(start, size).collect().with_row_index("line", start + 1)

    return Table(header, blocks, notes=notes, has_nulls=True)


def is_data(cells: list[str]) -> bool:
    """Whether a row holds measurements, and is no header or title."""
    given = [cell.strip() for cell in cells if cell.strip()]
    numbers = sum(bool(re.fullmatch(r"[-+\u2212]?[\d.,]+([eE][-+]?\d+)?", cell)) for cell in given)
    return len(given) > 1 and numbers >= 2 and not given[0].startswith(("#", "%"))


def check_named(columns: list[str], width: int) -> None:
    """Refuse `log.columns` unless it has a name for each column."""
    if len(columns) != width:
        raise InputError(
            f'has {width} columns, and log.columns names {len(columns)}; write "" for one that '
            "plql does not need"
        )


def overruled_header(
    rows: list[list[str]], columns: list[str], header_score: HeaderScore
) -> tuple[str, ...]:
    """A warning if `log.columns` overrules a header among `rows`, as a run's later log may have."""
    for row in rows:
        other = (name.strip() != given for name, given in zip(row, columns, strict=False) if given)
        if header_score(row) > 1 and any(other):
            advice = "to use that, set log.columns = []"
            return (f"warning: log.columns overrules its header, {row}; {advice}",)
    return ()
