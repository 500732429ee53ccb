"""A sweep's table and figures on recorded drives, from results that are made by hand."""

from pathlib import Path

import numpy as np
import pytest
from helpers import write_drives
from scipy import stats

import plql
from plql.app.studies import report
from plql.app.studies.charts import charts_of
from plql.app.studies.drawing import lines_figure
from plql.app.studies.points import points_of
from plql.app.studies.study import read_study
from plql.app.studies.summary_table import table_of

SETTINGS = {"log.unit": "db", "log.holdout": 0.5, "network.decide": "sample"}
LOSSES_DB = {"a": [1, 2], "b": [2, 5], "c": [4, 4], "d": [7, 9]}  # of each log's scored drives


def log_of(name, stations="A", drives=4, **more):
    values = {f"{station}{beam}": float(beam) for station in stations for beam in range(3)}
    drive = [(0.1 * step, 2.0 * step, values) for step in range(4)]
    return {"label": name, "log.file": write_drives(f"{name}.csv", [drive] * drives)} | more


def finished_with(study, values_of):
    """The study, and its points with results. `values_of(point)` has each metric by drive."""
    study = {"settings": SETTINGS, "cases": [{"label": "mine", "policy": lambda *_: 1}]} | study
    study = read_study(Path("study"), study)
    finished = []
    for point in points_of(study, Path("study")):
        sums = {
            policy: {
                metric: [np.broadcast_to(values, 2).tolist(), [1, 1]]
                for metric, values in ({"rate_gbps": metrics["loss_db"]} | metrics).items()
            }
            for policy, metrics in values_of(point).items()
        }
        finished.append((point, {"policies": {policy: {} for policy in sums}, "sums": sums}))
    return study, finished


def mean_row(groups, same_trips=False):
    logs = [
        log_of(name, group=group, same_trips=same_trips)
        for name, group in zip(LOSSES_DB, groups, strict=True)
    ]

    def values_of(point):
        return {"learned": {"loss_db": 1}, "tracker": {"loss_db": LOSSES_DB[point.log]}}

    table = table_of(*finished_with({"logs": logs}, values_of))
    assert (table.rows[-1]["policy"], table.rows[-1]["log"]) == ("tracker", "mean")
    return table.rows[-1], table.caption


def half_width(values):
    return stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)


@pytest.mark.parametrize(
    ("groups", "same_trips", "ci95", "words"),
    [
        ([None] * 4, False, half_width([1.5, 3.5, 4, 8]), "over the 4 logs"),
        ("xxyy", False, half_width([2.5, 6]), "2 independent groups of logs: a and b; c and d."),
        ("xxyy", True, half_width([1.5, 3.5, 5.5, 6.5]), "the 4 trips that the 4 logs share"),
        # The groups' means are 3 and 8, with the weights 3/4 and 1/4.
        ("xxxy", False, 12.7062 * np.std([3, 8], ddof=1) * np.hypot(0.75, 0.25), "a, b and c; d"),
        ("xxxx", False, None, "their mean has no interval"),
    ],
)
def test_a_means_interval_counts_what_is_independent(groups, same_trips, ci95, words):
    row, caption = mean_row(groups, same_trips)
    assert (row["loss_db"], row["loss_db_difference"]) == pytest.approx((4.25, 3.25))
    assert [row["loss_db_ci95"], row["loss_db_difference_ci95"]] == pytest.approx([ci95] * 2)
    assert words in caption


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        ({"group": 1}, {}, "a: group must be a name"),
        ({"same_trips": True}, {}, "a: same_trips needs a group"),
        ({"group": "x", "same_trips": True}, {"group": "x"}, "to every log or to none"),
        (*[{"group": "x", "same_trips": True}] * 2, "a has 2, b has 3"),
    ],
)
def test_wrong_groups_are_refused(first, second, cause):
    with pytest.raises(plql.InputError, match=cause):
        finished_with({"logs": [log_of("a", **first), log_of("b", drives=6, **second)]}, dict)


def by_budget(point):
    """`max_rate` and both kinds of `a3` ignore the budget. Only `tracker` can rank."""
    budget = point.settings.network.probes
    every_beam = {"loss_db": [0.5, 0.7], "probes": 3}
    return {
        "learned": {"loss_db": [1 / budget, 3 / budget], "probes": budget},
        "max_rate": every_beam,
        "a3": every_beam,
        "a3_tuned": every_beam,
        "tracker": {"loss_db": 4 / budget, "probes": budget, "top3_accuracy": [0.8, 0.9]},
    }


def budgets(stations="A", **more):
    grid = {"network.probes": [1, 2], "network.probe_age": [0, 2]}
    return finished_with({"logs": [log_of("a", stations)], "grid": grid} | more, by_budget)


def test_the_latex_table_needs_no_editing(tmp_path):
    spec = {"where": {"network.probes": 2}, "beside": ["top3_accuracy", "ping_pongs"]}
    entry = report.write_table(tmp_path, table_of(*budgets(table=spec | {"caption": "Ours."})))
    assert entry["caption"].startswith(
        "Ours. Power lost (dB) and other metrics on the held-out drives of a, with up to 2 probes."
    )
    lines = Path(entry["latex"]).read_text().splitlines()
    assert lines[lines.index(r"\toprule") + 1 :][:9] == [
        r"age (samples) & policy & loss (dB) & top-3 \\",
        r"\midrule",
        r"0 & mine & 1.00 $\pm$6.35 & -- \\",
        r" & max\_rate & 0.60 $\pm$1.27 & -- \\",
        r" & tracker & 2.00 & 0.850 $\pm$0.635 \\",
        r"\cmidrule{2-4}",
        r" & max\_rate $-$ mine & $-$0.40 $\pm$5.08 & -- \\",
        r" & tracker $-$ mine & +1.00 $\pm$6.35 & -- \\",
        r"\midrule",
    ]
    assert "a3_tuned" in {row["policy"] for row in entry["rows"]}


@pytest.mark.parametrize(
    ("stations", "name"),
    [("A", "max_rate (3 probes)"), ("AB", "max_rate = a3 = a3_tuned (3 probes)")],
)
def test_a_reference_that_ignores_the_budget_is_one_labelled_line(stations, name):
    figure = {"name": "f", "x": "network.probes", "where": {"network.probe_age": 0}}
    # The first metric has no differences, since `mine` lacks it.
    figure |= {"y": ["top3_accuracy", "loss_db"], "versus": "mine"}
    (chart,) = charts_of(*budgets(stations, figures=[figure]))
    drawn = lines_figure(chart)
    assert {text.get_text() for text in drawn.legends[0].get_texts()} == {"mine", "tracker", name}
    axes = drawn.axes[1]
    (level,) = (line for line in axes.lines if not line.get_marker())
    assert level.get_xydata() == pytest.approx(np.array([[0, 0.6], [1, 0.6]]))  # edge to edge
    assert [" ".join(text.get_text().split()) for text in axes.texts] == [name]


def test_a_legend_names_other_settings_in_words():
    figure = {"name": "f", "x": "network.probe_age", "y": ["loss_db"], "show": ["mine"]}
    (chart,) = charts_of(*budgets(figures=[figure]))
    names = [text.get_text() for text in lines_figure(chart).legends[0].get_texts()]
    assert names == ["mine, up to 1 probe", "mine, up to 2 probes"]
