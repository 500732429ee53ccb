"""The settings, the road and the method of a fleet that learns on-line, in training or live."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from plql.core.config import Settings
from plql.core.errors import InputError
from plql.core.user_code import Code
from plql.fleet.online.online_enodeb import MODEL, model_in
from plql.fleet.runs.defaults import filled, level_limits
from plql.methods.update_rules.agent import State
from plql.methods.update_rules.registry import check_name
from plql.road.outline import Outline
from plql.road.radio_map import RadioMap
from plql.scoring.online.one_drive import AnyMethod, built_in
from plql.scoring.online.own_online import OwnMethod

_LEARNERS = 10
_PROBES = 4
_OF_A_TABLE = "run.transitions", "run.iterations", "run.batch", "run.vehicles_per_actor"


def online_problems(settings: Settings) -> Iterator[str]:
    """The settings that an on-line run cannot follow."""
    check_name(settings.agent.name, online=True)
    given = settings.flat()
    for key in _OF_A_TABLE:
        if key in given:
            yield f"{key}: with --online each drive is driven and reported once; leave it unset"
    if settings.run.writers != "serial":
        yield "run.writers: with --online the one eNodeB applies every report; leave it unset"
    if settings.run.learners == "all":
        yield "run.learners: with --online, give the number of vehicles that drive at once"
    if settings.network.decide != "sample":
        yield "network.decide: with --online every sample is a decision; leave it unset"


class OnlineSetup:
    def __init__(self, settings: Settings, radio_map: RadioMap, code: Code | None = None) -> None:
        """`code` is the user's method. Without it, such a run can be opened but cannot act."""
        if problems := list(online_problems(settings)):
            raise InputError(*problems)
        has_beams = np.bincount(radio_map.beam_station).max() > 1
        probes = _PROBES if has_beams and not settings.network.probe_set else "all"
        defaults = {"run.learners": _LEARNERS, "network.probes": probes}
        self.settings = filled(settings, defaults | level_limits(radio_map))
        self.radio_map = radio_map
        self.outline = Outline.of(radio_map)
        self._code = code
        self._lacks_code = settings.agent.name == "own" and code is None

    @cached_property
    def method(self) -> AnyMethod:
        self.require_code()
        if self._code:
            return OwnMethod(self._code, self.settings.agent.params, self.outline)
        return built_in(self.settings.agent.name, self.outline, self.settings)

    def require_code(self) -> None:
        if self._lacks_code:
            own_class = self.settings.agent.own_class
            raise InputError(
                f"this run was made by your own {own_class}, and a run folder holds no code: add "
                f"--agent FILE.py:{own_class}"
            )

    def model_state(self) -> State:
        """The model as it is at first, under its names in a state. Without a user's code, none."""
        if self._lacks_code:
            return {}
        return {MODEL + name: array for name, array in self.method.initial_model().items()}

    def model_flaw(self, state: State) -> str | None:
        return None if self._lacks_code else self.method.flaw(model_in(state))
