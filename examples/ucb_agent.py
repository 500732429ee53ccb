"""Q-learning that explores by upper confidence bounds (UCB), as an agent of your own.

plql train --agent ucb_agent.py:Ucb
"""

import numpy as np

import plql

UNTRIED = 1e9  # above any bound, so each beam is tried once. `q` must be finite


class Ucb(plql.TabularAgent):
    """Vehicles take the beam with the highest `q`, so `q` holds the bounds, and not the means."""

    state = ("direction", "zone", "handover")
    epsilon_start = epsilon_end = 0.0  # the bounds do all the exploring
    discount = 0.8
    bonus_gbit = 10.0  # with too little, a beam that began badly is not tried again

    def arrays(self, cells: int) -> dict[str, np.ndarray]:
        return {"q": np.full(cells, UNTRIED), "means": np.zeros(cells)}

    def update(self, step: plql.Step) -> None:
        target = step.reward_gbit
        if not step.done:
            target += self.discount * self.means[step.next_cells].max()
        self.means[step.cell] += (target - self.means[step.cell]) / self.visits[step.cell]

        # The bounds of the state's other beams grow while they are passed over.
        tried = step.cells[self.visits[step.cells] > 0]
        visits = self.visits[tried]
        self.q[tried] = self.means[tried] + self.bonus_gbit * np.sqrt(np.log(visits.sum()) / visits)

    def policy(self) -> np.ndarray:
        return self.means  # what is scored has no bonus
