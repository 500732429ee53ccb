"""One vehicle's environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np

from plql.app.api.inputs import Logs, Overrides
from plql.app.environments.setup import METADATA, BeamSpace, EnvSetup
from plql.core.config import StrPath
from plql.road.radio_map import RadioMap
from plql.road.stepper import VehicleStepper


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
        self.radio_map, self.render_mode = setup.radio_map, render_mode
        self.observation_space, self.action_space = setup.observation_space, BeamSpace(setup.beams)
        self._stepper = VehicleStepper(setup.world, setup.budget)
        self._trail: list[tuple[int, int]] = []

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """On recorded drives, `options={"drive": number}` picks one, counting from 0."""
        super().reset(seed=seed)
        self._stepper.enter(*self._setup.next_trip(self.np_random, options))
        self._trail.clear()
        return self._look()

    def probe(self, beams: Sequence[int] | np.ndarray) -> dict[str, Any]:
        """Measure beams before the next step, within `network.probes`. Returns the new info."""
        self._stepper.probe(0, beams)
        return self._look()[1]

    def step(self, action: np.int64) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """A masked action keeps the beam if that still covers, or takes the first that does."""
        stepper, beam = self._stepper, int(action)
        if not stepper.on_road:
            raise gymnasium.error.ResetNeeded("the trip is over or has not begun: call reset()")
        if not 0 <= beam < self._setup.beams:
            raise gymnasium.error.InvalidAction(f"{action} is not in {self.action_space}")
        if masked := not stepper.mask[beam]:
            beam = int(stepper.allowed(np.array([beam]))[0])
        self._trail.append((int(stepper.state[0]), beam))
        before = stepper.sums.copy()
        stepper.take(beam)
        data_gbit, duration_s, handovers, _ = (stepper.sums - before).tolist()
        observation, info = self._look()
        info |= {"duration_s": duration_s, "handover": handovers > 0, "masked": masked}
        return observation, data_gbit, not stepper.on_road, False, info

    def action_masks(self) -> np.ndarray:
        """Which beams may be taken: those that cover the zone, and on recorded drives all."""
        return self._stepper.mask[: self._setup.beams].copy()

    def render(self) -> Any:
        """The road's map, the beams taken so far, and the vehicle."""
        return self.render_mode and self._setup.frames.draw(self._trail, self._stepper.state[0])

    def _look(self) -> tuple[np.ndarray, dict[str, Any]]:
        return self._setup.briefing.of(*self._stepper.look())
