import warnings
from itertools import combinations, product

import numpy as np
import pytest

import plql
from plql.app.studies import drawing
from plql.app.studies.charts import Chart, Panel
from plql.app.studies.series import Series
from plql.app.studies.study import FigureSpec
from plql.scoring.figures.beam_axis import rows_of
from plql.scoring.figures.road_figures import link_image, policies_figure, road_figure
from plql.scoring.figures.run_figures import curve_figure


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
    (axes,) = drawing.lines_figure(
        Chart(FigureSpec(name="band", x="traffic.speed_mps"), [panel], False, [], "repeats")
    ).axes
    assert axes.collections[0].get_paths()[0].vertices[:, 1].min() == 0
    assert axes.get_ylim()[1] < 4


def road_of(stations, beams, zones, **options):
    """`zones(station, beam)` are those that the beam covers."""
    pairs = product(range(stations), range(beams))
    links = {(zone, str(s), str(b)): [1] * 10 for s, b in pairs for zone in zones(s, b)}
    return plql.RadioMap.from_links(links, **options)


def uneven_road():
    """One station with many beams, and many with one."""
    names = [("0", str(beam)) for beam in range(60)] + [(str(n), "0") for n in range(1, 9)]
    return plql.RadioMap.from_links({(z, *name): [1] * 10 for name in names for z in range(200)})


ROADS = {
    "end to end": lambda: road_of(10, 10, lambda s, b: [3 * s + b], zone_m=1000 / 37),
    "overlapping": lambda: road_of(4, 30, lambda s, b: range(9 * s + b, 9 * s + b + 3)),
    "long": lambda: road_of(200, 4, lambda s, b: [2 * s + b], zone_m=500),
    "uneven": uneven_road,
}


@pytest.mark.parametrize("name", ["end to end", "overlapping", "long"])
def test_rows_are_few_and_no_beam_hides_another(name):
    rows = rows_of(road := ROADS[name]())
    assert rows.total <= 12
    image = link_image(road, rows, road.link_beam)
    assert (image[rows.of_beam[road.link_beam], road.link_zone] == road.link_beam).all()


@pytest.mark.parametrize("name", ROADS)
def test_the_policys_tick_labels_keep_apart(name):
    road = ROADS[name]()
    usage = np.ones((2, len(road.link_beam)))
    figure = policies_figure(road, {"learned": usage, "optimal": usage})
    figure.draw_without_rendering()
    boxes = [
        label.get_window_extent().padded(pad)
        for axes in figure.axes
        for axis, pad in ((axes.xaxis, 8), (axes.yaxis, 0))  # or "1000 0" reads as one number
        for place, label in zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=False)
        if axis.get_view_interval()[0] <= place <= axis.get_view_interval()[1]
    ]
    assert len(boxes) > 10
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_the_weakest_beam_shows_on_white():
    road = plql.RadioMap.from_links({(0, "A", "1"): np.eye(10)[0], (0, "A", "2"): np.eye(10)[9]})
    (image,) = road_figure(road).axes[0].images
    assert min(image.to_rgba(0)[:3]) < 0.85


def test_a_curve_that_starts_high_fills_its_axis():
    curve = np.rec.fromarrays(
        [[10, 100, 1000], [3.6, 3.7, 3.79], [3.6] * 3, [3.8] * 3],
        names="transitions,rate_gbps,optimal_gbps,informed_gbps",
    )
    rates = {"optimal": 3.6, "informed": 3.8, "a3": 3.4, "max_rate": 1.9}
    scores = {"policies": {name: {"rate_gbps": rate} for name, rate in rates.items()}}
    figure = curve_figure(curve, scores, "planner", ROADS["end to end"]())
    bottom, top = figure.axes[0].get_ylim()
    assert 3.2 < bottom < 3.4
    assert 3.82 < top < 3.9
    labels = [" ".join(text.get_text().split()) for text in figure.legends[0].get_texts()]
    assert labels[-2:] == ["a3", "max_rate (below the axis, at 1.9)"]
    assert curve_figure(curve[:0], scores, "planner", ROADS["end to end"]()).axes
