"""The logs of a study on recorded drives, each divided into training drives and scored ones."""

import hashlib
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from plql.app.studies.study import MEAN, Study
from plql.core.config import Settings, anchored, flatten
from plql.core.errors import InputError
from plql.core.user_code import code_of, user_traceback
from plql.logs.holdout import Fold
from plql.logs.loading import load_recorded
from plql.road.radio_map import RadioMap


def logs_of(study: Study, path: Path) -> dict[str, dict[str, Any]]:
    """Each log's settings, by its label. Without `logs`, the study's settings name the only log."""
    logs = study.logs or [{}]
    if isinstance(logs, str) or callable(logs):
        code = code_of(anchored({"logs": logs}, path.parent)["logs"])
        with user_traceback(code.name):
            logs = list(code.value())
    if not (logs and isinstance(logs, list) and all(isinstance(log, dict) for log in logs)):
        raise InputError(f"{path}: logs must be tables of settings, or a function that lists them")
    found: dict[str, dict[str, Any]] = {}
    for number, log in enumerate(map(flatten, logs), 1):
        file = (study.settings | log).get("log.file")
        default_label = str(file) if isinstance(file, str | PathLike) else f"log {number}"
        label = log.pop("label", default_label)
        if not isinstance(label, str) or label in ("", MEAN, *found):
            raise InputError(f"{path}: every log needs a label of its own, other than {MEAN!r}")
        found[label] = log
    return found


class Group(NamedTuple):
    """Logs that are not independent of each other."""

    name: str = ""
    same_trips: bool = False  # they were measured at once: their nth drives are one trip


def take_groups(logs: dict[str, dict[str, Any]], path: Path) -> dict[str, Group]:
    """Each log's group, whose keys are removed from its settings. By default a log is alone."""
    groups = {}
    for label, log in logs.items():
        name = log.pop("group", None)
        same_trips = log.pop("same_trips", False)
        if not (isinstance(name, str | None) and isinstance(same_trips, bool)):
            raise InputError(f"{path}: {label}: group must be a name, and same_trips true or false")
        if same_trips and not name:
            raise InputError(
                f"{path}: {label}: same_trips needs a group, of the logs that share them"
            )
        groups[label] = Group(f"group {name}" if name else f"log {label}", same_trips)
    if len({group.same_trips for group in groups.values()}) > 1:
        raise InputError(
            f"{path}: a mean's interval is over trips or over groups: give same_trips to every log "
            "or to none"
        )
    return groups


def divided(settings: Settings, fold: Fold | None, test: Any) -> RadioMap:
    """The map of the training drives, with those to score in `held_out`.

    On-line, nothing needs to be held out.
    """
    if test is None and settings.log.online:
        return load_recorded(settings, fold=fold)
    if test is None and not (fold or settings.log.holdout):
        raise InputError(
            "each point would be scored on the drives that it learned from: set log.holdout or "
            "folds, or give the log a `test` file"
        )
    if test is not None and settings.log.holdout:
        raise InputError("a log has both log.holdout and a `test` file: keep one")
    radio_map = load_recorded(settings, fold=fold)
    if radio_map.held_out:
        return radio_map
    held_out = load_recorded(settings.changed({"log.file": test}), radio_map)
    return replace(radio_map, held_out=held_out)


def digest_of(radio_map: RadioMap) -> str:
    """A hash that changes when a training drive does, or a scored one."""
    scored = radio_map.held_out or radio_map
    digest = hashlib.sha256(repr((radio_map.frame, scored.beams())).encode())
    for drives in (radio_map.recorded, scored.recorded):
        assert drives
        for field, array in drives._asdict().items():
            if field != "names":  # they hold the file's name, which may change
                digest.update(array.tobytes())
    return digest.hexdigest()
