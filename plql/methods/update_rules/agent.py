"""The interface of an agent, with defaults that suit a plain Q-table."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from plql.core.jit import kernel
from plql.methods.controllers.greedy import Greedy, stand_ins
from plql.methods.controllers.learned import Behaviour, Conditions, TablePolicy, table_policy
from plql.methods.controllers.load_aware import LoadPlan
from plql.methods.qtable.layout import Layout, visited
from plql.methods.qtable.lookup import cell_taken
from plql.methods.qtable.states import StateRule
from plql.methods.qtable.validation import range_flaw
from plql.methods.update_rules.survey_memory import SurveyMemory
from plql.road.coverage import Coverage
from plql.road.radio_map import LEVELS, NULL
from plql.road.reports import transitions_of

if TYPE_CHECKING:
    from plql.core.config import Settings

# All that changes while a run learns, by name. An agent keeps nothing elsewhere, which is
# what lets plql share, checkpoint and audit any agent in the same way.
State = dict[str, np.ndarray]

# What one transition wrote: the cell, its visit count before, and the value written.
WRITE = np.dtype([("value", "<f8"), ("cell", "<i4"), ("version", "<u4")])


class Learned(NamedTuple):
    writes: np.ndarray  # one WRITE for each transition
    rewrote_table: bool = False  # cells beyond those of `writes` have changed
    # For large arrays beside the table, the only rows that may have changed. The eNodeB then
    # copies just those. An agent that names an array here must do so in every call.
    rows: Mapping[str, np.ndarray] = {}


class Task(NamedTuple):
    """All that an agent is told of its road."""

    coverage: Coverage
    probes: int  # that a learning vehicle takes
    report: np.dtype  # of what it reports
    memory: SurveyMemory | None = None  # on recorded drives: which samples it may keep
    level_edges: np.ndarray = np.empty(0)  # of those drives' values
    in_db: bool = False  # those are powers, not rates
    vehicles: int = 1  # every report's `vehicle` is below this


@dataclass(frozen=True)
class Agent(ABC):
    coverage: Coverage
    layout: Layout

    published: ClassVar[tuple[str, ...]] = ("q",)  # its model: the arrays that vehicles act on
    signed: ClassVar[tuple[str, ...]] = ("q",)  # its arrays that may hold negative numbers,
    unchecked: ClassVar[tuple[str, ...]] = ()  # and those that may hold anything
    q_tolerance: ClassVar[float] = 0.0  # by which an audit's replay may differ
    # A live service cuts a report's rate down to that of the level this far above its own.
    levels_above: ClassVar[int] = LEVELS

    def initial_state(self) -> State:
        """Its arrays as they are at first: at least the table `q`, and `visits`."""
        return {"q": np.zeros(self.layout.cells), "visits": np.zeros(self.layout.cells, np.int64)}

    @abstractmethod
    def learn(self, state: State, reports: np.ndarray, applied: int) -> Learned:
        """Apply reports in order, after `applied` earlier ones.

        The outcome must not depend on how a stream of reports is cut into calls.
        """

    def values(self, state: State) -> np.ndarray:
        """A new table, whose greedy policy is the best that the agent knows."""
        return state["q"].copy()

    def make_policy(self, state: State, conditions: Conditions) -> TablePolicy:
        """What it has learned, ready to act. Every score and stored run gets its policy here."""
        plan = self.plan_for_load(state, conditions)
        return self.policy_of(self.values(state), conditions, state["visits"], plan)

    def policy_of(
        self,
        q: np.ndarray,
        conditions: Conditions,
        visits: np.ndarray | None = None,
        plan: LoadPlan | None = None,
    ) -> TablePolicy:
        """On drives, it acts in a zone that was never visited as in the nearest one that was."""
        known = np.ones((self.coverage.zones, 2), bool)
        if conditions.recorded:  # on a map, another zone's beam may not be taken
            known &= (self.coverage.link_beam[self.coverage.first_link[:-1]] != NULL)[:, None]
            seen = known if visits is None else known & self._visited(visits)
            if seen.any():
                known = seen
        table = conditions.transfer(Greedy(self.coverage, self.layout, q, stand_ins(known)))
        return table_policy(table, self.table_probes(conditions), plan, conditions.load)

    def behaviour(self) -> Behaviour:
        """How vehicles act on the published arrays while it learns."""
        return Behaviour(self.coverage, self.layout)

    def table_probes(self, conditions: Conditions) -> int:
        """How many probes its table acts on."""
        return 0

    def plan_for_load(
        self, state: State, conditions: Conditions, *, explore: bool = False
    ) -> LoadPlan | None:
        """For an agent that takes account of others on its beams."""
        return None

    def enough_transitions(self) -> int:
        """About how many it needs to come near the optimum of a map; 0 if that is not known."""
        return 0

    def validate(self, state: State, updates: int) -> str | None:
        """What is impossible about its stored arrays, after that many updates, if anything."""
        return range_flaw(state, self.signed, self.unchecked)

    def to_store(self, state: State) -> State:
        """The state as a checkpoint keeps it."""
        return state

    def require_code(self) -> None:  # noqa: B027
        """Raises if it can be scored, but cannot learn."""

    def _visited(self, visits: np.ndarray) -> np.ndarray:
        """[zones, direction] where it has learned something."""
        return visited(self.coverage, self.layout, visits)

    def _count_visits(self, state: State, reports: np.ndarray) -> np.ndarray:
        """Count each report's (s, a), for an agent that does not update cell by cell."""
        writes = np.zeros(len(reports), WRITE)
        _count_visits(self.coverage, self.layout, state["visits"], transitions_of(reports), writes)
        return writes


class Defaults(NamedTuple):
    """What suits an agent, where the user sets nothing."""

    transitions: int
    max_batch: int
    agent: dict[str, Any]  # keys of the section `agent`
    learners: int = 10
    max_queued: int = 0  # on Ray, batches may outgrow max_batch until all in flight hold this many
    shorter_when_wide: bool = True  # fewer transitions on a road with very many beams in a zone


class AgentType(NamedTuple):
    """An entry of the table of agents."""

    name: str
    colour: str
    build: Callable[["Settings", Task, Layout], Agent]  # given settings with no choice left open
    rule: Callable[["Settings"], StateRule]
    defaults: Callable[["Settings"], Defaults]
    uses_probes: bool = False
    can_race: bool = False  # it updates cell by cell, so `--writers racing` has a meaning
    can_serve: bool = True
    needs_torch: bool = False


@kernel
def _count_visits(
    coverage: Coverage,
    layout: Layout,
    visits: np.ndarray,
    transitions: np.ndarray,
    writes: np.ndarray,
) -> None:
    for index in range(len(transitions)):
        write = writes[index]
        write.cell = cell_taken(coverage, layout, transitions[index])
        write.version = visits[write.cell]
        visits[write.cell] += 1
