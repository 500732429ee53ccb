"""Many vehicles' environments, stepped in one compiled call."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector.utils import batch_space

from plql.api.inputs import Logs, Overrides
from plql.config import StrPath
from plql.errors import InputError
from plql.gym.setup import METADATA, BeamSpace, BeamSpaces, EnvSetup
from plql.road.radio_map import RadioMap
from plql.road.stepper import STAY, VehicleSteppers

Info = dict[str, np.ndarray]


class RoadVectorEnv(gymnasium.vector.VectorEnv):
    """What `gymnasium.make_vec` gives: `num_envs` of `RoadEnv`, whose arguments it takes too."""

    metadata = METADATA.copy()
    if hasattr(gymnasium.vector, "AutoresetMode"):
        metadata["autoreset_mode"] = gymnasium.vector.AutoresetMode.NEXT_STEP

    def __init__(
        self,
        num_envs: int = 1,
        radio_map: RadioMap | None = None,
        *,
        config: StrPath | None = None,
        overrides: Overrides | None = None,
        log: Logs | None = None,
        replay: bool | None = None,
        render_mode: str | None = None,
    ) -> None:
        self._setup = setup = EnvSetup(radio_map, config, overrides, log, replay, render_mode)
        self.num_envs, self.radio_map, self.render_mode = num_envs, setup.radio_map, render_mode
        self.single_observation_space = setup.observation_space
        self.observation_space = batch_space(setup.observation_space, num_envs)
        self.single_action_space = BeamSpace(setup.beams)
        self.action_space = BeamSpaces([setup.beams] * num_envs)
        self._steppers = VehicleSteppers(setup.world, num_envs, setup.budget)
        self._rngs: list[np.random.Generator] = []
        self._trails: list[list[tuple[int, int]]] = [[] for _ in range(num_envs)]

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[np.ndarray, Info]:
        """Environment i gets the seed `seed + i`. `options["reset_mask"]` picks some of them."""
        count = self.num_envs
        seeds = range(seed, seed + count) if isinstance(seed, int) else seed or [None] * count
        chosen = np.asarray((options or {}).get("reset_mask", np.ones(count)), bool)
        if len(seeds) != count or chosen.shape != (count,) or not (self._rngs or chosen.all()):
            raise InputError(
                f"give a seed or a reset_mask for each of {count}, and reset all at first"
            )
        self._rngs = self._rngs or [seeding.np_random()[0] for _ in seeds]
        for row in np.flatnonzero(chosen).tolist():
            if seeds[row] is not None:
                self._rngs[row] = seeding.np_random(seeds[row])[0]
        self._steppers.advance(self._next_trips(chosen, options), np.full(count, STAY))
        return self._observe(chosen)

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Info]:
        """An environment whose trip has ended ignores its action, and begins the next."""
        steppers, wanted = self._steppers, np.asarray(actions)
        if not self._rngs:
            raise gymnasium.error.ResetNeeded("call reset() first")
        whole = wanted.shape == (self.num_envs,) and wanted.dtype.kind in "iu"
        if not (whole and 0 <= wanted.min() <= wanted.max() < self._setup.beams):
            raise gymnasium.error.InvalidAction(f"{actions} is not in {self.action_space}")
        driving, beams = steppers.vehicles["on_road"] > 0, steppers.allowed(wanted.astype(np.int64))
        if self.render_mode:
            for trail, zone, beam in zip(self._trails, steppers.observed[:, 0], beams, strict=True):
                trail.append((zone, beam))
        before = steppers.totals * driving[:, None]
        steppers.advance(self._next_trips(~driving, None), beams)
        data_gbit, duration_s, handovers, _ = (steppers.totals - before).T
        observations, info = self._observe(np.ones(self.num_envs, bool))
        if driving.any():
            masked = driving & (beams != wanted)
            more = {"duration_s": duration_s, "handover": handovers > 0, "masked": masked}
            info |= more | {f"_{key}": driving.copy() for key in more}
        ended = steppers.vehicles["on_road"] == 0
        return observations, data_gbit, ended, np.zeros_like(ended), info

    def probe(self, beams: Sequence[Sequence[int]] | np.ndarray) -> Info:
        """Measure a row of beams in each environment, as `RoadEnv.probe` does."""
        for row, each in zip(range(self.num_envs), beams, strict=True):
            self._steppers.probe(row, each)
        return self._observe(np.ones(self.num_envs, bool))[1]

    def action_masks(self) -> np.ndarray:
        return self._steppers.masks[:, : self._setup.beams].copy()

    def render(self) -> Any:
        places = zip(self._trails, self._steppers.observed[:, 0], strict=True)
        return tuple(self.render_mode and self._setup.frames.draw(*place) for place in places)

    def call(self, name: str) -> tuple[Any, ...]:
        """As Gymnasium's own vector environments have it: one answer for each environment."""
        value = getattr(self, f"single_{name}", None) or getattr(self, name)
        return tuple(value()) if callable(value) else (value,) * self.num_envs

    get_attr = call

    def _next_trips(self, chosen: np.ndarray, options: dict[str, Any] | None) -> np.ndarray:
        trips, keys = np.full(self.num_envs, STAY), self._steppers.vehicles["key"]
        for row in np.flatnonzero(chosen).tolist():
            keys[row], trips[row] = self._setup.next_trip(self._rngs[row], options)
            self._trails[row].clear()
        return trips

    def _observe(self, present: np.ndarray) -> tuple[np.ndarray, Info]:
        observations, info = self._setup.briefing.of(*self._steppers.observe())
        return observations, info | {f"_{key}": present.copy() for key in info}
