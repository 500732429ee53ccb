"""Pictures of a road: each beam's rate along it, and the beams that policies take."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from plql.figures.style import save, tidy
from plql.road.radio_map import NULL, RadioMap
from plql.road.survey import FEW_SAMPLES, stretches, zone_samples

_DIRECTIONS = ((">", "#D55E00", "driving up the road", -0.2), ("<", "#000000", "driving down", 0.2))


def draw_road(radio_map: RadioMap, path: Path) -> None:
    figure = Figure(figsize=(10, 6), layout="constrained")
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
    figure.colorbar(_draw_map(axes, radio_map), label=f"Mean rate ({rate_unit(radio_map)[0]})")
    axes.set_title("Rate by zone and beam; hatching marks stretches with no beam", fontsize=10)
    save(figure, path)


def draw_policies(radio_map: RadioMap, usages: Mapping[str, np.ndarray], path: Path) -> None:
    """`usages` are [direction, link]: how likely a trip in that direction is to take the link."""
    figure = Figure(figsize=(12, 5.5))
    panels = figure.subplots(1, len(usages), sharey=True)
    figure.subplots_adjust(left=0.07, right=0.91, top=0.87, bottom=0.1, wspace=0.05)
    x_m, size = (
        radio_map.position_m(radio_map.link_zone + 0.5),
        np.clip(2500 / radio_map.zones, 4, 50),
    )
    for axes, (title, usage) in zip(panels, usages.items(), strict=True):
        cells = _draw_map(axes, radio_map)
        for (marker, colour, label, shift), share in zip(_DIRECTIONS, usage, strict=True):
            used = (share > 0.02) & (radio_map.link_beam != NULL)
            points = x_m[used], radio_map.link_beam[used] + shift, size * share[used]
            axes.scatter(*points, marker=marker, color=colour, linewidths=0, label=label)
        axes.set(title=title, xlabel="Position (m)")
        axes.label_outer()
    figure.colorbar(
        cells,
        figure.add_axes((0.925, 0.1, 0.015, 0.77)),
        label=f"Mean rate ({rate_unit(radio_map)[0]})",
    )
    handles, labels = panels[0].get_legend_handles_labels()
    labels[-1] += " (a larger mark is taken more often)"
    legend = figure.legend(handles, labels, loc="upper center", ncols=2, frameon=False)
    for handle in legend.legend_handles:
        handle.set_sizes([40])  # type: ignore[union-attr]
    save(figure, path)


def rate_unit(radio_map: RadioMap) -> tuple[str, float]:
    return ("Gbit/s", 1) if radio_map.rates_gbps[-1] >= 1 else ("Mbit/s", 1000)


def _draw_map(axes: Axes, radio_map: RadioMap) -> PolyCollection:
    """A rectangle for each link, since a zones x beams image grows with the square of the road."""
    covered = radio_map.link_beam != NULL
    x_m = radio_map.position_m(radio_map.link_zone[covered, None] + np.array([0, 1, 1, 0]))
    y = radio_map.link_beam[covered, None] + np.array([-0.5, -0.5, 0.5, 0.5])
    rates = radio_map.mean_gbps[covered] * rate_unit(radio_map)[1]
    cells = PolyCollection(
        list(np.dstack([x_m, y])), array=rates, cmap="GnBu", antialiased=False, lw=0
    )
    cells.set_clim(0, 1.15 * rates.max() or 1)  # so that marks show on the best beams
    axes.add_collection(cells)
    for start_m, end_m in stretches(radio_map, np.bincount(radio_map.link_zone, ~covered) > 0):
        axes.axvspan(start_m, end_m, facecolor="none", edgecolor="#999999", hatch="///", lw=0)
    axes.set_xlim(*radio_map.position_m(np.array([0, radio_map.zones])))
    label_beams(axes, radio_map, most=25)
    return cells


def label_beams(axes: Axes, radio_map: RadioMap, most: int) -> None:
    """The y axis, on which beam n lies at n, with at most that many names."""
    beams = radio_map.beams()
    stations = [n for n in range(1, len(beams)) if beams[n][0] != beams[n - 1][0]]
    if len(stations) == 1:
        title, names = "Beam", {n: beam for n, (_, beam) in enumerate(beams) if n}
    elif len(beams) <= most:
        title, names = "Station, beam", {n: ", ".join(beam) for n, beam in enumerate(beams) if n}
    else:  # name each station at its first beam
        title, names = "Beams, by station", {n: beams[n][0] for n in stations}
    ticks = [*names][:: -(-len(names) // most)]
    axes.set_yticks(ticks, [names[n][:24] for n in ticks], parse_math=False, fontsize=8)
    axes.set(ylabel=title, ylim=(0.5, len(beams) - 0.5))
