"""Recorded drives, replayed sample by sample."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Protocol

import numpy as np

from plql.agents.agent import Task
from plql.config import Settings
from plql.jit import inline, kernel, record_type, wide
from plql.road.coverage import is_handover
from plql.road.draws import trip_keys
from plql.road.radio_map import NULL, RadioMap
from plql.road.recorded import (
    Recorded,
    airtime_s,
    build_recorded,
    longest_epoch,
    span_of,
    values_of,
)
from plql.road.reports import report_type
from plql.scenarios.episodes import Episodes
from plql.scenarios.rollout import AnyPolicy, drive_trips
from plql.scenarios.scenario import LoneVehicle, Scenario, Scoring


class Held(Protocol):
    """What a policy got in one sample. A drive's first is only probed, and has no duration."""

    drive: Annotated[int, "<i4"]
    beam: Annotated[int, "<u2"]
    level: Annotated[int, "u1"]
    decision: Annotated[bool, "?"]  # the beam was chosen in this sample
    handover: Annotated[bool, "?"]  # and was another station's
    is_best: Annotated[bool, "?"]  # no beam was stronger
    loss: Annotated[float, "<f8"]  # the gap to the strongest beam, in the log's unit
    duration_s: Annotated[float, "<f8"]
    airtime_s: Annotated[float, "<f8"]  # the part of that outside a handover


@dataclass(frozen=True)
class DriveEpisodes(Episodes):
    probes: np.ndarray  # [drives] beams measured
    samples: np.ndarray  # [samples] `Held` records

    def by_drive(self, values: np.ndarray) -> np.ndarray:
        """[drives] the sums of [samples] values."""
        return np.bincount(self.samples["drive"], values, self.units)


class RecordedDrives(Scenario):
    over, paired, yardstick = "drives", True, "hindsight"
    world: Recorded

    def __init__(self, radio_map: RadioMap, settings: Settings) -> None:
        super().__init__(radio_map, settings)
        self.conditions = self.conditions._replace(recorded=True)
        self.world = self._with_speeds(range(256))
        self.top_speed_mps = int(self.world.speed_mps.max())
        self.facts = {"drives": len(self.world.direction), "samples": len(self.world.time_s)}

    @cached_property
    def alone(self) -> LoneVehicle:
        return LoneVehicle(self.radio_map, self.settings, longest_epoch(self.world))

    @property
    def simulated(self) -> Scenario:
        return self.alone

    def rollout(self, policy: AnyPolicy) -> DriveEpisodes:
        world, drives = self.world, len(self.world.direction)
        keys = trip_keys(self.settings.evaluation.seed, "replay", drives)
        trips = drive_trips(world, policy, keys, len(world.start))
        held = np.zeros(len(world.time_s), record_type(Held))
        held["drive"] = np.cumsum(world.time_s == 0) - 1  # each drive's clock starts at 0
        _hold(world, float(self.radio_map.level_edges[0]), trips.transitions, held)
        gbps, airtime_s = world.rates_gbps[held["level"]], held["airtime_s"]
        totals = airtime_s * gbps, held["duration_s"], held["handover"], airtime_s * (gbps > 0)
        data_gbit, time_s, handovers, connected_s = (np.bincount(held["drive"], t) for t in totals)
        return DriveEpisodes(data_gbit, time_s, handovers, connected_s, drives, trips.probes, held)

    def training(self) -> tuple[Recorded, Task]:
        beams = len(self.radio_map.beam_names) - 1
        probes = self.settings.network.probes_of(beams)
        report = report_type(probes, recorded=True, survey=probes == beams)
        log = len(self.world.time_s), self.radio_map.level_edges
        world = self._with_speeds(self.settings.traffic.speeds_mps)  # those that the table has
        return world, Task(self.alone.world.coverage, probes, report, *log)

    def defaults(self) -> dict[str, Any]:
        """Unless the user has set them, a table's speeds are those of the drives."""
        if self.settings.traffic.model_fields_set & {"speed_mps", "speed_spread_mps"}:
            return {"log.replay": True}
        speeds_mps = self.world.speed_mps.clip(1, 127)
        slow, usual, fast = np.percentile(speeds_mps, [25, 50, 75], method="nearest").tolist()
        spread = min((fast - slow + 1) // 2, 2)
        return {"log.replay": True, "traffic.speed_mps": usual, "traffic.speed_spread_mps": spread}

    def summary(self, score: Scoring) -> dict[str, Any]:
        return score(self.alone) | {"replay": score(self)}

    def _with_speeds(self, speeds_mps: range) -> Recorded:
        handover_s, first_mps = self.settings.network.handover_s, self.settings.traffic.speed_mps
        return build_recorded(self.radio_map, handover_s, first_mps, speeds_mps)


@inline
def _measure(world: Recorded, floor: float, sample: int, held: Held) -> None:
    """A beam that was not heard counts as the floor, or as the weakest one if that is lower."""
    ours, best, weakest = -np.inf, -np.inf, floor
    for index in values_of(world, sample):
        value = np.float64(world.value[index])
        if world.beam[index] == held.beam:
            held.level, ours = world.level[index], value
        if value > -np.inf:
            best, weakest = max(best, value), min(weakest, value)
    held.is_best, held.loss = ours == best, max(best - max(ours, weakest), 0.0)


@kernel
def _hold(world: Recorded, floor: float, transitions: np.ndarray, samples: np.ndarray) -> None:
    for drive in range(len(world.direction)):
        beam, epoch = NULL, world.first_epoch[drive]
        while epoch < world.first_epoch[drive + 1]:
            first, action = samples[world.start[epoch]], transitions[epoch].action
            first.decision, first.handover = True, is_handover(world, beam, action)
            following, from_s = span_of(world, epoch, first.handover)
            for sample in range(world.start[epoch], world.stop[following - 1]):
                held = samples[sample]
                held.beam = action
                held.duration_s = airtime_s(world, sample, -np.inf)
                held.airtime_s = airtime_s(world, sample, from_s)
                _measure(world, floor, sample, held)
            beam, epoch = wide(action), following
