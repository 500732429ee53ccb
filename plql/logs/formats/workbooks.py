"""An Excel workbook as a table."""

import re
import zipfile
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import fastexcel
import numpy as np
import polars as pl

from plql.core.config import LogSettings
from plql.core.errors import InputError
from plql.logs.formats.table import (
    HEADER_WITHIN,
    HeaderScore,
    Table,
    check_named,
    column_letters,
    is_data,
    overruled_header,
)
from plql.logs.limits import TooLarge, check_size

_TIMES_UNPACKED = 4  # a sheet is read whole, and takes this much more than its text
# The library lays out every cell between the first and the last, empty or not.
_CELL_BYTES = 100
_BLOCK = 2**21
_NO_WORKBOOK = "is a zip archive, but no readable xlsx workbook: unpack it"
_FILLED = r"<(?:\w+:)?c\s[^>]*[^/>]>(?:<(?:\w+:)?v>\d+)?"
_ERROR = re.compile(rb"<(?:\w+:)?c ([^>]*\bt=\"e\"[^>]*(?<!/))>.*?<(?:\w+:)?v>([^<]*)", re.DOTALL)


class _Sheet(NamedTuple):
    texts: pl.DataFrame
    top_rows: list[list[str]]
    header_index: int  # of the top row that looks most like a header
    header_score: int


def workbook_table(
    path: Path, archive: zipfile.ZipFile, log: LogSettings, header_score: HeaderScore
) -> Table:
    unpacked = sum(member.file_size for member in archive.infolist())
    check_size(unpacked=_TIMES_UNPACKED * unpacked, packed=path.stat().st_size)
    parts = _sheet_files(archive)
    lengths = _text_lengths(archive)
    for name, part in parts.items():
        if log.sheet in (None, name):
            _check_sheet(name, archive, part, lengths, path.stat().st_size)
    try:
        book = fastexcel.read_excel(path.read_bytes())
        sheets = {
            name: book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
            for name in book.sheet_names
            if log.sheet in (None, name)
        }
    except fastexcel.FastExcelError:
        raise InputError(_NO_WORKBOOK) from None
    found = {}
    for name, loaded in sheets.items():
        texts = loaded.to_polars()
        if rows := [[cell or "" for cell in row] for row in texts.head(HEADER_WITHIN).iter_rows()]:
            scores = [header_score(row) for row in rows]
            best = max(scores)
            found[name] = _Sheet(
                texts=texts, top_rows=rows, header_index=scores.index(best), header_score=best
            )
    logs = [name for name in found if found[name].header_score > 1] or list(found)
    if len(logs) != 1:
        raise InputError(f"set log.sheet to the sheet with the log, one of {book.sheet_names}")
    name = logs[0]
    sheet = found[name]
    index = sheet.header_index
    header = sheet.top_rows[index]
    notes = overruled_header([header], log.columns, header_score)
    if log.columns:
        check_named(log.columns, len(header))
        index = next((n - 1 for n, row in enumerate(sheet.top_rows) if is_data(row)), -1)
        header = log.columns

    numbers = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars()
    first_column = sheets[name].selected_columns[0].absolute_index
    cells = _exact_cells(sheet.texts, numbers, _errors(archive, parts.get(name)), first_column)
    cells = cells.with_row_index("line", 1)[index + 1 :]
    return Table(header, lambda _: iter([cells]), notes=notes, first_column=first_column)


def _exact_cells(
    texts: pl.DataFrame, numbers: pl.DataFrame, errors: dict[int, dict[int, str]], first_column: int
) -> pl.DataFrame:
    """Restore what a sheet loses when read as text: decimals past nine, and formulas' errors."""
    columns = {}
    for place, (text, number) in enumerate(zip(texts, numbers, strict=True)):
        rounded = text.cast(pl.Float64, strict=False) != number
        column = number.cast(pl.String).zip_with(rounded.fill_null(False), text)
        if broken := errors.get(first_column + place):
            column = column.scatter(list(broken), list(broken.values()))
        columns[str(place)] = column
    return pl.DataFrame(columns)


