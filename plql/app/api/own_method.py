"""A user's own method: the drives as arrays, and its score beside the others."""

import logging
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

from plql.app.api.in_frame import load_scenario
from plql.app.api.inputs import Logs, Overrides, gather
from plql.app.api.rescoring import moved_policy, with_a_table
from plql.app.api.run import Run
from plql.core.config import TRACKING, StrPath
from plql.core.errors import InputError
from plql.methods.drive_arrays import Drive, drives_of
from plql.road.radio_map import RadioMap
from plql.road.seen import REPEATED, has_seen
from plql.scoring.by_drive import detailed_scores
from plql.scoring.evaluation import evaluate
from plql.scoring.references import REFERENCES
from plql.scoring.scenarios import RecordedDrives, Scenario
from plql.scoring.scenarios.functions import ChooseProbes
from plql.scoring.scenarios.rollout import AnyPolicy
from plql.scoring.user_methods import prepared

_OF_ITS_LOG = "log.file", "log.replay", "log.holdout", "log.training_drives"
_OF_LEARNING = "agent.", "run.", "dueling.", "road.changes_at", "log.online", "log.shuffle"
_SEEN = (
    "warning: these include drives that were learned from, so the scores are too high; give "
    "other drives as log="
)


def load_drives(
    log: Logs,
    radio_map: RadioMap | None = None,
    *,
    config: StrPath | None = None,
    overrides: Overrides | None = None,
    held_out: bool = False,
) -> list[Drive]:
    """A log's drives as arrays, as a method's `fit` gets them.

    Args:
        log, config, overrides: as for `load_map`.
        radio_map: a road whose positions and beams they are to have. Other beams are left out.
        held_out: with `log.holdout`, give the held-out drives and not the training ones.

    Returns:
        For each, `time_s`, `position_m`, `values` [samples, beams], `beams` and a few more.
    """
    values = gather(config, overrides, {"log.file": log, "log.replay": True})
    if held_out and not values.get("log.holdout"):
        raise InputError("held_out: no drives are held out; set log.holdout")
    if radio_map is not None and values.get("log.holdout") and not held_out:
        raise InputError(
            "log.holdout: with a radio map it gives held-out drives; add held_out=True"
        )
    scenario = load_scenario(radio_map, values, held_out=held_out)
    assert isinstance(scenario, RecordedDrives)
    training_map = scenario.learned_from or scenario.radio_map
    return drives_of(scenario.radio_map, len(training_map.beam_names))


def score_policy(
    policy: Any,
    radio_map: RadioMap | None = None,
    *,
    config: StrPath | None = None,
    overrides: Overrides | None = None,
    log: Logs | None = None,
    replay: bool | None = None,
    probe: ChooseProbes | None = None,
    runs: Sequence[StrPath | Run] | Mapping[str, StrPath | Run] = (),
) -> dict[str, Any]:
    """Score `policy`, as "yours", on the very trips that the reference policies drive.

    Args:
        policy: gets the observation and the info of `plql.gym.RoadEnv`, and returns a beam or a
            ranking. An object or a class may also have `fit(drives)`, `begin_drive()` and `probe`.
        radio_map, config, overrides, log: the road, as a map or as for `load_map`. Given both, the
            log is scored in the frame of the map, whose drives are those to learn from.
        replay: drive the log's recorded drives, not draws from its map.
        probe: with a count in `network.probes`, gets the same first, and returns beams to measure.
        runs: stored runs to score too, or a dict that names them. The first gives the road and
            the settings, where those are not given.

    Returns:
        A score for each policy, by name. On drives, each also has `paired` and `by_drive`.
    """
    values = gather(config, overrides, {"log.file": log, "log.replay": replay})
    others = _opened(runs)
    owner = getattr(policy, "__self__", policy)
    own = owner if isinstance(owner, Run) else None  # the run whose `policy` it is
    lead = next(iter(others.values()), None)
    if own and own.radio_map.measure and ("log.file" in values or own.radio_map.held_out):
        lead = own
    elif own and own.radio_map.samples.any() and not (lead or radio_map):
        lead = own  # its policy means nothing on a generated road
    if lead:
        values = _inherited(lead, values)
        radio_map = lead.radio_map if radio_map is None else radio_map
    scenario = load_scenario(radio_map, values, held_out=True)
    policies = {name: _policy_of(run, scenario, radio_map) for name, run in others.items()}
    training_maps = [run.radio_map for run in (*others.values(), own) if run]
    if radio_map and ("log.file" in values or radio_map.held_out):
        training_maps.append(radio_map)
    scored_map = scenario.radio_map
    if any(has_seen(training_map, scored_map) for training_map in training_maps):
        is_held_out = radio_map and scored_map is radio_map.held_out
        logging.getLogger("plql").warning(REPEATED if is_held_out else _SEEN)
    if own:
        budget = _budget(own, scenario)
        probe = probe or (own.probe if budget else None)
        yours = prepared(own.ranking, scenario, probe, budget)
    else:
        yours = prepared(policy, scenario, probe)
    scores = detailed_scores(evaluate({"yours": yours, **policies}, scenario))
    return {"yours": scores["yours"]} | scores


def _opened(runs: Sequence[StrPath | Run] | Mapping[str, StrPath | Run]) -> dict[str, Run]:
    runs = [runs] if isinstance(runs, str | PathLike | Run) else runs
    if not isinstance(runs, Mapping):
        runs = {str(run.path if isinstance(run, Run) else run): run for run in runs}
    if taken := sorted(runs.keys() & {"yours", *REFERENCES}):
        raise InputError(f"runs: {taken[0]!r} is another row's name; name it, as {{'mine': run}}")
    return {name: run if isinstance(run, Run) else Run(run) for name, run in runs.items()}


def _inherited(run: Run, values: dict[str, Any]) -> dict[str, Any]:
    """The run's settings under `values`, less those that only say how it learned."""
    replay = values.get("log.replay", bool(run.radio_map.recorded or values.get("log.holdout")))
    dropped = {*_OF_ITS_LOG, *(["network.sharing"] if replay else TRACKING)}
    if "log.file" not in values:
        dropped.add("log.stations")
    kept = {
        key: value
        for key, value in run.settings.items()
        if key not in dropped and (key in TRACKING or not key.startswith(_OF_LEARNING))
    }
    return kept | values


def _policy_of(run: Run, scenario: Scenario, training_map: RadioMap | None) -> AnyPolicy:
    assert training_map
    if run.radio_map.frame != training_map.frame:
        raise InputError(
            f"{run.path}: has other zones, beams or level limits than the road that is scored; "
            "train it on that road, or put the runs side by side with plql compare"
        )
    if isinstance(scenario, RecordedDrives):
        return run.trained.policy(scenario)
    return moved_policy(with_a_table(run.trained), scenario)


def _budget(run: Run, scenario: Scenario) -> int | None:
    """A run asks for what it measures, so that its probes are counted as `replay` counts them."""
    probes = scenario.settings.network.probes
    if not isinstance(scenario, RecordedDrives):
        return probes if isinstance(probes, int) else None
    if probes is None and run.trained.uses_probes:
        return None
    return scenario.settings.network.probes_of(len(scenario.radio_map.beam_names) - 1)
