"""One trip: the beams' strength along the road, and a panel for what each policy did."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from plql.road.radio_map import NULL
from plql.scoring.figures.beam_axis import Rows, draw_rows, rows_of
from plql.scoring.figures.road_figures import unit_of
from plql.scoring.figures.style import RATE_COLOURS, Picture, legible
from plql.scoring.figures.trace import PolicyTrace, Trace

_TAKEN_COLOUR = "#000000"
_HANDOVER_COLOUR = "#E69F00"
_OUTAGE_COLOUR = "#D55E00"


def trip_figure(trace: Trace) -> Picture:
    figure = Picture(10, 1.2 + 2.0 * len(trace.tracks))
    panels = figure.subplots(len(trace.tracks), sharex=True, squeeze=False)[:, 0]
    low, high = trace.limits
    unit, scale = unit_of(trace.radio_map)
    rows = rows_of(trace.radio_map)
    strength = np.full((rows.total, trace.strength.shape[1]), np.nan)
    # Where beams share a row, it shows the strongest.
    np.fmax.at(strength, rows.of_beam[1:], np.maximum(trace.strength[1:], low))
    row_edges = np.arange(rows.total + 1) - 0.5
    for axes, (name, track) in zip(panels, trace.tracks.items(), strict=True):
        cells = axes.pcolormesh(
            trace.edges_m,
            row_edges,
            strength,
            cmap=RATE_COLOURS,
            vmin=low,
            vmax=high,
            rasterized=True,
        )
        draw_rows(axes, trace.radio_map, rows, most=12)
        _draw_track(axes, trace.edges_m, rows, track)
        figures = f"{track.rate_gbps * scale:.2f} {unit}; handovers: {len(track.handovers)}"
        axes.set_title(f"{name}: {figures}", loc="left", fontsize=10)
    panels[-1].set_xlim(trace.edges_m.min(), trace.edges_m.max())  # a drive may be part of the road
    way = "right" if trace.edges_m[-1] >= trace.edges_m[0] else "left"
    (title,), font = legible([trace.title], 80)
    panels[-1].set_xlabel(f"Position (m); the vehicle moves to the {way}\n{title}", **font)
    figure.colorbar(cells, ax=panels, label=trace.unit, aspect=40)
    marks = [
        Line2D([], [], color=_TAKEN_COLOUR, label="the beam taken"),
        Patch(color=_HANDOVER_COLOUR, label="handover"),
        Patch(color=_OUTAGE_COLOUR, label="outage: the beam gave nothing"),
    ]
    figure.legend(handles=marks, loc="outside upper center", ncols=3, frameon=False)
    return figure


def _draw_track(axes: Axes, edges_m: np.ndarray, rows: Rows, track: PolicyTrace) -> None:
    """The beam as a line, and above the map a strip for handovers and one for outages."""
    row = np.where(track.beam == NULL, np.nan, rows.of_beam[track.beam])
    axes.stairs(row, edges_m, baseline=None, color=_TAKEN_COLOUR, linewidth=1.2, zorder=2)
    bottom, top = axes.get_ylim()
    strip = 0.05 * (top - bottom)
    outages = np.flatnonzero(np.diff(np.r_[0, track.blocked, 0])).reshape(-1, 2)
    strips = [(outages, _OUTAGE_COLOUR, top), (track.handovers, _HANDOVER_COLOUR, top + strip)]
    for spans, colour, y in strips:
        spans_m = np.interp(spans, np.arange(len(edges_m)), edges_m)
        bars = [(start_m, end_m - start_m) for start_m, end_m in spans_m]
        axes.broken_barh(bars, (y, strip), color=colour, linewidth=0.6)
    axes.set_ylim(bottom, top + 2 * strip)
