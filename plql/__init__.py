"""Parallel Q-learning for beam association on mmWave roads. docs/api.md lists what is public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from plql.errors import InputError, PlqlError

if TYPE_CHECKING:
    from plql.api.own_policy import score_policy
    from plql.api.road import describe_road, load_map
    from plql.api.stored import audit_run, evaluate_run, export_policy
    from plql.api.studies import reproduce, run_sweep
    from plql.api.train import run_training
    from plql.road.radio_map import RadioMap

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "PlqlError",
    "RadioMap",
    "audit_run",
    "describe_road",
    "evaluate_run",
    "export_policy",
    "load_map",
    "reproduce",
    "run_sweep",
    "run_training",
    "score_policy",
]

# Imported on first use, so that `--help` and the actors do not wait for them.
_HOMES = {
    "reproduce": "plql.api.studies",
    "run_sweep": "plql.api.studies",
    "RadioMap": "plql.road.radio_map",
    "load_map": "plql.api.road",
    "describe_road": "plql.api.road",
    "export_policy": "plql.api.stored",
    "score_policy": "plql.api.own_policy",
    "run_training": "plql.api.train",
    "evaluate_run": "plql.api.stored",
    "audit_run": "plql.api.stored",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'plql' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
