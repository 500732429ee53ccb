"""The studies that reproduce the paper, whole or thinned out."""

from pathlib import Path
from typing import Any

from plql.app.studies.claims import HANDOVER, LONG, SPEED
from plql.app.studies.study import Study, read_study
from plql.core.config import validate
from plql.core.errors import InputError
from plql.methods.update_rules.registry import agent_type

NAMES = (
    "speed",
    "handover",
    "arrivals",
    "convergence",
    "road-time",
    "dueling",
    "efficiency",
    "high-speed",
    "probes",
    "winners",
)
# The values that a quick run keeps: those that the claims are judged at.
_QUICK_GRID: dict[str, set[float]] = {
    SPEED: {1, 2, 6, 7, 9, 40},
    HANDOVER: {0.02, 0.1, 0.4, 0.5, 1},
    "traffic.arrival_probability": {0.1, 0.5},
    "channel.probe_accuracy": {0, 1},
}


def paper_studies(quick: bool) -> tuple[dict[Path, Study], list[str]]:
    """The studies by their files, and notes on what is left out."""
    paths = [Path(__file__).with_name("paper") / f"{name}.toml" for name in NAMES]
    studies = {path: read_study(path) for path in paths}
    notes = []
    skip_dueling = quick
    try:
        agent_type(validate({"agent.name": "dueling"}))
    except InputError as error:
        skip_dueling = True
        notes.append(f"The figure against dueling is skipped: {error}")
    if quick:
        notes.append("A quick run: two roads, a coarse grid, no long runs and no dueling network.")
        studies = {path: _thinned(study) for path, study in studies.items()}
    if skip_dueling:
        studies = {path: study for path, study in studies.items() if path.stem != "dueling"}
    return studies, notes


def _thinned(study: Study) -> Study:
    grid = {
        key: [value for value in values if value in _QUICK_GRID.get(key, values)]
        for key, values in study.grid.items()
    }
    cases = [_shortened(case) for case in study.cases if case["label"] != LONG]
    settings = study.settings | {"evaluation.trips": 100}
    figures = [
        figure.model_copy(update={"show": [name for name in figure.show if name != LONG]})
        for figure in study.figures
    ]
    changes = {"grid": grid, "cases": cases, "settings": settings, "figures": figures}
    return study.model_copy(update={"repeats": 2, **changes})


def _shortened(case: dict[str, Any]) -> dict[str, Any]:
    """A case without its small batches, and cut short if it is a slow one."""
    short = {key: value for key, value in case.items() if key != "run.batch"}
    if case.get("run.transitions", 0) > 10**6:
        short["run.transitions"] = 10**6
    elif case.get("agent.name") == "planner":
        short["run.transitions"] = 3000
    return short
