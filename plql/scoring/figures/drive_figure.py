"""One recorded drive: what its beams offered, and what each policy probed, took and lost."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from plql.core.amounts import counted
from plql.scoring.evaluation import Scores
from plql.scoring.figures.beam_axis import Rows, name_rows, rows_of_stations
from plql.scoring.figures.drawn_policies import Drawn, drawn_policies
from plql.scoring.figures.road_figures import unit_of
from plql.scoring.figures.style import Picture, legible, tidy
from plql.scoring.scenarios import RecordedDrives

_PROBED = "#6CBBEB"
_ALL_PROBED = "#D5EBF9"
_STRONGEST = "#D55E00"
_TAKEN = "#000000"
_LOSS = "#8C8C8C"
_HANDOVER = "#E69F00"
_OUTAGE = "#AA3377"
_PANEL_IN = 1.55  # of a row of panels, with its title
_LOSS_TICKS_DB = 0, 1, 5, 10, 20, 40, 80
_RANGE_DB = 40  # of the colours, below the drive's highest power


class _Drive(NamedTuple):
    """Its scored samples, which are here called steps."""

    scenario: RecordedDrives
    samples: slice
    edges_s: np.ndarray  # [steps + 1]
    values: np.ndarray  # [steps, beams] -inf where a beam was not heard
    strongest: np.ndarray  # [steps] that beam, or the null beam
    unit: str  # of the values and the losses that are drawn
    scale: int  # from the log's unit to that


def drive_figure(scores: Scores, number: int) -> Picture:
    """A row of two panels for the drive, and one for each policy that does not repeat another."""
    scenario = scores.scenario
    assert isinstance(scenario, RecordedDrives)
    drive = _drive_of(scenario, number)
    drawn = drawn_policies(scores, drive.samples)
    rows = rows_of_stations(scenario.radio_map, _stations(drive, drawn))
    figure = Picture(11, 1.1 + _PANEL_IN * (1 + len(drawn)))
    panels = figure.subplots(1 + len(drawn), 2, sharex=True, width_ratios=(3, 2))
    _draw_offer(panels[0, 0], panels[0, 1], drive, rows)
    marks: dict[str, Any] = {
        "probed for that decision": Patch(color=_PROBED),
        "taken": Line2D([], [], color=_TAKEN, lw=1),
        "strongest": Line2D([], [], color=_STRONGEST, lw=2),
    }
    worst = max(each.episodes.samples["loss"][drive.samples].max() for each in drawn)
    for (beams, loss), each in zip(panels[1:], drawn, strict=True):
        _draw_beams(beams, drive, rows, each)
        marks |= _draw_loss(loss, drive, each, top=1.3 * drive.scale * worst or 1)
        loss.set_title(_figures(drive, each, number), loc="left", fontsize=10)
    for axes in panels[-1]:
        axes.set(xlabel="Time (s)", xlim=drive.edges_s[[0, -1]])
    assert scenario.radio_map.recorded
    from_m, to_m = scenario.world.samples.position_m[drive.samples][[0, -1]]
    name = scenario.radio_map.recorded.names[number]
    (title,), font = legible([f"Drive {name} ({from_m:,.0f} m to {to_m:,.0f} m)"], 60)
    panels[0, 0].set_title(title, loc="left", fontsize=10, **font)
    figure.legend(marks.values(), marks, loc="outside lower center", ncols=5, frameon=False)
    return figure


def _drive_of(scenario: RecordedDrives, number: int) -> _Drive:
    world = scenario.world
    first = world.first_sample[number] + 1
    stop = world.first_sample[number + 1]
    first_value = world.samples.first_value[first : stop + 1]
    own = slice(first_value[0], first_value[-1])
    step = np.arange(stop - first).repeat(np.diff(first_value))
    values = np.full((stop - first, len(world.beam_station)), -np.inf, np.float32)
    values[step, world.samples.beam[own]] = world.truth.value[own]
    edges_s = np.append(world.samples.time_s[first:stop], world.truth.end_s[stop - 1])
    unit, scale = ("dB", 1) if scenario.radio_map.in_db else unit_of(scenario.radio_map)
    strongest = values.argmax(axis=1)
    return _Drive(scenario, slice(first, stop), edges_s, scale * values, strongest, unit, scale)


def _stations(drive: _Drive, drawn: list[Drawn]) -> np.ndarray:
    """Those that were ever strongest or taken, in the order in which the drive passes them."""
    taken = [each.episodes.samples["beam"][drive.samples] for each in drawn]
    station = drive.scenario.world.beam_station[np.array([drive.strongest, *taken])]
    steps = np.arange(station.shape[1])
    stations = np.setdiff1d(station, [0])
    middles = [np.median(steps[(station == each).any(axis=0)]) for each in stations]
    return stations[np.argsort(middles, kind="stable")]


def _by_row(by_beam: np.ndarray, rows: Rows) -> np.ndarray:
    """[steps, beams] as [rows, steps]."""
    return by_beam[:, rows.of_beam.argsort()[-rows.total :]].T


def _draw_offer(beams: Axes, best: Axes, drive: _Drive, rows: Rows) -> None:
    in_db = drive.scenario.radio_map.in_db
    values = np.ma.masked_invalid(_by_row(drive.values, rows))
    lowest = max(values.min(), values.max() - _RANGE_DB) if in_db and values.count() else 0
    style: Any = {"cmap": colormaps["viridis"], "vmin": lowest, "rasterized": True}
    cells = beams.pcolormesh(drive.edges_s, np.arange(rows.total + 1) - 0.5, values, **style)
    name_rows(beams, rows, most=8)
    bar = beams.figure.colorbar(cells, cax=beams.inset_axes((1.01, 0, 0.02, 1)))
    bar.ax.tick_params(labelsize=8)
    highest = drive.values.max(axis=1)
    highest[np.isinf(highest)] = np.nan
    best.stairs(highest, drive.edges_s, baseline=None, color=_STRONGEST)
    best.set_title("The strongest beam", loc="left", fontsize=10)
    tidy(best, "", f"{'Power' if in_db else 'Rate'} ({drive.unit})")


def _draw_beams(axes: Axes, drive: _Drive, rows: Rows, drawn: Drawn) -> None:
    held = drawn.episodes.samples[drive.samples]
    probed = drawn.episodes.probed(drive.samples) & held["decision"][:, None]
    title = drawn.label
    if probed[held["decision"], 1:].all():
        title += ", probing every beam"
        axes.axhspan(-0.5, rows.total - 0.5, color=_ALL_PROBED, zorder=0.5)
    else:  # as lines, so that a probe shows however thin its row is
        row, edge = np.nonzero(np.diff(_by_row(probed, rows), prepend=False, append=False))
        from_s, to_s = drive.edges_s[edge].reshape(-1, 2).T
        width = max(0.82 * 72 * _PANEL_IN / rows.total, 0.8)
        axes.hlines(row[::2], from_s, to_s, _PROBED, lw=width, zorder=0.5, rasterized=True)
    row_of = np.where(rows.of_beam < 0, np.nan, rows.of_beam)
    edges_s = drive.edges_s
    # Not joined, or its leaps would hide the rest.
    axes.hlines(row_of[drive.strongest], edges_s[:-1], edges_s[1:], _STRONGEST, lw=2, zorder=2)
    axes.stairs(row_of[held["beam"]], edges_s, baseline=None, color=_TAKEN, lw=0.9, zorder=3)
    name_rows(axes, rows, most=8)
    axes.set_title(title, loc="left", fontsize=10, fontweight="bold")


def _draw_loss(axes: Axes, drive: _Drive, drawn: Drawn, top: float) -> dict[str, Patch]:
    """The loss, and above it when no data flowed. Returns the legend's entries for that."""
    held = drawn.episodes.samples[drive.samples]
    edges_s = drive.edges_s
    axes.stairs(drive.scale * held["loss"], edges_s, fill=True, fc=_LOSS, ec=_LOSS, lw=0.4)
    blocked = np.flatnonzero(np.diff(held["level"] == 0, prepend=False, append=False))
    handover_s = drive.scenario.world.rules.handover_s
    strips = [
        ("handover", _HANDOVER, edges_s[:-1][held["handover"], None] + np.array([0, handover_s])),
        ("outage: the beam gave nothing", _OUTAGE, edges_s[blocked].reshape(-1, 2)),
    ]
    marks = {}
    for place, (label, colour, spans_s) in enumerate(strips, 1):
        if len(spans_s):
            bars = [(from_s, to_s - from_s) for from_s, to_s in spans_s]
            style: Any = {"color": colour, "lw": 0.6, "transform": axes.get_xaxis_transform()}
            axes.broken_barh(bars, (1 - 0.06 * place, 0.06), **style)
            marks[label] = Patch(color=colour)
    if drive.scenario.radio_map.in_db:  # by its root, or a bad policy would flatten the good ones
        axes.set_yscale("function", functions=(lambda y: np.sqrt(np.maximum(y, 0)), np.square))
        axes.set_yticks(_LOSS_TICKS_DB, [f"{tick:g}" for tick in _LOSS_TICKS_DB])
    axes.set_ylim(0, top)
    tidy(axes, "", f"Loss ({drive.unit})")
    return marks


def _figures(drive: _Drive, drawn: Drawn, number: int) -> str:
    """A policy's means over this drive."""
    episodes = drawn.episodes
    held = episodes.samples[drive.samples]
    radio_map = drive.scenario.radio_map
    figures = []
    if radio_map.in_db:
        figures.append(f"{np.average(held['loss'], weights=held['duration_s']):.2f} dB lost")
    else:
        gbps = episodes.data_gbit[number] / episodes.time_s[number]
        figures.append(f"{drive.scale * gbps:.2f} {drive.unit}")
    figures.append(f"{held['probes'].sum() / held['decision'].sum():.1f} probes")
    if radio_map.beam_station.max() > 1:
        figures.append(counted(episodes.handovers[number], "handover"))
    return ", ".join(figures)
