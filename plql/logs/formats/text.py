"""A text file as a table: its encoding, its delimiter and its header."""

import csv
import gzip
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from typing import IO, Any

import numpy as np
import polars as pl

from plql.core.config import LogSettings
from plql.core.encoding import LEGACY, encoding_of
from plql.core.errors import InputError
from plql.logs.formats.array_files import in_memory
from plql.logs.formats.arrays import array_table
from plql.logs.formats.json_lines import is_json, json_table
from plql.logs.formats.table import HEADER_WITHIN, Likeness, Table, check_named, is_data, overruled
from plql.logs.limits import check_size

_BLOCK = 2**24
_LONGEST_LINE = 2**20
_LONG_LINE = "has a line of over a million characters, the limit, so it is no drive log"
_SPARE = 4  # columns past the header's, to notice rows that are too long
_DELIMITERS = ",;\t|"
_WORD = r'<[^>]*>|"[^"]*"|\S+(?: [(\[][^)\]]*[)\]])?'  # of a header that spaces separate

Header = tuple[int, str, list[str]]  # its line's index, the delimiter, and the names


def text_table(file: IO[bytes], log: LogSettings, likeness: Likeness) -> Table:
    """It may be gzipped."""
    text, notes = _decoded(file, log)
    lines = [line.lstrip("\ufeff") for line in islice(iter(lambda: _line(text), ""), HEADER_WITHIN)]
    if not lines or "\0" in lines[0]:
        raise InputError(
            "is empty, or is no table: give CSV, TSV, JSON lines, gzip, Parquet, xlsx, npy, mat "
            "or HDF5"
        )
    if is_json(lines):
        return json_table(chain(lines, iter(lambda: _line(text), "")))._replace(notes=notes)
    index, delimiter, header = (
        _given(lines, log.columns) if log.columns else _found(lines, likeness)
    )
    if log.columns and (skipped := sum(bool(line.strip()) for line in lines[: index + 1])):
        notes += (f"log.columns: skipped {skipped} lines at the top, which hold no numbers",)
        above = [_split(line, delimiter) for line in lines[: index + 1]]
        notes += overruled(above, log.columns, likeness)
    if not likeness(header) and log.spacing_m and (grid := _bare_numbers(lines, text)) is not None:
        return array_table({"": in_memory(grid)}, log, file.tell())
    blocks = _blocks("".join(lines[index + 1 :]), text, index + 2, delimiter, len(header))
    return Table(header, lambda _: blocks, delimiter, notes)


def _decoded(packed: IO[bytes], log: LogSettings) -> tuple[IO[str], tuple[str, ...]]:
    """It is first read to its end, so that a file that is too large is never parsed."""
    file: Any = gzip.GzipFile(fileobj=packed) if packed.read(2) == b"\x1f\x8b" else packed
    packed.seek(0)

    def blocks() -> Iterator[bytes]:
        rows = 0
        while block := file.read(_BLOCK):
            rows += (lines := block.count(b"\n") or block.count(b"\r"))
            if not lines and len(block) > 4 * _LONGEST_LINE:  # a character has up to four bytes
                raise InputError(_LONG_LINE)
            check_size(unpacked=file.tell(), rows=rows, packed=packed.tell())
            yield block

    found = encoding_of(measured := blocks())
    for _ in measured:
        pass
    file.seek(0)
    if log.encoding or found != LEGACY:
        return io.TextIOWrapper(file, log.encoding or found), ()
    note = f"not UTF-8, so read as {LEGACY}; if names look wrong, set log.encoding"
    return io.TextIOWrapper(file, LEGACY, "backslashreplace"), (note,)


def _found(lines: list[str], likeness: Likeness) -> Header:
    """The line and the delimiter that give the most known names."""
    candidates = [
        (index, delimiter, cells)
        for index, line in enumerate(lines)
        for delimiter in _DELIMITERS
        if (cells := _split(line, delimiter))
    ]
    if not candidates:
        raise InputError("is empty, or is no table: it has only blank lines")
    best = max(candidates, key=lambda c: (likeness(c[2]), len(c[2]) > 1))
    score = likeness(best[2]) if len(best[2]) > 1 else 0
    return (score < 2 and _spaced(lines, likeness, score)) or best


