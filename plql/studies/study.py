"""A study file: what to run, and what to draw."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, ValidationError, field_validator

from plql.config import Section, explain, flatten, read_toml
from plql.errors import InputError
from plql.metrics import metrics_in
from plql.references import references_in
from plql.scenarios import SIMULATED

MAX_POINTS = 100_000
SEEDS = ("road.seed", "run.seed")
CURVE_AXES = ("transitions", "iterations", "road_s")
METRICS, REFERENCES = metrics_in(*SIMULATED), references_in(*SIMULATED)


class FigureSpec(Section):
    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,80}$")]
    title: str = ""
    caption: str = ""
    x: str
    y: list[str] = Field(default=["rate_gbps", "handovers", "disconnection"], min_length=1)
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
    problems = [f"{path}: two figures have the same name"] if _repeats(names) else []
    problems += [
        f"{path}: the label {label!r} is a reference policy's name; choose another"
        for label in labels
        if str(label).split(",")[0].strip().lower() in REFERENCES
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
        if not {*figure.y} <= {*METRICS}:
            problems.append(f"{path}: figure {figure.name}: y must be among {', '.join(METRICS)}")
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
