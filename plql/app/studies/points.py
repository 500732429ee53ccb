"""The training runs that a study asks for."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from plql.app.studies.on_drives import training_settings
from plql.app.studies.study import SEEDS, FigureSpec, Study, TableSpec
from plql.app.studies.study_logs import digest_of, divided, logs_of
from plql.core.config import Settings, anchored, validate
from plql.core.errors import InputError, about, collecting
from plql.core.user_code import Code, code_of
from plql.logs.holdout import Fold
from plql.logs.loading import as_files, load_map, map_values
from plql.methods.update_rules.own_type import load_own_agent
from plql.methods.update_rules.registry import agent_type
from plql.road.radio_map import RadioMap
from plql.scoring.user_methods import check_method

# Keys of these sections tell learners apart, and leave the reference policies as they are.
_LEARNING = ("agent.", "run.", "dueling.", "policy", "probe")


@dataclass(frozen=True)
class Point:
    """One training run, or one method's score."""

    case: str
    changes_world: bool  # its case differs in more than the learner
    axes: dict[str, Any]
    settings: Settings
    radio_map: RadioMap
    code: dict[str, Code]  # the user's, by its key: "agent.name", or "policy" and "probe"
    # On recorded drives:
    log: str = ""
    fold: Fold | None = None
    drives: str = ""  # their digest

    @cached_property
    def key(self) -> str:
        """Equal for equal work, so that a result is found again, even from another study."""
        return self._key(self.settings)

    @cached_property
    def training_key(self) -> str:
        """Equal for points that one training serves."""
        if not self.drives or "policy" in self.code:
            return self.key
        return self._key(training_settings(self.settings))

    def _key(self, settings: Settings) -> str:
        chosen = settings.model_dump(exclude_defaults=True, exclude={"log": {"file"}})
        digest = hashlib.sha256((json.dumps(chosen, sort_keys=True) + self.drives).encode())
        for name in ("link_zone", "link_beam", "probabilities", "beam_station", "rates_gbps"):
            digest.update(getattr(self.radio_map, name).tobytes())
        for code in self.code.values():
            digest.update(code.digest.encode())
        return digest.hexdigest()[:20]

    @property
    def scored(self) -> list[str]:
        """The names of its held-out drives."""
        held_out = self.radio_map.held_out
        return held_out.recorded.names.tolist() if held_out and held_out.recorded else []

    @property
    def learner(self) -> str:
        return self.case or self.settings.agent.label

    @property
    def kind(self) -> str:
        """An agent's name, which gives its series their colour."""
        return "own" if self.code else self.settings.agent.name

    def label(self, policy: str, ignoring: set[str]) -> str:
        """The name of the series that this point's score of `policy` belongs to."""
        learned = policy == "learned"
        words = [self.learner if learned else policy]
        if self.changes_world and not learned:
            words.append(self.case)
        for key, value in self.axes.items():
            named = key in SEEDS or key in ignoring or (key == "agent.name" and not self.case)
            value = self.settings.agent.label if key == "agent.name" else value
            if not named and (learned or _changes_world(key, self.settings)):
                words.append(f"{key} = {value}")
        return ", ".join(words)


def _changes_world(key: str, settings: Settings) -> bool:
    """On drives, some references have the learner's budget of probes."""
    return settings.log.replay if key == "network.probes" else not key.startswith(_LEARNING)


class _Place(NamedTuple):
    """Where in a study a point lies."""

    case: Mapping[str, Any]
    axes: dict[str, Any]
    log: str
    fold: Fold | None
    values: dict[str, Any]


