"""The training runs that a study asks for."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

from plql.agents.own_type import load_own_agent
from plql.agents.registry import agent_type
from plql.config import Settings, anchored, validate
from plql.errors import InputError, collecting
from plql.maps import load_map, map_values
from plql.road.radio_map import RadioMap
from plql.scenarios.rollout import check_budget
from plql.studies.study import REFERENCES, SEEDS, FigureSpec, Study
from plql.user_code import Code, code_of

# Keys of these sections tell learners apart, and leave the reference policies as they are.
_LEARNING = ("agent.", "run.", "dueling.", "network.probes", "policy", "probe")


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
        for name in ("link_zone", "link_beam", "probabilities", "beam_station", "rates_gbps"):
            digest.update(getattr(self.radio_map, name).tobytes())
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
        words = [self.learner if learned else policy]
        if self.changes_world and not learned:
            words.append(self.case)
        for key, value in self.axes.items():
            named = key in SEEDS or key in ignoring or (key == "agent.name" and not self.case)
            value = self.settings.agent.label if key == "agent.name" else value
            if not named and (learned or not key.startswith(_LEARNING)):
                words.append(f"{key} = {value}")
        return ", ".join(words)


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
            values, agent = load_own_agent(anchored(values, path.parent), load)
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
                agent_type(settings)  # raises if it cannot do what they ask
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
    check_budget(settings.network.probes, code.get("probe"))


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
