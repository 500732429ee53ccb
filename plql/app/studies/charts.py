"""What one figure of a study shows: its series for each metric, and their paired differences."""

from typing import Any, NamedTuple

from plql.app.studies.series import Finished, Series, collect, estimate
from plql.app.studies.study import SEEDS, FigureSpec, Study, is_number
from plql.app.studies.summary_table import main_metric
from plql.scoring.figures.style import DASHES


class Panel(NamedTuple):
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
    """Those that the study asks for, or else one for each numeric axis, or else its curves."""
    axes = [k for k, values in study.grid.items() if k not in SEEDS and all(map(is_number, values))]
    share = "share_of_informed" if _probes_tell(finished) else "share_of_optimal"
    every = ["rate_gbps", share, "handovers", "disconnection"]
    if any("fairness" in result["policies"]["learned"] for _, result in finished):
        every = ["rate_gbps", "p5_rate_gbps", "fairness", "handovers"]
    otherwise = [FigureSpec(name="learning", x="transitions", y=[share], log_x=True)]
    points, over = [point for point, _ in finished], "repeats"
    if study.on_drives:
        every, otherwise = [main_metric(study, finished)], []
        over = "logs" if len({point.log for point in points}) > 1 else "drives"
    for_axes = [FigureSpec(name=key.replace(".", "-"), x=key, y=every) for key in axes]
    nominal = any(point.radio_map.nominal_rates for point in points)
    own = list(dict.fromkeys(point.learner for point in points if point.kind == "own"))
    drawn = (
        Chart(spec, _panels(spec, finished), nominal and _has_rates(spec), own, over)
        for spec in study.figures or for_axes or otherwise
    )
    return [chart for chart in drawn if chart.panels]


def _has_rates(spec: FigureSpec) -> bool:
    return any(name.endswith("_gbps") or name.startswith("share_of_") for name in spec.y)


def _probes_tell(finished: Finished) -> bool:
    """If not, `informed` is `optimal`."""
    return any(point.settings.channel.probe_accuracy for point, _ in finished)


def _panels(spec: FigureSpec, finished: Finished) -> list[Panel]:
    result, wanted = [], [(metric, spec.where) for metric in spec.y]
    if spec.winner_by:
        rows = sorted({point.axes[spec.winner_by] for point, _ in finished})
        wanted = [(spec.y[0], spec.where | {spec.winner_by: row}) for row in rows]
    for metric, where in wanted:
        every = collect(finished, spec.x, metric, where)
        shown = [s for s in every.values() if spec.shows(s.learner)]
        if not (spec.show or _probes_tell(finished)):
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
