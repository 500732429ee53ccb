"""A study file, and the points that it asks for."""

import hashlib
import json
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, ValidationError, field_validator

from plql.agents.registry import adopt, check_agent_settings
from plql.config import Section, Settings, anchored, explain, flatten, read_toml, validate
from plql.errors import InputError, collecting
from plql.evaluation.own_policy import check_budget
from plql.evaluation.scores import EXACT, SIMULATED
from plql.road.radio_map import RadioMap
from plql.road.sources import load_map, map_values
from plql.user_code import Code, code_of

MAX_POINTS = 100_000
SEEDS = ("road.seed", "run.seed")
CURVE_AXES = ("transitions", "iterations", "road_s")
Metric = Literal[
    "rate_gbps",
    "handovers",
    "disconnection",
    "share_of_optimal",
    "share_of_informed",
    "total_gbps",
    "p5_rate_gbps",
    "fairness",
]
REFERENCES = (*EXACT, *SIMULATED, "least_loaded")
# Keys of these sections tell learners apart, and leave the reference policies as they are.
_LEARNING = ("agent.", "run.", "dueling.", "network.probes", "policy", "probe")


class FigureSpec(Section):
    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,80}$")]
    title: str = ""
    caption: str = ""
    x: str
    y: list[Metric] = Field(default=["rate_gbps", "handovers", "disconnection"], min_length=1)
    show: list[str] = []  # policies, agents and cases; empty shows all
    where: dict[str, Any] = {}
    versus: str | None = None  # the series that paired differences are taken from
    percent: bool = False
    log_x: bool = False
    winner_by: str | None = None  # a second key of the grid, for a table of who wins where

    @field_validator("where", mode="before")
    @classmethod
    def _flat(cls, tree: Any) -> Any:
        return flatten(tree) if isinstance(tree, dict) else tree


class Study(Section):
    version: Literal[1] = 1
    title: str = ""
    repeats: Annotated[int, Field(ge=1)] = 1
    settings: dict[str, Any] = {}
    grid: dict[str, Annotated[list[Any], Field(min_length=1)]] = {}
    cases: list[dict[str, Any]] = []
    figures: list[FigureSpec] = []

    @field_validator("settings", "grid", "cases", mode="before")
    @classmethod
    def _flat(cls, tree: Any) -> Any:
        if isinstance(tree, list):
            return [flatten(case) if isinstance(case, dict) else case for case in tree]
        return flatten(tree) if isinstance(tree, dict) else tree


@dataclass(frozen=True)
class Point:
    """One training run."""

    case: str
    changes_world: bool  # its case differs in more than the learner
    axes: dict[str, Any]
    settings: Settings
    radio_map: RadioMap
    code: dict[str, Code]  # the user's, by its key: "agent.name", or "policy" and "probe"

    @cached_property
    def key(self) -> str:
        """Equal for equal work, so that a result is found again, even from another study."""
        chosen = self.settings.model_dump(exclude_defaults=True, exclude={"log": {"file"}})
        digest = hashlib.sha256(json.dumps(chosen, sort_keys=True).encode())
        for array in (
            self.radio_map.link_zone,
            self.radio_map.link_beam,
            self.radio_map.probabilities,
        ):
            digest.update(array.tobytes())
        digest.update(self.radio_map.beam_station.tobytes() + self.radio_map.rates_gbps.tobytes())
        for code in self.code.values():
            digest.update(code.digest.encode())
        return digest.hexdigest()[:20]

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
        words = [self.learner] if learned else [policy] + [self.case] * self.changes_world
        for key, value in self.axes.items():
            named = key in SEEDS or key in ignoring or (key == "agent.name" and not self.case)
            value = self.settings.agent.label if key == "agent.name" else value
            if not named and (learned or not key.startswith(_LEARNING)):
                words.append(f"{key} = {value}")
        return ", ".join(words)


def read_study(path: Path, given: Mapping[str, Any] | None = None) -> Study:
    """The study in that file, or the one `given` in its place."""
    try:
        study = Study.model_validate(read_toml(path) if given is None else _as_toml(given))
    except ValidationError as error:
        raise InputError(*(f"{path}: {explain(e)}" for e in error.errors())) from None
    labels = [case.get("label") for case in study.cases]
    if not all(isinstance(label, str) and label for label in labels) or _repeats(labels):
        raise InputError(f"{path}: every case needs a label of its own")
    names = [figure.name.lower() for figure in study.figures]
    problems = [f"{path}: two figures have the same name"] * _repeats(names)
    problems += [
        f"{path}: the label {label!r} is a reference policy's name; choose another"
        for label in labels
        if str(label).split(",")[0].strip().lower() in (*REFERENCES, "hindsight")
    ]
    if any("policy" in each for each in (study.settings, study.grid)):
        problems.append(f"{path}: a policy goes in a case, with a label")
    runs = math.prod(map(len, study.grid.values())) * max(len(study.cases), 1) * study.repeats
    if runs > MAX_POINTS:
        problems.append(
            f"{path}: the grid, the cases and repeats = {study.repeats:,} make {runs:,} runs, and "
            f"the limit is {MAX_POINTS:,}: split the study"
        )
    for figure in study.figures:
        pair = [study.grid.get(key or "", [None]) for key in (figure.x, figure.winner_by)]
        if figure.winner_by and not all(is_number(value) for values in pair for value in values):
            problems.append(
                f"{path}: figure {figure.name}: x and winner_by must be grids of numbers"
            )
        values = study.grid.get(figure.x, [0] if figure.x in CURVE_AXES else [None])
        if not all(map(is_number, values)):
            axes = ", ".join(CURVE_AXES)
            problems.append(f"{path}: figure {figure.name}: x must be a grid of numbers, or {axes}")
        problems += [
            f"{path}: figure {figure.name}: the grid has no {key} = {value!r}"
            for key, value in figure.where.items()
            if value not in study.grid.get(key, ())
        ]
    if problems:
        raise InputError(*problems)
    return study