def _sheet_files(archive: zipfile.ZipFile) -> dict[str, str]:
    """Each sheet's file in the archive. None for xlsb or ods, which the library also reads."""
    if "xl/workbook.xml" not in archive.namelist():
        return {}
    try:
        book, links = (
            ElementTree.fromstring(archive.read(name))
            for name in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
        )
        targets = {link.get("Id"): link.attrib["Target"] for link in links}
        parts = {}
        for sheet in book.iterfind(".//{*}sheet"):
            target = targets[next(value for key, value in sheet.items() if key.endswith("}id"))]
            parts[sheet.attrib["name"]] = target[1:] if target.startswith("/") else f"xl/{target}"
    except (KeyError, StopIteration, ElementTree.ParseError):
        raise InputError(_NO_WORKBOOK) from None
    return {name: part for name, part in parts.items() if part in archive.namelist()}


def _text_lengths(archive: zipfile.ZipFile) -> np.ndarray:
    """The lengths of the texts that cells refer to by number, with a 0 at the end."""
    name = "xl/sharedStrings.xml"
    content = archive.read(name) if name in archive.namelist() else b""
    if claimed := re.search(rb"uniqueCount=.(\d{1,30})", content[:2000]):  # the library trusts it
        check_size(unpacked=int(claimed[1]) * _CELL_BYTES)
    return np.diff([0, *(end.end() for end in re.finditer(rb"</(?:\w+:)?si>", content)), 0]).clip(0)


def _check_sheet(
    name: str, archive: zipfile.ZipFile, part: str, text_lengths: np.ndarray, packed: int
) -> None:
    """Check a sheet's size before the library reads it: a lack of memory there aborts Python."""
    found = [pl.DataFrame(schema={"letters": pl.String, "row": pl.Int64, "text": pl.Int64})]
    with archive.open(part) as file:
        rest = b""
        while more := file.read(_BLOCK):
            block, _, rest = (rest[-_BLOCK:] + more).rpartition(b"c>")  # up to a cell's end
            tags = pl.Series("tag", [block.decode("latin-1")]).str.extract_all(_FILLED)[0]
            found.append(
                pl.DataFrame({"tag": tags}).select(
                    letters=pl.col("tag").str.extract(r"\sr=.([A-Z]{1,7})"),
                    row=pl.col("tag").str.extract(r"\sr=.[A-Z]+(\d{1,12})").cast(pl.Int64),
                    text=pl.col("tag").str.extract(r"\st=.s\W.*v>(\d{1,12})").cast(pl.Int64),
                )
            )
    cells = pl.concat(found).drop_nulls("row")
    if cells.is_empty():
        return
    columns = [_column_number(letters.encode()) for letters in cells["letters"].unique()]
    area = (max(columns) - min(columns) + 1) * int(cells["row"].to_numpy().max())
    text_bytes = text_lengths.take(cells["text"].drop_nulls().to_numpy(), mode="clip").sum()
    check_size(unpacked=text_bytes, packed=packed)
    try:
        check_size(unpacked=area * _CELL_BYTES)
    except TooLarge:
        if area < 4 * len(cells):
            raise
        right = cells.filter(letters=column_letters(max(columns))).row(-1)
        far = dict.fromkeys("{}{}".format(*cell) for cell in (right, cells.sort("row").row(-1)))
        raise InputError(
            f"the sheet {name!r} reaches to cell {' and '.join(far)}, past the limit, and is "
            "nearly all empty up to there: clear the stray cell, or choose another with log.sheet"
        ) from None


def _column_number(letters: bytes) -> int:
    """The inverse of `column_letters`."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number - 1


def _errors(archive: zipfile.ZipFile, part: str | None) -> dict[int, dict[int, str]]:
    """Cells such as #REF!, by column and row, both from 0."""
    found: dict[int, dict[int, str]] = {}
    content = archive.read(part) if part else b""
    if b't="e"' not in content:  # far quicker than the pattern
        return found
    for attributes, error in _ERROR.findall(content):
        if place := re.search(rb'\br="([A-Z]+)(\d+)"', attributes):
            found.setdefault(_column_number(place[1]), {})[int(place[2]) - 1] = error.decode()
    return found
