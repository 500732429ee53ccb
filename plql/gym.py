"""The road as a Gymnasium environment. Importing this module registers `plql/Road-v0`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

try:
    import gymnasium
except ImportError as error:
    raise ImportError('plql.gym needs the gym extra: pip install ".[gym]"') from error

from plql.api.inputs import Logs, Overrides, load_road
from plql.config import StrPath
from plql.errors import InputError
from plql.road.driver import OBSERVED, Driver
from plql.road.radio_map import LEVELS, RadioMap
from plql.road.recorded import build_recorded
from plql.road.trip import build_road
from plql.road.world import World


class RoadEnv(gymnasium.Env[np.ndarray, np.int64]):
    """An episode is one vehicle's trip, and a step one epoch.

    The observation is (zone, direction, speed in m/s, beam, last level). The action is a
    beam's number, 0 being the null beam. The reward is the epoch's data in Gbit.

    >>> env = gymnasium.make("plql/Road-v0", overrides={"traffic.speed_mps": 20})
    >>> observation, info = env.reset(seed=0)
    >>> beam = info["action_mask"].argmax()
    >>> observation, reward, terminated, truncated, info = env.step(beam)
    """

    def __init__(
        self,
        radio_map: RadioMap | None = None,
        *,
        config: StrPath | None = None,
        overrides: Overrides | None = None,
        log: Logs | None = None,
        replay: bool | None = None,
    ) -> None:
        settings, self.radio_map = load_road(radio_map, config, overrides, log, replay)
        network, traffic = settings.network, settings.traffic
        if self.radio_map.recorded:
            world: World = build_recorded(self.radio_map, network.handover_s, traffic.speed_mps)
            speeds = int(world.speed_mps.max()) + 1
        else:
            world, speeds = build_road(self.radio_map, settings), traffic.speeds_mps.stop
        self._driver, beams = Driver(world, network.probes), len(self.radio_map.beam_names)
        sizes = [self.radio_map.zones, 2, speeds, beams, LEVELS]
        self.observation_space = gymnasium.spaces.MultiDiscrete(sizes)
        self.action_space = gymnasium.spaces.Discrete(beams)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """On recorded drives, `options={"drive": number}` picks one, counting from 0."""
        super().reset(seed=seed)
        key, drive = self.np_random.integers(2**64, dtype=np.uint64), 0
        if self.radio_map.recorded:
            drives = len(self.radio_map.recorded.names)
            drive = (options or {}).get("drive", int(key) % drives)
            if drive not in range(drives):
                raise InputError(f"drive is {drive!r}: must be from 0 to {drives - 1}")
        self._driver.enter(key, int(drive))
        return self._driver.observe()

    def probe(self, beams: Sequence[int] | np.ndarray) -> dict[str, Any]:
        """Measure beams before the next step, within `network.probes`. Returns the new info."""
        self._driver.probe(beams)
        return self._driver.observe()[1]

    def step(self, action: np.int64) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """A masked action keeps the beam if that still covers, or takes the first that does."""
        driver, beam, mask = self._driver, int(action), self.action_masks()
        if not driver.on_road:
            raise gymnasium.error.ResetNeeded("the trip is over or has not begun: call reset()")
        if not 0 <= beam < len(mask):
            raise gymnasium.error.InvalidAction(f"{action} is not in {self.action_space}")
        if masked := not mask[beam]:
            held = int(driver.observed[OBSERVED.index("beam")])
            beam = held if mask[held] else int(mask.argmax())
        before = driver.totals.copy()
        driver.take(beam)
        data_gbit, duration_s, handovers, _ = (driver.totals - before).tolist()
        observation, info = driver.observe()
        info |= {"duration_s": duration_s, "handover": handovers > 0, "masked": masked}
        return observation, data_gbit, not driver.on_road, False, info

    def action_masks(self) -> np.ndarray:
        """Which beams may be taken: those that cover the zone, and on recorded drives all."""
        return self._driver.mask()


gymnasium.register("plql/Road-v0", entry_point="plql.gym:RoadEnv")
