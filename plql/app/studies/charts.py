"""What one figure of a study shows: its series for each metric, and their paired differences."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from plql.app.studies.series import Finished, Series, collect, estimate, is_over_orders
from plql.app.studies.study import SEEDS, FigureSpec, Study, is_number
from plql.app.studies.summary_table import is_past_one_station, main_metric
from plql.scoring.figures.style import DASHES

_BUDGETS = ("network.probes", "network.probe_set")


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
    # The labels of the references that ignore the budget on the x axis, with their mean probes.
    levels: tuple[tuple[str, float], ...] = ()


def charts_of(study: Study, finished: Finished) -> list[Chart]:
    """The study's charts, without any that would be empty."""
    points = [point for point, _ in finished]
    nominal = any(point.radio_map.nominal_rates for point in points)
    own = list(dict.fromkeys(point.learner for point in points if point.kind == "own"))
    charts = [
        Chart(
            spec=spec,
            panels=_panels(spec, finished),
            nominal_rates=nominal and _has_rates(spec),
            own=own,
            over=_units(study, finished),
            levels=tuple(_levels(spec, finished)),
        )
        for spec in study.figures or _default_figures(study, finished)
    ]
    return [chart for chart in charts if chart.panels]


def _units(study: Study, finished: Finished) -> str:
    groups = {point.log: point.group for point, _ in finished}
    if not study.on_drives:
        return "repeats"
    if len(groups) <= 1:
        return "orders" if is_over_orders(finished) else "drives"
    if any(point.is_over_trips for point, _ in finished):
        return "trips"
    return "logs" if len(set(groups.values())) == len(groups) else "groups of logs"


def _levels(spec: FigureSpec, finished: Finished) -> Iterator[tuple[str, float]]:
    """The references that take more probes than a budget allows, or fare alike under all."""
    if spec.x not in _BUDGETS:
        return
    probes = collect(finished, spec.x, "probes", spec.where)
    for label, series in collect(finished, spec.x, "rate_gbps", spec.where).items():
        rates = [estimate(each).mean for each in series.values.values()]
        if series.policy not in DASHES or max(rates) - min(rates) > 1e-9:
            continue
        most = max(series.values)
        taken = estimate(probes[label].values[most]).mean if label in probes else 0.0
        if len(rates) > 1 or taken > most + 1e-9:
            yield label, taken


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
    one_station = is_past_one_station(finished)
    panels = []
    for metric, where in wanted:
        by_label = collect(finished, spec.x, metric, where)
        shown = [series for series in by_label.values() if spec.shows(series.learner, one_station)]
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
