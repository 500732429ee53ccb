"""Which beam each measurement of a file belongs to."""

from typing import NamedTuple

import numpy as np
import polars as pl

from plql.logs.columns import cells
from plql.logs.columns.beams import Beam, Beams, number_of
from plql.logs.columns.checker import Checker
from plql.logs.columns.meanings import Columns
from plql.logs.columns.names import Column, technology_in
from plql.logs.columns.wide_rows import Source

LEFT_OUT = -1  # for a beam's number
_DEFAULT_NAME = "1"  # of a station or a beam that has no column
# What phones write for an id that they do not know: the most that its field can hold.
_NO_ID = [str(2**bits - 1) for bits in (16, 28, 31, 32, 36, 63)]
_EMPTY = ["-", "N/A", "NaN", "-1", *_NO_ID]


class Naming(NamedTuple):
    """The columns that name a source's beams. Sources that share them are read together."""

    node: Column | None
    station: Column | None
    beam: Column | None
    carrier: Column | None
    technology: Column | None
    listed: bool

    @staticmethod
    def of(source: Source) -> "Naming":
        def last(role: str) -> Column | None:
            columns = source.columns(role)
            return columns[-1] if columns else None

        station = source.columns("station")  # a cell's column, after its node's if there is one
        return Naming(
            node=station[-2] if len(station) > 1 else None,
            station=last("station"),
            beam=last("beam"),
            carrier=last("carrier"),
            technology=last("technology"),
            listed=source.listed,
        )


class Namer:
    """Reads the names in a file's rows, and numbers the beams that they stand for."""

    def __init__(self, columns: Columns, check: Checker, station: str | None, beams: Beams) -> None:
        """`station` names the station of a file that has no station column."""
        self.columns = columns
        self.check = check
        self.station = station
        self.beams = beams
        self.no_ids = 0  # rows whose station is a placeholder
        self.technologies: set[str] = set()

    def names(
        self, block: pl.DataFrame, naming: Naming, needed: np.ndarray
    ) -> tuple[pl.DataFrame, np.ndarray]:
        """Return the names, with a column for each role, and whether each row names a beam."""
        names = {}
        named = np.ones(block.height, bool)
        for role in ("node", "station", "beam"):
            column = getattr(naming, role)
            if not column:
                continue
            optional = naming.listed or role == "node"
            texts = self.check.names(block, column, needed & (not optional))
            if naming.listed or role != "beam":
                unknown = texts.is_in(_EMPTY if naming.listed else _NO_ID)
                texts = texts.set(unknown, "")
                if not optional:
                    self.no_ids += int(unknown.sum())
            names[role] = texts
            if role != "node":
                named &= (texts != "").to_numpy()
        if naming.carrier:
            names["carrier"] = block[naming.carrier.key].replace(["0", *_EMPTY], "")
        if naming.technology:
            names["technology"] = block[naming.technology.key]
        return pl.DataFrame(names), named

    def numbers(self, names: pl.DataFrame, sources: list[Source], heard: np.ndarray) -> np.ndarray:
        """[rows, sources] each beam's number, where it was `heard`."""
        distinct, which = cells.distinct(names, len(heard))
        used = np.zeros((len(distinct), len(sources)), bool)
        for place in range(len(sources)):
            used[which[heard[:, place]], place] = True
        numbers = np.zeros(used.shape, np.int32)
        for index, place in np.argwhere(used).tolist():
            row = dict(zip(names.columns, distinct[index], strict=True))
            numbers[index, place] = self._number(sources[place], row)
        return np.where(heard, numbers[which], np.int32(0))

    def _number(self, source: Source, row: dict[str, str]) -> int:
        log = self.check.log
        station = source.station
        beam = source.beam
        if station and station == beam and isinstance(station, tuple):  # one cell holds both
            station, _, beam = (part.strip() for part in row["station"].partition("/"))
        if not isinstance(station, str):
            station = "/".join(filter(None, [row.get("node"), row.get("station")]))
        if not isinstance(beam, str):
            beam = row.get("beam", "")
        station = station or self.station or _DEFAULT_NAME
        station = log.rename.get(station, station)
        technology = technology_in(row.get("technology", ""))
        if not station or log.technology not in (None, technology):
            return LEFT_OUT
        if technology:
            self.technologies.add(technology)
        if self.columns.sources[-1].listed:  # such a row says 5G of an LTE cell that anchors one
            technology = ""
        beam = beam or ("cell" if self.columns.has("beam") else _DEFAULT_NAME)
        return number_of(Beam(station, beam, technology, row.get("carrier", "")), self.beams)
