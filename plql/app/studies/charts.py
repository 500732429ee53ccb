"""What one figure of a study shows: its series for each metric, and their paired differences."""

from typing import Any, NamedTuple

from plql.app.studies.series import Finished, Series, collect, estimate, is_over_orders
from plql.app.studies.study import SEEDS, FigureSpec, Study, is_number
from plql.app.studies.summary_table import main_metric
from plql.scoring.figures.style import DASHES


class Panel(NamedTuple):
    """One metric of a chart, or with `winner_by` one row of its grid."""

    metric: str
    series: list[Series]
    differences: list[Series]
    row: float | None = None  # its value of `winner_by`


class Chart(NamedTuple):
    spec: FigureSpec
    panels: list[Panel]
    nominal_rates: bool
    own: list[str]  # the users' agents and methods in the study, each of which gets a colour
    over: str  # what its means are over


def charts_of(study: Study, finished: Finished) -> list[Chart]:
    """The study's charts, without any that would be empty."""
    points = [point for point, _ in finished]
    nominal = any(point.radio_map.nominal_rates for point in points)
    own = list(dict.fromkeys(point.learner for point in points if point.kind == "own"))
    if not study.on_drives:
        over = "repeats"
    elif len({point.log for point in points}) > 1:
        over = "logs"
    else:
        over = "orders" if is_over_orders(finished) else "drives"
    charts = [
        Chart(
            spec=spec,
            panels=_panels(spec, finished),
            nominal_rates=nominal and _has_rates(spec),
            own=own,
            over=over,
        )
        for spec in study.figures or _default_figures(study, finished)
    ]
    return [chart for chart in charts if chart.panels]


def _default_figures(study: Study, finished: Finished) -> list[FigureSpec]:
    """A figure for each numeric axis of the grid; with none, on a map, the learning curves."""
    share = "share_of_informed" if _probes_inform(finished) else "share_of_optimal"
    if study.on_drives:
        metrics = [main_metric(study, finished)]
    elif any("fairness" in result["policies"]["learned"] for _, result in finished):
        metrics = ["rate_gbps", "p5_rate_gbps", "fairness", "handovers"]
    else:
        metrics = ["rate_gbps", share, "handovers", "disconnection"]
    figures = [
        FigureSpec(name=key.replace(".", "-"), x=key, y=metrics)
        for key, values in study.grid.items()
        if key not in SEEDS and all(map(is_number, values))
    ]
    if figures or study.on_drives:
        return figures
    return [FigureSpec(name="learning", x="transitions", y=[share], log_x=True)]


def _has_rates(spec: FigureSpec) -> bool:
    return any(name.endswith("_gbps") or name.startswith("share_of_") for name in spec.y)


def _probes_inform(finished: Finished) -> bool:
    """Whether probes say anything about a level. If they do not, `informed` is `optimal`."""
    return any(point.settings.channel.probe_accuracy for point, _ in finished)


def _panels(spec: FigureSpec, finished: Finished) -> list[Panel]:
    if spec.winner_by:
        rows = sorted({point.axes[spec.winner_by] for point, _ in finished})
        wanted = [(spec.y[0], spec.where | {spec.winner_by: row}) for row in rows]
    else:
        wanted = [(metric, spec.where) for metric in spec.y]
    panels = []
    for metric, where in wanted:
        by_label = collect(finished, spec.x, metric, where)
        shown = [series for series in by_label.values() if spec.shows(series.learner)]
        if not (spec.show or _probes_inform(finished)):
            shown = [series for series in shown if series.policy != "informed"]
        if not shown:
            continue
        shown.sort(key=lambda series: series.policy in DASHES)  # the learners first
        differences = []
        if base := by_label.get(spec.versus or ""):
            others = [series for series in shown if series is not base]
            differences = [series.minus(base, percent=spec.percent) for series in others]
        panels.append(Panel(metric, shown, differences, row=where.get(spec.winner_by or "")))
    return panels


def table(spec: FigureSpec, panels: list[Panel]) -> list[dict[str, Any]]:
    """The figure's numbers, with a row for each point of each series."""
    suffix = f" {'percent over' if spec.percent else 'minus'} {spec.versus}"
    rows = []
    for panel in panels:
        quantities = [(panel.metric, series) for series in panel.series]
        quantities += [(panel.metric + suffix, series) for series in panel.differences]
        for quantity, series in quantities:
            for x, repeats in series.values.items():
                row: dict[str, Any] = {"series": series.label, spec.x: x, "quantity": quantity}
                if spec.winner_by:
                    row[spec.winner_by] = panel.row
                rows.append(row | estimate(repeats)._asdict())
    return rows
