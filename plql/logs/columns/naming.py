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
_ONLY = "1"  # the name of a station or a beam that has no column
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
        station, *others = (
            (None, None, *given) if isinstance(given, tuple) else (None, None)
            for given in (source.station, source.beam, source.carrier, source.technology)
        )
        return Naming._make([*station[-2:], *(each[-1] for each in others), source.listed])


class Namer:
    def __init__(self, columns: Columns, check: Checker, station: str | None, beams: Beams) -> None:
        """`station` is that of a file with no station column."""
        self.columns, self.check, self.station, self.beams = columns, check, station, beams
        self.no_ids = 0  # rows whose station is a placeholder
        self.technologies: set[str] = set()

    def names(
        self, block: pl.DataFrame, naming: Naming, needed: np.ndarray
    ) -> tuple[pl.DataFrame, np.ndarray]:
        """A column for each field of `naming` that has one; and the rows that name a beam."""
        names, named = {}, np.ones(block.height, bool)
        for role in ("node", "station", "beam"):
            if not (column := getattr(naming, role)):
                continue
            optional = naming.listed or role == "node"
            texts = self.check.names(block, column, needed & (not optional))
            if naming.listed or role != "beam":
                unknown = texts.is_in(_EMPTY if naming.listed else _NO_ID)
                texts = texts.set(unknown, "")
                self.no_ids += 0 if optional else int(unknown.sum())
            names[role], named = texts, named & ((texts != "").to_numpy() | (role == "node"))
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
        return numbers[which] * heard

    def _number(self, source: Source, row: dict[str, str]) -> int:
        log, station, beam = self.check.log, source.station, source.beam
        if station and station == beam and isinstance(station, tuple):  # one cell holds both
            station, _, beam = (part.strip() for part in row["station"].partition("/"))
        if not isinstance(station, str):
            station = "/".join(filter(None, [row.get("node"), row.get("station")]))
        if not isinstance(beam, str):
            beam = row.get("beam", "")
        station = station or self.station or _ONLY
        station = log.rename.get(station, station)
        technology = technology_in(row.get("technology", ""))
        if not station or log.technology not in (None, technology):
            return LEFT_OUT
        self.technologies |= {technology} - {""}
        if self.columns.sources[-1].listed:  # such a row says 5G of an LTE cell that anchors one
            technology = ""
        beam = beam or ("cell" if self.columns.has("beam") else _ONLY)
        return number_of(Beam(station, beam, technology, row.get("carrier", "")), self.beams)
