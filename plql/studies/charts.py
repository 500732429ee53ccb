"""What one figure of a study shows: its series for each metric, and their paired differences."""

from typing import Any, NamedTuple

import numpy as np

from plql.figures import chart
from plql.figures.style import DASHES
from plql.studies.series import Finished, Series, collect, estimate, paired
from plql.studies.study import CURVE_AXES, METRICS, FigureSpec


class Panel(NamedTuple):
    metric: str
    series: list[Series]
    differences: list[Series]
    row: float | None = None  # its value of `winner_by`


def probes_tell(finished: Finished) -> bool:
    """If not, `informed` is `optimal`."""
    return any(point.settings.channel.probe_accuracy for point, _ in finished)


def panels(spec: FigureSpec, finished: Finished) -> list[Panel]:
    result, wanted = [], [(metric, spec.where) for metric in spec.y]
    if spec.winner_by:
        rows = sorted({point.axes[spec.winner_by] for point, _ in finished})
        wanted = [(spec.y[0], spec.where | {spec.winner_by: row}) for row in rows]
    for metric, where in wanted:
        every = collect(finished, spec.x, metric, where)
        shown = [s for s in every.values() if not spec.show or s.learner in spec.show]
        if not (spec.show or probes_tell(finished)):
            shown = [series for series in shown if series.policy != "informed"]
        shown.sort(key=lambda series: series.policy in DASHES)  # the learners first
        base = every.get(spec.versus or "")
        others = [s for s in shown if s is not base]
        differences = [s.minus(base, percent=spec.percent) for s in others] if base else []
        if shown:
            result.append(Panel(metric, shown, differences, where.get(spec.winner_by or "")))
    return result


def table(spec: FigureSpec, drawn: list[Panel]) -> list[dict[str, Any]]:
    """The figure's numbers."""
    rows = []
    for metric, shown, differences, row in drawn:
        suffix = f" {'percent over' if spec.percent else 'minus'} {spec.versus}"
        for quantity, each in [(metric, s) for s in shown] + [
            (metric + suffix, s) for s in differences
        ]:
            for x, repeats in each.values.items():
                rows.append(
                    {"series": each.label, spec.x: x, "quantity": quantity}
                    | ({spec.winner_by: row} if spec.winner_by else {})
                    | estimate(repeats)._asdict()
                )
    return rows


def render(spec: FigureSpec, drawn: list[Panel]) -> dict[str, bytes]:
    """The figure as PNG and as PDF."""
    if spec.winner_by:
        cells = {(x, p.row): _winner(p, x) for p in drawn for x in p.series[0].values}
        return chart.render(chart.winners_figure, spec.x, spec.winner_by, cells)
    axis = chart.Axis(spec.x, spec.log_x, spec.x in CURVE_AXES, spec.versus, spec.percent)
    plots = [chart.Plot(METRICS[p.metric], _lines(p.series), _lines(p.differences)) for p in drawn]
    return chart.render(chart.lines_figure, axis, plots)


def _winner(panel: Panel, x: float) -> chart.Winner:
    """The best two, and whether their paired difference tells them apart."""
    sign = 1 if METRICS[panel.metric].lower_is_better else -1
    present = [series for series in panel.series if x in series.values]
    best = sorted(present, key=lambda series: sign * estimate(series.values[x]).mean)[:2]
    lead = estimate(paired(best[0].values[x], best[-1].values[x]))
    first, *second = (f"{series.label} {estimate(series.values[x]).mean:.3f}" for series in best)
    then = "then" if abs(lead.mean) > lead.ci95 else "tied with"
    return chart.Winner(best[0].policy, "\n".join([first, *(f"{then} {each}" for each in second)]))


def _lines(shown: list[Series]) -> list[chart.Line]:
    lines = []
    for series in shown:
        mean, ci95, repeats = np.reshape([*map(estimate, series.values.values())], (-1, 3)).T
        ci95[repeats < 3] = np.nan  # from two repeats, it would be 13 standard errors wide
        lines.append(
            chart.Line(series.label, series.policy, np.array([*series.values]), mean, ci95)
        )
    return lines
