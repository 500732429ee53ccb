"""What one figure of a study shows: its series for each metric, and their paired differences."""

from typing import Any, NamedTuple

import numpy as np

from plql.figures import chart
from plql.figures.style import DASHES
from plql.studies.series import Finished, Series, collect, estimate
from plql.studies.study import CURVE_AXES, FigureSpec


class Panel(NamedTuple):
    metric: str
    series: list[Series]
    differences: list[Series]


def probes_tell(finished: Finished) -> bool:
    """If not, `informed` is `optimal`."""
    return any(point.settings.channel.probe_accuracy for point, _ in finished)


def panels(spec: FigureSpec, finished: Finished) -> list[Panel]:
    result = []
    for metric in spec.y:
        every = collect(finished, spec.x, metric, spec.where)
        shown = [s for s in every.values() if not spec.show or s.learner in spec.show]
        if not (spec.show or probes_tell(finished)):
            shown = [series for series in shown if series.policy != "informed"]
        shown.sort(key=lambda series: series.policy in DASHES)  # the learners first
        base = every.get(spec.versus or "")
        others = [s for s in shown if s is not base]
        differences = [s.minus(base, percent=spec.percent) for s in others] if base else []
        result.append(Panel(metric, shown, differences))
    return result


def table(spec: FigureSpec, drawn: list[Panel]) -> list[dict[str, Any]]:
    """The figure's numbers."""
    rows = []
    for metric, shown, differences in drawn:
        suffix = f" {'percent over' if spec.percent else 'minus'} {spec.versus}"
        for quantity, each in [(metric, s) for s in shown] + [
            (metric + suffix, s) for s in differences
        ]:
            for x, repeats in each.values.items():
                rows.append(
                    {"series": each.label, spec.x: x, "quantity": quantity}
                    | estimate(repeats)._asdict()
                )
    return rows


def render(spec: FigureSpec, drawn: list[Panel]) -> dict[str, bytes]:
    """The figure as PNG and as PDF."""
    axis = chart.Axis(spec.x, spec.log_x, spec.x in CURVE_AXES, spec.versus, spec.percent)
    plots = [chart.Plot(p.metric, _lines(p.series), _lines(p.differences)) for p in drawn]
    return chart.render(axis, plots)


def _lines(shown: list[Series]) -> list[chart.Line]:
    lines = []
    for series in shown:
        mean, ci95, _ = np.reshape([*map(estimate, series.values.values())], (-1, 3)).T
        lines.append(
            chart.Line(series.label, series.policy, np.array([*series.values]), mean, ci95)
        )
    return lines