def _as_toml(tree: Any) -> Any:
    """Let tuples, ranges and arrays pass for lists."""
    if isinstance(tree, Mapping):
        return {key: _as_toml(value) for key, value in tree.items()}
    tree = tree.tolist() if isinstance(tree, np.ndarray | np.generic) else tree
    return [_as_toml(each) for each in tree] if isinstance(tree, list | tuple | range) else tree


def is_number(value: object) -> bool:
    return type(value) in (int, float)


def _repeats(items: list[Any]) -> bool:
    return len(set(items)) < len(items)


def points_of(study: Study, path: Path) -> list[Point]:
    """Every case at every place of the grid, `repeats` times. Names all that is wrong."""
    points: list[Point] = []
    problems: list[str] = []
    maps: dict[str, RadioMap | None] = {}
    loaded: dict[object, Code] = {}

    def load(given: Any) -> Code:
        key = given if isinstance(given, str) else id(given)
        return loaded.get(key) or loaded.setdefault(key, code_of(given))

    for case, axes, values in _combinations(study):
        with collecting(problems):
            values, agent = adopt(anchored(values, path.parent), load)
            code: dict[str, Code] = {
                key: load(values.pop(key)) for key in ("policy", "probe") if key in values
            }
            if values.pop("run.backend", "local") != "local" or values.get("run.audit"):
                raise InputError(
                    "a point is one process and keeps no log: drop run.backend, run.audit"
                )
            settings = validate(values | {"run.backend": "local"})
            if settings.log.replay:
                raise InputError(
                    "log.replay: a sweep would score each point on the drives that it learned "
                    "from; use plql train --replay, and plql replay on other drives"
                )
            if code:
                _check_policy(code, settings)
            else:
                check_agent_settings(settings)
                code = {"agent.name": agent} if agent else {}
            if (road := repr(map_values(values))) not in maps:
                maps[road] = None  # so that a broken log is read only once
                maps[road] = load_map(settings)
            if radio_map := maps[road]:
                world = any(key != "label" and not key.startswith(_LEARNING) for key in case)
                points.append(Point(case.get("label", ""), world, axes, settings, radio_map, code))
    problems = problems or _collisions(points)
    if problems := problems or [p for spec in study.figures for p in _unknown_series(spec, points)]:
        raise InputError(*(f"{path}: {problem}" for problem in problems))
    return points


def _check_policy(code: dict[str, Code], settings: Settings) -> None:
    if "policy" not in code or not all(callable(each.value) for each in code.values()):
        raise InputError("a case's policy, and its probe, must be functions: FILE.py:function")
    check_budget(settings, code.get("probe"))


def _collisions(points: list[Point]) -> list[str]:
    """Two different things under one name would be averaged together."""
    owners: dict[str, set[object]] = defaultdict(set)
    for point in points:
        who = point.case, point.settings.agent.name, *map(id, point.code.values())
        owners[point.label("learned", set())].add(who)
        for name in REFERENCES:
            owners[point.label(name, set())].add(name)
    return [
        f"two different series would be called {label!r}: make them cases with labels of their own"
        for label, each in owners.items()
        if len(each) > 1
    ]


def _unknown_series(spec: FigureSpec, points: list[Point]) -> Iterator[str]:
    ignoring = {spec.x, *spec.where}
    labels = {p.label(policy, ignoring) for p in points for policy in ("learned", *REFERENCES)}
    names = {point.learner for point in points} | set(REFERENCES)
    for wanted, known in ((spec.show, names), ([spec.versus] if spec.versus else [], labels)):
        for name in sorted(set(wanted) - known):
            yield f"figure {spec.name}: there is no {name!r}; choose from {sorted(known)}"


def _combinations(
    study: Study,
) -> Iterator[tuple[Mapping[str, Any], dict[str, Any], dict[str, Any]]]:
    for case in study.cases or [{}]:
        for place in product(*study.grid.values()):
            axes = dict(zip(study.grid, place, strict=True))
            values = study.settings | {k: v for k, v in case.items() if k != "label"} | axes
            for repeat in range(study.repeats):
                seeds = ["run.seed"] if "log.file" in values else SEEDS
                yield case, axes, dict.fromkeys(seeds, repeat) | values
