"""How a user's own method is checked, fitted and made ready to score."""

import logging
from collections.abc import Callable
from typing import Any

from plql.core.errors import InputError
from plql.methods.drive_arrays import drives_of
from plql.scoring.scenarios import RecordedDrives, Scenario, SharedBeams, policy_info_of
from plql.scoring.scenarios.functions import ChooseBeam, ChooseProbes, Functions
from plql.scoring.scenarios.policy_info import PolicyInfo

_NOT_FITTED = (
    "warning: the method's fit was not called, as there are no training drives. Set log.holdout, "
    "or give the training road as radio_map and the drives to score as log"
)


def check_method(method: Any, probe: Any, budget: int | str | None, *, on_drives: bool) -> None:
    """On drives a method may do without probes, since its score says how many it took."""
    if not callable(method) or not (probe is None or callable(probe)):
        raise InputError("a policy, and its probe, must be functions or objects that can be called")
    lacks_budget = probe and budget is None
    lacks_probe = _is_a_count(budget) and not (probe or hasattr(method, "probe") or on_drives)
    if lacks_budget or lacks_probe:
        raise InputError("a count in network.probes and a `probe` function need each other")


def prepared(
    method: Any, scenario: Scenario, probe: ChooseProbes | None = None, budget: int | None = None
) -> Functions:
    """Fitted to the scenario's training drives. `budget` takes the place of network.probes."""
    allowed = scenario.settings.network.probes if budget is None else budget
    check_method(method, probe, allowed, on_drives=isinstance(scenario, RecordedDrives))
    method = method() if isinstance(method, type) else method
    if not callable(method):
        raise InputError(f"{type(method).__name__} needs a method __call__(observation, info)")
    if hasattr(method, "fit"):
        training_map = scenario.learned_from if isinstance(scenario, RecordedDrives) else None
        if training_map and training_map.recorded:
            method.fit(drives_of(training_map))
        else:
            logging.getLogger("plql").warning(_NOT_FITTED)
    begin_drive = getattr(method, "begin_drive", None)
    if begin_drive and isinstance(scenario, SharedBeams):
        raise InputError("network.sharing: vehicles take turns, so none can have a begin_drive")
    probe = probe or getattr(method, "probe", None)
    return functions_of(method, probe, begin_drive, allowed, policy_info_of(scenario))


def functions_of(
    decide: ChooseBeam,
    probe: ChooseProbes | None,
    begin_drive: Callable[[], object] | None,
    budget: int | str | None,
    info: PolicyInfo,
) -> Functions:
    """`probe` is asked only where there is a count of probes to spend."""
    return Functions(decide, probe if _is_a_count(budget) else None, begin_drive, budget, info)


def _is_a_count(budget: int | str | None) -> bool:
    return isinstance(budget, int) and budget > 0
