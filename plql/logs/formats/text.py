"""A text file as a table: its encoding, its delimiter and its header."""

import csv
import gzip
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from typing import IO, Any, NamedTuple

import numpy as np
import polars as pl

from plql.core.config import LogSettings
from plql.core.encoding import LEGACY, encoding_of
from plql.core.errors import InputError
from plql.logs.formats.array_files import in_memory
from plql.logs.formats.arrays import array_table
from plql.logs.formats.json_lines import is_json, json_table
from plql.logs.formats.table import (
    HEADER_WITHIN,
    HeaderScore,
    Table,
    check_named,
    is_data,
    overruled_header,
)
from plql.logs.limits import check_size

_BLOCK = 2**24
_LONGEST_LINE = 2**20
_LONG_LINE = "has a line of over a million characters, the limit, so it is no drive log"
_SPARE = 4  # columns past the header's, to notice rows that are too long
_DELIMITERS = ",;\t|"
_WORD = r'<[^>]*>|"[^"]*"|\S+(?: [(\[][^)\]]*[)\]])?'  # of a header that spaces separate


class _Header(NamedTuple):
    line_index: int  # from 0
    delimiter: str
    names: list[str]


def text_table(file: IO[bytes], log: LogSettings, header_score: HeaderScore) -> Table:
    """Read delimited text, JSON lines or a bare matrix, any of which may be gzipped."""
    text, notes = _decoded(file, log)
    lines = [line.lstrip("\ufeff") for line in islice(_lines(text), HEADER_WITHIN)]
    if not lines or "\0" in lines[0]:
        raise InputError(
            "is empty, or is no table: give CSV, TSV, JSON lines, gzip, Parquet, xlsx, npy, mat "
            "or HDF5"
        )
    if is_json(lines):
        return json_table(chain(lines, _lines(text)))._replace(notes=notes)
    if log.columns:
        index, delimiter, header = _given_header(lines, log.columns)
        if skipped := sum(bool(line.strip()) for line in lines[: index + 1]):
            notes += (f"log.columns: skipped {skipped} lines at the top, which hold no numbers",)
            above = [_split(line, delimiter) for line in lines[: index + 1]]
            notes += overruled_header(above, log.columns, header_score)
    else:
        index, delimiter, header = _find_header(lines, header_score)
    if not header_score(header) and log.spacing_m:
        grid = _bare_numbers(lines, text)
        if grid is not None:
            return array_table({"": in_memory(grid)}, log, file.tell())
    blocks = _blocks("".join(lines[index + 1 :]), text, index + 2, delimiter, len(header))
    return Table(header, lambda _: blocks, delimiter, notes)


def _decoded(packed: IO[bytes], log: LogSettings) -> tuple[IO[str], tuple[str, ...]]:
    """Open the file as text, with a note if its encoding is a guess.

    It is first read to its end, so that a file that is too large is never parsed.
    """
    file: Any = gzip.GzipFile(fileobj=packed) if packed.read(2) == b"\x1f\x8b" else packed
    packed.seek(0)

    def blocks() -> Iterator[bytes]:
        rows = 0
        while block := file.read(_BLOCK):
            lines = block.count(b"\n") or block.count(b"\r")
            rows += lines
            if not lines and len(block) > 4 * _LONGEST_LINE:  # a character has up to four bytes
                raise InputError(_LONG_LINE)
            check_size(unpacked=file.tell(), rows=rows, packed=packed.tell())
            yield block

    checked_blocks = blocks()
    found = encoding_of(checked_blocks)
    for _ in checked_blocks:  # the encoding may be known before the end
        pass
    file.seek(0)
    if log.encoding or found != LEGACY:
        return io.TextIOWrapper(file, log.encoding or found), ()
    note = f"not UTF-8, so read as {LEGACY}; if names look wrong, set log.encoding"
    return io.TextIOWrapper(file, LEGACY, "backslashreplace"), (note,)


def _find_header(lines: list[str], header_score: HeaderScore) -> _Header:
    """Find the line and the delimiter that give the most known names."""
    candidates = []
    for index, line in enumerate(lines):
        for delimiter in _DELIMITERS:
            if cells := _split(line, delimiter):
                candidates.append(_Header(index, delimiter, cells))
    if not candidates:
        raise InputError("is empty, or is no table: it has only blank lines")
    best = max(candidates, key=lambda header: (header_score(header.names), len(header.names) > 1))
    score = header_score(best.names) if len(best.names) > 1 else 0
    if score < 2:
        spaced = _spaced_header(lines, header_score)
        if spaced and header_score(spaced.names) > score:
            return spaced
    return best


def _given_header(lines: list[str], columns: list[str]) -> _Header:
    """Make `columns` the header, as if they stood just before the first row of numbers."""
    widths: Counter[tuple[str, int]] = Counter()
    first: dict[str, int] = {}
    for delimiter in (*_DELIMITERS, " "):
        for index, line in enumerate(lines):
            cells = _split(line.strip(" \n"), delimiter)
            if is_data(cells):
                first.setdefault(delimiter, index)
                trailing = not any(cell.strip() for cell in cells[len(columns) :])
                widths[delimiter, min(len(cells), len(columns)) if trailing else len(cells)] += 1
    if not widths:
        raise InputError("has no rows of numbers for log.columns to name")
    delimiter, width = max(widths, key=lambda each: (each[1] == len(columns), widths[each]))
    check_named(columns, width)
    return _Header(first[delimiter] - 1, delimiter, columns)


