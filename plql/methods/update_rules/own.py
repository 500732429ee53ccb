"""A user's `TabularAgent`, adapted to the interface of the built-in agents."""

import copy
import functools
from collections import namedtuple
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, Self

import numba
import numpy as np

from plql.core.errors import InputError, UserCodeError
from plql.core.jit import kernel
from plql.core.user_code import Code, user_traceback
from plql.methods.qtable.layout import Layout
from plql.methods.qtable.lookup import cell_taken, next_row, row_of
from plql.methods.update_rules.agent import WRITE, Agent, Learned, State
from plql.methods.update_rules.tabular import Step, TabularAgent
from plql.road import draws
from plql.road.coverage import Coverage
from plql.road.reports import transitions_of

_PREFIX = "own."  # of the user's arrays in a state
_LARGEST = 1e18


@dataclass(frozen=True)
class Own(Agent):
    code: Code
    params: dict[str, Any]
    key: np.uint64
    vehicles: int

    def initial_state(self) -> State:
        name, state = self.code.name, super().initial_state()
        with user_traceback(f"{name}.arrays"):
            arrays = {
                key: np.array(a, order="C")
                for key, a in self._user.arrays(self.layout.cells).items()
            }
            state["q"][:] = arrays.pop("q", 0)
        for key, array in arrays.items():
            taken = key == "visits" or hasattr(TabularAgent, str(key))
            if taken or not str(key).isidentifier() or key[0] == "_":
                raise InputError(f"{name}.arrays: {key!r} cannot be an array's name")
            if array.dtype.kind not in "biuf":
                raise InputError(f"{name}.arrays: {key} must be an array of numbers")
        self._check_values(state["q"], "arrays")
        return state | {_PREFIX + key: array for key, array in arrays.items()}

    def learn(self, state: State, reports: np.ndarray, applied: int) -> Learned:
        t, writes = transitions_of(reports), np.zeros(len(reports), WRITE)
        rows, chances = np.zeros((len(t), 7), np.int64), np.zeros(len(t))
        _locate(self.coverage, self.layout, self.key, applied, t, rows, chances)
        facts = (t["reward_gbit"].astype(float), t["duration_s"].astype(float), t["vehicle"])
        columns = rows, *(np.array(column) for column in facts), chances
        arrays = self._arrays(state, writeable=True)
        counts = self.layout.first_cell, state["visits"], writes, applied
        with user_traceback(f"{self.code.name}.update"):
            if self._user.compiled:
                view, update, loop = self._compiled
                loop(update, view(**self._numbers | arrays), columns, *counts)
            else:
                user = self._holding(arrays)
                _apply(type(user).update, user, [c.tolist() for c in columns], *counts)
                self._check_in_place(user, arrays)
        self._check_values(state["q"], "update")
        return Learned(writes, rewrote_table=True)  # it may have written any cell

    def values(self, state: State) -> np.ndarray:
        with user_traceback(f"{self.code.name}.policy"):
            values = np.array(self._holding(self._arrays(state, writeable=False)).policy(), float)
        self._check_values(values, "policy")
        return values

    def validate(self, state: State, updates: int) -> str | None:
        return super().validate({name: state[name] for name in ("q", "visits")}, updates)

    def to_store(self, state: State) -> State:
        """With its values, so that scoring it needs none of the user's code."""
        return state | {"policy": self.values(state)}

    def compiled_as(self, twin: "Own") -> Self:
        """Take over the compiled `update` of a copy of this agent: compiling takes seconds."""
        if "_compiled" in vars(twin):
            vars(self)["_compiled"] = twin._compiled
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @functools.cached_property
    def _user(self) -> TabularAgent:
        user = configured(self.code, self.params)
        if "vehicles" not in dir(user):  # an agent may have its own use for the name
            user.vehicles = self.vehicles
        return user

    @functools.cached_property
    def _numbers(self) -> dict[str, Any]:
        """What a compiled `update` can see of `self`, beside the arrays."""
        values = {name: getattr(self._user, name) for name in dir(self._user) if name[0] != "_"}
        return {
            n: v for n, v in values.items() if isinstance(v, int | float | np.number | np.ndarray)
        }

    @functools.cached_property
    def _compiled(self) -> tuple[Any, Callable[..., None], Callable[..., None]]:
        names = list(self._numbers | self._arrays(self.initial_state(), writeable=True))
        update = type(self._user).update
        update = numba.njit(boundscheck=True)(getattr(update, "py_func", update))
        return namedtuple("Agent", names), update, numba.njit(_apply)

    def _arrays(self, state: State, *, writeable: bool) -> State:
        names = ["q", "visits", *(name for name in state if name.startswith(_PREFIX))]
        views = {name.removeprefix(_PREFIX): state[name].view() for name in names}
        for name, view in views.items():
            view.flags.writeable = writeable and name != "visits"
        return views

    def _holding(self, arrays: State) -> TabularAgent:
        user = copy.copy(self._user)
        vars(user).update(arrays)
        return user

    def _check_in_place(self, user: TabularAgent, arrays: State) -> None:
        before = vars(self._user) | arrays
        if changed := [name for name, now in vars(user).items() if now is not before.get(name)]:
            raise UserCodeError(
                f"{self.code.name}.update assigns to self.{changed[0]}, so it depends on how "
                "batches are cut, and checkpoints and the audit would not see that. Declare it in "
                f"`arrays`, and write in place: self.{changed[0]}[...] = ..."
            )

    def _check_values(self, values: np.ndarray, method: str) -> None:
        if values.shape != (self.layout.cells,) or not (np.abs(values) < _LARGEST).all():
            raise UserCodeError(
                f"{self.code.name}.{method} must give one finite value for each of the table's "
                f"{self.layout.cells:,} cells. Is there a NaN, or do the values grow without end?"
            )


