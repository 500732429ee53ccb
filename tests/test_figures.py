import warnings

import numpy as np

import plql
from plql.figures import chart
from plql.figures.road import road_figure
from plql.metrics.trips import HANDOVERS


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
    line = chart.Line("paper", "paper", np.array([1, 2]), np.array([1, 3]), np.array([50, 50]))
    axis = chart.Axis("traffic.speed_mps", False, False, None, False)
    (axes,) = chart.lines_figure(axis, [chart.Plot(HANDOVERS, [line], [])]).axes
    assert axes.collections[0].get_paths()[0].vertices[:, 1].min() == 0
    assert axes.get_ylim()[1] < 4
