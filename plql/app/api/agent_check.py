"""Trying a user's agent for what would spoil a run."""

import json
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from plql.app.api.inputs import Overrides, gather
from plql.core.config import validate
from plql.core.errors import InputError, PlqlError, UserCodeError
from plql.core.user_code import Code
from plql.fleet.enodeb.enodeb import ENodeB
from plql.fleet.enodeb.store import Store
from plql.fleet.runs.experiment import Experiment
from plql.fleet.vehicles.driving import Fleet
from plql.logs.loading import load_map
from plql.methods.update_rules.agent import State
from plql.methods.update_rules.own import Own
from plql.methods.update_rules.own_type import load_own_agent

# The small run on which an agent is tried.
_TRANSITIONS = 3000
_VEHICLES = 3
_SETTINGS = {
    "road.length_m": 100,
    "road.stations": 3,
    "agent.epsilon_start": 1,
    "run.learners": _VEHICLES,
    "run.vehicles_per_actor": _VEHICLES,
    "run.transitions": _TRANSITIONS,
    "run.batch": _TRANSITIONS,
}
_AGENT_KEYS = ("agent.name", "agent.own_class", "agent.own_state", "agent.params")
_PATIENCE_S = 60


def check_agent(agent: Any, *, overrides: Overrides | None = None) -> None:
    """Try `agent`, a class or "FILE.py:Class", on a small road that `overrides` may change.

    Raises:
        InputError: with all that it gets wrong.
    """
    try:
        values, code = load_own_agent(_SETTINGS | gather(None, overrides, {"agent.name": agent}))
        if code is None:
            raise InputError(f"{agent!r}: give a subclass of plql.TabularAgent, or FILE.py:Class")
        problems = _faults(values, code)
    except UserCodeError as error:
        raise InputError(str(error)) from None
    if problems:
        raise InputError(*problems)


def agent_problems(run: Experiment, code: Code) -> list[str]:
    """What the check finds in a run's agent, one line each.

    The agent is tried in a process of its own. There it cannot change what the real agent
    remembers or the random numbers that it will draw, and it cannot end or hang the run.
    """
    values = _SETTINGS | {key: run.settings.flat()[key] for key in _AGENT_KEYS}
    values["run.learners"] = min(run.vehicles, _VEHICLES)  # it may be written for so few
    try:
        with tempfile.TemporaryDirectory() as folder:
            answer = Path(folder, "problems.json")
            subprocess.run(
                [sys.executable, "-P", "-m", __name__, answer],
                input=pickle.dumps((values, pickle.dumps(code))),
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                timeout=_PATIENCE_S,
            )
            return json.loads(answer.read_text())
    except InputError as error:  # it cannot be pickled
        cause = str(error)
    except subprocess.TimeoutExpired:
        cause = f"it took over {_PATIENCE_S} s on a small road"
    except OSError:
        cause = "the process that tried it on a small road ended without an answer"
    return [f"{code.name} could not be checked, so its audit or a resumed run may fail: {cause}"]


def _answer() -> None:
    """The other process's side of `agent_problems`."""
    values, pickled = pickle.load(sys.stdin.buffer)
    try:
        problems = _faults(values, pickle.loads(pickled))
    except PlqlError as error:
        # Without its traceback: if the run fails too, that shows one.
        lines = [
            line
            for line in str(error).splitlines()
            if line and not line.startswith((" ", "Traceback"))
        ]
        problems = [
            f"{values['agent.own_class']} could not be checked, since it failed on a small road. "
            f"The same error would stop a run: {' '.join(lines[:2])}"
        ]
    Path(sys.argv[1]).write_text(json.dumps(problems))


def _faults(values: Overrides, code: Code) -> list[str]:
    """Let the agent learn the same transitions in several ways, and compare what it learns."""
    settings = validate(values)
    experiment = Experiment(settings, load_map(settings), code)
    pickled_agent = pickle.dumps(experiment.agent)
    initial = experiment.initial_state()
    enodeb = ENodeB(experiment.enodeb_config(None), Store(initial))
    fleet = Fleet(experiment.fleet_config, enodeb.join(0))
    transitions = np.frombuffer(fleet.drive(initial, 0).transitions, experiment.task.report)
    first: Own = pickle.loads(pickled_agent)

    def restarted() -> Own:
        return pickle.loads(pickled_agent).compiled_as(first)

    def learned(agent: Own, batch: int, *, restarts: bool = False) -> State:
        state = agent.initial_state()
        for start in range(0, len(transitions), batch):
            if restarts and start > 0:
                agent = restarted()
            agent.learn(state, transitions[start : start + batch], start)
        return state | {"policy": agent.values(state)}

    in_one_batch = learned(first, _TRANSITIONS)

    def differs(batch: int, *, restarts: bool = False) -> bool:
        other = learned(restarted(), batch, restarts=restarts)
        return any(array.tobytes() != other[name].tobytes() for name, array in in_one_batch.items())

    if differs(_TRANSITIONS):
        return [
            f"{code.name} learns something else from the same transitions each time, so no audit "
            "can pass. Take random numbers from step.draw, and seed those in `arrays`"
        ]
    faults = []
    if differs(7):
        faults.append("depends on how the transitions are cut into batches, so no audit can pass")
    if differs(_TRANSITIONS // 2, restarts=True):
        faults.append(
            "remembers something outside `q` and its `arrays`, so it depends on how batches are "
            "cut between restarts: a resumed run learns something else, and fails its audit. Keep "
            "all that it learns in `arrays`"
        )
    if np.array_equal(in_one_batch["q"], initial["q"]):
        faults.append(
            "never changes `q`, which is what vehicles act on, so they never drive by what it "
            "learns"
        )
    return [f"{code.name} {fault}" for fault in faults]


if __name__ == "__main__":
    _answer()
