"""A user's `TabularAgent`, adapted to the interface of the built-in agents."""

import copy
import functools
from collections import namedtuple
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import numba
import numpy as np

from plql.core.errors import InputError, UserCodeError
from plql.core.jit import kernel
from plql.core.user_code import Code, instance_of, user_traceback
from plql.methods.qtable.layout import Layout
from plql.methods.qtable.lookup import cell_taken, next_row, row_of
from plql.methods.update_rules.agent import WRITE, Agent, Learned, State
from plql.methods.update_rules.tabular import Step, TabularAgent
from plql.road import draws
from plql.road.coverage import Coverage
from plql.road.reports import transitions_of

_PREFIX = "own."  # of the user's arrays in a state
_LARGEST = 1e18


class _Columns(NamedTuple):
    """What a batch's `Step`s are made from. Each is an array, or a list for uncompiled code."""

    rows: Any  # [transitions, 7] as `_locate` writes them
    reward_gbit: Any
    duration_s: Any
    vehicle: Any
    draw: Any


class _Compiled(NamedTuple):
    view: Any  # the type of a named tuple that stands in for `self`
    update: Callable[..., None]
    apply: Callable[..., None]


@dataclass(frozen=True)
class Own(Agent):
    """A user's agent. Its arrays live in the state, and are lent to it for each call."""

    code: Code
    params: dict[str, Any]
    key: np.uint64  # of the draws that `Step.draw` gives
    vehicles: int

    def initial_state(self) -> State:
        name = self.code.name
        state = super().initial_state()
        with user_traceback(f"{name}.arrays"):
            declared = self._user.arrays(self.layout.cells)
            arrays = {key: np.array(array, order="C") for key, array in declared.items()}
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
        writes = np.zeros(len(reports), WRITE)
        columns = self._columns(transitions_of(reports), applied)
        arrays = self._arrays(state, writeable=True)
        first_cell = self.layout.first_cell
        visits = state["visits"]
        with user_traceback(f"{self.code.name}.update"):
            if self._user.compiled:
                compiled = self._compiled
                user = compiled.view(**(self._numbers | arrays))
                compiled.apply(compiled.update, user, columns, first_cell, visits, writes, applied)
            else:
                user = self._holding(arrays)
                lists = _Columns(*(column.tolist() for column in columns))
                _apply(type(user).update, user, lists, first_cell, visits, writes, applied)
                self._check_in_place(user, arrays)
        self._check_values(state["q"], "update")
        return Learned(writes, rewrote_table=True)  # it may have written any cell

    def values(self, state: State) -> np.ndarray:
        with user_traceback(f"{self.code.name}.policy"):
            user = self._holding(self._arrays(state, writeable=False))
            values = np.array(user.policy(), float)
        self._check_values(values, "policy")
        return values

    def validate(self, state: State, updates: int) -> str | None:
        return super().validate({name: state[name] for name in ("q", "visits")}, updates)

    def to_store(self, state: State) -> State:
        """Add the policy's values, so that scoring a stored run needs none of the user's code."""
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
        numeric = int | float | np.number | np.ndarray
        return {name: value for name, value in values.items() if isinstance(value, numeric)}

    @functools.cached_property
    def _compiled(self) -> _Compiled:
        names = list(self._numbers | self._arrays(self.initial_state(), writeable=True))
        update = type(self._user).update
        update = getattr(update, "py_func", update)  # the user may have compiled it already
        return _Compiled(
            view=namedtuple("Agent", names),
            update=numba.njit(boundscheck=True)(update),
            apply=numba.njit(_apply),
        )

    def _columns(self, transitions: np.ndarray, applied: int) -> _Columns:
        rows = np.zeros((len(transitions), 7), np.int64)
        draw = np.zeros(len(transitions))
        _locate(self.coverage, self.layout, self.key, applied, transitions, rows, draw)
        return _Columns(
            rows=rows,
            reward_gbit=transitions["reward_gbit"].astype(float),
            duration_s=transitions["duration_s"].astype(float),
            vehicle=transitions["vehicle"].copy(),
            draw=draw,
        )

    def _arrays(self, state: State, *, writeable: bool) -> State:
        """Views of the arrays that the user's agent may see, by the names that it knows."""
        names = ["q", "visits", *(name for name in state if name.startswith(_PREFIX))]
        views = {name.removeprefix(_PREFIX): state[name].view() for name in names}
        for name, view in views.items():
            view.flags.writeable = writeable and name != "visits"
        return views

    def _holding(self, arrays: State) -> TabularAgent:
        """A copy of the user's agent that has those arrays as attributes."""
        user = copy.copy(self._user)
        vars(user).update(arrays)
        return user

    def _check_in_place(self, user: TabularAgent, arrays: State) -> None:
        before = vars(self._user) | arrays
        changed = [name for name, now in vars(user).items() if now is not before.get(name)]
        if changed:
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
    """An instance of the user's agent, with `params` set as its attributes."""
    kind = code.value if isinstance(code.value, type) else type(code.value)
    if not issubclass(kind, TabularAgent):
        hint = "; one with arrays and learn is for plql train --online" * hasattr(kind, "learn")
        raise InputError(f"{code.name}: an agent must be a subclass of plql.TabularAgent{hint}")
    if kind.update is TabularAgent.update:
        raise InputError(f"{code.name}: needs a method update(self, step)")
    return instance_of(code, params)


@kernel
def _locate(
    coverage: Coverage,
    layout: Layout,
    key: np.uint64,
    applied: int,
    transitions: np.ndarray,
    rows: np.ndarray,
    draw: np.ndarray,
) -> None:
    """Write each transition's line of `rows`, and its `draw`.

    A line is the cell of (s, a), and then the first choice, the number of actions and the offset
    of the rows of s and of s'. Those of s' stay 0 if the trip has ended.
    """
    for index in range(len(transitions)):
        t = transitions[index]
        line = rows[index]
        row = row_of(coverage, layout, t.zone, t.direction, t.speed_mps, t.beam, t.level)
        line[0] = cell_taken(coverage, layout, t)
        line[1] = row.first_choice
        line[2] = row.actions
        line[3] = row.offset
        if not t.done:
            row = next_row(coverage, layout, t)
            line[4] = row.first_choice
            line[5] = row.actions
            line[6] = row.offset
        draw[index] = draws.uniform(key, draws.PICK, applied + index, 0)


def _apply(
    update: Callable[..., None],
    user: Any,
    columns: _Columns,
    first_cell: np.ndarray,
    visits: np.ndarray,
    writes: np.ndarray,
    applied: int,
) -> None:
    """Call the user's `update` on each transition. This runs as it stands, or compiled."""
    rows, reward_gbit, duration_s, vehicle, draw = columns
    written_cell = writes["cell"]
    written_version = writes["version"]
    written_value = writes["value"]
    for index in range(len(rows)):
        cell, first, actions, offset, next_first, next_actions, next_offset = rows[index]
        cells = first_cell[first : first + actions] + offset
        next_cells = first_cell[next_first : next_first + next_actions] + next_offset
        done = next_actions == 0
        updates = applied + index
        # By position, which uncompiled code does faster than by keyword.
        step = Step(
            cell,
            cells,
            next_cells,
            reward_gbit[index],
            duration_s[index],
            done,
            vehicle[index],
            updates,
            draw[index],
        )
        written_cell[index] = cell
        written_version[index] = visits[cell]
        visits[cell] += 1
        update(user, step)
        written_value[index] = user.q[cell]
