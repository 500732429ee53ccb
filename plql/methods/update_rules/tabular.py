"""What the author of an agent writes against. docs/own-method.md shows how."""

from typing import NamedTuple

import numpy as np


class Step(NamedTuple):
    """One transition (s, a, r, s'), in terms of the table's cells."""

    cell: int  # of the state and the beam that was taken
    cells: np.ndarray  # of the state and each beam that could have been
    next_cells: np.ndarray  # of the next state and each of its beams; empty if `done`
    reward_gbit: float
    duration_s: float
    done: bool  # the trip has ended
    vehicle: int  # from 0, and below the agent's `vehicles`
    updates: int  # how many came before this one, from all vehicles
    draw: float  # from [0, 1), the same whenever this update is replayed


class TabularAgent:
    """Subclass it: set `state`, and write `update`.

    `self.q[cell]` is the value of a beam in a state, and vehicles act epsilon-greedily on it.
    `self.visits[cell]` counts its updates, this one included. All that the agent learns must be
    written into `q` or into its `arrays`, in place.
    """

    # Which facts make a state: any of direction, zone, beam, station, handover, speed and level.
    state: tuple[str, ...] = ("direction", "zone", "handover", "speed")
    compiled = False  # True has numba compile `update`
    # The defaults of run.transitions, agent.epsilon_start and agent.epsilon_end.
    transitions = 500_000
    epsilon_start = 1.0
    epsilon_end = 0.01

    q: np.ndarray
    visits: np.ndarray
    vehicles: int  # how many may report. Set before `arrays`, unless the agent uses the name itself

    def arrays(self, cells: int) -> dict[str, np.ndarray]:
        """Further arrays as they begin, which become attributes. One named `q` sets the table."""
        return {}

    def update(self, step: Step) -> None:
        """Learn from one transition."""
        raise NotImplementedError

    def policy(self) -> np.ndarray:
        """[cells] the values whose greedy policy is scored."""
        return self.q
