"""Recorded drives, replayed sample by sample."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from plql.core.config import TRACKING, Settings
from plql.core.errors import InputError
from plql.logs.levels import levels_of
from plql.methods.controllers.learned import Conditions, Network
from plql.methods.update_rules.agent import Task
from plql.methods.yardsticks.hindsight import Planned, hindsight
from plql.road import draws
from plql.road.draws import trip_keys
from plql.road.drives.recorded import (
    Recorded,
    build_recorded,
    longest_epoch,
)
from plql.road.radio_map import MAX_BEAMS, RadioMap
from plql.road.reports import report_type
from plql.scoring.scenarios.episodes import Episodes
from plql.scoring.scenarios.rollout import AnyPolicy
from plql.scoring.scenarios.sample_scores import replay
from plql.scoring.scenarios.scenario import LoneVehicle, Scenario, Scoring


@dataclass(frozen=True)
class DriveEpisodes(Episodes):
    samples: np.ndarray  # [samples] `Held` records
    simulated = False

    def by_drive(self, values: np.ndarray) -> np.ndarray:
        """[drives] the sums of [samples] values."""
        return np.bincount(self.samples["drive"], values, self.units)


def recorded_conditions(radio_map: RadioMap, settings: Settings, home: RadioMap) -> Conditions:
    """For a policy that learned on `home`. A log of rates has its own, which it cannot know."""
    network, agent = settings.network, settings.agent
    cost_s = network.handover_s if agent.handover_cost_s is None else agent.handover_cost_s
    return Conditions(
        network.probes_of(MAX_BEAMS),
        recorded=True,
        by_sample=network.decide == "sample",
        probe_age=network.probe_age,
        noise_db=settings.channel.probe_noise_db,
        probe_price_db=agent.probe_price_db,
        network=Network(
            home.rates_gbps, radio_map.beam_station, float(network.handover_s), float(cost_s)
        ),
    )


class RecordedDrives(Scenario):
    over, paired, yardstick = "drives", True, "hindsight"
    world: Recorded

    def __init__(
        self,
        radio_map: RadioMap,
        settings: Settings,
        learned_from: RadioMap | None = None,
        scale: RadioMap | None = None,
    ) -> None:
        """`learned_from` is the log that references may learn from, as a run has.

        Scores go by the level limits and rates of `scale`. Policies see their own map's levels.
        """
        super().__init__(radio_map, settings)
        network, price_db = settings.network, settings.agent.probe_price_db
        noise_db = settings.channel.probe_noise_db
        if not radio_map.in_db and (noise_db or price_db):
            raise InputError(
                "channel.probe_noise_db and agent.probe_price_db need a log of power, not of rates"
            )
        self.learned_from, self.scale = learned_from, scale or radio_map
        self.budget = self.conditions.probes if isinstance(network.probes, int) else 0
        world = build_recorded(radio_map, settings, range(256))
        if self.scale is not radio_map:
            level = levels_of(world.value, self.scale.level_edges, self.scale.measure)
            world = world._replace(level=level, rates_gbps=self.scale.rates_gbps)
        self.keys = trip_keys(settings.evaluation.seed, "replay", len(world.direction))
        self.world = self._with_noise(world, noise_db)
        self.conditions = recorded_conditions(radio_map, settings, learned_from or radio_map)
        self.top_speed_mps = int(self.world.speed_mps.max())
        self.facts = {"drives": len(world.direction), "samples": len(world.time_s)}
        self.facts |= {"decide": network.decide, "probe_age": network.probe_age}
        self.facts |= {"probe_noise_db": noise_db}

    @cached_property
    def alone(self) -> LoneVehicle:
        return LoneVehicle(self.radio_map, self.settings, longest_epoch(self.by_zone.world))

    @cached_property
    def by_zone(self) -> "RecordedDrives":
        """The same drives under the rules by which vehicles learn."""
        return self.under(TRACKING)

    @cached_property
    def by_sample(self) -> "RecordedDrives":
        return self.under({"network.decide": "sample"})

    @cached_property
    def hindsight(self) -> Planned:
        return hindsight(self.world)

    @property
    def at_every_sample(self) -> Scenario | None:
        return None if self.world.by_sample else self.by_sample

    @property
    def yardstick_scenario(self) -> Scenario:
        return self.by_zone

    @property
    def simulated(self) -> Scenario:
        return self.alone

    def rollout(self, policy: AnyPolicy) -> DriveEpisodes:
        world, drives = self.world, len(self.world.direction)
        held = replay(world, policy, self.keys, float(self.scale.level_edges[0]))
        gbps, airtime_s = world.rates_gbps[held["level"]], held["airtime_s"]
        totals = airtime_s * gbps, held["duration_s"], held["handover"], airtime_s * (gbps > 0)
        data_gbit, time_s, handovers, connected_s = (np.bincount(held["drive"], t) for t in totals)
        return DriveEpisodes(data_gbit, time_s, handovers, connected_s, drives, held)

    def training(self) -> tuple[Recorded, Task]:
        beams = len(self.radio_map.beam_names) - 1
        probes = self.settings.network.probes_of(beams)
        report = report_type(probes, recorded=True, survey=probes == beams)
        log = len(self.world.time_s), self.radio_map.level_edges, self.radio_map.in_db
        speeds_mps = self.settings.traffic.speeds_mps  # those that the table has
        world = build_recorded(self.radio_map, self.by_zone.settings, speeds_mps)
        return world, Task(self.alone.world.coverage, probes, report, *log)

    def defaults(self) -> dict[str, Any]:
        """Unless the user has set them, a table's speeds are those of the drives."""
        if self.settings.traffic.model_fields_set & {"speed_mps", "speed_spread_mps"}:
            return {"log.replay": True}
        speeds_mps = self.by_zone.world.speed_mps.clip(1, 127)
        slow, usual, fast = np.percentile(speeds_mps, [25, 50, 75], method="nearest").tolist()
        spread = min((fast - slow + 1) // 2, 2)
        return {"log.replay": True, "traffic.speed_mps": usual, "traffic.speed_spread_mps": spread}

    def summary(self, score: Scoring) -> dict[str, Any]:
        summary = score(self.alone) | {"replay": score(self)}
        if held_out := self.radio_map.held_out:
            result = score(held_out_drives(self.radio_map, self.settings))
            summary["held_out"] = result | {"road": held_out.describe()}
        return summary

    def under(self, values: dict[str, Any]) -> "RecordedDrives":
        """The same drives with those settings."""
        flat = self.settings.flat()
        if all(flat.get(key) == value for key, value in values.items()):
            return self
        settings = self.settings.changed(values | {"log.replay": True})
        return RecordedDrives(self.radio_map, settings, self.learned_from, self.scale)

    def _with_noise(self, world: Recorded, noise_db: float) -> Recorded:
        """A draw for each drive, sample and beam, so that all policies meet the same."""
        if not noise_db:
            return world
        from scipy.special import ndtri  # slow to import

        sample = np.arange(len(world.time_s)).repeat(np.diff(world.first_value))
        first = np.flatnonzero(world.time_s == 0)
        drive = first.searchsorted(sample, "right") - 1
        address: Any = self.keys[drive], draws.NOISE, sample - first[drive], world.beam
        value = (world.value + noise_db * ndtri(draws.uniform(*address) + 2**-54)).astype(
            np.float32
        )
        level = levels_of(value, self.radio_map.level_edges, self.radio_map.measure)
        return world._replace(measured_value=value, measured_level=level)


def held_out_drives(radio_map: RadioMap, settings: Settings) -> RecordedDrives:
    """Those of the map, for policies that learned from its other drives."""
    assert radio_map.held_out
    return RecordedDrives(radio_map.held_out, settings, learned_from=radio_map)
