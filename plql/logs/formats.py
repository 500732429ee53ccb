"""Any kind of file as a table, with the line that each row came from. Text is read here."""

import csv
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import IO

import numpy as np
import polars as pl

from plql.config import LogSettings
from plql.encoding import LEGACY, encoding_of
from plql.errors import InputError
from plql.logs import arrays, names
from plql.logs.table import HEADER_WITHIN, Likeness, Table, too_large, typed_table
from plql.logs.workbooks import workbook_table

MAX_BYTES = 2 * 10**9  # of text, unpacked
_BLOCK = 2**24
_SPARE = 4  # columns past the header's, to notice rows that are too long
_WORD = r'<[^>]*>|"[^"]*"|\S+(?: [(\[][^)\]]*[)\]])?'  # of a header that spaces separate


@contextmanager
def open_table(path: Path, log: LogSettings, likeness: Likeness) -> Iterator[Table]:
    """Goes by the file's content, whatever its name."""
    try:
        with path.open("rb") as file:
            magic = file.read(128)
        if magic.startswith(b"PAR1"):
            scan = pl.scan_parquet(path.absolute(), glob=False)
            yield typed_table(scan, scan.collect_schema().names())
        elif magic.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(path) as archive:
                if all(name.endswith(".npy") for name in archive.namelist()):
                    yield arrays.array_table(path, magic, log)
                else:
                    yield workbook_table(path, archive, log.sheet, likeness)
        elif re.match(arrays.MAGIC, magic):
            yield arrays.array_table(path, magic, log)
        elif magic.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError("is an old or encrypted Excel file: save it as plain xlsx or CSV")
        else:
            with (gzip.open if magic[:2] == b"\x1f\x8b" else open)(path, "rb") as packed:
                yield _text(packed, log, likeness)  # type: ignore[arg-type]
    except UnicodeError:
        raise InputError("is not text in the encoding tried: set log.encoding") from None
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, pl.exceptions.PolarsError) as error:
        reason = getattr(error, "strerror", None) or str(error).splitlines()[0][:200]
        raise InputError(f"cannot be read: {reason}") from None


def without_units(table: Table) -> tuple[Table, list[str]]:
    """Takes off the row of units that some tools write under the header, and gives its cells."""
    units: list[str] = []
    head = list(islice(table.blocks, 1))
    if head and not table.has_nulls:
        for index, (_, *row) in enumerate(head[0].head(5).iter_rows()):
            cells = [(cell or "").strip() for cell in row]
            said = any(map(names.is_unit, cells)) or set("".join(cells)) == {"-"}
            if said and not re.search(r"\d", "".join(cells)):
                units, head = cells, [head[0][index + 1 :]]
            if any(cells):
                break
    return table._replace(blocks=chain(head, table.blocks)), units


def _text(file: IO[bytes], log: LogSettings, likeness: Likeness) -> Table:
    def blocks() -> Iterator[bytes]:
        while block := file.read(_BLOCK):
            if file.tell() > MAX_BYTES:
                raise too_large(f"{MAX_BYTES // 10**9} GB of text")
            yield block

    found = encoding_of(measured := blocks())
    for _ in measured:  # to the end: a file that is too large is refused before it is parsed
        pass
    file.seek(0)
    note, guessed = "", not log.encoding and found == LEGACY
    if guessed:
        note = f"not UTF-8, so read as {LEGACY}; if names look wrong, set log.encoding"
    text = io.TextIOWrapper(
        file, log.encoding or found, "backslashreplace" if guessed else "strict"
    )
    lines = [line.lstrip("\ufeff") for line in islice(iter(lambda: _line(text), ""), HEADER_WITHIN)]
    candidates = [
        (index, delimiter, cells)
        for index, line in enumerate(lines)
        for delimiter in ",;\t|"
        if (cells := _split(line, delimiter))
    ]
    if not candidates or "\0" in lines[0]:
        raise InputError("is empty, or is no table: give CSV, TSV, gzip, Parquet, xlsx, npy or mat")
    score, index, delimiter, header = max(
        ((likeness(cells), index, delimiter, cells) for index, delimiter, cells in candidates),
        key=lambda c: (c[0], len(c[3]) > 1),
    )
    score = score if len(header) > 1 else 0
    if score < 2 and (spaced := _spaced(lines, likeness, score)):
        index, delimiter, header = spaced
    if not likeness(header) and log.spacing_m and (grid := _bare_numbers(lines, text)) is not None:
        return arrays.table_of({"": grid}, log)
    rest = "".join(lines[index + 1 :])
    return Table(header, _blocks(rest, text, index + 2, delimiter, len(header)), delimiter, note)


def _spaced(lines: list[str], likeness: Likeness, beat: int) -> tuple[int, str, list[str]] | None:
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
    if len(line := text.readline(2**20)) == 2**20:
        raise InputError("has a line of over a million characters, so it is no drive log")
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
