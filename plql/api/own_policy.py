"""A user's own method, on a road and beside the reference policies."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from plql.api.inputs import Logs, Overrides, load_road
from plql.config import StrPath
from plql.errors import InputError
from plql.evaluation.replay import Replay
from plql.evaluation.scores import Scorer
from plql.road.driver import Driver
from plql.road.radio_map import RadioMap
from plql.road.trip import build_road

Policy = Callable[[np.ndarray, dict[str, Any]], int]
Probe = Callable[[np.ndarray, dict[str, Any]], Sequence[int] | np.ndarray]


def score_policy(
    policy: Policy,
    radio_map: RadioMap | None = None,
    *,
    config: StrPath | None = None,
    overrides: Overrides | None = None,
    log: Logs | None = None,
    replay: bool | None = None,
    probe: Probe | None = None,
) -> dict[str, Any]:
    """Score `policy`, as "yours", on the very trips that the reference policies drive.

    It is called with the observation and the info of `plql.gym.RoadEnv`, and returns a beam.
    With `replay`, the trips are the log's drives. With a count in `network.probes`, `probe` is
    called first, in the same way, and returns the beams to measure.
    """
    settings, radio_map = load_road(radio_map, config, overrides, log, replay)
    budget = settings.network.probes
    if bool(probe) != (isinstance(budget, int) and budget > 0) and budget != 0:
        raise InputError("a count in network.probes and a `probe` function need each other")
    if radio_map.recorded:
        stage = Replay(radio_map, settings)
        _, probes, taken = _drive(Driver(stage.world, budget), stage.keys, policy, probe)
        epochs = np.zeros(len(stage.world.start), np.int64)
        epochs[list(taken)] = list(taken.values())
        yours = {"yours": stage.tally(epochs, probes)}
        return stage.scores(yours | stage.beside_references({}))["policies"]
    scorer = Scorer(radio_map, build_road(radio_map, settings), settings)
    totals, *_ = _drive(Driver(scorer.road, budget), scorer.keys, policy, probe)
    return {"yours": scorer.sampled(totals), **scorer.references()}


def _drive(
    driver: Driver, keys: np.ndarray, policy: Policy, probe: Probe | None
) -> tuple[np.ndarray, np.ndarray, dict[int, int]]:
    """Each trip's totals and probes, and on drives the beam taken at each epoch."""
    totals, probes, taken = np.zeros((len(keys), 4)), np.zeros(len(keys)), {}
    for trip, key in enumerate(keys):
        driver.enter(key, trip)
        while driver.on_road:
            if probe and driver.budget:
                driver.probe(probe(*driver.observe()))
            beam, allowed = policy(*driver.observe()), np.flatnonzero(driver.mask()).tolist()
            if np.ndim(beam) or beam not in allowed:
                zone = driver.observed[0]
                raise InputError(f"the policy chose {beam!r} in zone {zone}: choose from {allowed}")
            probes[trip] += driver.measured()
            taken[int(driver.vehicle["epoch"][0])] = int(beam)
            driver.take(int(beam))
        totals[trip] = driver.totals
    return totals, probes, taken
