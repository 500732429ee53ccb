"""JSON lines as a table: an object on each line, which may hold others."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import polars as pl

from plql.core.errors import InputError
from plql.logs.columns.names import NEIGHBOUR
from plql.logs.formats.table import Table
from plql.logs.limits import check_size

KeyPath = tuple[str, ...]  # the keys that lead to a value
Row = dict[KeyPath, str]
_BLOCK_ROWS = 50_000
_MOST_KEYS = 5000  # in a file
_MOST_LINES = 100_000  # of one object
_AFTER_OBJECT = "],\x1a\0 \t\n"  # characters that may follow an object
_REMARKS = ("#", "//", "```")
_TEXT = re.compile(r'"(?:[^"\\]|\\.)*"')


def is_json(lines: list[str]) -> bool:
    text = "".join(line for line in lines if not line.lstrip().startswith(_REMARKS))
    return bool(re.match(r'\s*\[?\s*\{\s*["}]', text))


def json_table(lines: Iterable[str]) -> Table:
    """A column has its value's own key for a name, or all its keys where that is ambiguous."""
    rows = _rows(lines)
    keys: dict[KeyPath, str] = {}
    frames: list[pl.DataFrame] = []
    while block := list(islice(rows, _BLOCK_ROWS)):
        paths = dict.fromkeys(path for _, row in block for path in row)
        for path in paths:
            keys.setdefault(path, str(len(keys)))
        if len(keys) > _MOST_KEYS:
            raise InputError(f"has over {_MOST_KEYS:,} different keys, so it is no table")
        count = sum(map(len, frames)) + len(block)
        check_size(rows=count, values=count * len(keys))
        columns = {keys[path]: [row.get(path) for _, row in block] for path in paths}
        frame = pl.DataFrame(columns, dict.fromkeys(columns, pl.String))
        frames.append(frame.with_columns(pl.Series("line", [line for line, _ in block], pl.UInt32)))
    uses = Counter(path[-1] for path in keys)
    alone = {path for path in keys if uses[path[-1]] == 1 and not any(map(str.isdigit, path[:-1]))}
    header = [path[-1] if path in alone else " ".join(path) for path in keys]

    def blocks(wanted: list[str]) -> Iterator[pl.DataFrame]:
        for frame in frames:
            absent = (key for key in wanted if key not in frame)
            yield frame.with_columns(pl.lit(None, pl.String).alias(key) for key in absent)

    return Table(header, blocks, has_nulls=True)


def _rows(lines: Iterable[str]) -> Iterator[tuple[int, Row]]:
    """Yield each row with its line's number. Numbers stay text, as in any other text file."""
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    for number, text in _objects(lines):
        try:
            items = decoder.decode(f"[{text}]")
            if not all(isinstance(item, dict) for item in items):
                raise ValueError("it is no object")
            rows = [row for item in items for row in _flattened(item)]
        except (ValueError, RecursionError) as error:
            cause = getattr(error, "msg", error)
            raise InputError(f"line {number}: is not JSON: {cause}") from None
        yield from ((number, row) for row in rows)


def _objects(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    """Yield each object's first line and its text. Objects may span lines, and lie in an array."""
    first = 0
    depth = 0  # of open braces
    parts: list[str] = []
    for number, line in enumerate(lines, 1):
        if not parts:
            first = number
            line = "" if line.lstrip().startswith(_REMARKS) else line.lstrip(" \t[")
            if not line.strip(_AFTER_OBJECT):
                continue
        parts.append(line)
        if depth or line.count("{") != line.count("}"):
            outside_texts = _TEXT.sub("", line)
            depth += outside_texts.count("{") - outside_texts.count("}")
        if depth <= 0 or len(parts) > _MOST_LINES:
            yield first, "".join(parts).rstrip(_AFTER_OBJECT)
            depth = 0
            parts = []
    if parts:
        yield first, "".join(parts)


def _flattened(item: dict[str, Any], within: KeyPath = ()) -> list[Row]:
    """A list of cells gives a row for each; beside a serving cell's keys, it gives more columns."""
    row: Row = {}
    lists: list[tuple[KeyPath, list[dict[str, Any]]]] = []
    _gather(within, item, row, lists)
    taken = {path[-1] for path in row}
    rows: list[Row] = []
    for path, cells in lists:
        if re.search(NEIGHBOUR, path[-1].lower()) or any(taken & cell.keys() for cell in cells):
            for place, cell in enumerate(cells, 1):
                _gather((*path, str(place)), cell, row, [])
        else:
            rows += (each for cell in cells for each in _flattened(cell, path))
    return [row | each for each in rows] or [row]


def _gather(path: KeyPath, item: Any, row: Row, lists: list[tuple[KeyPath, list[Any]]]) -> None:
    """Add the item's plain values to `row`, and its lists of objects to `lists`."""
    if isinstance(item, dict):
        for key, value in item.items():
            _gather((*path, key), value, row, lists)
    elif isinstance(item, list) and all(isinstance(each, dict) for each in item):
        lists.append((path, item))
    elif isinstance(item, list):  # a value for each beam
        for place, value in enumerate(item):
            _gather((*path[:-1], f"{path[-1]} {place}"), value, row, lists)
    elif item is not None:
        row[path] = str(item)
