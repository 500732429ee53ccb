"""A Parquet file as a table."""

import io
from pathlib import Path
from typing import Any

import polars as pl

from plql.core.config import LogSettings
from plql.core.errors import InputError
from plql.logs.formats.table import HeaderScore, Table, check_named, overruled_header, typed_table
from plql.logs.limits import check_size

# Numbers of fields in parquet.thrift.
_ROW_GROUPS = 4  # of FileMetaData
_CHUNKS = 1  # of RowGroup
_METADATA = 3  # of ColumnChunk
_PATH = 3  # of ColumnMetaData, as are the next two
_VALUES = 5
_UNPACKED = 6
# Types of Thrift's compact protocol.
_TRUE = 1
_FALSE = 2
_BYTE = 3
_INTEGERS = 4, 5, 6
_DOUBLE = 7
_BINARY = 8
_LIST = 9
_SET = 10
_STRUCT = 12


def parquet_table(path: Path, log: LogSettings, header_score: HeaderScore) -> Table:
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

    return typed_table(
        log.columns or names, load, overruled_header([names], log.columns, header_score)
    )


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
    """Read one value of Thrift's compact protocol. A struct is {a field's number: its value}."""
    if kind in _INTEGERS:
        number = _varint(file)
        return (number >> 1) ^ -(number & 1)  # zigzag encoding
    if kind in (_BYTE, _DOUBLE, _BINARY):
        size = _varint(file) if kind == _BINARY else {_BYTE: 1, _DOUBLE: 8}[kind]
        data = file.read(size)
        if len(data) < size:
            raise IndexError(size)
        return data
    if kind in (_LIST, _SET):
        count, item = divmod(file.read(1)[0], 16)
        if item in (_TRUE, _FALSE):  # in a list, a boolean takes a byte
            item = _BYTE
        if count == 15:  # the length of a long list follows
            count = _varint(file)
        return [_thrift(file, item) for _ in range(count)]
    if kind != _STRUCT:
        raise LookupError(kind)
    fields = {}
    number = 0
    while head := file.read(1)[0]:
        step, item = divmod(head, 16)
        number = number + step if step else _thrift(file, _INTEGERS[0])
        if item in (_TRUE, _FALSE):  # a boolean field's type is its value
            fields[number] = item == _TRUE
        else:
            fields[number] = _thrift(file, item)
    return fields


def _varint(file: io.BytesIO) -> int:
    number = 0
    for shift in range(0, 70, 7):
        byte = file.read(1)[0]
        number |= (byte & 127) << shift
        if byte < 128:
            break
    return number
