"""A file's cells as numbers and names, with all that is wrong with them named at once."""

import json
import re
from typing import NamedTuple

import numpy as np
import polars as pl

from plql.core.amounts import counted
from plql.core.config import LogSettings
from plql.core.errors import InputError
from plql.logs.columns import cells
from plql.logs.columns.names import Column
from plql.logs.formats.table import Table
from plql.logs.limits import check_size

_NO_POWER = ["-inf", "-infinity", "-\u221e", "\u2212inf", "\u2212\u221e"]
_SHOWN = 10


class _BadCells(NamedTuple):
    first: str  # words that describe the first of them
    cells: int


class Checker:
    """Parses cells and collects the bad ones, so that one error can name them all."""

    def __init__(self, table: Table, log: LogSettings) -> None:
        self.table = table
        self.log = log
        self.mark: str | None = log.decimal  # the decimal mark, once it is known
        self.bad: dict[tuple[str, str], _BadCells] = {}  # by column and by what was wanted
        self.texts: dict[str, None] = {}  # what stood in place of a number
        self.passed_over = 0  # cells of a list that held something other than a measurement

    def check_text_size(self, block: pl.DataFrame, columns: list[Column]) -> None:
        """A packed file may give one long text to many cells, and each would be copied."""
        texts = [column.key for column in columns if block.schema[column.key] == pl.String]
        text_bytes = sum(float(block[key].str.len_bytes().cast(float).sum()) for key in texts)
        check_size(unpacked=4 * text_bytes)

    def find_mark(self, block: pl.DataFrame, columns: list[Column]) -> None:
        if self.mark is None:
            self.mark = cells.decimal_mark(_stacked(block, columns), self.table.delimiter)

    def measurements(
        self, block: pl.DataFrame, columns: list[Column], strict: np.ndarray
    ) -> np.ndarray:
        """[rows, columns] NaN where there is no value. Only `strict` columns are ever refused."""
        texts = _stacked(block, columns)
        numbers = cells.number(texts, self.mark or ".")
        value: np.ndarray = numbers.to_numpy(writable=True)
        if self.log.missing:
            value[np.isin(value, cells.sentinels(self.log))] = np.nan
        odd = numbers.is_null().arg_true()
        words = texts.gather(odd).str.to_lowercase()
        absent = words.is_in(["", "nan"]) | cells.is_missing(words, self.log)
        losses = all("loss" in column.name.lower() for column in columns)
        silent = ~absent & words.is_in(["inf", "infinity"] if losses else _NO_POWER)
        value[odd.filter(silent).to_numpy()] = -np.inf
        bad = np.zeros_like(value, bool)
        bad[odd.filter(~absent & ~silent).to_numpy()] = True
        value, bad = (array.reshape(len(columns), -1).T for array in (value, bad))
        for index in np.flatnonzero(bad.any(axis=0) & strict):
            self.refuse(block, columns[index], bad[:, index], "a number")
        if not strict.all():  # phones fill an empty place with -200, or the largest integer
            filler = ~strict & (bad | (np.abs(value) >= 200))
            self.passed_over += int(filler.sum())
            value[filler] = np.nan
        return value

    def names(self, block: pl.DataFrame, column: Column, needed: np.ndarray) -> pl.Series:
        """A column's names, or "" for none. A `needed` row must have a name or a placeholder."""
        texts = block[column.key]
        absent = texts.is_in(["NaN", "nan"]) | (cells.is_missing(texts, self.log) & (texts != "0"))
        broken = texts.str.contains(r"^#[A-Z/0]+[!?]$|^#N/A$")  # a formula's error
        bad = (broken | ((texts == "") & (not self.table.has_nulls))) & ~absent
        self.refuse(block, column, bad.to_numpy() & needed, "a name")
        return texts.set(absent | broken, "")

    def refuse(self, block: pl.DataFrame, column: Column, bad: np.ndarray, wanted: str) -> None:
        """Record that the column's cells in the `bad` rows are not what is `wanted`."""
        if not bad.any():
            return
        rows = block.select("line", column.key).filter(bad)
        line, text = rows.row(0)
        where = f"line {line}{self.table.cell(line, column.number)}"
        words = f"{where}: {column.name} is {text[:40]!r}, not {wanted}"
        so_far = self.bad.get((column.name, wanted), _BadCells(words, 0))
        self.bad[column.name, wanted] = _BadCells(so_far.first, so_far.cells + len(rows))
        self.texts |= dict.fromkeys(rows[column.key].unique(maintain_order=True)[: _SHOWN + 1])

    def error(self, suspects: list[float]) -> InputError:
        """One error for all bad cells. `suspects` are numbers that look like placeholders too."""
        found = [f"{bad.first} ({counted(bad.cells, 'such cell')})" for bad in self.bad.values()]
        more = [f"... and {len(found) - _SHOWN} more columns"] if len(found) > _SHOWN else []
        texts = [*(text[:40] for text in list(self.texts)[:_SHOWN]), *self.log.missing]
        shown = [json.dumps(t, ensure_ascii=False) for t in texts] + [f"{n:.12g}" for n in suspects]
        advice = '; correct such cells, or list what means "no value": '
        advice += f"log.missing = [{', '.join(shown)}]"
        if suspects:
            advice += "; its last numbers lie far from all others"
        if any(re.fullmatch(cells.POINT, text) for text in self.texts):
            advice += "; if the positions are numbered points, set log.spacing_m"
        return InputError(found[0] + advice, *found[1:_SHOWN], *more)


def _stacked(block: pl.DataFrame, columns: list[Column]) -> pl.Series:
    return pl.concat([block.get_column(column.key) for column in columns], rechunk=True)
