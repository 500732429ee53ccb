"""The training runs that a study asks for."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from plql.app.studies.on_drives import training_settings
from plql.app.studies.study import SEEDS, FigureSpec, Study, TableSpec
from plql.app.studies.study_logs import Group, digest_of, divided, logs_of, take_groups
from plql.core.config import Settings, anchored, validate
from plql.core.errors import InputError, about, collecting
from plql.core.user_code import Code, code_of
from plql.fleet.online.online_setup import online_problems
from plql.logs.holdout import Fold
from plql.logs.loading import as_files, load_map, map_values
from plql.methods.update_rules.own_type import load_own_agent
from plql.methods.update_rules.registry import agent_type
from plql.road.radio_map import RadioMap
from plql.scoring.online.online_references import ONLINE_ROWS
from plql.scoring.user_methods import check_method

# Keys of these sections tell learners apart, and leave the reference policies as they are.
_LEARNING = ("agent.", "run.", "dueling.", "policy", "probe")
_NO_GROUP = Group()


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
    log: str = ""  # its label
    group: Group = _NO_GROUP
    fold: Fold | None = None
    drives_digest: str = ""
    sets_learners: bool = False  # its case has a number of vehicles of its own
    over_orders: bool = False  # its study's intervals are over shuffled orders, and not over drives

    @cached_property
    def key(self) -> str:
        """A hash of the point's work, by which its result is found again, even by another study."""
        return self._key(self.settings)

    @cached_property
    def training_key(self) -> str:
        """A hash that is equal for the points that one training serves."""
        if not self.drives_digest or "policy" in self.code or self.settings.log.online:
            return self.key
        return self._key(training_settings(self.settings))

    def _key(self, settings: Settings) -> str:
        chosen = settings.model_dump(exclude_defaults=True, exclude={"log": {"file"}})
        text = json.dumps(chosen, sort_keys=True) + self.drives_digest
        digest = hashlib.sha256(text.encode())
        for name in ("link_zone", "link_beam", "probabilities", "beam_station", "rates_gbps"):
            digest.update(getattr(self.radio_map, name).tobytes())
        for code in self.code.values():
            digest.update(code.digest.encode())
        return digest.hexdigest()[:20]

    @property
    def scored(self) -> list[str]:
        """The names of the point's held-out drives; or on-line, with none of those, of all."""
        drives = (self.radio_map.held_out or self.radio_map).recorded
        return drives.names.tolist() if drives else []

    @property
    def is_scored_online(self) -> bool:
        return self.settings.log.online and not self.radio_map.held_out

    @property
    def is_over_trips(self) -> bool:
        """Whether the interval of a mean over logs is over the trips that they share."""
        return self.group.same_trips and not self.over_orders

    def is_at(self, where: Mapping[str, Any]) -> bool:
        return all(self.axes[key] == value for key, value in where.items())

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
        learns_alike = self.is_scored_online and policy in ONLINE_ROWS  # with as many vehicles
        if policy == "unlearned":
            words.append(self.learner)
        elif not learned and (self.changes_world or (learns_alike and self.sets_learners)):
            words.append(self.case)
        for key, value in self.axes.items():
            if key in SEEDS or key in ignoring:
                continue
            if key == "agent.name":
                if not self.case:  # then `learner` is the agent's name already
                    continue
                value = self.settings.agent.label
            is_own = learned or policy == "unlearned" or (learns_alike and key == "run.learners")
            if is_own or _changes_world(key, self.settings):
                words.append(f"{key} = {value}")
        return ", ".join(words)


def _changes_world(key: str, settings: Settings) -> bool:
    """Whether a setting changes the scores of the reference policies too."""
    if key == "network.probes":  # on drives, some references have the learner's budget of probes
        return settings.log.replay
    return not key.startswith(_LEARNING)


class _Place(NamedTuple):
    """Where in a study a point lies."""

    case: Mapping[str, Any]
    axes: dict[str, Any]
    log: str
    group: Group
    fold: Fold | None
    values: dict[str, Any]


class _Road(NamedTuple):
    radio_map: RadioMap
    drives_digest: str


def points_of(study: Study, path: Path) -> list[Point]:
    """Every case at every place of the grid, `repeats` times. Raises for all that is wrong."""
    points: list[Point] = []
    problems: list[str] = []
    roads: dict[str, _Road | None] = {}
    loaded: dict[object, Code] = {}

    def load_once(given: Any) -> Code:
        key = given if isinstance(given, str) else id(given)
        if key not in loaded:
            loaded[key] = code_of(given)
        return loaded[key]

    for place in _places(study, path):
        with collecting(problems):
            values = anchored(place.values, path.parent)
            test = values.pop("test", None) if place.log else None
            settings, code = _settings_and_code(values, load_once)
            road_key = repr((map_values(values), place.fold, test))
            if road_key not in roads:
                roads[road_key] = None  # so that a broken log is read only once
                roads[road_key] = _load_road(place, settings, test)
            road = roads[road_key]
            if road is None:
                continue
            case_keys = [key for key in place.case if key != "label"]
            point = Point(
                case=place.case.get("label", ""),
                changes_world=any(_changes_world(key, settings) for key in case_keys),
                axes=place.axes,
                settings=settings,
                radio_map=road.radio_map,
                code=code,
                log=place.log,
                group=place.group,
                fold=place.fold,
                drives_digest=road.drives_digest,
                sets_learners="run.learners" in case_keys,
            )
            points.append(point)
    problems = problems or _collisions(points, study) or list(_unknown_series(study, points))
    problems = problems or _unequal_trips(points)
    if problems:
        raise InputError(*(f"{path}: {problem}" for problem in problems))
    shuffled = all(point.is_scored_online and point.settings.log.shuffle for point in points)
    if shuffled and len({point.settings.run.seed for point in points}) > 1:
        return [replace(point, over_orders=True) for point in points]
    return points