def _spaced_header(lines: list[str], header_score: HeaderScore) -> _Header | None:
    """The header of a table that spaces separate: it has a name for each cell of the last line."""
    width = len(re.findall(r'"[^"]*"|\S+', next(filter(str.strip, reversed(lines)), "")))
    found = []
    for index, line in enumerate(lines):
        line = line.strip().lstrip("#% ")
        for words in (re.split(r"\s{2,}|\t", line), re.findall(_WORD, line)):
            # Wireless InSite does not name its first column, the number of the point.
            if line[:1] == "<" and len(words) == width - 1:
                words = ["point", *words]
            if len(words) == width > 1:
                found.append(_Header(index, " ", [word.strip('<>"') for word in words]))
    return max(found, key=lambda header: header_score(header.names), default=None)


def _bare_numbers(lines: list[str], text: IO[str]) -> np.ndarray | None:
    """A matrix with no header, as MATLAB and NumPy save one."""
    first = next((line for line in lines if line.strip() and line[0] not in "#%"), "")
    delimiter = next((mark for mark in ",;" if mark in first), None)
    cells = [cell.strip() for cell in first.split(delimiter)]
    counting = all(map(str.isdigit, cells)) and set(np.diff(list(map(int, cells)))) == {1}
    if counting or not all(re.fullmatch(r"(?i)[-+\d.e]+|-?inf|nan", cell) for cell in cells):
        return None
    try:
        return np.loadtxt(chain(lines, text), delimiter=delimiter, comments=["#", "%"], ndmin=1)
    except ValueError as error:
        raise InputError(f"has no header, and is no plain matrix of numbers: {error}") from None


def _lines(text: IO[str]) -> Iterator[str]:
    while line := _line(text):
        yield line


def _line(text: IO[str]) -> str:
    line = text.readline(_LONGEST_LINE)
    if len(line) == _LONGEST_LINE:
        raise InputError(_LONG_LINE)
    return line


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line.strip("\n")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _blocks(
    start: str, text: IO[str], line: int, delimiter: str, width: int
) -> Iterator[pl.DataFrame]:
    """Parse `start`, which begins on `line`, and the rest of `text`, in blocks of whole rows."""
    keys = [str(column) for column in range(width + _SPARE)]
    blocks = iter(lambda: text.read(_BLOCK), "")
    for block in chain([start + next(blocks, "")], blocks):
        block += _line(text)
        if block.count('"') % 2:  # the block ends within a cell of several lines
            for more in islice(_lines(text), HEADER_WITHIN):
                block += more
                if more.count('"') % 2:
                    break
        if delimiter == " ":
            block = re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]+", " ", block))
        cells = _parse(block.rstrip("\x1a\0"), line, delimiter, keys)
        if delimiter == " ":
            _check_full(cells, width)
        spare = pl.col(keys[width:]).str.strip_chars().fill_null("") != ""
        long = cells.filter(pl.any_horizontal(spare))
        if long.height:
            raise InputError(
                f"line {long['line'][0]}: has more cells than the header's {width}; "
                f"put quotes around a cell that contains {delimiter!r}"
            )
        yield cells.drop(keys[width:])
        line += block.count("\n")


def _check_full(cells: pl.DataFrame, width: int) -> None:
    """Between spaces an empty cell leaves no trace, and would shift those after it."""
    first, last = (pl.col(str(column)).fill_null("") != "" for column in (0, width - 1))
    short = cells.filter(first & ~last)
    if short.height:
        raise InputError(
            f"line {short['line'][0]}: has fewer cells than the header's {width}; where spaces "
            "separate the cells, write NaN in an empty one"
        )


def _parse(block: str, line: int, delimiter: str, keys: list[str]) -> pl.DataFrame:
    """Parse by polars if each row is one line, which is fast; else by `csv`, which counts lines."""
    if f'{delimiter} "' not in block:
        data = (delimiter.join(keys) + "\n" + block).encode()
        try:
            cells = pl.read_csv(data, separator=delimiter, infer_schema=False)
            lines = block.count("\n") if block.endswith("\n") else block.count("\n") + 1
            if cells.height == lines:
                return cells.with_row_index("line", line)
        except pl.exceptions.PolarsError:
            pass
    reader = csv.reader(io.StringIO(block), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows = []
    begins = line
    try:
        for row in reader:
            rows.append([begins, *(row + [""] * len(keys))[: len(keys)]])
            begins = line + reader.line_num
    except csv.Error:
        raise InputError(f"line {begins}: a quotation mark is not closed, or is stray") from None
    return pl.DataFrame(rows, {"line": pl.UInt32} | dict.fromkeys(keys, pl.String), orient="row")
