"""Many vehicles' environments, stepped in one compiled call."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector.utils import batch_space

from plql.app.api.inputs import Logs, Overrides
from plql.app.environments.setup import METADATA, BeamSpace, BeamSpaces, EnvSetup
from plql.core.config import StrPath
from plql.core.errors import InputError
from plql.road.radio_map import RadioMap
from plql.road.steppers import stepper_for
from plql.road.steppers.stepper import STAY

Info = dict[str, np.ndarray]
Steps = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Info]


class RoadVectorEnv(gymnasium.vector.VectorEnv):
    """What `gymnasium.make_vec` gives: `num_envs` of `RoadEnv`, whose arguments it takes too.

    It behaves as `vectorization_mode="sync"` does, so it also takes two arguments of
    `gymnasium.make`: `max_episode_steps`, and `disable_env_checker`, which changes nothing here.
    """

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
        max_episode_steps: int | None = None,
        disable_env_checker: bool | None = None,
    ) -> None:
        limit = None if max_episode_steps == -1 else max_episode_steps  # as in `gymnasium.make`
        if limit is not None and not (isinstance(limit, int) and limit > 0):
            raise InputError(f"max_episode_steps is {limit!r}: must be a whole number above 0")
        self._setup = setup = EnvSetup(radio_map, config, overrides, log, replay, render_mode)
        self.num_envs = num_envs
        self.radio_map = setup.radio_map
        self.render_mode = render_mode
        self.max_episode_steps = limit
        self.single_observation_space = setup.observation_space
        self.observation_space = batch_space(setup.observation_space, num_envs)
        self.single_action_space = BeamSpace(setup.beams)
        self.action_space = BeamSpaces([setup.beams] * num_envs)
        self._stepper = stepper_for(setup.world, setup.budget, num_envs)
        self._members = [_Member(self, row) for row in range(num_envs)]
        self._begun = np.zeros(num_envs, bool)
        self._ended = np.zeros(num_envs, bool)
        self._steps = np.zeros(num_envs, np.int64)

    @property  # type: ignore[misc]
    def np_random(self) -> tuple[np.random.Generator, ...]:  # type: ignore[override]
        return self.get_attr("np_random")

    @property
    def np_random_seed(self) -> tuple[int, ...]:  # type: ignore[override]
        return self.get_attr("np_random_seed")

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
        if len(seeds) != count or chosen.shape != (count,) or not (self._begun | chosen).all():
            raise InputError(
                f"give a seed or a reset_mask for each of {count}, and reset all at first"
            )
        for row in np.flatnonzero(chosen).tolist():
            self._members[row].seed(seeds[row])
        return self._begin(chosen, options)

    def step(self, actions: Any) -> Steps:
        """An environment whose episode has ended ignores its action, and begins the next."""
        if not self._begun.all():
            raise gymnasium.error.ResetNeeded("call reset() first")
        return self._step(actions, driving=~self._ended, beginning=self._ended.copy())

    def probe(self, beams: Sequence[Sequence[int]] | np.ndarray) -> Info:
        """Measure a row of beams in each environment, as `RoadEnv.probe` does."""
        for row, each in zip(range(self.num_envs), beams, strict=True):
            self._stepper.probe(row, each)
        return self._observe(np.ones(self.num_envs, bool))[1]

    def action_masks(self) -> np.ndarray:
        return self._stepper.views.masks[:, : self._setup.beams].copy()

    def render(self) -> Any:
        return self.call("render")

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """For each environment, what its method returns, or its attribute."""
        found = (getattr(member, name) for member in self._members)
        return tuple(each(*args, **kwargs) if callable(each) else each for each in found)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """A list or a tuple has a value for each environment. Anything else is for them all."""
        if not isinstance(values, list | tuple):
            values = [values] * self.num_envs
        if len(values) != self.num_envs:
            raise InputError(f"got {len(values)} values for {self.num_envs} environments")
        for member, value in zip(self._members, values, strict=True):
            setattr(member, name, value)

    def _begin(self, chosen: np.ndarray, options: dict[str, Any] | None) -> tuple[np.ndarray, Info]:
        self._stepper.advance(self._next_trips(chosen, options), np.full(self.num_envs, STAY))
        self._begun |= chosen
        return self._observe(chosen)

    def _step(self, actions: Any, driving: np.ndarray, beginning: np.ndarray) -> Steps:
        stepper = self._stepper
        wanted = self._wanted(actions, driving)
        beams = np.where(driving, stepper.allowed(wanted), STAY)
        if self.render_mode:
            for row in np.flatnonzero(driving).tolist():
                self._members[row].taken.append((stepper.views.observed[row, 0], beams[row]))
        before = stepper.views.totals * driving[:, None]
        stepper.advance(self._next_trips(beginning, None), beams)
        data_gbit, duration_s, handovers, _ = (stepper.views.totals - before).T
        observations, info = self._observe(driving | beginning)
        if driving.any():
            masked = driving & (beams != wanted)
            more = {"duration_s": duration_s, "handover": handovers > 0, "masked": masked}
            info |= more | {f"_{key}": driving.copy() for key in more}
        self._steps += driving
        terminated = stepper.vehicles["on_road"] == 0
        truncated = self._steps >= (self.max_episode_steps or np.inf)
        self._ended = terminated | truncated
        return observations, data_gbit, terminated, truncated, info

    def _wanted(self, actions: Any, driving: np.ndarray) -> np.ndarray:
        """The beams' numbers. Fractions are cut off, as by `int` in `RoadEnv.step`."""
        given = np.asarray(actions)
        count = self.num_envs
        if given.shape in ((count,), (count, 1)) and given.dtype.kind in "biuf":
            wanted = np.where(driving, given.ravel(), 0)
            if wanted.min() > -1 and wanted.max() < self._setup.beams:
                return wanted.astype(np.int64)
        raise gymnasium.error.InvalidAction(f"{actions} is not in {self.action_space}")

    def _next_trips(self, chosen: np.ndarray, options: dict[str, Any] | None) -> np.ndarray:
        trips = np.full(self.num_envs, STAY)
        keys = self._stepper.vehicles["key"]
        for row in np.flatnonzero(chosen).tolist():
            member = self._members[row]
            keys[row], trips[row] = self._setup.next_trip(member.np_random, options)
            self._steps[row] = 0
            self._ended[row] = False
            member.taken.clear()
        return trips

    def _observe(self, present: np.ndarray) -> tuple[np.ndarray, Info]:
        observations, info = self._setup.info.of(*self._stepper.observe())
        return observations, info | {f"_{key}": present.copy() for key in info}


