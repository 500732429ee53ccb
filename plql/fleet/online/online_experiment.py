"""One on-line experiment: settings and a log, turned into a method and its drives in order."""

from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np

from plql.core.config import Settings
from plql.core.user_code import Code
from plql.fleet.enodeb.store import Store
from plql.fleet.online.online_enodeb import NONE, run_state
from plql.fleet.online.online_setup import OnlineSetup
from plql.fleet.runs.defaults import backend_of
from plql.fleet.runs.folder import NO_CURVE, Checkpoint, RunFolder, damaged
from plql.methods.update_rules.agent import State
from plql.road.draws import trip_keys
from plql.road.radio_map import LEVELS, RadioMap
from plql.scoring.online.one_drive import Course
from plql.scoring.scenarios import RecordedDrives


class OnlineExperiment(OnlineSetup):
    def __init__(self, settings: Settings, radio_map: RadioMap, code: Code | None = None) -> None:
        super().__init__(settings, radio_map, code)
        settings = self.settings
        drives = radio_map.recorded
        assert drives
        self.drives = len(drives.names)
        self.order = np.arange(self.drives)  # the log's number for each drive, as they are driven
        if settings.log.shuffle:
            self.order = trip_keys(settings.run.seed, "order", self.drives).argsort()
            radio_map = replace(radio_map, recorded=drives.select(self.order))
        self.course = Course(RecordedDrives(radio_map, settings))
        assert isinstance(settings.run.learners, int)
        self.vehicles = min(settings.run.learners, self.drives)

    def initial_state(self) -> State:
        self.require_code()
        return self.model_state() | self._run_state()

    def open_store(self, state: State) -> AbstractContextManager[Store]:
        return backend_of(self.settings).open_store(state, self.vehicles)

    def write_checkpoint(self, folder: RunFolder, state: State, *, final: bool) -> None:
        """The scores grow with the log, so they have a file of their own."""
        folder.write_scores(state["scores"])
        rest = {name: array for name, array in state.items() if name != "scores"}
        folder.write_checkpoint(Checkpoint(rest, NO_CURVE, final))

    def read_checkpoint(self, folder: RunFolder) -> Checkpoint:
        """Without a user's code, it has no model."""
        like = self.model_state() | self._run_state()
        scores = like.pop("scores")
        checkpoint = folder.read_checkpoint(like)
        state = checkpoint.state
        if flaw := self._count_flaw(state) or self.model_flaw(state):
            raise damaged(folder.path / "checkpoint.npz", flaw)
        state["taken_by"][state["applied_as"] == NONE] = NONE  # those vehicles are gone
        state["scores"] = folder.read_scores(scores)
        if not self._are_scores(state):
            raise damaged(folder.path / "scores.npz", "they are not those of the checkpoint")
        return checkpoint

    def _run_state(self) -> State:
        world = self.course.scenario.world
        return run_state(self.drives, len(world.samples.time_s), len(world.beam_station))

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
