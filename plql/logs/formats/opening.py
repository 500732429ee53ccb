"""Any kind of file as a table, with the line that each row came from."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain, islice
from pathlib import Path

import polars as pl

from plql.core.config import LogSettings
from plql.core.errors import InputError
from plql.logs.columns import names
from plql.logs.formats import array_files
from plql.logs.formats.arrays import array_table
from plql.logs.formats.parquet import parquet_table
from plql.logs.formats.table import HeaderScore, Table
from plql.logs.formats.text import text_table
from plql.logs.formats.workbooks import workbook_table


@contextmanager
def open_table(path: Path, log: LogSettings, header_score: HeaderScore) -> Iterator[Table]:
    try:
        with ExitStack() as stack:
            yield _table(path, log, header_score, stack)
    except UnicodeError:
        raise InputError("is not text in the encoding tried: set log.encoding") from None
    except MemoryError:
        raise InputError("does not fit in memory: thin it out, or take a shorter stretch") from None
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, pl.exceptions.PolarsError) as error:
        reason = getattr(error, "strerror", None) or str(error).splitlines()[0][:200]
        raise InputError(f"cannot be read: {reason}") from None


def _table(path: Path, log: LogSettings, header_score: HeaderScore, stack: ExitStack) -> Table:
    """Choose the reader by the file's content, whatever its name."""
    with path.open("rb") as file:
        magic = file.read(128)
    packed = path.stat().st_size
    if magic.startswith(b"PAR1"):
        return parquet_table(path, log, header_score)
    if magic.startswith(b"PK\x03\x04"):
        archive = stack.enter_context(zipfile.ZipFile(path))
        if not all(name.endswith(".npy") for name in archive.namelist()):
            return workbook_table(path, archive, log, header_score)
        return array_table(array_files.in_npz(archive), log, packed)
    if re.match(array_files.MAGIC, magic):
        return array_table(array_files.in_file(path, magic, stack), log, packed)
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old or encrypted Excel file: save it as plain xlsx or CSV")
    return text_table(stack.enter_context(path.open("rb")), log, header_score)


def without_units(table: Table) -> tuple[Table, list[str]]:
    """Take off the row of units that some tools write under the header, and return its cells."""
    if table.has_nulls:
        return table, []
    units: list[str] = []
    blocks = table.blocks([str(column) for column in range(len(table.header))])
    head = list(islice(blocks, 1))
    for index, (_, *row) in enumerate(head[0].head(5).iter_rows() if head else ()):
        cells = [(cell or "").strip() for cell in row]
        is_rule = set("".join(cells)) == {"-"}
        if (is_rule or any(map(names.is_unit, cells))) and not re.search(r"\d", "".join(cells)):
            units = cells
            head = [head[0][index + 1 :]]
        if any(cells):
            break
    return table._replace(blocks=lambda _: chain(head, blocks)), units
