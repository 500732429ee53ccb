"""Parallel Q-learning for beam association on mmWave roads. docs/api.md lists what is public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from plql.errors import InputError as InputError
from plql.errors import PlqlError as PlqlError

if TYPE_CHECKING:
    from plql.agents.tabular import Step as Step
    from plql.agents.tabular import TabularAgent as TabularAgent
    from plql.api.compare import compare_runs as compare_runs
    from plql.api.drive import drive as drive
    from plql.api.examples import copy_examples as copy_examples
    from plql.api.own_method import check_agent as check_agent
    from plql.api.own_method import score_policy as score_policy
    from plql.api.radio import Radio as Radio
    from plql.api.replay import replay as replay
    from plql.api.road import describe_road as describe_road
    from plql.api.road import load_map as load_map
    from plql.api.run import Run as Run
    from plql.api.run import load_run as load_run
    from plql.api.service import serve as serve
    from plql.api.service import service_status as service_status
    from plql.api.stored import audit_run as audit_run
    from plql.api.stored import evaluate_run as evaluate_run
    from plql.api.stored import export_policy as export_policy
    from plql.api.studies import reproduce as reproduce
    from plql.api.studies import run_sweep as run_sweep
    from plql.api.train import run_training as run_training
    from plql.road.radio_map import RadioMap as RadioMap
    from plql.service.client import Connection as Connection
    from plql.service.client import connect as connect
    from plql.service.vehicle import Vehicle as Vehicle

__version__ = "0.2.0"

# Imported on first use, so that `--help` and the actors do not wait for them.
_HOMES = {
    "agents.tabular": ["Step", "TabularAgent"],
    "api.compare": ["compare_runs"],
    "api.examples": ["copy_examples"],
    "api.own_method": ["check_agent", "score_policy"],
    "api.run": ["Run", "load_run"],
    "api.radio": ["Radio"],
    "api.replay": ["replay"],
    "api.road": ["describe_road", "load_map"],
    "api.service": ["serve", "service_status"],
    "api.drive": ["drive"],
    "api.stored": ["audit_run", "evaluate_run", "export_policy"],
    "api.studies": ["reproduce", "run_sweep"],
    "api.train": ["run_training"],
    "road.radio_map": ["RadioMap"],
    "service.client": ["Connection", "connect"],
    "service.vehicle": ["Vehicle"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"plql.{module}"), name)
    raise AttributeError(f"module 'plql' has no attribute {name!r}")


def __dir__() -> list[str]:
    return ["InputError", "PlqlError", *(name for names in _HOMES.values() for name in names)]
