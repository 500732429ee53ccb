"""An Excel workbook as a table."""

import re
import zipfile
from functools import reduce
from pathlib import Path
from xml.etree import ElementTree

import fastexcel
import polars as pl

from plql.errors import InputError
from plql.logs.table import HEADER_WITHIN, Likeness, Table, too_large

MAX_BYTES = 500 * 10**6  # unpacked; a sheet is read whole
_ERROR = re.compile(rb"<(?:\w+:)?c ([^>]*\bt=\"e\"[^>]*(?<!/))>.*?<(?:\w+:)?v>([^<]*)", re.DOTALL)


def workbook_table(
    path: Path, archive: zipfile.ZipFile, sheet: str | None, likeness: Likeness
) -> Table:
    if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
        raise too_large(f"{MAX_BYTES // 10**6} MB when unpacked")
    try:
        book = fastexcel.read_excel(path.read_bytes())
        sheets = {
            name: book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
            for name in book.sheet_names
            if sheet in (None, name)
        }
    except fastexcel.FastExcelError:
        raise InputError("is a zip archive, but no readable xlsx workbook: unpack it") from None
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

    # As text, a number is rounded to nine decimals, and a formula's error is an empty cell.
    numbers = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars()
    first_column = sheets[name].selected_columns[0].absolute_index
    errors, columns = _errors(archive, name), {}
    for place, (text, number) in enumerate(zip(texts, numbers, strict=True)):
        exact = text.cast(pl.Float64, strict=False) != number
        column = number.cast(pl.String).zip_with(exact.fill_null(False), text)
        if broken := errors.get(first_column + place):
            column = column.scatter(list(broken), list(broken.values()))
        columns[str(place)] = column
    cells = pl.DataFrame(columns).with_row_index("line", 1)[index + 1 :]
    return Table(header, iter([cells]), first_column=first_column)


def _errors(archive: zipfile.ZipFile, sheet: str) -> dict[int, dict[int, str]]:
    """Cells such as #REF!, by column and row, both from 0."""
    found: dict[int, dict[int, str]] = {}
    if "xl/workbook.xml" not in archive.namelist():
        return found
    book, links = (
        ElementTree.fromstring(archive.read(name))
        for name in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
    )
    entry = next(each for each in book.iterfind(".//{*}sheet") if each.get("name") == sheet)
    key = next(value for name, value in entry.items() if name.endswith("}id"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
    content = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    for attributes, error in _ERROR.findall(content) if b't="e"' in content else ():
        if place := re.search(rb'\br="([A-Z]+)(\d+)"', attributes):
            column = reduce(lambda number, letter: 26 * number + letter - 64, place[1], 0) - 1
            found.setdefault(column, {})[int(place[2]) - 1] = error.decode()
    return found
