"""What the eNodeB asks of an agent."""

from typing import NamedTuple, Protocol

import numpy as np

from plql.jit import kernel
from plql.qtable.layout import Layout
from plql.qtable.rows import cell_taken
from plql.road.coverage import Coverage
from plql.road.reports import transitions_of

# All that changes while a run learns, by name. An agent keeps nothing elsewhere, which is
# what lets the runtime share, checkpoint and audit any agent in the same way.
State = dict[str, np.ndarray]

# What one transition wrote: the cell, its visit count before, and the value written.
WRITE = np.dtype([("value", "<f8"), ("cell", "<i4"), ("version", "<u4")])


class Learned(NamedTuple):
    writes: np.ndarray  # one WRITE for each transition
    rewrote_table: bool = False  # cells beyond those of `writes` have changed


class Agent(Protocol):
    @property
    def layout(self) -> Layout: ...

    def initial_state(self) -> State:
        """Holds at least `q`, which vehicles act on, and `visits`, both [cells]."""

    def learn(self, state: State, transitions: np.ndarray, applied: int) -> Learned:
        """Apply transitions in order, after `applied` earlier ones.

        The outcome must not depend on how a stream of transitions is cut into calls.
        """

    def policy(self, state: State) -> np.ndarray:
        """A new table, whose greedy policy is the best that the agent knows."""


def empty_table(layout: Layout) -> State:
    return {"q": np.zeros(layout.cells), "visits": np.zeros(layout.cells, np.int64)}


def count_visits(
    coverage: Coverage, layout: Layout, visits: np.ndarray, transitions: np.ndarray
) -> np.ndarray:
    """Count each transition's (s, a), for an agent that does not update cell by cell."""
    writes = np.zeros(len(transitions), WRITE)
    _count_visits(coverage, layout, visits, transitions_of(transitions), writes)
    return writes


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
