"""What every kind of file is turned into: a header, and blocks of cells."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import polars as pl

from plql.errors import InputError

MAX_MEASUREMENTS = 100_000_000
HEADER_WITHIN = 100  # lines
_BLOCK_CELLS = 2**22

# How much a row of cells looks like the header.
Likeness = Callable[[list[str]], int]


class Table(NamedTuple):
    header: list[str]
    blocks: Iterator[pl.DataFrame]  # "line", then "0", "1", ... by position in the header
    delimiter: str = ""  # empty where the file stores numbers as numbers
    note: str = ""
    has_nulls: bool = False  # an empty cell is meant as "no value", and is no slip
    first_column: int | None = None  # of a worksheet

    def cell(self, line: int, column: int) -> str:
        """Words that name a worksheet's cell."""
        if self.first_column is None:
            return ""
        letters, number = "", self.first_column + column + 1
        while number:
            number, last = divmod(number - 1, 26)
            letters = chr(ord("A") + last) + letters
        return f", cell {letters}{line}"


def typed_table(scan: pl.LazyFrame, header: list[str], note: str = "") -> Table:
    """From columns that are stored with their types."""
    check_count(rows := scan.select(pl.len()).collect().item())
    scan = scan.rename({name: str(n) for n, name in enumerate(scan.collect_schema().names())})
    size = max(1, _BLOCK_CELLS // len(header))
    blocks = (
        scan.slice(s, size).collect().with_row_index("line", s + 1) for s in range(0, rows, size)
    )
    return Table(header, blocks, note=note, has_nulls=True)


def too_large(what: str) -> InputError:
    return InputError(f"holds more than {what}, the limit: thin it out, or take a shorter stretch")


def check_count(measurements: int) -> None:
    if measurements > MAX_MEASUREMENTS:
        raise too_large(f"{MAX_MEASUREMENTS:,} measurements")