def _load_road(place: _Place, settings: Settings, test: Any) -> _Road:
    if not place.log:
        return _Road(load_map(settings), drives_digest="")
    with about(place.log):
        radio_map = divided(settings, place.fold, test)
    return _Road(radio_map, digest_of(radio_map))


def _settings_and_code(
    values: dict[str, Any], load: Callable[[Any], Code]
) -> tuple[Settings, dict[str, Code]]:
    online = bool(values.get("log.online"))
    if online and "policy" in values and hasattr(load(values["policy"]).value, "learn"):
        values["agent.name"] = values.pop("policy")
    values, agent = load_own_agent(values, load, online=online)
    code: dict[str, Code] = {
        key: load(values.pop(key)) for key in ("policy", "probe") if key in values
    }
    if values.pop("run.backend", "local") != "local" or values.get("run.audit"):
        raise InputError("a point is one process and keeps no log: drop run.backend, run.audit")
    settings = validate(values | {"run.backend": "local"})
    if online and (problems := list(online_problems(settings))):
        raise InputError(*problems)
    if code:
        policy = code["policy"].value if "policy" in code else None
        probe = code["probe"].value if "probe" in code else None
        check_method(policy, probe, settings.network.probes, on_drives=settings.log.replay)
        return settings, code
    if not online:  # this raises if the agent cannot do what the settings ask
        agent_type(training_settings(settings) if settings.log.replay else settings)
    if agent:
        code["agent.name"] = agent
    return settings, code


def _collisions(points: list[Point], study: Study) -> list[str]:
    """A message for each label that two different series share: they would be averaged."""
    owners: dict[str, set[object]] = defaultdict(set)
    references = study.references
    for point in points:
        identity = (point.case, point.settings.agent.name, *map(id, point.code.values()))
        owners[point.label("learned", set())].add(identity)
        for name in references:
            # As a method, ucb or paper has the very scores of the row of that name.
            owners[point.label(name, set())].add(("", name) if name in ONLINE_ROWS else name)
    return [
        f"two different series would be called {label!r}: make them cases with labels of their own"
        for label, each in owners.items()
        if len(each) > 1
    ]


def _unequal_trips(points: list[Point]) -> list[str]:
    """A message for each group of the same trips whose logs score different numbers of drives."""
    counts: dict[str, dict[str, int]] = defaultdict(dict)
    for point in points:
        if point.group.same_trips:
            place = repr((point.group, point.fold, point.case, point.axes))
            counts[place][point.log] = len(point.scored)
    messages = (
        "same_trips: the logs of a group must score equally many drives, but "
        + ", ".join(f"{log} has {count}" for log, count in by_log.items())
        for by_log in counts.values()
        if len(set(by_log.values())) > 1
    )
    return list(dict.fromkeys(messages))


def _unknown_series(study: Study, points: list[Point]) -> Iterator[str]:
    """A message for each name that a figure or the table asks for, and that no series has."""
    references = study.references
    names = {point.learner for point in points} | set(references)
    policies = ["learned", *references]

    def unknown_in(spec: FigureSpec | TableSpec, what: str, ignoring: set[str]) -> Iterator[str]:
        labels = {point.label(policy, ignoring) for point in points for policy in policies}
        versus = [spec.versus] if spec.versus else []
        for wanted, known in ((spec.show + spec.hide, names), (versus, labels)):
            for name in sorted(set(wanted) - known):
                yield f"{what}: there is no {name!r}; choose from {sorted(known)}"

    for figure in study.figures:
        yield from unknown_in(figure, f"figure {figure.name}", {figure.x, *figure.where})
    yield from unknown_in(study.table, "table", set(study.grid) - {"agent.name"})


def _places(study: Study, path: Path) -> Iterator[_Place]:
    logs = logs_of(study, path) if study.on_drives else {"": {}}
    groups = take_groups(logs, path)
    usual = {"log.replay": True} if study.on_drives else {}
    folds = [Fold(number, study.folds) for number in range(study.folds)] if study.folds else [None]
    for label, log in logs.items():
        common = usual | study.settings | log
        common |= {key: as_files(common[key]) for key in common.keys() & {"log.file", "test"}}
        for case, coordinates in product(study.cases or [{}], product(*study.grid.values())):
            axes = dict(zip(study.grid, coordinates, strict=True))
            values = common | {key: value for key, value in case.items() if key != "label"} | axes
            # With network.probes unset a user's method would see every beam, and an agent none.
            if study.on_drives and not values.get("log.online"):
                values.setdefault("network.probes", "all")
            seeds = ["run.seed"] if "log.file" in values or values.get("log.online") else SEEDS
            for fold, repeat in product(folds, range(study.repeats)):
                seeded = dict.fromkeys(seeds, repeat) | values
                yield _Place(case, axes, label, groups[label], fold, seeded)
