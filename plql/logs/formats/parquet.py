"""A Parquet file as a table."""

import io
from pathlib import Path
from typing import Any

import polars as pl

from plql.core.config import LogSettings
from plql.core.errors import InputError
from plql.logs.formats.table import Likeness, Table, check_named, overruled, typed_table
from plql.logs.limits import check_size

# Fields of parquet.thrift: of FileMetaData, RowGroup, ColumnChunk, and then of ColumnMetaData.
_ROW_GROUPS, _CHUNKS, _METADATA = 4, 1, 3
_PATH, _VALUES, _UNPACKED = 3, 5, 6
# Types of Thrift's compact protocol.
_TRUE, _FALSE, _BYTE, _DOUBLE, _BINARY, _LIST, _SET, _STRUCT = 1, 2, 3, 7, 8, 9, 10, 12
_INTEGERS = 4, 5, 6


def parquet_table(path: Path, log: LogSettings, likeness: Likeness) -> Table:
    sizes = _sizes(path)
    scan = pl.scan_parquet(path.absolute(), glob=False)
    names = scan.collect_schema().names()
    if log.columns:
        check_named(log.columns, len(names))

    def load(keys: list[str]) -> pl.LazyFrame:
        unpacked = sum(sizes.get(names[int(key)], 0) for key in keys)
        rows = scan.select(pl.len()).collect().item()
        check_size(unpacked=unpacked, rows=rows, packed=path.stat().st_size)
        return scan.select(pl.nth(int(key)).alias(key) for key in keys)

    return typed_table(log.columns or names, load, overruled([names], log.columns, likeness))


def _sizes(path: Path) -> dict[str, int]:
    """Each column's bytes when unpacked. They are in the footer, of which polars tells nothing."""
    sizes: dict[str, int] = {}
    try:
        with path.open("rb") as file:
            file.seek(-8, io.SEEK_END)
            length = int.from_bytes(file.read(4), "little")
            file.seek(-8 - length, io.SEEK_END)
            footer = _thrift(io.BytesIO(file.read(length)), _STRUCT)
        for column in (c[_METADATA] for group in footer[_ROW_GROUPS] for c in group[_CHUNKS]):
            name = column[_PATH][0].decode(errors="replace")
            sizes[name] = sizes.get(name, 0) + max(column[_UNPACKED], 8 * column[_VALUES])
    except (OSError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        raise InputError("cannot be read: it is Parquet, but is damaged or encrypted") from None
    return sizes


def _thrift(file: io.BytesIO, kind: int) -> Any:
    """One value. A struct is {the field's number: its value}."""
    if kind in _INTEGERS:
        number = _varint(file)
        return (number >> 1) ^ -(number & 1)
    if kind in (_BYTE, _DOUBLE, _BINARY):
        size = _varint(file) if kind == _BINARY else 8 if kind == _DOUBLE else 1
        if len(data := file.read(size)) < size:
            raise IndexError(size)
        return data
    if kind in (_LIST, _SET):
        count, item = divmod(file.read(1)[0], 16)
        item = _BYTE if item in (_TRUE, _FALSE) else item
        return [_thrift(file, item) for _ in range(_varint(file) if count == 15 else count)]
    if kind != _STRUCT:
        raise LookupError(kind)
    fields, number = {}, 0
    while head := file.read(1)[0]:
        step, item = divmod(head, 16)
        number = number + step if step else _thrift(file, _INTEGERS[0])
        fields[number] = item == _TRUE if item in (_TRUE, _FALSE) else _thrift(file, item)
    return fields


def _varint(file: io.BytesIO) -> int:
    number = 0
    for shift in range(0, 70, 7):
        number |= ((byte := file.read(1)[0]) & 127) << shift
        if byte < 128:
            break
    return number
