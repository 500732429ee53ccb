"""Policies on recorded drives."""

from typing import Any

from plql import files
from plql.api.inputs import Logs, Overrides, gather, load
from plql.api.stored import open_run, scoring_settings
from plql.config import Settings, StrPath
from plql.errors import InputError
from plql.evaluation.replay import Replay
from plql.evaluation.trace import recorded_trace
from plql.maps import load_drives
from plql.policies.policy import Policy
from plql.road.radio_map import RadioMap

_SEEN = (
    "warning: these are the drives that the run learned from, so its score is too high; "
    "give other drives with --log"
)


def replay(
    run: StrPath | None = None,
    *,
    log: Logs | None = None,
    config: StrPath | None = None,
    overrides: Overrides | None = None,
    picture: StrPath | None = None,
    drive: str | int | None = None,
) -> dict[str, Any]:
    """Score `hindsight`, `max_rate`, `a3` and a run's policy on the same recorded drives.

    `picture` names a file in which to draw one of them: `drive`, or else the first.
    """
    if drive is not None and not picture:
        raise InputError("--drive picks the drive to draw: add --picture FILE")
    path = files.picture_path(picture) if picture else None
    values = gather(config, overrides, {"log.file": log})
    notes: list[str] = []
    if run is None:
        (settings, radio_map), policy = load(values | {"log.replay": True}), None
    else:
        settings, radio_map, policy, notes = with_run(run, values)
    assert radio_map.recorded
    names = radio_map.recorded.names.tolist()
    chosen = [
        n
        for n, name in enumerate(names)
        if drive is None or str(drive) in (name, name.split(": ")[-1])
    ]
    if not chosen:
        shown = ", ".join(map(repr, names[:20])) + ", ..." * (len(names) > 20)
        raise InputError(f"--drive {drive}: there is no such drive; choose from {shown}")

    stage = Replay(radio_map, settings)
    policies = stage.beside_references({"learned": stage.drive(policy)} if policy else {})
    if path:
        from plql.figures.style import save  # matplotlib is slow to import
        from plql.figures.trip import trip_figure

        save(trip_figure(recorded_trace(stage, policies, chosen[0])), path)
    facts = {"road": radio_map.describe(), "differences": notes, "picture": path and str(path)}
    return stage.scores(policies) | facts


def with_run(run: StrPath, values: dict[str, Any]) -> tuple[Settings, RadioMap, Policy, list[str]]:
    experiment, (state, *_) = open_run(run)
    settings, trained = scoring_settings(experiment, values), experiment.radio_map
    if settings.network.sharing != "none":
        if "network.sharing" in values:
            settings.changed({"log.replay": True})  # raises, with the reason
        settings = settings.changed({"network.sharing": "none"})
    seen = "log.file" not in values or {*settings.log.files} & {*experiment.settings.log.files}
    notes = [_SEEN] * bool(seen)
    if "log.file" in values:
        radio_map = load_drives(settings, like=trained)
    elif trained.recorded:
        radio_map = trained
    else:
        raise InputError("give the drives to replay with --log")
    if new := len(radio_map.beam_names) - len(trained.beam_names):
        notes.append(f"beams that are new to the run, which never takes them: {new:,}")
    probes = settings.network.probes_of(trained.most_beams())
    return settings, radio_map, experiment.policy(state, probes), notes
