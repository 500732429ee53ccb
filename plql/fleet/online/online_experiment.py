"""One on-line experiment: settings and a log, turned into a method and its drives in order."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property

import numpy as np

from plql.core.config import Settings
from plql.core.errors import InputError
from plql.core.user_code import Code
from plql.fleet.enodeb.store import Store
from plql.fleet.online.online_enodeb import MODEL, NONE, model_in, run_state
from plql.fleet.runs.defaults import backend_of, filled, level_limits
from plql.fleet.runs.folder import NO_CURVE, Checkpoint, RunFolder, damaged
from plql.methods.update_rules.agent import State
from plql.methods.update_rules.registry import check_name
from plql.road.draws import trip_keys
from plql.road.outline import Outline
from plql.road.radio_map import LEVELS, RadioMap
from plql.scoring.online.one_drive import AnyMethod, Course, built_in
from plql.scoring.online.own_online import OwnMethod
from plql.scoring.scenarios import RecordedDrives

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


class OnlineExperiment:
    def __init__(self, settings: Settings, radio_map: RadioMap, code: Code | None = None) -> None:
        """`code` is the user's method. Without it, such a run can be opened but cannot act."""
        if problems := list(online_problems(settings)):
            raise InputError(*problems)
        drives = radio_map.recorded
        assert drives
        has_beams = np.bincount(radio_map.beam_station).max() > 1
        defaults = {"run.learners": _LEARNERS, "network.probes": _PROBES if has_beams else "all"}
        self.settings = settings = filled(settings, defaults | level_limits(radio_map))
        self.radio_map = radio_map
        self.outline = Outline.of(radio_map)
        self.drives = len(drives.names)
        self.order = np.arange(self.drives)  # the log's number for each drive, as they are driven
        if settings.log.shuffle:
            self.order = trip_keys(settings.run.seed, "order", self.drives).argsort()
            radio_map = replace(radio_map, recorded=drives.select(self.order))
        self.course = Course(RecordedDrives(radio_map, settings))
        assert isinstance(settings.run.learners, int)
        self.vehicles = min(settings.run.learners, self.drives)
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

    def initial_state(self) -> State:
        model = {MODEL + name: array for name, array in self.method.initial_model().items()}
        return model | self._run_state()

    def open_store(self, state: State) -> AbstractContextManager[Store]:
        return backend_of(self.settings).open_store(state, self.vehicles)

    def write_checkpoint(self, folder: RunFolder, state: State, *, final: bool) -> None:
        """The scores grow with the log, so they have a file of their own."""
        folder.write_scores(state["scores"])
        rest = {name: array for name, array in state.items() if name != "scores"}
        folder.write_checkpoint(Checkpoint(rest, NO_CURVE, final))

    def read_checkpoint(self, folder: RunFolder) -> Checkpoint:
        """Without a user's code, it has no model."""
        has_method = not self._lacks_code
        like = self.initial_state() if has_method else self._run_state()
        scores = like.pop("scores")
        checkpoint = folder.read_checkpoint(like)
        state = checkpoint.state
        flaw = self._count_flaw(state) or (has_method and self.method.flaw(model_in(state)))
        if flaw:
            raise damaged(folder.path / "checkpoint.npz", flaw)
        state["taken_by"][state["applied_as"] == NONE] = NONE  # those vehicles are gone
        state["scores"] = folder.read_scores(scores)
        if not self._are_scores(state):
            raise damaged(folder.path / "scores.npz", "they are not those of the checkpoint")
        return checkpoint

    def _run_state(self) -> State:
        return run_state(self.drives, len(self.course.scenario.world.samples.time_s))

    def _count_flaw(self, state: State) -> str | None:
        done = state["applied_as"] != NONE
        applied_as = state["applied_as"][done]
        learned_from = state["learned_from"][done]
        is_sound = (
            state["applied"] == done.sum() <= state["readings"]
            and (np.sort(applied_as) == np.arange(done.sum())).all()
            and ((learned_from >= 0) & (learned_from <= applied_as)).all()
        )
        return None if is_sound else "its counts do not add up"

    def _are_scores(self, state: State) -> bool:
        """Whether every drive that was reported has scores, and possible ones."""
        world = self.course.scenario.world
        drive = np.arange(self.drives).repeat(np.diff(world.first_sample))
        done = state["applied_as"][drive] != NONE
        scores = state["scores"][done]
        decisions = np.bincount(drive[done], scores["decision"], self.drives)
        amounts = np.array([scores[name] for name in ("loss", "duration_s", "airtime_s")])
        return bool(
            (scores["drive"] == drive[done]).all()
            and (decisions[state["applied_as"] != NONE] > 0).all()
            and (scores["beam"] < len(world.beam_station)).all()
            and (scores["level"] < LEVELS).all()
            and ((amounts >= 0) & (amounts < np.inf)).all()
        )
