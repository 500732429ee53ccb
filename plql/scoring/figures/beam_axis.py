"""The y axis of a map: the row in which each beam lies, and the rows' names."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from plql.road.radio_map import NULL, RadioMap
from plql.scoring.figures.style import legible

_ROOMY_ROWS = 16  # more become too thin for a name, or for a line and its background
_THIN_ROWS = 64  # allowed where sharing would lose the order of stations, or of a lone one's beams
_MOST_CUTS = 150  # white lines between beams; more would wash the colours out


class Rows(NamedTuple):
    """Row n lies at y = n. A *band* is the rows of one station, or of several that never meet."""

    of_beam: np.ndarray  # [beams] -1 for the null beam
    bands: np.ndarray  # [bands + 1] the first row of each, and then the number of rows
    title: str
    names: dict[float, str]  # by y

    @property
    def total(self) -> int:
        return int(self.bands[-1])


def rows_of(radio_map: RadioMap) -> Rows:
    """A row for each beam; or, where those would be thin, beams that never meet share one."""
    # Beams are numbered from 0 here, without the null beam.
    covered = radio_map.link_beam != NULL
    link_zone = radio_map.link_zone[covered].astype(int)
    link_beam = radio_map.link_beam[covered] - 1
    station_names = radio_map.station_names[1:]  # [beams]
    beams = len(station_names)
    is_first = np.r_[True, station_names[1:] != station_names[:-1]]
    first_beam = np.flatnonzero(is_first)  # [stations]
    station = is_first.cumsum() - 1  # [beams]
    stations = len(first_beam)

    heights = np.bincount(station)  # [stations] in rows
    if beams > (_ROOMY_ROWS if stations > 1 else _THIN_ROWS):
        zone_and_station = link_zone * stations + station[link_beam]
        heights = _folded(heights, _widest_span(zone_and_station, link_beam))
    bands = stations
    if heights.sum() > _THIN_ROWS:  # one band more leaves a gap between the stations of a band
        bands = int(_folded(stations, _widest_span(link_zone, station[link_beam]) + 1))

    band = station % bands  # [beams]
    band_heights = np.zeros(bands, int)
    np.maximum.at(band_heights, band, heights[station])
    starts = np.r_[0, band_heights.cumsum()]
    row = starts[band] + (np.arange(beams) - first_beam[station]) % heights[station]
    title, names = _names(radio_map, starts, station_names[first_beam].tolist())
    return Rows(of_beam=np.r_[-1, row], bands=starts, title=title, names=names)


def rows_of_stations(radio_map: RadioMap, stations: np.ndarray) -> Rows:
    """A row for each beam of those stations, in that order. Any other beam has the row -1."""
    groups = [np.flatnonzero(radio_map.beam_station == station) for station in stations]
    beams = np.concatenate(groups)
    of_beam = np.full(len(radio_map.beam_names), -1)
    of_beam[beams] = np.arange(len(beams))
    bands = np.r_[0, np.cumsum([len(group) for group in groups])]
    if radio_map.beam_station.max() == 1:
        return Rows(of_beam, bands, "Beam", dict(enumerate(radio_map.beam_names[beams].tolist())))
    middles = ((bands[:-1] + bands[1:] - 1) / 2).tolist()
    names = radio_map.station_names[beams[bands[:-1]]].tolist()
    title = "Station" if len(beams) == len(stations) else "Beams, by station"
    return Rows(of_beam, bands, title, dict(zip(middles, names, strict=True)))


def _widest_span(group: np.ndarray, number: np.ndarray) -> int:
    """The widest range of numbers within one group: numbers this far apart never share a group.

    Both arrays are sorted, as links are.
    """
    firsts = np.flatnonzero(np.diff(group, prepend=-1))
    return int((np.maximum.reduceat(number, firsts) - number[firsts]).max()) + 1


def _folded(size: np.ndarray | int, period: int) -> np.ndarray:
    """Wrap `size` rows onto `period` rows. That hides their order, so it must save half."""
    return np.where(2 * period <= size, period, size)


def _names(
    radio_map: RadioMap, bands: np.ndarray, stations: list[str]
) -> tuple[str, dict[float, str]]:
    """The title of the axis, and its labels by y."""
    beams = radio_map.beams()[1:]
    middles = ((bands[:-1] + bands[1:] - 1) / 2).tolist()
    if len(middles) < len(stations):
        names = {}
        for band, y in enumerate(middles):
            of_band = stations[band :: len(middles)]
            names[y] = ", ".join([*of_band[:2], "…"])
        return "Stations, in turn", names
    if len(stations) == 1 and len(beams) == bands[-1]:
        return "Beam", {y: beam for y, (_, beam) in enumerate(beams)}
    few = len(stations) < len(beams) <= _ROOMY_ROWS
    if few and max(len("".join(beam)) for beam in beams) < 24:
        return "Station, beam", {y: ", ".join(beam) for y, beam in enumerate(beams)}
    return "Beams, by station", dict(zip(middles, stations, strict=True))


def draw_rows(axes: Axes, radio_map: RadioMap, rows: Rows, most: int) -> None:
    """Set the stations and beams apart, and name the rows. The axis has room for `most` lines."""
    name_rows(axes, rows, most)
    zone, row = _cuts(radio_map, rows)
    if len(zone) <= _MOST_CUTS:
        axes.vlines(radio_map.position_m(zone), row - 0.5, row + 0.5, "white", lw=1, zorder=1)


def name_rows(axes: Axes, rows: Rows, most: int) -> None:
    """As `draw_rows`, for an x axis that is not the road."""
    if len(rows.bands) - 1 <= _ROOMY_ROWS:
        for bottom, top in zip(rows.bands[1::2], rows.bands[2::2], strict=False):
            axes.axhspan(bottom - 0.5, top - 0.5, color="#F4F4F4", lw=0, zorder=-1)
        if rows.total >= len(rows.bands):  # stations of several rows, which may hide the shading
            for bottom in rows.bands[1:-1]:
                axes.axhline(bottom - 0.5, color="white", lw=1.5, zorder=1)
    labels, font = legible(rows.names.values(), 28)
    most_lines = max(label.count("\n") + 1 for label in labels)
    label_height = most_lines * rows.total / most  # in rows
    ticks: dict[float, str] = {}
    for y, label in zip(rows.names, labels, strict=True):
        if y >= max(ticks, default=-np.inf) + label_height:
            ticks[y] = label
    axes.set_yticks(list(ticks), list(ticks.values()), fontsize=8, **font)
    axes.set(ylabel=rows.title, ylim=(-0.5, rows.total - 0.5))


def _cuts(radio_map: RadioMap, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """The zones and rows at which one beam follows straight on another."""
    row = rows.of_beam[radio_map.link_beam]
    order = np.argsort(row, kind="stable")
    row = row[order]
    zone = radio_map.link_zone[order]
    beam = radio_map.link_beam[order]
    cut = (np.diff(row) == 0) & (np.diff(zone) == 1) & (np.diff(beam) != 0)
    return zone[1:][cut], row[1:][cut]
