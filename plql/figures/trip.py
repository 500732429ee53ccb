"""One trip: the beams' strength along the road, and a panel for what each policy did."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from plql.figures.road import label_beams, unit_of
from plql.figures.style import Picture, legible
from plql.figures.trace import PolicyTrace, Trace
from plql.road.radio_map import NULL

_TAKEN, _HANDOVER, _BLOCKED = "#000000", "#E69F00", "#D55E00"


def trip_figure(trace: Trace) -> Picture:
    figure = Picture(10, 1.2 + 2.0 * len(trace.tracks))
    panels = figure.subplots(len(trace.tracks), sharex=True, squeeze=False)[:, 0]
    (low, high), (unit, scale) = trace.limits, unit_of(trace.radio_map)
    rows = np.arange(len(trace.strength)) + 0.5
    for axes, (name, track) in zip(panels, trace.tracks.items(), strict=True):
        strength = np.maximum(trace.strength[1:], low)
        # The top of the scale is kept light enough for the line to show on the best beams.
        colours = {"cmap": "GnBu", "vmin": low, "vmax": high + 0.25 * (high - low)}
        cells = axes.pcolormesh(trace.edges_m, rows, strength, rasterized=True, **colours)
        label_beams(axes, trace.radio_map, most=10)
        _draw_track(axes, trace.edges_m, track)
        figures = f"{track.rate_gbps * scale:.2f} {unit}; handovers: {len(track.handovers)}"
        axes.set_title(f"{name}: {figures}", loc="left", fontsize=10)
    way = "right" if trace.edges_m[-1] >= trace.edges_m[0] else "left"
    (title,), font = legible([trace.title], 80)
    panels[-1].set_xlabel(f"Position (m); the vehicle moves to the {way}\n{title}", **font)
    figure.colorbar(cells, ax=panels, label=trace.unit, aspect=40).ax.set_ylim(low, high)
    marks = [
        Line2D([], [], color=_TAKEN, label="the beam taken"),
        Patch(color=_HANDOVER, label="handover"),
        Patch(color=_BLOCKED, label="outage: the beam gave nothing"),
    ]
    figure.legend(handles=marks, loc="outside upper center", ncols=3, frameon=False)
    return figure


def _draw_track(axes: Axes, edges_m: np.ndarray, track: PolicyTrace) -> None:
    """The beam as a line, and above the map a strip for handovers and one for outages."""
    beam = np.where(track.beam == NULL, np.nan, track.beam)
    axes.stairs(beam, edges_m, baseline=None, color=_TAKEN, linewidth=1.2)
    bottom, top = axes.get_ylim()
    strip = 0.05 * (top - bottom)
    outages = np.flatnonzero(np.diff(np.r_[0, track.blocked, 0])).reshape(-1, 2)
    for spans, colour, y in ((outages, _BLOCKED, top), (track.handovers, _HANDOVER, top + strip)):
        spans_m = np.interp(spans, np.arange(len(edges_m)), edges_m)
        bars = [(start_m, end_m - start_m) for start_m, end_m in spans_m]
        axes.broken_barh(bars, (y, strip), color=colour, linewidth=0.6)
    axes.set_ylim(bottom, top + 2 * strip)
