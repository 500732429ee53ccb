"""The grid search behind the defaults of `a3`, on roads 100 to 105."""

from itertools import product

import numpy as np

from plql.api.inputs import load
from plql.evaluation.scores import Scorer
from plql.road.trip import build_road

KEYS = ("a3.filter_coefficient", "a3.offset_levels", "a3.time_to_trigger_s")
GRID = product((0, 2, 4, 6, 8, 11), (0, 1, 2, 3, 4.5, 6.5), (0, 0.64, 1.024, 2.56))


def share(point: tuple[float, ...], road: int) -> float:
    values = dict(zip(KEYS, point, strict=True)) | {"road.seed": road, "evaluation.trips": 100}
    settings, radio_map = load(values)
    return Scorer(radio_map, build_road(radio_map, settings), settings).simulated("a3")[
        "share_of_optimal"
    ]


if __name__ == "__main__":
    results = [(np.mean([share(point, road) for road in range(100, 106)]), point) for point in GRID]
    print("share", *KEYS)
    for mean, point in sorted(results, reverse=True)[:5]:
        print(f"{mean:.3f}", *point)
