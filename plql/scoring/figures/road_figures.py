"""Pictures of a road: each beam's rate along it, the beams that policies take, and their load."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from plql.core.amounts import rate_unit
from plql.logs.geometry.axis import Plane, distances_m, points_at
from plql.road.description import FEW_SAMPLES, stretches, zone_samples
from plql.road.radio_map import NULL, RadioMap
from plql.scoring.figures.beam_axis import Rows, draw_rows, rows_of
from plql.scoring.figures.style import RATE_COLOURS, Picture, tidy

_MOST_PIXELS = 1000  # each way
_LOAD_COLOURS = ListedColormap(colormaps["YlOrRd"](np.linspace(0.12, 1, 256)))  # 0 shows on white
_WAYS = ("driving up the road →", "← driving down")


def road_figure(radio_map: RadioMap, points: np.ndarray | None = None) -> Picture:
    """Each beam's rate along the road, a log's samples below, and beside it a route that bends.

    `points` are the log's coordinates, to draw with the route.
    """
    bends = len(radio_map.axis) > 2
    picture = Picture(15 if bends else 10, 6)
    figure: Any = picture
    if bends:
        grid = picture.add_gridspec(1, 2, width_ratios=[2, 1])
        figure = picture.add_subfigure(grid[0])
        _draw_route(picture.add_subfigure(grid[1]).subplots(), radio_map, points)
    if radio_map.samples.any():
        axes, below = figure.subplots(2, sharex=True, height_ratios=[4, 1])
        _draw_samples(below, radio_map)
    else:
        axes = figure.subplots()
        axes.set_xlabel("Position (m)")
    cells = _draw_rates(axes, radio_map, rows_of(radio_map))
    figure.colorbar(cells, label=_rate_label(radio_map))
    hatching = "; hatching marks stretches with no beam" if NULL in radio_map.link_beam else ""
    axes.set_title(f"Rate by zone and beam{hatching}", fontsize=10)
    return picture


def _draw_samples(axes: Axes, radio_map: RadioMap) -> None:
    edges_m = radio_map.position_m(np.arange(radio_map.zones + 1))
    samples = zone_samples(radio_map)
    axes.stairs(samples, edges_m, fill=True, color="#8C8C8C")
    few = np.where(samples < FEW_SAMPLES, samples, 0)
    axes.stairs(few, edges_m, fill=True, color="#D55E00", label=f"fewer than {FEW_SAMPLES}")
    tidy(axes, "Position (m)", "Rows per beam")
    if few.any():
        axes.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), borderpad=0)


def _draw_route(axes: Axes, radio_map: RadioMap, points: np.ndarray | None) -> None:
    geographic = radio_map.position_kind == "latitude"
    origin = radio_map.axis[0] if geographic else np.zeros(2)
    plane = Plane(origin, geographic)
    east_first = [1, 0] if geographic else [0, 1]  # a latitude comes before its longitude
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
    if geographic:
        tidy(axes, "East (m)", "North (m)")
    else:
        tidy(axes, "x (m)", "y (m)")


def policies_figure(radio_map: RadioMap, usages: Mapping[str, np.ndarray]) -> Picture:
    """The beams that each policy takes, over the road's rates, with a panel for each direction.

    `usages` are [direction, link]: how likely a trip in that direction is to take the link.
    """
    ways = [way for way in (0, 1) if any(usage[way].any() for usage in usages.values())]
    rows = rows_of(radio_map)
    # Letters outside ASCII may be twice as wide.
    longest = max(len(name) if name.isascii() else 2 * len(name) for name in rows.names.values())
    margins = 0.55 + 0.08 * min(longest, 34), 1.1, 0.55, 0.65
    figure = Picture(11, 0.8 + 3.3 * len(usages), margins)
    figure.subplots_adjust(wspace=0.14, hspace=0.14)  # room for the positions at the ends
    grid = figure.subplots(len(usages), len(ways), sharex=True, sharey=True, squeeze=False)
    for panels, (title, usage) in zip(grid, usages.items(), strict=True):
        for axes, way in zip(panels, ways, strict=True):
            cells = _draw_rates(axes, radio_map, rows)
            _draw_usage(axes, radio_map, rows, usage[way])
            axes.set_title(f"{title}, {_WAYS[way]}", fontsize=10)
            axes.locator_params("x", nbins=5)
            axes.set_xlabel("Position (m)")
            axes.label_outer()
    bar = figure.add_axes((0.92, 0.15, 0.015, 0.7))
    figure.colorbar(cells, bar, label=_rate_label(radio_map))
    figure.suptitle(
        "Red lines mark the beams taken; a fainter one is taken less often", fontsize=10
    )
    return figure


def _draw_usage(axes: Axes, radio_map: RadioMap, rows: Rows, usage: np.ndarray) -> None:
    """A red line along each link that is taken, as strong as its [links] `usage`."""
    used = (usage > 0.05) & (radio_map.link_beam != NULL)
    x_m = radio_map.position_m(radio_map.link_zone[used, None] + np.arange(2))  # [used, 2 ends]
    y = np.tile(rows.of_beam[radio_map.link_beam[used, None]], 2)
    lines = list(np.dstack([x_m, y]))
    colours = [(0.85, 0.15, 0, min(share, 1)) for share in usage[used]]
    width_pt = np.clip(70 / rows.total, 2, 5)  # a third of a row, which leaves its colour in view
    # Smoothing would leave a seam between zones.
    axes.add_collection(LineCollection(lines, colors=colours, lw=width_pt, antialiased=False))


def load_figure(radio_map: RadioMap, loads: Mapping[str, np.ndarray], resource: str) -> Picture:
    """The load along the road, with a panel for each policy.

    `loads` are [links]: how many vehicles the link's beam, or station, serves on average.
    """
    figure = Picture(11, 4.6)
    rows = rows_of(radio_map)
    panels = figure.subplots(1, len(loads), sharey=True)
    most = max(load.max() for load in loads.values()) or 1
    for axes, (title, load) in zip(panels, loads.items(), strict=True):
        cells = _draw_links(axes, radio_map, rows, load, cmap=_LOAD_COLOURS, vmax=most)
        axes.locator_params("x", nbins=5)
        axes.set_title(title, fontsize=10)
        axes.set_xlabel("Position (m)")
        axes.label_outer()
    figure.colorbar(cells, ax=panels, label=f"Vehicles that the {resource} serves, on average")
    return figure


def unit_of(radio_map: RadioMap) -> tuple[str, int]:
    """The unit in which a map's rates are shown, and how many of that unit make a Gbit/s."""
    return rate_unit(radio_map.rates_gbps[-1], radio_map.nominal_rates)


