"""Trying a user's agent for what would spoil a run."""

import pickle
from typing import Any

import numpy as np

from plql.agents.agent import State
from plql.agents.own_type import load_own_agent
from plql.algorithm.enodeb import ENodeB
from plql.algorithm.fleet import Fleet
from plql.algorithm.store import Store
from plql.api.inputs import Overrides, gather
from plql.config import validate
from plql.errors import InputError, UserCodeError
from plql.maps import load_map
from plql.training.experiment import Experiment

_TRIAL = 3000  # transitions


def check_agent(agent: Any, *, overrides: Overrides | None = None) -> None:
    """Try `agent`, a class or "FILE.py:Class", on a small road that `overrides` may change.

    Raises:
        InputError: with all that it gets wrong.
    """
    trial = {"road.length_m": 100, "road.stations": 3, "agent.epsilon_start": 1}
    trial |= dict.fromkeys(("run.learners", "run.vehicles_per_actor"), 3)
    trial |= dict.fromkeys(("run.transitions", "run.batch"), _TRIAL)
    try:
        values, code = load_own_agent(trial | gather(None, overrides, {"agent.name": agent}))
        if code is None:
            raise InputError(f"{agent!r}: give a subclass of plql.TabularAgent, or FILE.py:Class")
        settings = validate(values)
        problems = _faults(Experiment(settings, load_map(settings), code))
    except UserCodeError as error:
        raise InputError(str(error)) from None
    if problems:
        raise InputError(*(f"{code.name} {problem}" for problem in problems))


def _faults(experiment: Experiment) -> list[str]:
    data, state = pickle.dumps(experiment.agent), experiment.initial_state()
    enodeb = ENodeB(experiment.enodeb_config(None), Store(state))
    fleet = Fleet(experiment.fleet_config, enodeb.join(0))
    transitions = np.frombuffer(fleet.drive(state["q"], 0).transitions, experiment.task.report)

    def learned(batch: int, *, restarts: bool = False) -> State:
        agent = pickle.loads(data)
        state = agent.initial_state()
        for start in range(0, len(transitions), batch):
            agent = pickle.loads(data) if restarts and start else agent
            agent.learn(state, transitions[start : start + batch], start)
        return state | {"policy": agent.values(state)}

    def differs(other: State) -> bool:
        return any(array.tobytes() != other[name].tobytes() for name, array in whole.items())

    whole = learned(_TRIAL)
    if differs(learned(_TRIAL)):
        return [
            "learns something else from the same transitions each time, so no audit can pass. "
            "Take random numbers from step.draw, and seed those in `arrays`"
        ]
    findings = {
        "depends on how the transitions are cut into batches": differs(learned(7)),
        "remembers something outside `q` and its `arrays`, so it depends on how batches are cut "
        "between restarts, and cannot be resumed": differs(learned(_TRIAL // 2, restarts=True)),
        "never changes `q`, which is what vehicles act on": np.array_equal(whole["q"], state["q"]),
    }
    return [words for words, found in findings.items() if found]
