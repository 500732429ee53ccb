"""A policy that is a Python function, on the same trips as the reference policies."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from plql.config import Settings
from plql.errors import InputError
from plql.evaluation.crowd import Crowd
from plql.evaluation.replay import Replay
from plql.evaluation.scores import Scorer
from plql.road.radio_map import NULL, RadioMap
from plql.road.stepper import StreamStepper, VehicleStepper
from plql.road.stream import OVER, Stream
from plql.road.trip import build_road

Choose = Callable[[np.ndarray, dict[str, Any]], int]
Probe = Callable[[np.ndarray, dict[str, Any]], Sequence[int] | np.ndarray]


def check_budget(settings: Settings, probe: object) -> None:
    budget = settings.network.probes
    if bool(probe) != (isinstance(budget, int) and budget > 0) and budget != 0:
        raise InputError("a count in network.probes and a `probe` function need each other")


def score_function(
    policy: Choose, probe: Probe | None, radio_map: RadioMap, settings: Settings
) -> dict[str, Any]:
    """Its score, as "yours", and those of the references."""
    check_budget(settings, probe)
    budget = settings.network.probes

    def choose(stepper: VehicleStepper) -> int:
        if probe and stepper.budget:
            stepper.probe(0, probe(*stepper.look()))
        beam, allowed = policy(*stepper.look()), np.flatnonzero(stepper.mask).tolist()
        if np.ndim(beam) or beam not in allowed:
            zone = stepper.state[0]
            raise InputError(f"the policy chose {beam!r} in zone {zone}: choose from {allowed}")
        return int(beam)

    def to_the_end(stream: Stream) -> None:
        stepper = StreamStepper(stream, budget)
        while stepper.trip != OVER:
            stepper.take(choose(stepper) if stepper.on_road else NULL)

    if radio_map.recorded:
        stage = Replay(radio_map, settings)
        taken = np.zeros(len(stage.world.start), np.int64)
        _, probes = _drive(VehicleStepper(stage.world, budget), stage.keys, choose, taken)
        yours = {"yours": stage.tally(taken, probes)}
        return stage.scores(yours | stage.beside_references({}))["policies"]
    scorer = Scorer(radio_map, build_road(radio_map, settings), settings)
    if settings.network.sharing != "none":
        crowd = Crowd(scorer, settings)
        return crowd.scores({"yours": crowd.run(to_the_end)})
    totals, _ = _drive(VehicleStepper(scorer.road, budget), scorer.keys, choose, np.zeros(1))
    return {"yours": scorer.sampled(totals), **scorer.references()}


def _drive(
    stepper: VehicleStepper,
    keys: np.ndarray,
    choose: Callable[[VehicleStepper], int],
    taken: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each trip's totals and probes. On drives, `taken` gets the beam of each epoch."""
    totals, probes = np.zeros((len(keys), 4)), np.zeros(len(keys))
    for trip, key in enumerate(keys):
        stepper.enter(key, trip)
        while stepper.on_road:
            taken[stepper.vehicles["epoch"][0]] = beam = choose(stepper)
            probes[trip] += stepper.measured()
            stepper.take(beam)
        totals[trip] = stepper.sums
    return totals, probes