class _Member(gymnasium.Env[np.ndarray, np.int64]):
    """One row of a vector, in the shape of a `RoadEnv`, for `call`, `get_attr` and `set_attr`."""

    metadata = METADATA

    def __init__(self, vector: RoadVectorEnv, row: int) -> None:
        self._vector = vector
        self._row = row
        self.radio_map = vector.radio_map
        self.render_mode = vector.render_mode
        self.observation_space = vector.single_observation_space
        self.action_space = vector.single_action_space
        self.taken: list[tuple[int, int]] = []

    @property
    def spec(self) -> EnvSpec | None:  # type: ignore[override]
        spec = self._vector.spec  # `make_vec` sets it after the vector is made
        return spec and replace(spec, max_episode_steps=self._vector.max_episode_steps)

    def seed(self, seed: int | None) -> None:
        super().reset(seed=seed)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        self.seed(seed)
        observations, info = self._vector._begin(self._alone(), options)
        return observations[self._row], self._own(info)

    def step(self, action: np.int64) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        vector = self._vector
        row = self._row
        alone = self._alone()
        if not vector._stepper.vehicles["on_road"][row]:
            raise gymnasium.error.ResetNeeded("the trip is over or has not begun: call reset()")
        observations, data_gbit, terminated, truncated, info = vector._step(
            [action] * len(alone), driving=alone, beginning=np.zeros_like(alone)
        )
        return observations[row], data_gbit[row], terminated[row], truncated[row], self._own(info)

    def probe(self, beams: Sequence[int] | np.ndarray) -> dict[str, Any]:
        self._vector._stepper.probe(self._row, beams)
        return self._own(self._vector._observe(self._alone())[1])

    def action_masks(self) -> np.ndarray:
        return self._vector._stepper.views.masks[self._row, : self._vector._setup.beams].copy()

    def render(self) -> Any:
        if not self.render_mode:
            return None
        zone = self._vector._stepper.views.observed[self._row, 0]
        return self._vector._setup.frames.draw(self.taken, zone)

    def _alone(self) -> np.ndarray:
        return np.arange(self._vector.num_envs) == self._row

    def _own(self, info: Info) -> dict[str, Any]:
        return {key: rows[self._row] for key, rows in info.items() if not key.startswith("_")}
