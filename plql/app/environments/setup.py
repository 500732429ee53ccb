"""What a single environment and a vector of them have in common."""

from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from plql.app.api.in_frame import load_scenario
from plql.app.api.inputs import Logs, Overrides, gather
from plql.core.config import StrPath
from plql.core.errors import InputError
from plql.road.radio_map import LEVELS, RadioMap
from plql.scoring.scenarios import policy_info_of

METADATA: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 10}


class BeamSpace(spaces.Discrete):
    """Its `sample` takes the mask as `info` has it, in booleans."""

    def sample(self, mask: Any = None, *others: Any, **options: Any) -> Any:
        row = mask if mask is None else np.asarray(mask, np.int8)
        return super().sample(row, *others, **options)


class BeamSpaces(spaces.MultiDiscrete):
    """Likewise, with a row for each environment."""

    def sample(self, mask: Any = None, *others: Any, **options: Any) -> Any:
        rows = mask if mask is None else tuple(np.asarray(mask, np.int8))
        return super().sample(rows, *others, **options)


class EnvSetup:
    def __init__(
        self,
        radio_map: RadioMap | None,
        config: StrPath | None,
        overrides: Overrides | None,
        log: Logs | None,
        replay: bool | None,
        render_mode: str | None,
    ) -> None:
        values = gather(config, overrides, {"log.file": log, "log.replay": replay})
        scenario = load_scenario(radio_map, values, held_out=False)
        network = scenario.settings.network
        if network.sharing != "none":
            raise InputError("network.sharing: this environment has one vehicle; use plql.zoo")
        if render_mode not in (None, *METADATA["render_modes"]):
            raise InputError(f'render_mode is {render_mode!r}: must be "rgb_array" or None')
        self.radio_map = scenario.radio_map
        self.world = scenario.world
        self.budget = network.probes
        self.info = policy_info_of(scenario)
        self.beams = self.info.beams
        sizes = [self.radio_map.zones, 2, self.info.top_speed_mps + 1, self.beams, LEVELS]
        self.observation_space = spaces.MultiDiscrete(sizes)

    def next_trip(
        self, rng: np.random.Generator, options: dict[str, Any] | None
    ) -> tuple[Any, int]:
        """Its key, and on recorded drives its number."""
        key = rng.integers(2**64, dtype=np.uint64)
        if not self.radio_map.recorded:
            return key, 0
        drives = len(self.radio_map.recorded.names)
        drive = (options or {}).get("drive", int(key) % drives)
        if drive not in range(drives):
            raise InputError(f"drive is {drive!r}: must be from 0 to {drives - 1}")
        return key, int(drive)

    @cached_property
    def frames(self) -> Any:
        from plql.scoring.figures.film import Frames  # matplotlib is slow to import

        return Frames(self.radio_map)
