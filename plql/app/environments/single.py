"""One vehicle's environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np

from plql.app.api.inputs import Logs, Overrides
from plql.app.environments.setup import METADATA, BeamSpace, EnvSetup
from plql.core.config import StrPath
from plql.road.radio_map import RadioMap
from plql.road.steppers import stepper_for


class RoadEnv(gymnasium.Env[np.ndarray, np.int64]):
    """An episode is one vehicle's trip, and a step one epoch.

    The observation is (zone, direction, speed in m/s, beam, last level). The action is a
    beam's number, 0 being the null beam. The reward is the epoch's data in Gbit.
    `radio_map`, `config`, `overrides`, `log` and `replay` are as for `plql.score_policy`.
    `render_mode` is "rgb_array" or None.

    >>> env = gymnasium.make("plql/Road-v0", overrides={"traffic.speed_mps": 20})
    >>> observation, info = env.reset(seed=0)
    >>> beam = env.action_space.sample(mask=info["action_mask"])
    >>> observation, reward, terminated, truncated, info = env.step(beam)
    """

    metadata = METADATA

    def __init__(
        self,
        radio_map: RadioMap | None = None,
        *,
        config: StrPath | None = None,
        overrides: Overrides | None = None,
        log: Logs | None = None,
        replay: bool | None = None,
        render_mode: str | None = None,
    ) -> None:
        self._setup = setup = EnvSetup(radio_map, config, overrides, log, replay, render_mode)
        self.radio_map = setup.radio_map
        self.render_mode = render_mode
        self.observation_space = setup.observation_space
        self.action_space = BeamSpace(setup.beams)
        self._stepper = stepper_for(setup.world, setup.budget)
        self._taken: list[tuple[int, int]] = []  # each decision's zone and beam

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """On recorded drives, `options={"drive": number}` picks one, counting from 0."""
        super().reset(seed=seed)
        self._stepper.enter(*self._setup.next_trip(self.np_random, options))
        self._taken.clear()
        return self._look()

    def probe(self, beams: Sequence[int] | np.ndarray) -> dict[str, Any]:
        """Measure beams before the next step, within `network.probes`. Returns the new info."""
        self._stepper.probe(0, beams)
        return self._look()[1]

    def step(self, action: np.int64) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """A masked action keeps the beam if that still covers, or takes the first that does."""
        stepper = self._stepper
        beam = int(action)
        if not stepper.on_road:
            raise gymnasium.error.ResetNeeded("the trip is over or has not begun: call reset()")
        if not 0 <= beam < self._setup.beams:
            raise gymnasium.error.InvalidAction(f"{action} is not in {self.action_space}")
        masked = not stepper.mask[beam]
        if masked:
            beam = int(stepper.allowed(np.array([beam]))[0])
        self._taken.append((int(stepper.state[0]), beam))
        before = stepper.totals
        stepper.take(beam)
        after = stepper.totals
        observation, info = self._look()
        info["duration_s"] = after.time_s - before.time_s
        info["handover"] = after.handovers > before.handovers
        info["masked"] = masked
        return observation, after.data_gbit - before.data_gbit, not stepper.on_road, False, info

    def action_masks(self) -> np.ndarray:
        """Which beams may be taken: those that cover the zone, and on recorded drives all."""
        return self._stepper.mask[: self._setup.beams].copy()

    def render(self) -> Any:
        """The road's map, the beams taken so far, and the vehicle."""
        if not self.render_mode:
            return None
        return self._setup.frames.draw(self._taken, self._stepper.state[0])

    def _look(self) -> tuple[np.ndarray, dict[str, Any]]:
        return self._setup.info.of(*self._stepper.look())
