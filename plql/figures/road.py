"""Pictures of a road: each beam's rate along it, the beams that policies take, and their load."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from plql.amounts import rate_unit
from plql.figures.style import Picture, legible, tidy
from plql.logs.axis import Plane, distances_m, points_at
from plql.road.description import FEW_SAMPLES, stretches, zone_samples
from plql.road.radio_map import NULL, RadioMap

_MOST_PIXELS = 1000  # each way
_WAYS = ("driving up the road →", "← driving down")


def road_figure(radio_map: RadioMap, points: np.ndarray | None = None) -> Picture:
    """`points` are a log's coordinates, to draw beside its route."""
    bends = len(radio_map.axis) > 2
    picture = Picture(10 + 5 * bends, 6)
    figure: Any = picture
    if bends:
        grid = picture.add_gridspec(1, 2, width_ratios=[2, 1])
        figure = picture.add_subfigure(grid[0])
        _draw_route(picture.add_subfigure(grid[1]).subplots(), radio_map, points)
    if radio_map.samples.any():
        axes, below = figure.subplots(2, sharex=True, height_ratios=[4, 1])
        edges_m = radio_map.position_m(np.arange(radio_map.zones + 1))
        samples = zone_samples(radio_map)
        below.stairs(samples, edges_m, fill=True, color="#8C8C8C")
        few = np.where(samples < FEW_SAMPLES, samples, 0)
        below.stairs(few, edges_m, fill=True, color="#D55E00", label=f"fewer than {FEW_SAMPLES}")
        tidy(below, "Position (m)", "Rows per beam")
        if few.any():
            below.legend(frameon=False)
    else:
        axes = figure.subplots()
        axes.set_xlabel("Position (m)")
    figure.colorbar(_draw_rates(axes, radio_map), label=f"Mean rate ({unit_of(radio_map)[0]})")
    hatching = "; hatching marks stretches with no beam" if NULL in radio_map.link_beam else ""
    axes.set_title(f"Rate by zone and beam{hatching}", fontsize=10)
    return picture


def _draw_route(axes: Axes, radio_map: RadioMap, points: np.ndarray | None) -> None:
    geographic = radio_map.position_kind == "latitude"
    plane = Plane(radio_map.axis[0] * geographic, geographic)
    east_first = slice(None, None, -1 if geographic else 1)
    corners_m = plane.metres(radio_map.axis)[:, east_first]
    if points is not None:
        dots: Any = {"color": "#8C8C8C", "ms": 2, "mew": 0, "label": "the log's positions"}
        axes.plot(*plane.metres(points)[:, east_first].T, ".", rasterized=True, **dots)
    axes.plot(*corners_m.T, color="#0072B2", lw=1, label="the route")
    length_m = distances_m(corners_m)[-1]
    marks_m = np.array([m for m in MaxNLocator(8).tick_values(0, length_m) if m < 0.97 * length_m])
    for mark_m, point in zip(marks_m, points_at(corners_m, marks_m), strict=True):
        axes.plot(*point, "o", color="#0072B2", ms=4)
        axes.annotate(f"{mark_m:,g} m", point, (4, 4), textcoords="offset points", fontsize=8)
    axes.set_aspect("equal", "datalim")
    axes.set_title("The route, with positions along it", fontsize=10)
    axes.legend(frameon=False, fontsize=8, markerscale=4)
    tidy(axes, *(("East (m)", "North (m)") if geographic else ("x (m)", "y (m)")))


def policies_figure(radio_map: RadioMap, usages: Mapping[str, np.ndarray]) -> Picture:
    """`usages` are [direction, link]: how likely a trip in that direction is to take the link."""
    ways = [way for way in (0, 1) if any(usage[way].any() for usage in usages.values())]
    longest = max(
        len(", ".join(beam)) * (2 - "".join(beam).isascii()) for beam in radio_map.beams()
    )
    margins = 0.55 + 0.08 * min(longest, 34), 1.1, 0.55, 0.65
    figure = Picture(11, 0.8 + 3.3 * len(usages), margins)
    figure.subplots_adjust(wspace=0.06, hspace=0.14)
    grid = figure.subplots(len(usages), len(ways), sharex=True, sharey=True, squeeze=False)
    for panels, (title, usage) in zip(grid, usages.items(), strict=True):
        for axes, way in zip(panels, ways, strict=True):
            cells = _draw_rates(axes, radio_map)
            used = (usage[way] > 0.05) & (radio_map.link_beam != NULL)
            x_m = radio_map.position_m(radio_map.link_zone[used, None] + np.arange(2))
            lines = np.dstack([x_m, np.tile(radio_map.link_beam[used, None], 2)])
            colours = [(0.85, 0.15, 0, min(share, 1)) for share in usage[way, used]]
            axes.add_collection(LineCollection(list(lines), colors=colours, linewidths=1))
            axes.set_title(f"{title}, {_WAYS[way]}", fontsize=10)
            axes.set_xlabel("Position (m)")
            axes.label_outer()
    bar = figure.add_axes((0.92, 0.15, 0.015, 0.7))
    figure.colorbar(cells, bar, label=f"Mean rate ({unit_of(radio_map)[0]})")
    figure.suptitle(
        "Red lines mark the beams taken; a fainter one is taken less often", fontsize=10
    )
    return figure


