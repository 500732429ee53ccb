import warnings

import plql
from plql.figures.road import road_figure
from plql.studies import drawing
from plql.studies.charts import Panel
from plql.studies.series import Series
from plql.studies.study import FigureSpec


def test_names_are_whole_and_need_no_particular_font():
    names = ["東京駅前", "a station with a very long name, on the north bank $x^$", "\U0010fffd"]
    road = plql.RadioMap.from_links({(0, name, "1"): [1] * 10 for name in names})
    with warnings.catch_warnings(action="error"):  # a missing glyph warns
        (figure := road_figure(road))._repr_png_()
    shown = [" ".join(label.get_text().split()) for label in figure.axes[0].get_yticklabels()]
    assert (shown[0], shown[2]) == (names[1], "no. 3")
    assert shown[1] in (names[0], "no. 2")
    assert "hatching" not in figure.axes[0].get_title()


def test_a_band_neither_runs_below_zero_nor_flattens_the_lines():
    values = {x: {0: mean - 20, 1: mean, 2: mean + 20} for x, mean in ((1, 1), (2, 3))}
    panel = Panel("handovers", [Series("paper", "paper", "paper", values)], [])
    (axes,) = drawing.lines_figure(FigureSpec(name="band", x="traffic.speed_mps"), [panel]).axes
    assert axes.collections[0].get_paths()[0].vertices[:, 1].min() == 0
    assert axes.get_ylim()[1] < 4
