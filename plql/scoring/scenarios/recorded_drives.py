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
from plql.methods.update_rules.survey_memory import NO_MEMORY, SurveyMemory, survey_memory
from plql.methods.yardsticks.hindsight import Planned, hindsight
from plql.road.draws import trip_keys
from plql.road.drives.drive_state import probe_set_of, rules_of
from plql.road.drives.recorded import (
    Recorded,
    longest_epoch,
    noisy_values,
    recorded_on,
    with_speeds,
)
from plql.road.radio_map import MAX_BEAMS, NULL, RadioMap
from plql.road.reports import report_type
from plql.scoring.scenarios.episodes import Episodes
from plql.scoring.scenarios.rollout import AnyPolicy
from plql.scoring.scenarios.sample_scores import replay
from plql.scoring.scenarios.scenario import LoneVehicle, Scenario, Scoring


@dataclass(frozen=True)
class DriveEpisodes(Episodes):
    samples: np.ndarray  # [samples] `Held` records
    beams: int  # with the null beam
    simulated = False

    def by_drive(self, values: np.ndarray) -> np.ndarray:
        """[drives] the sums of [samples] values."""
        return np.bincount(self.samples["drive"], values, self.units)

    def probed(self, samples: slice | np.ndarray = slice(None)) -> np.ndarray:
        """[samples, beams] which were probed for the decision in each of those samples."""
        bits = self.samples["probed"][samples]
        probed = np.unpackbits(bits, axis=1, count=self.beams, bitorder="little").view(bool)
        probed[:, NULL] = False
        return probed


def recorded_conditions(
    radio_map: RadioMap, settings: Settings, training_map: RadioMap
) -> Conditions:
    """For a policy that learned on `training_map`. It cannot know another log's own rates."""
    handover_s = float(settings.network.handover_s)
    cost_s = settings.agent.handover_cost_s
    network = Network(
        rates_gbps=training_map.rates_gbps,
        beam_station=radio_map.beam_station,
        handover_s=handover_s,
        handover_cost_s=handover_s if cost_s is None else float(cost_s),
    )
    probe_set = probe_set_of(settings, len(training_map.beam_names) - 1)
    return Conditions(
        probes=settings.network.probes_of(len(probe_set) or MAX_BEAMS),
        probe_set=probe_set,
        quantised=settings.channel.reports == "3gpp",
        recorded=True,
        by_sample=settings.network.decide == "sample",
        probe_age=settings.network.probe_age,
        noise_db=settings.channel.probe_noise_db,
        probe_price_db=settings.agent.probe_price_db,
        network=network,
    )


class RecordedDrives(Scenario):
    over = "drives"
    paired = True
    yardstick = "hindsight"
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
        noise_db = settings.channel.probe_noise_db
        reports = settings.channel.reports
        if not radio_map.in_db and (noise_db or settings.agent.probe_price_db):
            raise InputError(
                "channel.probe_noise_db and agent.probe_price_db need a log of power, not of rates"
            )
        if not radio_map.in_db and reports != "exact":
            raise InputError("channel.reports: only power is quantised, and this log has rates")
        self.learned_from = learned_from
        self.scale = scale or radio_map
        self.floor = float(self.scale.level_edges[0])
        self.conditions = recorded_conditions(radio_map, settings, learned_from or radio_map)
        probe_set = self.conditions.probe_set
        has_count = isinstance(settings.network.probes, int)
        self.budget = self.conditions.probes if has_count else len(probe_set)  # of the references
        assert radio_map.recorded
        rules = rules_of(radio_map, settings)._replace(probe_set=probe_set)
        self.world = recorded_on(radio_map, radio_map.recorded, rules)
        self.keys = trip_keys(settings.evaluation.seed, "replay", len(self.world.direction))
        if self.scale is not radio_map:
            truth = self.world.truth
            level = levels_of(truth.value, self.scale.level_edges, self.scale.measure)
            truth = truth._replace(level=level, rates_gbps=self.scale.rates_gbps)
            self.world = self.world._replace(truth=truth)
        if noise_db:
            value = noisy_values(self.world, self.keys, noise_db)
            level = levels_of(value, radio_map.level_edges, radio_map.measure)
            samples = self.world.samples._replace(value=value, level=level)
            self.world = self.world._replace(samples=samples)
        self.top_speed_mps = int(self.world.epochs.speed_mps.max())
        self.facts = {
            "drives": len(self.world.direction),
            "samples": len(self.world.samples.time_s),
            "decide": settings.network.decide,
            "probe_age": settings.network.probe_age,
            "probe_set": probe_set.tolist() or None,
            "probe_noise_db": noise_db,
            "reports": reports,
        }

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
    def survey_memory(self) -> SurveyMemory:
        world = self.world
        whole_drives = self.settings.agent.whole_drives
        return survey_memory(world.first_sample, len(world.beam_station), whole_drives=whole_drives)

    @cached_property
    def hindsight(self) -> Planned:
        return hindsight(self.world)

    @property
    def at_every_sample(self) -> Scenario | None:
        return None if self.world.rules.by_sample else self.by_sample

    @property
    def yardstick_scenario(self) -> Scenario:
        return self.by_zone

    @property
    def simulated(self) -> Scenario:
        return self.alone

    def rollout(self, policy: AnyPolicy) -> DriveEpisodes:
        return self.episodes_of(replay(self.world, policy, self.keys, self.floor))

    def episodes_of(self, held: np.ndarray) -> DriveEpisodes:
        """From a `Held` record for each of its samples."""
        drive = held["drive"]
        gbps = self.world.truth.rates_gbps[held["level"]]
        return DriveEpisodes(
            data_gbit=np.bincount(drive, held["airtime_s"] * gbps),
            time_s=np.bincount(drive, held["duration_s"]),
            handovers=np.bincount(drive, held["handover"]),
            connected_s=np.bincount(drive, held["airtime_s"] * (gbps > 0)),
            units=len(self.world.direction),
            samples=held,
            beams=len(self.world.beam_station),
        )

    def training(self) -> tuple[Recorded, Task]:
        beams = len(self.radio_map.beam_names) - 1
        probes = self.settings.network.probes_of(beams)
        task = Task(
            coverage=self.alone.world.coverage,
            probes=probes,
            report=report_type(probes, recorded=True, survey=probes == beams),
            memory=self.survey_memory if probes else NO_MEMORY,
            level_edges=self.radio_map.level_edges,
            in_db=self.radio_map.in_db,
        )
        world = with_speeds(self.by_zone.world, self.settings.traffic.speeds_mps)
        if probes:
            world = world._replace(trips=self.survey_memory.trips(len(world.direction)))
        return world, task

    def least_transitions(self) -> int:
        return self.survey_memory.enough_transitions if self.settings.network.probes else 0

    def defaults(self) -> dict[str, Any]:
        """Unless the user has set them, a table's speeds are those of the drives."""
        if self.settings.traffic.model_fields_set & {"speed_mps", "speed_spread_mps"}:
            return {"log.replay": True}
        speeds_mps = self.by_zone.world.epochs.speed_mps.clip(1, 127)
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


def held_out_drives(radio_map: RadioMap, settings: Settings) -> RecordedDrives:
    """Those of the map, for policies that learned from its other drives."""
    assert radio_map.held_out
    return RecordedDrives(radio_map.held_out, settings, learned_from=radio_map)