def _rate_label(radio_map: RadioMap) -> str:
    unit, _ = unit_of(radio_map)
    return f"Mean rate ({unit})"


def link_image(radio_map: RadioMap, rows: Rows, values: np.ndarray) -> np.ndarray:
    """[rows, zones] of [links] values, NaN where there is no link. A large road is averaged."""
    covered = radio_map.link_beam != NULL
    height, width = np.minimum((rows.total, radio_map.zones), _MOST_PIXELS)
    y = rows.of_beam[radio_map.link_beam[covered]] * height // rows.total
    x = radio_map.link_zone[covered].astype(int) * width // radio_map.zones
    pixel = y * width + x
    sums = np.bincount(pixel, weights=values[covered], minlength=height * width)
    counts = np.bincount(pixel, minlength=height * width)
    return (sums / np.where(counts, counts, np.nan)).reshape(height, width)


def _draw_rates(axes: Axes, radio_map: RadioMap, rows: Rows) -> AxesImage:
    _, scale = unit_of(radio_map)
    rates = radio_map.mean_gbps * scale
    return _draw_links(axes, radio_map, rows, rates, cmap=RATE_COLOURS, vmax=rates.max() or 1)


def _draw_links(
    axes: Axes, radio_map: RadioMap, rows: Rows, values: np.ndarray, **colours: Any
) -> AxesImage:
    ends_m = radio_map.position_m(np.array([0, radio_map.zones]))
    options: Any = colours | {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
    extent = ends_m[0], ends_m[1], -0.5, rows.total - 0.5
    cells = axes.imshow(link_image(radio_map, rows, values), extent=extent, vmin=0, **options)
    gaps = stretches(radio_map, radio_map.uncovered)
    bars = [(start_m, end_m - start_m) for start_m, end_m in gaps]
    axes.broken_barh(bars, (-0.5, rows.total), fc="none", ec="#999999", hatch="///", lw=0)
    draw_rows(axes, radio_map, rows, most=16)
    axes.set_xlim(*ends_m)
    return cells
