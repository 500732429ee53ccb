"""Double Q-learning (van Hasselt, 2010), as an agent of your own.

plql train --agent own_agent.py:MyAgent --learners 4 --audit
"""

import numpy as np

import plql


class MyAgent(plql.TabularAgent):
    """One estimate picks the next beam and the other values it, so luck is not taken for worth."""

    state = ("direction", "zone", "handover", "speed")
    discount = 0.9  # change it with --set agent.params.discount=0.8
    step_exponent = 0.7

    def arrays(self, cells: int) -> dict[str, np.ndarray]:
        return {"estimates": np.zeros((2, cells)), "counts": np.zeros((2, cells))}

    def update(self, step: plql.Step) -> None:
        which, cell = int(step.draw < 0.5), step.cell
        ours, other = self.estimates[which], self.estimates[1 - which]
        target = step.reward_gbit
        if not step.done:
            target += self.discount * other[step.next_cells[ours[step.next_cells].argmax()]]
        self.counts[which, cell] += 1
        ours[cell] += (target - ours[cell]) * self.counts[which, cell] ** -self.step_exponent
        self.q[cell] = (ours[cell] + other[cell]) / 2  # vehicles act on this


class MyFastAgent(MyAgent):
    """The same, with `update` compiled by numba."""

    compiled = True
    transitions = 5_000_000


if __name__ == "__main__":
    plql.check_agent(MyAgent)
    print("MyAgent passes the checks")
