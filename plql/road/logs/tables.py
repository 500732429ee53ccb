"""Any kind of file as a header and blocks of cells, with the line that each came from."""

import csv
import gzip
import io
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import IO, NamedTuple

import polars as pl

from plql.config import LogSettings
from plql.encoding import LEGACY, encoding_of
from plql.errors import InputError

MAX_BYTES = 2 * 10**9  # of text, unpacked
MAX_WORKBOOK_BYTES = 500 * 10**6  # unpacked; a sheet is read whole
MAX_MEASUREMENTS = 100_000_000
_BLOCK = 2**24
_HEADER_WITHIN = 100  # lines
_SPARE = 4  # columns past the header's, to notice rows that are too long

# How much a row of cells looks like the header.
Likeness = Callable[[list[str]], int]


class Table(NamedTuple):
    header: list[str]
    blocks: Iterator[pl.DataFrame]  # "line", then "0", "1", ... by position in the header
    delimiter: str = ""  # empty where the file stores numbers as numbers
    note: str = ""


@contextmanager
def open_table(path: Path, log: LogSettings, likeness: Likeness) -> Iterator[Table]:
    """Goes by the file's content, whatever its name."""
    try:
        with path.open("rb") as file:
            magic = file.read(4)
        if magic == b"PAR1":
            yield _parquet(path)
        elif magic == b"PK\x03\x04":
            yield _workbook(path, log.sheet, likeness)
        elif magic == b"\xd0\xcf\x11\xe0":
            raise InputError("is an old or encrypted Excel file: save it as plain xlsx or CSV")
        else:
            with (gzip.open if magic[:2] == b"\x1f\x8b" else open)(path, "rb") as packed:
                yield _text(packed, log.encoding, likeness)  # type: ignore[arg-type]
    except UnicodeError:
        raise InputError("is not text in the encoding tried: set log.encoding") from None
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, pl.exceptions.PolarsError) as error:
        reason = getattr(error, "strerror", None) or str(error).splitlines()[0][:200]
        raise InputError(f"cannot be read: {reason}") from None


def _too_large(what: str) -> InputError:
    return InputError(f"holds more than {what}, the limit: thin it out, or take a shorter stretch")


def check_count(measurements: int) -> None:
    if measurements > MAX_MEASUREMENTS:
        raise _too_large(f"{MAX_MEASUREMENTS:,} measurements")


def _parquet(path: Path) -> Table:
    scan = pl.scan_parquet(path.absolute(), glob=False)
    header, rows = scan.collect_schema().names(), scan.select(pl.len()).collect().item()
    check_count(rows)
    scan = scan.rename({name: str(index) for index, name in enumerate(header)})
    size = max(1, _BLOCK // 4 // len(header))
    starts = range(0, rows, size)
    return Table(
        header, (scan.slice(s, size).collect().with_row_index("line", s + 1) for s in starts)
    )


def _workbook(path: Path, sheet: str | None, likeness: Likeness) -> Table:
    import fastexcel

    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
            raise _too_large(f"{MAX_WORKBOOK_BYTES // 10**6} MB when unpacked")
    try:
        book = fastexcel.read_excel(path.read_bytes())
        sheets = {
            name: book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
            for name in book.sheet_names
            if sheet in (None, name)
        }
    except fastexcel.FastExcelError:
        raise InputError("is a zip archive, but no readable xlsx workbook: unpack it") from None
    found = {}
    for name, cells in sheets.items():
        rows = [[cell or "" for cell in row] for row in cells.head(_HEADER_WITHIN).iter_rows()]
        if rows:
            index = max(range(len(rows)), key=lambda n: likeness(rows[n]))
            found[name] = likeness(rows[index]), index, rows[index]
    logs = [name for name in found if found[name][0] > 1] or list(found)
    if len(logs) != 1:
        raise InputError(f"set log.sheet to the sheet with the log, one of {book.sheet_names}")
    (_, index, header), cells = found[logs[0]], sheets[logs[0]]
    cells.columns = [str(column) for column in range(cells.width)]
    return Table(header, iter([cells.with_row_index("line", 1)[index + 1 :]]))


def _text(file: IO[bytes], encoding: str | None, likeness: Likeness) -> Table:
    def blocks() -> Iterator[bytes]:
        while block := file.read(_BLOCK):
            if file.tell() > MAX_BYTES:
                raise _too_large(f"{MAX_BYTES // 10**9} GB of text")
            yield block

    found = encoding_of(measured := blocks())
    for _ in measured:  # to the end: a file that is too large is refused before it is parsed
        pass
    file.seek(0)
    note, guessed = "", not encoding and found == LEGACY
    if guessed:
        note = f"not UTF-8, so read as {LEGACY}; if names look wrong, set log.encoding"
    text = io.TextIOWrapper(file, encoding or found, "backslashreplace" if guessed else "strict")
    lines = [
        line.lstrip("\ufeff") for line in islice(iter(lambda: _line(text), ""), _HEADER_WITHIN)
    ]
    candidates = [
        (index, delimiter, cells)
        for index, line in enumerate(lines)
        for delimiter in ",;\t|"
        if (cells := _split(line, delimiter))
    ]
    if not candidates or "\0" in lines[0]:
        raise InputError("is empty, or is no table: give CSV, TSV, gzip, Parquet or xlsx")
    index, delimiter, header = max(candidates, key=lambda c: (likeness(c[2]), len(c[2]) > 1))
    rest = "".join(lines[index + 1 :])
    return Table(header, _blocks(rest, text, index + 2, delimiter, len(header)), delimiter, note)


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
    names = [str(column) for column in range(width + _SPARE)]
    blocks = iter(lambda: text.read(_BLOCK), "")
    for block in chain([start + next(blocks, "")], blocks):
        block += _line(text)
        for _ in range(_HEADER_WITHIN if block.count('"') % 2 else 0):  # a cell of several lines
            block += (more := _line(text))
            if more.count('"') % 2:
                break
        cells = _parse(block.rstrip("\x1a\0"), line, delimiter, names)
        spare = pl.col(names[width:]).str.strip_chars().fill_null("") != ""
        if (long := cells.filter(pl.any_horizontal(spare))).height:
            raise InputError(
                f"line {long['line'][0]}: has more cells than the header's {width}; "
                f"put quotes around a cell that contains {delimiter!r}"
            )
        yield cells.drop(names[width:])
        line += block.count("\n")


def _parse(block: str, line: int, delimiter: str, names: list[str]) -> pl.DataFrame:
    """By polars where a row is a line, which is fast; else by `csv`, which tells the lines."""
    if f'{delimiter} "' not in block:
        data = (delimiter.join(names) + "\n" + block).encode()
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
            rows.append([begins, *(row + [""] * len(names))[: len(names)]])
            begins = line + reader.line_num
    except csv.Error:
        raise InputError(f"line {begins}: a quotation mark is not closed, or is stray") from None
    return pl.DataFrame(rows, {"line": pl.UInt32} | dict.fromkeys(names, pl.String), orient="row")