def load_figure(radio_map: RadioMap, loads: Mapping[str, np.ndarray], resource: str) -> Picture:
    """`loads` are [links]: how many vehicles the link's beam, or station, serves on average."""
    figure = Picture(11, 4.6)
    panels = figure.subplots(1, len(loads), sharey=True)
    most = max(load.max() for load in loads.values()) or 1
    for axes, (title, load) in zip(panels, loads.items(), strict=True):
        cells = _draw_links(axes, radio_map, load, cmap="YlOrRd", vmax=most)
        axes.set_title(title, fontsize=10)
        axes.set_xlabel("Position (m)")
        axes.label_outer()
    figure.colorbar(cells, ax=panels, label=f"Vehicles that the {resource} serves, on average")
    return figure


def unit_of(radio_map: RadioMap) -> tuple[str, int]:
    return rate_unit(radio_map.rates_gbps[-1], radio_map.nominal_rates)


def link_image(radio_map: RadioMap, values: np.ndarray) -> np.ndarray:
    """[beams, zones] of [links] values, NaN where there is no link. A large road is averaged."""
    covered, sizes = radio_map.link_beam != NULL, (len(radio_map.beam_names) - 1, radio_map.zones)
    rows, columns = np.minimum(sizes, _MOST_PIXELS)
    row = (radio_map.link_beam[covered].astype(int) - 1) * rows // sizes[0]
    pixel = row * columns + radio_map.link_zone[covered].astype(int) * columns // sizes[1]
    sums, counts = (np.bincount(pixel, each, rows * columns) for each in (values[covered], None))
    return (sums / np.where(counts, counts, np.nan)).reshape(rows, columns)


def _draw_rates(axes: Axes, radio_map: RadioMap) -> AxesImage:
    rates = radio_map.mean_gbps * unit_of(radio_map)[1]
    # The top of the scale is left unused, so that lines show on the best beams.
    return _draw_links(axes, radio_map, rates, cmap="GnBu", vmax=1.25 * rates.max() or 1)


def _draw_links(axes: Axes, radio_map: RadioMap, values: np.ndarray, **colours: Any) -> AxesImage:
    ends_m, top = radio_map.position_m(np.array([0, radio_map.zones])), len(radio_map.beam_names)
    options: Any = colours | {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
    image, extent = link_image(radio_map, values), (ends_m[0], ends_m[1], 0.5, top - 0.5)
    cells = axes.imshow(image, extent=extent, vmin=0, **options)
    gaps = stretches(radio_map, radio_map.uncovered)
    bars = [(start_m, end_m - start_m) for start_m, end_m in gaps]
    axes.broken_barh(bars, (0.5, top - 1), facecolor="none", edgecolor="#999999", hatch="///", lw=0)
    axes.set_xlim(*ends_m)
    label_beams(axes, radio_map, most=16)
    return cells


def label_beams(axes: Axes, radio_map: RadioMap, most: int) -> None:
    """The y axis, on which beam n lies at n, with at most that many names."""
    beams = radio_map.beams()
    firsts = [n for n in range(1, len(beams)) if beams[n][0] != beams[n - 1][0]]
    names: dict[float, str]
    if len(firsts) == 1:
        title, names = "Beam", {n: beam for n, (_, beam) in enumerate(beams) if n}
    elif len(beams) <= most and max(len("".join(beam)) for beam in beams) < 24:
        title, names = "Station, beam", {n: ", ".join(beam) for n, beam in enumerate(beams) if n}
    else:
        spans = zip(firsts, [*firsts[1:], len(beams)], strict=True)
        title, names = "Beams, by station", {(a + b - 1) / 2: beams[a][0] for a, b in spans}
    if 1 < len(firsts) <= most:
        for first in firsts[1:]:
            axes.axhline(first - 0.5, color="#BBBBBB", lw=0.4)
    labels, font = legible(names.values(), 28)
    lines = max(label.count("\n") + 1 for label in labels)
    every = -(-len(names) * lines // most)
    axes.set_yticks([*names][::every], labels[::every], fontsize=8, **font)
    axes.set(ylabel=title, ylim=(0.5, len(beams) - 0.5))