@dataclass(frozen=True)
class Stored(Agent):
    """What a run folder knows of a user's agent without its code: the values that it learned."""

    name: str
    signed = "q", "policy"

    def initial_state(self) -> State:
        return super().initial_state() | {"policy": np.zeros(self.layout.cells)}

    def learn(self, state: State, reports: np.ndarray, applied: int) -> Learned:
        if len(reports):
            self.require_code()
        return Learned(np.empty(0, WRITE))

    def values(self, state: State) -> np.ndarray:
        return state["policy"].copy()

    def require_code(self) -> None:
        raise InputError(
            f"this run was made by your own agent, and plql never loads code that a run folder "
            f"names: add --agent FILE.py:{self.name}"
        )


def configured(code: Code, params: dict[str, Any]) -> TabularAgent:
    """An instance, with those attributes set."""
    kind = code.value if isinstance(code.value, type) else type(code.value)
    if not issubclass(kind, TabularAgent):
        raise InputError(f"{code.name}: an agent must be a subclass of plql.TabularAgent")
    if kind.update is TabularAgent.update:
        raise InputError(f"{code.name}: needs a method update(self, step)")
    with user_traceback(f"{code.name}()"):
        user = kind() if kind is code.value else copy.copy(code.value)
    if unknown := [name for name in params if not hasattr(user, name)]:
        raise InputError(f"{code.name} has no attribute {unknown[0]} for a setting to change")
    vars(user).update(params)
    return user


@kernel
def _locate(
    coverage: Coverage,
    layout: Layout,
    key: np.uint64,
    applied: int,
    transitions: np.ndarray,
    rows: np.ndarray,
    chances: np.ndarray,
) -> None:
    """Each one's cell, and for both of its states the first choice, the actions and the offset."""
    for index in range(len(transitions)):
        t, out = transitions[index], rows[index]
        row = row_of(coverage, layout, t.zone, t.direction, t.speed_mps, t.beam, t.level)
        out[0], out[1] = cell_taken(coverage, layout, t), row.first_choice
        out[2], out[3] = row.actions, row.offset
        if not t.done:
            row = next_row(coverage, layout, t)
            out[4], out[5], out[6] = row.first_choice, row.actions, row.offset
        chances[index] = draws.uniform(key, draws.PICK, applied + index, 0)


def _apply(
    update: Callable[..., None],
    user: Any,
    columns: Any,
    first_cell: np.ndarray,
    visits: np.ndarray,
    writes: np.ndarray,
    applied: int,
) -> None:
    """Runs as it stands, or compiled."""
    rows, reward_gbit, duration_s, vehicle, chances = columns
    written, versions, values = writes["cell"], writes["version"], writes["value"]
    for index in range(len(rows)):
        cell, first, actions, offset, next_first, next_actions, next_offset = rows[index]
        cells = first_cell[first : first + actions] + offset
        next_cells = first_cell[next_first : next_first + next_actions] + next_offset
        written[index], versions[index] = cell, visits[cell]
        visits[cell] += 1
        outcome = reward_gbit[index], duration_s[index], next_actions == 0, vehicle[index]
        update(user, Step(cell, cells, next_cells, *outcome, applied + index, chances[index]))
        values[index] = user.q[cell]