def points_of(study: Study, path: Path) -> list[Point]:
    """Every case at every place of the grid, `repeats` times. Names all that is wrong."""
    points: list[Point] = []
    problems: list[str] = []
    roads: dict[str, tuple[RadioMap, str] | None] = {}
    loaded: dict[object, Code] = {}

    def load(given: Any) -> Code:
        key = given if isinstance(given, str) else id(given)
        return loaded.get(key) or loaded.setdefault(key, code_of(given))

    for case, axes, log, fold, values in _places(study, path):
        with collecting(problems):
            values = anchored(values, path.parent)
            test = values.pop("test", None) if log else None
            settings, code = _settings_and_code(values, load)
            if (road := repr((map_values(values), fold, test))) not in roads:
                roads[road] = None  # so that a broken log is read only once
                if log:
                    with about(log):
                        radio_map = divided(settings, fold, test)
                    roads[road] = radio_map, digest_of(radio_map)
                else:
                    roads[road] = load_map(settings), ""
            if found := roads[road]:
                world = any(key != "label" and _changes_world(key, settings) for key in case)
                label, (radio_map, drives) = case.get("label", ""), found
                points.append(
                    Point(label, world, axes, settings, radio_map, code, log, fold, drives)
                )
    problems = problems or _collisions(points, study) or list(_unknown_series(study, points))
    if problems:
        raise InputError(*(f"{path}: {problem}" for problem in problems))
    return points


def _settings_and_code(
    values: dict[str, Any], load: Callable[[Any], Code]
) -> tuple[Settings, dict[str, Code]]:
    values, agent = load_own_agent(values, load)
    code: dict[str, Code] = {
        key: load(values.pop(key)) for key in ("policy", "probe") if key in values
    }
    if values.pop("run.backend", "local") != "local" or values.get("run.audit"):
        raise InputError("a point is one process and keeps no log: drop run.backend, run.audit")
    settings = validate(values | {"run.backend": "local"})
    if code:
        policy, probe = (code[key].value if key in code else None for key in ("policy", "probe"))
        check_method(policy, probe, settings.network.probes, on_drives=settings.log.replay)
        return settings, code
    # This raises if the agent cannot do what they ask.
    agent_type(training_settings(settings) if settings.log.replay else settings)
    return settings, {"agent.name": agent} if agent else {}


def _collisions(points: list[Point], study: Study) -> list[str]:
    """Two different things under one name would be averaged together."""
    owners: dict[str, set[object]] = defaultdict(set)
    references = study.references
    for point in points:
        who = point.case, point.settings.agent.name, *map(id, point.code.values())
        owners[point.label("learned", set())].add(who)
        for name in references:
            owners[point.label(name, set())].add(name)
    return [
        f"two different series would be called {label!r}: make them cases with labels of their own"
        for label, each in owners.items()
        if len(each) > 1
    ]


def _unknown_series(study: Study, points: list[Point]) -> Iterator[str]:
    """Names that a figure or the table asks for in vain."""
    references = study.references
    asked: list[tuple[str, FigureSpec | TableSpec, set[str]]] = [
        (f"figure {spec.name}", spec, {spec.x, *spec.where}) for spec in study.figures
    ]
    asked.append(("table", study.table, {*study.grid} - {"agent.name"}))
    names = {point.learner for point in points} | {*references}
    for what, spec, ignoring in asked:
        labels = {p.label(policy, ignoring) for p in points for policy in ("learned", *references)}
        versus = [spec.versus] if spec.versus else []
        for wanted, known in ((spec.show + spec.hide, names), (versus, labels)):
            for name in sorted(set(wanted) - known):
                yield f"{what}: there is no {name!r}; choose from {sorted(known)}"


def _places(study: Study, path: Path) -> Iterator[_Place]:
    logs = logs_of(study, path) if study.on_drives else {"": {}}
    # With network.probes unset a user's method would see every beam, and an agent none.
    usual = {"log.replay": True, "network.probes": "all"} if study.on_drives else {}
    folds = [Fold(number, study.folds) for number in range(study.folds)] if study.folds else [None]
    for label, log in logs.items():
        common = usual | study.settings | log
        common |= {key: as_files(common[key]) for key in common.keys() & {"log.file", "test"}}
        for case, place in product(study.cases or [{}], product(*study.grid.values())):
            axes = dict(zip(study.grid, place, strict=True))
            values = common | {key: v for key, v in case.items() if key != "label"} | axes
            seeds = ["run.seed"] if "log.file" in values else SEEDS
            for fold, repeat in product(folds, range(study.repeats)):
                yield _Place(case, axes, label, fold, dict.fromkeys(seeds, repeat) | values)
