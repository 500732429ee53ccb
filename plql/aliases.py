"""Modules under their earlier names: those that docs gave, and those that users' pickles hold."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each old module of `plql`, and those that have its names now.
MOVED = {
    "agents.agent": ["methods.update_rules.agent"],
    "agents.layout": ["methods.qtable.layout", "methods.qtable.lookup", "methods.qtable.states"],
    "agents.q_learning": ["methods.update_rules.q_learning"],
    "agents.tabular": ["methods.update_rules.tabular"],
    "algorithm.enodeb": ["fleet.enodeb.enodeb"],
    "algorithm.fleet": ["fleet.vehicles.driving"],
    "algorithm.messages": ["fleet.messages"],
    "algorithm.store": ["fleet.enodeb.store"],
    "api.radio": ["app.api.radio"],
    "backends.actors": ["fleet.backends.actors"],
    "backends.local_backend": ["fleet.backends.local_backend"],
    "backends.ray_backend": ["fleet.backends.ray_backend"],
    "cli": ["app.cli"],  # the `plql` command of an earlier editable install imports this
    "config": ["core.config"],
    "errors": ["core.errors"],
    "evaluation": ["scoring.evaluation"],
    "gym.setup": ["app.environments.setup"],  # a saved Stable-Baselines3 model has its spaces
    "jit": ["core.jit"],
    "metrics.metric": ["scoring.metrics.metric"],
    "policies.policy": ["road.controller", "road.drives.loop"],
    "policies.table": ["methods.controllers.greedy"],
    "qtable.layout": ["methods.qtable.layout"],
    "qtable.rows": ["methods.qtable.lookup"],
    "qtable.validation": ["methods.qtable.validation"],
    "references.reference": ["scoring.references.reference"],
    "road.recorded": ["road.drives.recorded"],
    "road.trip": ["road.simulated.trip"],
    "runs.figures": ["scoring.figures.style"],
    "runs.update_log": ["fleet.enodeb.update_log"],
    "scenarios.episodes": ["scoring.scenarios.episodes"],
    "scenarios.replay": ["scoring.scenarios.sample_scores"],
    "scenarios.scenario": ["scoring.scenarios.scenario"],
    "training.experiment": ["fleet.runs.experiment"],
    "training.loop": ["fleet.runs.training_loop"],
    "yardsticks.informed": ["methods.yardsticks.informed"],
    "yardsticks.layout": ["methods.qtable.layout"],
}
# Functions of those that have another name now.
RENAMED = {"decide_on_drive": "drive_on"}
_OLD_PACKAGES = {name.partition(".")[0] for name in MOVED if "." in name} - {"gym", "road"}


class _Aliases(MetaPathFinder, Loader):
    """Python asks it first, since an updated clone keeps old folders for their `__pycache__`."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package == "plql" and (old in MOVED or old in _OLD_PACKAGES):
            return ModuleSpec(name, self, is_package=old in _OLD_PACKAGES)
        return None

    def exec_module(self, module: ModuleType) -> None:
        names: dict[str, Any] = {}
        for new in MOVED.get(module.__name__.removeprefix("plql."), ()):
            names |= vars(import_module(f"plql.{new}"))
        names |= {old: names[new] for old, new in RENAMED.items() if new in names}
        vars(module).update({key: value for key, value in names.items() if key[:2] != "__"})


def install() -> None:
    sys.meta_path.insert(0, _Aliases())