def _given(lines: list[str], columns: list[str]) -> Header:
    """For a table with no header: as if that stood just before the first row of numbers."""
    widths: Counter[tuple[str, int]] = Counter()
    first: dict[str, int] = {}
    for delimiter in (*_DELIMITERS, " "):
        for index, line in enumerate(lines):
            if is_data(cells := _split(line.strip(" \n"), delimiter)):
                first.setdefault(delimiter, index)
                trailing = not any(cell.strip() for cell in cells[len(columns) :])
                widths[delimiter, min(len(cells), len(columns)) if trailing else len(cells)] += 1
    if not widths:
        raise InputError("has no rows of numbers for log.columns to name")
    delimiter, width = max(widths, key=lambda each: (each[1] == len(columns), widths[each]))
    check_named(columns, width)
    return first[delimiter] - 1, delimiter, columns


def _spaced(lines: list[str], likeness: Likeness, beat: int) -> Header | None:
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
                found.append((index, " ", [word.strip('<>"') for word in words]))
    best = max(found, key=lambda c: likeness(c[2]), default=None)
    return best if best and likeness(best[2]) > beat else None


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


def _line(text: IO[str]) -> str:
    if len(line := text.readline(_LONGEST_LINE)) == _LONGEST_LINE:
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
    keys = [str(column) for column in range(width + _SPARE)]
    blocks = iter(lambda: text.read(_BLOCK), "")
    for block in chain([start + next(blocks, "")], blocks):
        block += _line(text)
        for _ in range(HEADER_WITHIN if block.count('"') % 2 else 0):  # a cell of several lines
            block += (more := _line(text))
            if more.count('"') % 2:
                break
        if delimiter == " ":
            block = re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]+", " ", block))
        cells = _parse(block.rstrip("\x1a\0"), line, delimiter, keys)
        if delimiter == " ":
            _check_full(cells, width)
        spare = pl.col(keys[width:]).str.strip_chars().fill_null("") != ""
        if (long := cells.filter(pl.any_horizontal(spare))).height:
            raise InputError(
                f"line {long['line'][0]}: has more cells than the header's {width}; "
                f"put quotes around a cell that contains {delimiter!r}"
            )
        yield cells.drop(keys[width:])
        line += block.count("\n")


def _check_full(cells: pl.DataFrame, width: int) -> None:
    """Between spaces an empty cell leaves no trace, and would shift those after it."""
    first, last = (pl.col(str(column)).fill_null("") != "" for column in (0, width - 1))
    if (short := cells.filter(first & ~last)).height:
        raise InputError(
            f"line {short['line'][0]}: has fewer cells than the header's {width}; where spaces "
            "separate the cells, write NaN in an empty one"
        )


def _parse(block: str, line: int, delimiter: str, keys: list[str]) -> pl.DataFrame:
    """By polars where a row is a line, which is fast; else by `csv`, which tells the lines."""
    if f'{delimiter} "' not in block:
        data = (delimiter.join(keys) + "\n" + block).encode()
        try:
            cells = pl.read_csv(data, separator=delimiter, infer_schema=False)
            if cells.height == block.count("\n") + (not block.endswith("\n")):
                return cells.with_row_index("line", line)
        except pl.exceptions.PolarsError:
            pass
    reader = csv.reader(io.StringIO(block), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, begins = [], line
    try:
        for row in reader:
            rows.append([begins, *(row + [""] * len(keys))[: len(keys)]])
            begins = line + reader.line_num
    except csv.Error:
        raise InputError(f"line {begins}: a quotation mark is not closed, or is stray") from None
    return pl.DataFrame(rows, {"line": pl.UInt32} | dict.fromkeys(keys, pl.String), orient="row")
