"""Vehicles that share beams, as a PettingZoo environment in which they take turns (AEC)."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

try:
    from gymnasium import error, spaces
    from pettingzoo import AECEnv
except ImportError as missing:
    raise ImportError('plql.zoo needs the zoo extra: pip install ".[zoo]"') from missing

from plql.app.api.inputs import Logs, Overrides, load_road
from plql.app.environments.setup import BeamSpace
from plql.core.config import StrPath
from plql.core.errors import InputError
from plql.methods.controllers.load_aware import no_load
from plql.road.radio_map import LEVELS, NULL, RadioMap
from plql.road.simulated.stream import OVER, open_stream, poisson_arrivals
from plql.road.simulated.trip import build_road
from plql.road.steppers.on_map import StreamStepper


class TrafficEnv(AECEnv):
    """An agent is one vehicle's trip, and it has a turn whenever it must choose a beam.

    An episode is `trips` vehicles, on a road that is empty at first: by default three times
    `traffic.vehicles`. A reward is the data, in Gbit, that the vehicle got since its last turn.
    `radio_map`, or else `config`, `overrides` and `log`, give the road, as for `score_policy`.
    """

    metadata = {"name": "plql_traffic_v0", "render_modes": [], "is_parallelizable": False}

    def __init__(
        self,
        radio_map: RadioMap | None = None,
        *,
        trips: int | None = None,
        config: StrPath | None = None,
        overrides: Overrides | None = None,
        log: Logs | None = None,
        render_mode: None = None,
    ) -> None:
        super().__init__()
        settings, self.radio_map = load_road(radio_map, config, overrides, log)
        if settings.network.sharing == "none":  # what this environment is for
            recorded = bool(self.radio_map.recorded)  # which the settings then refuse
            settings = settings.changed({"network.sharing": "beam", "log.replay": recorded})
        trips = math.ceil(3 * settings.traffic.vehicles) if trips is None else trips
        if trips not in range(1, 10**6):
            raise InputError(f"trips is {trips!r}: must be a whole number from 1 to 999,999")
        self._settings = settings
        self._road = build_road(self.radio_map, settings)
        self._rng = np.random.default_rng()
        self.render_mode = None
        self.possible_agents = [f"vehicle_{trip}" for trip in range(trips)]
        self._beams = beams = len(self.radio_map.beam_names)
        tops = [self.radio_map.zones, 1, settings.traffic.speeds_mps[-1], beams, LEVELS]
        tops += [trips] * beams + [LEVELS] * beams
        numbers = spaces.Box(-1, np.array(tops, np.float32), dtype=np.float32)
        self._space = spaces.Dict(observation=numbers, action_mask=spaces.MultiBinary(beams))
        self._actions = {agent: BeamSpace(beams) for agent in self.possible_agents}

    def observation_space(self, agent: str) -> spaces.Dict:
        return self._space

    def action_space(self, agent: str) -> BeamSpace:
        return self._actions[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        self._rng = self._rng if seed is None else np.random.default_rng(seed)
        coverage = self._road.coverage
        network = self._settings.network
        self.agents = [*self.possible_agents]
        vehicles = self._settings.traffic.vehicles
        arrivals = poisson_arrivals(coverage, vehicles, len(self.agents), self._rng, filled=False)
        stream = open_stream(self._road, arrivals, *no_load(coverage, network.sharing))
        self._stepper = StreamStepper(stream, network.probes)
        self._paid_gbit = np.zeros(len(self.agents))
        self.rewards = dict.fromkeys(self.agents, 0.0)
        self.terminations = dict.fromkeys(self.agents, False)
        self._cumulative_rewards = self.rewards.copy()
        self.truncations = self.terminations.copy()
        self.infos: dict[str, dict[str, Any]] = {agent: {} for agent in self.agents}
        self._seen: dict[str, dict[str, np.ndarray]] = {}
        self._begin_turn()

    def observe(self, agent: str) -> dict[str, np.ndarray]:
        """As at its latest turn: Gymnasium's observation, each beam's load, each beam's probe."""
        nothing = {key: np.zeros(each.shape or (), each.dtype) for key, each in self._space.items()}
        return {key: array.copy() for key, array in self._seen.get(agent, nothing).items()}

    def probe(self, beams: Sequence[int] | np.ndarray) -> dict[str, np.ndarray]:
        """Measure beams for the vehicle whose turn it is. Returns its new observation."""
        self._stepper.probe(0, beams)
        self._look()
        return self.observe(self.agent_selection)

    def step(self, action: int | None) -> None:
        """A masked action keeps the beam if that still covers, or takes the first that does."""
        agent = self.agent_selection
        stepper = self._stepper
        if stepper.trip == OVER:
            raise error.ResetNeeded("every vehicle has left: call reset()")
        if self.terminations[agent]:
            self.agents.remove(agent)
            del self.rewards[agent], self._cumulative_rewards[agent], self.infos[agent]
            del self.terminations[agent], self.truncations[agent]
            stepper.take(NULL)
        elif action is None or not 0 <= int(action) < self._beams:
            raise error.InvalidAction(f"{action} is not in {self.action_space(agent)}")
        else:
            self.rewards[agent] = self._cumulative_rewards[agent] = 0.0
            stepper.take(int(stepper.allowed(np.array([int(action)]))[0]))
        if stepper.trip != OVER:
            self._begin_turn()

    def render(self) -> None:
        """It has no picture; `plql evaluate --picture` draws the load."""

    def close(self) -> None:
        """It holds nothing that needs closing."""

    def _begin_turn(self) -> None:
        stepper = self._stepper
        agent = self.agent_selection = self.possible_agents[stepper.trip]
        reward_gbit = stepper.totals.data_gbit - self._paid_gbit[stepper.trip]
        self._paid_gbit[stepper.trip] = stepper.totals.data_gbit
        self.rewards[agent] = self._cumulative_rewards[agent] = float(reward_gbit)
        self.terminations[agent] = not stepper.on_road
        self._look()

    def _look(self) -> None:
        state, info = self._stepper.look()
        numbers = np.concatenate([state, info["load"], info["probes"]], dtype=np.float32)
        mask = info["action_mask"].astype(np.int8)
        self._seen[self.agent_selection] = {"observation": numbers, "action_mask": mask}
        self.infos[self.agent_selection] = {"time_s": float(info["time_s"])}
