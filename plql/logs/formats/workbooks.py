"""An Excel workbook as a table."""

import re
import zipfile
from functools import reduce
from pathlib import Path
from xml.etree import ElementTree

import fastexcel
import numpy as np
import polars as pl

from plql.core.config import LogSettings
from plql.core.errors import InputError
from plql.logs.formats.table import (
    HEADER_WITHIN,
    Likeness,
    Table,
    check_named,
    column_letters,
    is_data,
    overruled,
)
from plql.logs.limits import TooLarge, check_size

_TIMES_UNPACKED = 4  # a sheet is read whole, and takes this much more than its text
# The library lays out every cell between the first and the last, empty or not.
_CELL_BYTES = 100
_BLOCK = 2**21
_NO_WORKBOOK = "is a zip archive, but no readable xlsx workbook: unpack it"
_FILLED = r"<(?:\w+:)?c\s[^>]*[^/>]>(?:<(?:\w+:)?v>\d+)?"
_ERROR = re.compile(rb"<(?:\w+:)?c ([^>]*\bt=\"e\"[^>]*(?<!/))>.*?<(?:\w+:)?v>([^<]*)", re.DOTALL)


def workbook_table(
    path: Path, archive: zipfile.ZipFile, log: LogSettings, likeness: Likeness
) -> Table:
    unpacked = sum(member.file_size for member in archive.infolist())
    check_size(unpacked=_TIMES_UNPACKED * unpacked, packed=path.stat().st_size)
    parts, lengths = _parts(archive), _text_lengths(archive)
    for name in (name for name in parts if log.sheet in (None, name)):
        _check_sheet(name, archive, parts[name], lengths, path.stat().st_size)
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
            index = max(range(len(rows)), key=lambda n: likeness(rows[n]))
            found[name] = likeness(rows[index]), index, rows[index], texts
    logs = [name for name in found if found[name][0] > 1] or list(found)
    if len(logs) != 1:
        raise InputError(f"set log.sheet to the sheet with the log, one of {book.sheet_names}")
    name, (_, index, header, texts) = logs[0], found[logs[0]]
    notes = overruled([header], log.columns, likeness)
    if log.columns:
        check_named(log.columns, len(header))
        rows = [[cell or "" for cell in row] for row in texts.head(HEADER_WITHIN).iter_rows()]
        index, header = next((n - 1 for n, row in enumerate(rows) if is_data(row)), -1), log.columns

    # As text, a number is rounded to nine decimals, and a formula's error is an empty cell.
    numbers = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars()
    first_column = sheets[name].selected_columns[0].absolute_index
    errors, columns = _errors(archive, parts.get(name)), {}
    for place, (text, number) in enumerate(zip(texts, numbers, strict=True)):
        exact = text.cast(pl.Float64, strict=False) != number
        column = number.cast(pl.String).zip_with(exact.fill_null(False), text)
        if broken := errors.get(first_column + place):
            column = column.scatter(list(broken), list(broken.values()))
        columns[str(place)] = column
    cells = pl.DataFrame(columns).with_row_index("line", 1)[index + 1 :]
    return Table(header, lambda _: iter([cells]), notes=notes, first_column=first_column)


def _parts(archive: zipfile.ZipFile) -> dict[str, str]:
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
    """Of the texts that cells refer to by number, with a 0 at the end."""
    name = "xl/sharedStrings.xml"
    content = archive.read(name) if name in archive.namelist() else b""
    if claimed := re.search(rb"uniqueCount=.(\d{1,30})", content[:2000]):  # the library trusts it
        check_size(unpacked=int(claimed[1]) * _CELL_BYTES)
    return np.diff([0, *(end.end() for end in re.finditer(rb"</(?:\w+:)?si>", content)), 0]).clip(0)


def _check_sheet(
    name: str, archive: zipfile.ZipFile, part: str, text_lengths: np.ndarray, packed: int
) -> None:
    """Before the library reads it, since a failure to get memory there would abort Python."""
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
    return reduce(lambda number, letter: 26 * number + letter - 64, letters, 0) - 1


def _errors(archive: zipfile.ZipFile, part: str | None) -> dict[int, dict[int, str]]:
    """Cells such as #REF!, by column and row, both from 0."""
    found: dict[int, dict[int, str]] = {}
    content = archive.read(part) if part else b""
    for attributes, error in _ERROR.findall(content) if b't="e"' in content else ():
        if place := re.search(rb'\br="([A-Z]+)(\d+)"', attributes):
            found.setdefault(_column_number(place[1]), {})[int(place[2]) - 1] = error.decode()
    return found
