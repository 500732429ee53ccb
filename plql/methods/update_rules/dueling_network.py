"""A dueling deep Q-network (Wang et al., 2016) on the paper's state. Needs PyTorch.

The vehicle acts on a table of the network's outputs, which is refreshed every few updates.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch.nn import functional

from plql.core.config.learning import DuelingSettings
from plql.methods.qtable.layout import blocks_of
from plql.methods.qtable.states import paper_rule
from plql.methods.qtable.validation import possible
from plql.methods.update_rules.agent import Agent, Learned, State
from plql.road.draws import seed_sequence
from plql.road.radio_map import LEVELS
from plql.road.reports import transitions_of
from plql.road.world import TRANSITION

_PUBLISH_EVERY = 20  # updates


class _Cells(NamedTuple):
    """Which of the network's outputs each cell of the table holds."""

    inputs: np.ndarray  # [states, 4]
    state: np.ndarray  # [cells]
    action: np.ndarray  # [cells]


@dataclass(frozen=True)
class Dueling(Agent):
    tuning: DuelingSettings
    discount: float
    seed: int
    signed = "q", "weights", "target_weights", "adam_moments"

    def initial_state(self) -> State:
        rng = np.random.default_rng(seed_sequence(self.seed, "weights"))
        hidden = self.tuning.hidden_units
        scales = [0.5] + [hidden**-0.5] * (len(self._shapes) - 1)  # four inputs are 1 at a time
        layers = [rng.uniform(-s, s, shape) for s, shape in zip(scales, self._shapes, strict=True)]
        weights = np.concatenate([layer.ravel() for layer in layers]).astype(np.float32)
        return super().initial_state() | {
            "weights": weights,
            "target_weights": weights.copy(),
            "adam_moments": np.zeros((2, len(weights)), np.float32),
            "replay": np.zeros(self.tuning.replay_transitions, TRANSITION),
        }

    def learn(self, state: State, reports: np.ndarray, applied: int) -> Learned:
        """One gradient step for each transition, on a minibatch from the replay memory."""
        writes = self._count_visits(state, reports)
        replay = state["replay"]
        published = False
        threads = torch.get_num_threads()
        torch.set_num_threads(1)  # so that sums, and with them a replay, repeat bit for bit
        for index, transition in enumerate(transitions_of(reports)):
            count = applied + index + 1  # of updates, this one included
            replay[(count - 1) % len(replay)] = transition
            rng = np.random.default_rng(seed_sequence(self.seed, f"minibatch {count}"))
            sample = replay[rng.integers(min(count, len(replay)), size=self.tuning.minibatch)]
            writes["value"][index] = self._descend(state, sample, count)
            if count % self.tuning.target_every == 0:
                state["target_weights"][:] = state["weights"]
            if count % _PUBLISH_EVERY == 0:
                state["q"][:] = self.values(state)
                published = True
        torch.set_num_threads(threads)
        return Learned(writes, published)

    def values(self, state: State) -> np.ndarray:
        cells = self._cells
        values = self._values(torch.from_numpy(state["weights"]), cells.inputs).numpy()
        return values[cells.state, cells.action].astype(float)

    def validate(self, state: State, updates: int) -> str | None:
        if not possible(state["replay"][:updates], self.coverage, self.layout).all():
            return "replay has impossible transitions"
        return super().validate(state, updates)

    def _descend(self, state: State, t: np.ndarray, count: int) -> float:
        """Take the `count`-th step of Adam, on the transitions `t`. Returns the loss:

        mean of (r + discount x max Q_target(s', a') - Q(s, a))^2
        """
        now = self._inputs(t["beam"], t["direction"], t["level"], t["speed_mps"])
        after = self._inputs(t["action"], t["direction"], t["next_level"], t["next_speed_mps"])
        future = self._values(torch.from_numpy(state["target_weights"]), after).numpy()
        best = future.max(axis=1, where=self._covers[t["next_zone"]], initial=-np.inf)
        target = t["reward_gbit"] + np.where(t["done"], 0, self.discount * best)

        weights = torch.from_numpy(state["weights"]).requires_grad_()
        taken = self._values(weights, now)[np.arange(len(t)), t["action"].astype(np.int64)]
        loss = functional.mse_loss(taken, torch.from_numpy(target))
        loss.backward()
        # The optimiser works in place on the state's arrays, so checkpoints hold all of it.
        adam = torch.optim.Adam([weights], lr=self.tuning.learning_rate, fused=True)
        first, second = torch.from_numpy(state["adam_moments"])
        adam.state[weights] = {
            "step": torch.tensor(count - 1.0),
            "exp_avg": first,
            "exp_avg_sq": second,
        }
        adam.step()
        return loss.item()

    def _values(self, weights: torch.Tensor, inputs: np.ndarray) -> torch.Tensor:
        """[states, beams] Q = V + A - mean A, with V and A from two streams."""
        parts = weights.split([rows * columns for rows, columns in self._shapes])
        embed, *layers = (part.view(shape) for part, shape in zip(parts, self._shapes, strict=True))
        shared = functional.embedding_bag(torch.from_numpy(inputs), embed, mode="sum").relu()

        def dense(x: torch.Tensor, layer: torch.Tensor) -> torch.Tensor:
            return torch.addmm(layer[-1], x, layer[:-1])  # the last row is the bias

        value = dense(dense(shared, layers[0]).relu(), layers[1])
        advantage = dense(dense(shared, layers[2]).relu(), layers[3])
        return value + advantage - advantage.mean(dim=1, keepdim=True)

    def _inputs(
        self, beam: np.ndarray, direction: np.ndarray, level: np.ndarray, speed_mps: np.ndarray
    ) -> np.ndarray:
        """[states, 4] where the ones of the one-hot state are."""
        first_level = 2  # the order is direction, level, speed, beam
        first_speed = first_level + LEVELS
        first_beam = first_speed + self.coverage.speeds
        offsets = [first_beam, 0, first_level, first_speed - self.coverage.min_speed_mps]
        return np.stack([beam, direction, level, speed_mps], axis=1).astype(np.int64) + offsets

    @cached_property
    def _shapes(self) -> list[tuple[int, int]]:
        """The shape of each layer, in the order of `weights`. A further row holds a bias."""
        beams = len(self.coverage.beam_station)
        hidden = self.tuning.hidden_units
        inputs = LEVELS + 2 + self.coverage.speeds + beams
        value_stream = [(hidden + 1, hidden), (hidden + 1, 1)]
        advantage_stream = [(hidden + 1, hidden), (hidden + 1, beams)]
        return [(inputs, hidden), *value_stream, *advantage_stream]

    @cached_property
    def _covers(self) -> np.ndarray:
        """[zones, beams] the action mask."""
        coverage = self.coverage
        covers = np.zeros((coverage.zones, len(coverage.beam_station)), bool)
        zone = np.repeat(np.arange(coverage.zones), np.diff(coverage.first_link))
        covers[zone, coverage.link_beam] = True
        return covers

    @cached_property
    def _cells(self) -> _Cells:
        coverage = self.coverage
        owners = blocks_of(coverage, self.layout, paper_rule).choices
        block, level, speed = np.indices((len(owners.zone), LEVELS, coverage.speeds)).reshape(3, -1)
        speed_mps = speed + coverage.min_speed_mps
        inputs = self._inputs(owners.beam[block], owners.direction[block], level, speed_mps)
        distinct, state = np.unique(inputs, axis=0, return_inverse=True)
        return _Cells(distinct, state.ravel(), owners.action[block])
