"""A study file: what to run, and what to draw."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, ValidationError, field_validator

from plql.core.config import Section, explain, flatten, read_toml
from plql.core.errors import InputError
from plql.scoring.metrics import metrics_in
from plql.scoring.online.online_references import ONLINE_ROWS
from plql.scoring.references import references_in
from plql.scoring.scenarios import SIMULATED, RecordedDrives

MAX_POINTS = 100_000
SEEDS = ("road.seed", "run.seed")
CURVE_AXES = ("transitions", "iterations", "road_s")
MEAN = "mean"  # in a table, what stands for all logs
MAP_METRICS = metrics_in(*SIMULATED)
# Folds are put together drive by drive, which a percentile does not allow.
DRIVE_METRICS = {
    name: metric
    for name, metric in metrics_in(RecordedDrives).items()
    if name not in ("p5_rate_gbps", "p95_loss_db")
}
METRICS = MAP_METRICS | DRIVE_METRICS
_MAX_RATE_PAST_ONE_STATION = ("a3", "a3_tuned")  # on drives, with no station to hand over to


class _Selection(Section):
    show: list[str] = []  # policies, agents and cases; empty shows all
    hide: list[str] = []
    where: dict[str, Any] = {}
    versus: str | None = None  # the series that paired differences are taken from

    @field_validator("where", mode="before")
    @classmethod
    def _flat(cls, tree: Any) -> Any:
        return flatten(tree) if isinstance(tree, dict) else tree

    def shows(self, name: str, one_station: bool = False) -> bool:
        if one_station and name in _MAX_RATE_PAST_ONE_STATION and name not in self.show:
            return False
        return name not in self.hide and (name in self.show or not self.show)


class FigureSpec(_Selection):
    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,80}$")]
    title: str = ""
    caption: str = ""
    x: str
    y: list[str] = Field(default=["rate_gbps", "handovers", "disconnection"], min_length=1)
    percent: bool = False
    log_x: bool = False
    log_y: bool = False
    winner_by: str | None = None  # a second key of the grid, for a table of who wins where


class TableSpec(_Selection):
    caption: str = ""  # comes before the one that plql writes
    metric: str | None = None  # given for each log
    beside: list[str] | None = None  # further metrics, as means


class Study(Section):
    version: Literal[1] = 1
    title: str = ""
    repeats: Annotated[int, Field(ge=1)] = 1
    settings: dict[str, Any] = {}
    grid: dict[str, Annotated[list[Any], Field(min_length=1)]] = {}
    cases: list[dict[str, Any]] = []
    figures: list[FigureSpec] = []
    logs: Any = None  # tables of settings, or a function that lists them
    folds: Annotated[int, Field(ge=2)] | None = None
    table: TableSpec = TableSpec()

    @property
    def on_drives(self) -> bool:
        """Whether the study's points are scored on recorded drives, and not on a map."""
        replays = any(map(self._sets, ("log.holdout", "log.replay", "log.online")))
        return bool(self.logs or self.folds or replays)

    @property
    def references(self) -> list[str]:
        if not self.on_drives:
            return references_in(*SIMULATED)
        return references_in(RecordedDrives) + list(ONLINE_ROWS if self._sets("log.online") else ())

    def _sets(self, key: str) -> bool:
        logs = self.logs if isinstance(self.logs, list) else []
        given = [self.settings, self.grid, *self.cases]
        given += [flatten(log) for log in logs if isinstance(log, dict)]
        return any(each.get(key) for each in given)

    @field_validator("settings", "grid", "cases", mode="before")
    @classmethod
    def _flat(cls, tree: Any) -> Any:
        if isinstance(tree, list):
            return [flatten(case) if isinstance(case, dict) else case for case in tree]
        return flatten(tree) if isinstance(tree, dict) else tree


