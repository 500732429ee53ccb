"""A user's own method, on a road and beside the reference policies."""

from collections.abc import Callable
from typing import Any

import numpy as np

from plql.api.inputs import Logs, Overrides, load_road
from plql.config import StrPath
from plql.errors import InputError
from plql.evaluation.scores import Score, Scorer
from plql.road.driver import Driver
from plql.road.radio_map import RadioMap
from plql.road.trip import build_road

Policy = Callable[[np.ndarray, dict[str, Any]], int]


def score_policy(
    policy: Policy,
    radio_map: RadioMap | None = None,
    *,
    config: StrPath | None = None,
    overrides: Overrides | None = None,
    log: Logs | None = None,
) -> dict[str, Score]:
    """Score `policy`, as "yours", on the very trips that the reference policies drive.

    It is called with the observation and the info of `plql.gym.RoadEnv`, and returns a beam.
    """
    settings, radio_map = load_road(radio_map, config, overrides, log)
    scorer = Scorer(build_road(radio_map, settings), settings)
    driver, trips = Driver(scorer.road), []
    for key in scorer.keys:
        driver.enter(key)
        while driver.on_road:
            beam, covering = policy(*driver.observe()), np.flatnonzero(driver.mask()).tolist()
            if np.ndim(beam) or beam not in covering:
                zone = driver.observed[0]
                raise InputError(
                    f"the policy chose {beam!r} in zone {zone}: choose from {covering}"
                )
            driver.take(int(beam))
        trips.append(driver.totals.copy())
    return {"yours": scorer.sampled(np.array(trips)), **scorer.references()}
