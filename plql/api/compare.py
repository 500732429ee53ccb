"""Stored runs, side by side."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from plql import files
from plql.agents.agent import State
from plql.api.inputs import Logs, Overrides, gather
from plql.api.replay import with_run
from plql.api.stored import examine, open_run
from plql.config import StrPath
from plql.errors import InputError
from plql.evaluation.intervals import half_width, ratio_errors, students_t
from plql.evaluation.replay import Replay
from plql.training.experiment import Experiment

_OTHER_WORLDS = "warning: these runs are scored on different roads or under different conditions"
_WORLD = ("road.", "log.", "pathloss.", "traffic.", "channel.", "network.handover", "network.shar")


class _Entry(NamedTuple):
    score: dict[str, Any]
    over: str  # what its units are: trips, streams or drives
    names: list[Any]  # of the units
    units: np.ndarray  # [3, units] data, time, and handovers for each trip
    notes: list[str]


def compare_runs(
    runs: Sequence[StrPath],
    *,
    log: Logs | None = None,
    overrides: Overrides | None = None,
    picture: StrPath | None = None,
) -> dict[str, Any]:
    """Each run's score, its difference from the first, and the settings in which they differ.

    With `log` they are replayed on its drives. `picture` is the file for their learning curves:
    by default compare.png, or the next free name.
    """
    paths = [] if isinstance(runs, str | PathLike) else [Path(run) for run in runs]
    if len({path.resolve() for path in paths}) < max(len(paths), 2):
        raise InputError("give two or more different run folders")
    path = files.picture_path(picture or files.free_name("compare"))
    values = gather(None, overrides, {"log.file": log})
    opened = {str(p): open_run(p) for p in paths}
    experiments = {name: experiment for name, (experiment, _) in opened.items()}
    if "log.file" in values or all(each.radio_map.recorded for each in experiments.values()):
        entries = {name: _on_drives(name, values) for name in opened}
    else:
        trips = experiments[str(paths[0])].settings.evaluation
        values = {"evaluation.seed": trips.seed, "evaluation.trips": trips.trips} | values
        entries = {name: _on_its_map(e, state, values) for name, (e, (state, *_)) in opened.items()}
    (first, base), *others = entries.items()
    if any((entry.over, entry.names) != (base.over, base.names) for _, entry in others):
        raise InputError(
            "these runs cannot be paired: they do not cover the same drives, or only some share "
            "beams. Give them the same conditions with --set, or compare runs of one road"
        )

    flat = {name: experiment.settings.flat() for name, experiment in experiments.items()}
    keys = dict.fromkeys(key for each in flat.values() for key in each)
    table = {key: {name: each.get(key) for name, each in flat.items()} for key in keys}
    differing = {key: row for key, row in table.items() if len(set(map(repr, row.values()))) > 1}
    notes = [note for entry in entries.values() for note in entry.notes]
    maps = {each.radio_map.probabilities.tobytes() for each in experiments.values()}
    if base.over != "drives":
        apart = any(key.startswith(_WORLD) and key not in values for key in differing)
        notes += [_OTHER_WORLDS] * (apart or len(maps) > 1)

    from plql.figures.run import curves_figure  # matplotlib is slow to import
    from plql.figures.style import save

    save(curves_figure({name: kept.curve for name, (_, kept) in opened.items()}), path)
    return {
        "runs": {
            name: {"agent": e.settings.agent.label, "transitions": int(state["applied"])}
            | entries[name].score
            for name, (e, (state, *_)) in opened.items()
        },
        "paired": [{"run": name, "minus": first} | _paired(entry, base) for name, entry in others],
        "paired_over": base.over,
        "settings": differing,
        "notes": list(dict.fromkeys(notes)),
        "picture": str(path),
    }


def _on_drives(run: str, values: dict[str, Any]) -> _Entry:
    settings, radio_map, policy, notes = with_run(run, values)
    assert radio_map.recorded
    stage = Replay(radio_map, settings)
    learned = stage.drive(policy)
    level_s = learned.drives["level_s"]
    units = np.array(
        [level_s @ radio_map.rates_gbps, level_s.sum(axis=1), learned.drives["handovers"]]
    )
    score = stage.scores({"learned": learned})["policies"]["learned"]
    return _Entry(score, "drives", radio_map.recorded.names.tolist(), units, notes)


def _on_its_map(experiment: Experiment, state: State, values: dict[str, Any]) -> _Entry:
    exam, notes = examine(experiment, state, values)
    if exam.crowd:
        units = exam.in_the_crowd.trips.mean(axis=1).T[:3]
        return _Entry(exam.crowd.score(exam.in_the_crowd), "streams", [], units, notes)
    score = exam.scorer.exact(exam.table.layout, exam.table.q, exam.probes)
    units = exam.scorer.drive(exam.policy(), exam.scorer.keys).totals.T[:3]
    return _Entry(dict(score), "trips", [], units, notes)


def _paired(ours: _Entry, theirs: _Entry) -> dict[str, Any]:
    (data, time_s, handovers), (their_data, their_s, their_handovers) = ours.units, theirs.units
    errors = {
        "rate_gbps": ratio_errors(data, time_s) - ratio_errors(their_data, their_s),
        "handovers": handovers - their_handovers,
    }
    return {
        "rate_gbps": float(data.sum() / time_s.sum() - their_data.sum() / their_s.sum()),
        "handovers": float(errors["handovers"].mean()),
        "ci95": {key: half_width(each, students_t(len(data))) for key, each in errors.items()}
        if len(data) > 1
        else None,
    }