def read_study(path: Path, given: Mapping[str, Any] | None = None) -> Study:
    """The study in the file at `path`, or the one `given` in its place."""
    try:
        study = Study.model_validate(read_toml(path) if given is None else _as_toml(given))
    except ValidationError as error:
        raise InputError(*(f"{path}: {explain(detail)}" for detail in error.errors())) from None
    if study.on_drives and not study.logs and "log.file" in study.grid:  # those are its logs
        grid = {key: values for key, values in study.grid.items() if key != "log.file"}
        logs = [{"log.file": file} for file in study.grid["log.file"]]
        study = study.model_copy(update={"grid": grid, "logs": logs})
    labels = [case.get("label") for case in study.cases]
    if not all(isinstance(label, str) and label for label in labels) or _has_duplicates(labels):
        raise InputError(f"{path}: every case needs a label of its own")
    problems = [f"{path}: {problem}" for problem in _problems(study)]
    if problems:
        raise InputError(*problems)
    return study


def _problems(study: Study) -> Iterator[str]:
    if _has_duplicates([figure.name.lower() for figure in study.figures]):
        yield "two figures have the same name"
    for case in study.cases:
        label = case["label"]
        if label.split(",")[0].strip().lower() in study.references:
            yield f"the label {label!r} is a reference policy's name; choose another"
    if "policy" in study.settings or "policy" in study.grid:
        yield "a policy goes in a case, with a label"
    runs = _count_runs(study)
    if runs > MAX_POINTS:
        yield (
            f"the grid, the cases and repeats = {study.repeats:,} make {runs:,} runs, and "
            f"the limit is {MAX_POINTS:,}: split the study"
        )
    for figure in study.figures:
        for problem in _figure_problems(figure, study):
            yield f"figure {figure.name}: {problem}"
    yield from _drive_problems(study)


def _count_runs(study: Study) -> int:
    places = math.prod(len(values) for values in study.grid.values())
    cases = len(study.cases) or 1
    logs = len(study.logs) if isinstance(study.logs, list) else 1
    return places * cases * logs * (study.folds or 1) * study.repeats


def _figure_problems(figure: FigureSpec, study: Study) -> Iterator[str]:
    def is_numeric_axis(key: str) -> bool:
        return key in study.grid and all(map(is_number, study.grid[key]))

    metrics = DRIVE_METRICS if study.on_drives else MAP_METRICS
    curve_axes = () if study.on_drives else CURVE_AXES
    if not set(figure.y) <= set(metrics):
        yield f"y must be among {', '.join(metrics)}"
    if figure.winner_by and not (is_numeric_axis(figure.x) and is_numeric_axis(figure.winner_by)):
        yield "x and winner_by must be grids of numbers"
    is_curve = figure.x in curve_axes and figure.x not in study.grid
    if not (is_curve or is_numeric_axis(figure.x)):
        yield ", or ".join(["x must be a grid of numbers", *curve_axes])
    if figure.percent and study.on_drives:
        yield "percent is not for recorded drives: draw share_of_ideal"
    yield from _where_problems(figure, study)


def _drive_problems(study: Study) -> Iterator[str]:
    if not study.on_drives:
        if study.table.model_fields_set:
            yield "a table is for recorded drives: set log.holdout or folds"
        return
    if any("log.file" in each for each in (study.grid, *study.cases)):
        yield "all cases are scored on the same logs: give log.file in [settings] or in [[logs]]"
    if not {study.table.metric, *(study.table.beside or ())} <= {None, *DRIVE_METRICS}:
        yield f"table: metric and beside must be among {', '.join(DRIVE_METRICS)}"
    yield from (f"table: {problem}" for problem in _where_problems(study.table, study))


def _where_problems(selection: _Selection, study: Study) -> Iterator[str]:
    for key, value in selection.where.items():
        if value not in study.grid.get(key, ()):
            yield f"the grid has no {key} = {value!r}"


def _as_toml(tree: Any) -> Any:
    """Let tuples, ranges and arrays pass for lists."""
    if isinstance(tree, Mapping):
        return {key: _as_toml(value) for key, value in tree.items()}
    tree = tree.tolist() if isinstance(tree, np.ndarray | np.generic) else tree
    return [_as_toml(each) for each in tree] if isinstance(tree, list | tuple | range) else tree


def is_number(value: object) -> bool:
    return type(value) in (int, float)


def _has_duplicates(items: list[Any]) -> bool:
    return len(set(items)) < len(items)
