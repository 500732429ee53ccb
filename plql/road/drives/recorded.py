"""The rules of a trip on recorded drives. docs/replay.md states them."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from plql.core.jit import inline, wide
from plql.road import draws, world
from plql.road.coverage import heading, is_handover
from plql.road.radio_map import NULL, RadioMap, zone_at
from plql.road.reports import ReportExtras
from plql.road.world import (
    Moment,
    Probes,
    Totals,
    Transition,
    VehicleState,
    write_arrival,
    write_departure,
)

if TYPE_CHECKING:
    from plql.core.config import Settings

INSTANT_S = 1e-6  # times closer than this are the same, however they were rounded
SPEED_OVER_S = 1.0  # long enough to even out GPS jitter


class Recorded(NamedTuple):
    """Drives, cut into epochs: one for each of a map's zones, or for each sample."""

    zone_m: float
    start_m: float  # of the map's zone 0
    handover_s: float
    by_sample: bool
    probe_age: int  # how many samples before an epoch's first lies the one that probes show
    rates_gbps: np.ndarray  # [LEVELS]
    beam_station: np.ndarray  # [beams]
    first_epoch: np.ndarray  # [drives + 1]
    direction: np.ndarray  # [drives]
    drive: np.ndarray  # [epochs]
    start: np.ndarray  # [epochs] its first sample
    stop: np.ndarray  # [epochs] one past its last sample
    zone: np.ndarray  # [epochs]
    speed_mps: np.ndarray  # [epochs]
    resumes: np.ndarray  # [epochs] the epoch of the next decision, after a handover in this one
    time_s: np.ndarray  # [samples]
    end_s: np.ndarray  # [samples]
    along_m: np.ndarray  # [samples] from the start of the map's zone 0
    first_value: np.ndarray  # the rest is as in `Drives`
    beam: np.ndarray
    value: np.ndarray
    level: np.ndarray
    measured_value: np.ndarray  # those two as a policy sees them, with any noise
    measured_level: np.ndarray

    def start_trip(self, vehicle: VehicleState, trip: int) -> None:
        vehicle.direction, vehicle.last_epoch = self.direction[trip], self.first_epoch[trip]
        vehicle.beam, vehicle.level, vehicle.on_road = NULL, 0, True
        _arrive(self, vehicle, self.first_epoch[trip])

    def start_random_trip(self, vehicle: VehicleState, zones_in: int) -> None:
        vehicle.key = draws.next_key(vehicle.key)
        draw = draws.uniform(vehicle.key, draws.DIRECTION, 0, 0)
        world.start_trip(self, vehicle, int(draw * len(self.direction)))

    def step(self, vehicle: VehicleState, beam: int, transition: Transition) -> Totals:
        epoch, handover = wide(vehicle.epoch), is_handover(self, vehicle.beam, beam)
        following, from_s = span_of(self, epoch, handover)
        start, stop = self.start[epoch], self.stop[following - 1]
        data_gbit, connected_s = 0.0, 0.0
        for sample in range(start, stop):
            level, time_s = level_of(self, sample, beam), airtime_s(self, sample, from_s)
            data_gbit += time_s * self.rates_gbps[level]
            connected_s += time_s * (self.rates_gbps[level] > 0)

        write_departure(vehicle, transition)
        last = value_index(self, stop - 1, beam)
        vehicle.beam, vehicle.last_epoch = beam, epoch
        vehicle.level = self.measured_level[last] if last >= 0 else 0
        if following == self.first_epoch[self.drive[epoch] + 1]:
            vehicle.on_road = False
        else:
            _arrive(self, vehicle, following)
        duration_s = self.end_s[stop - 1] - self.time_s[start]
        totals = Totals(data_gbit, duration_s, 1.0 * handover, connected_s)
        write_arrival(vehicle, totals, transition)
        return totals

    def measure(self, vehicle: VehicleState, probes: Probes, count: int) -> None:
        read_sample(self, self.start[vehicle.epoch] - self.probe_age, probes, count)

    def measure_all(self, vehicle: VehicleState, probes: Probes, ago: int) -> int:
        return read_all(self, self.start[vehicle.epoch] - self.probe_age - ago, probes)

    def moment_of(self, vehicle: VehicleState) -> Moment:
        sample = self.start[vehicle.epoch]
        last = value_index(self, sample - 1, vehicle.beam)
        unheard = np.nan if vehicle.beam == NULL else -np.inf
        value = np.float64(self.measured_value[last]) if last >= 0 else unheard
        first_s = self.time_s[self.start[self.first_epoch[self.drive[vehicle.epoch]]]]
        now = self.time_s[sample] - first_s, self.along_m[sample]
        return Moment(*now, self.time_s[sample - 1] - first_s, self.along_m[sample - 1], value)

    def new_samples(self, vehicle: VehicleState) -> int:
        return max(1, self.start[vehicle.epoch] - self.start[vehicle.last_epoch])

    def sampled_at_s(self, vehicle: VehicleState, ago: int, now_s: float) -> float:
        return self.time_s[self.start[vehicle.epoch] - self.probe_age - ago]

    def write_extras(
        self,
        v: VehicleState,
        t: Transition,
        probes: Probes,
        extras: ReportExtras,
        index: int,
        count: int,
    ) -> None:
        epoch = wide(v.last_epoch)
        extras.drive[index, 0] = self.drive[epoch]
        extras.outage_s[index, 0] = self.handover_s * is_handover(self, t.beam, t.action)
        for example in range(extras.sample.shape[1]):
            start, stop = self.start[epoch], self.stop[epoch]
            if example and epoch > self.first_epoch[self.drive[epoch]]:
                start, stop = _earlier_stretch(self, v, epoch)
            extras.sample[index, example] = start - 1
            extras.along_m[index, example] = self.along_m[start]
            read_sample(self, start - 1, probes, count)
            for entry in range(extras.probe_beam.shape[1]):
                value = probes.value[entry] if entry < count else 0.0
                extras.probe_value[index, example, entry] = value
            if extras.probe_gbps.shape[1]:
                _mean_rates(self, start, stop, extras.probe_gbps[index, example])

    def are_on_trips(self, v: np.ndarray) -> np.ndarray:
        epoch, last = (np.minimum(v[n], len(self.start) - 1) for n in ("epoch", "last_epoch"))
        good = (v["last_epoch"] <= v["epoch"]) & (v["epoch"] == epoch)
        good &= (self.drive[last] == self.drive[epoch]) & (self.zone[epoch] == v["zone"])
        return good & (self.direction[self.drive[epoch]] == v["direction"])


def build_recorded(radio_map: RadioMap, settings: "Settings", speeds: range) -> Recorded:
    """The map's drives, without noise. Speeds go to the nearest of `speeds`.

    No speed can be measured before a drive's first decision, so that has the traffic's.
    """
    drives, network = radio_map.recorded, settings.network
    handover_s, by_sample = network.handover_s, network.decide == "sample"
    assert drives
    time_s, position_m = drives.time_s, drives.position_m
    first, last = drives.first_sample[:-1], drives.first_sample[1:] - 1
    drive = np.repeat(np.arange(len(first)), last + 1 - first)
    end_s = np.roll(time_s, -1)
    end_s[last] = 2 * time_s[last] - time_s[last - 1]
    direction = drives.direction

    zone = zone_at(position_m, radio_map.zone_m).astype(np.int64) - radio_map.first_zone
    passed = np.where(direction[drive], radio_map.zones - zone, zone + 1)
    passed[first] = 0  # the first sample is only probed
    furthest = np.maximum.accumulate(passed + drive * (radio_map.zones + 1))
    start = np.flatnonzero(((np.diff(furthest, prepend=0) > 0) | by_sample) & (passed > 0))
    first_epoch, of = start.searchsorted(drives.first_sample), drive[start]
    stop = np.minimum(np.append(start[1:], len(drive)), last[of] + 1)

    clock_s = time_s + np.r_[0, (end_s[last] + 1).cumsum()][drive]  # all drives, one after another
    resumes = clock_s[start].searchsorted(clock_s[start] + handover_s - INSTANT_S)
    resumes = resumes.clip(np.arange(len(start)) + 1, first_epoch[of + 1])
    seen = start - 1
    earlier = clock_s.searchsorted(clock_s[seen] - SPEED_OVER_S + INSTANT_S) - 1
    earlier = np.maximum(earlier, first[of])
    speed_mps = np.divide(
        np.abs(position_m[seen] - position_m[earlier]),
        time_s[seen] - time_s[earlier],
        out=np.full(len(start), float(settings.traffic.speed_mps)),
        where=earlier < seen,
    )
    speed_mps = np.floor(speed_mps + 0.5).clip(speeds[0], speeds[-1])
    epochs = first_epoch, direction, of, start, stop, zone[start], speed_mps, resumes
    rules = (
        radio_map.zone_m,
        radio_map.position_m(0),
        float(handover_s),
        by_sample,
        network.probe_age,
    )
    head = *rules, radio_map.rates_gbps, radio_map.beam_station
    samples = time_s, end_s, position_m - radio_map.position_m(0), drives.first_value
    values = drives.beam, drives.value, drives.level, drives.value, drives.level
    return Recorded._make([*head, *(a.astype(np.int64) for a in epochs), *samples, *values])


def initial_values(recorded: Recorded, drive: int) -> np.ndarray:
    """[beams] what a drive's first sample shows; -inf for a beam that was not heard."""
    first = slice(*recorded.first_value[recorded.start[recorded.first_epoch[drive]] - 1 :][:2])
    values = np.full(len(recorded.beam_station), -np.inf)
    values[recorded.beam[first]], values[NULL] = recorded.measured_value[first], np.nan
    return values


def longest_epoch(recorded: Recorded) -> int:
    """The most zones that lie between two decisions."""
    following = np.minimum(recorded.resumes, recorded.first_epoch[recorded.drive + 1] - 1)
    return int(np.abs(recorded.zone[following] - recorded.zone).max())


@inline
def values_of(recorded: Recorded, sample: int) -> range:
    return range(recorded.first_value[sample], recorded.first_value[sample + 1])


@inline
def value_index(recorded: Recorded, sample: int, beam: int) -> int:
    """Where the beam's value lies, or -1 if the sample has none."""
    for index in values_of(recorded, sample):
        if recorded.beam[index] == beam:
            return index
    return -1


@inline
def level_of(recorded: Recorded, sample: int, beam: int) -> int:
    index = value_index(recorded, sample, beam)
    return wide(recorded.level[index]) if index >= 0 else 0


@inline
def probes_ahead(recorded: Recorded) -> bool:
    """Whether probes are chosen one decision before the one that they serve."""
    return recorded.by_sample and recorded.probe_age == 1


@inline
def read_all(recorded: Recorded, sample: int, probes: Probes) -> int:
    """Fill in every beam that was heard in a sample. Returns their count."""
    count = 0
    for index in values_of(recorded, sample):
        if recorded.value[index] > -np.inf:
            probes.beam[count] = recorded.beam[index]
            _show(recorded, index, probes, count)
            count += 1
    return count


@inline
def _show(recorded: Recorded, index: int, probes: Probes, entry: int) -> None:
    probes.level[entry] = recorded.measured_level[index]
    probes.value[entry] = recorded.measured_value[index]


@inline
def span_of(recorded: Recorded, epoch: int, handover: bool) -> tuple[int, float]:
    """For a decision at `epoch`: the epoch of the next one, and from when data flows."""
    following = recorded.resumes[epoch] if handover else epoch + 1
    return following, recorded.time_s[recorded.start[epoch]] + handover * recorded.handover_s


@inline
def airtime_s(recorded: Recorded, sample: int, from_s: float) -> float:
    """How much of a sample lies after `from_s`."""
    left_s = recorded.end_s[sample] - max(recorded.time_s[sample], from_s)
    return left_s if left_s > 0 else 0.0


@inline
def _arrive(recorded: Recorded, vehicle: VehicleState, epoch: int) -> None:
    vehicle.epoch, vehicle.zone = epoch, recorded.zone[epoch]
    vehicle.speed_mps = recorded.speed_mps[epoch]


@inline
def read_sample(recorded: Recorded, sample: int, probes: Probes, count: int) -> None:
    """Fill in what the first `count` beams of `probes` show in a sample."""
    for entry in range(count):
        probes.entry[probes.beam[entry]] = entry
        probes.level[entry], probes.value[entry] = 0, -np.inf
    for value in values_of(recorded, sample):
        entry = probes.entry[recorded.beam[value]]
        if entry >= 0:
            _show(recorded, value, probes, entry)
    for entry in range(count):
        probes.entry[probes.beam[entry]] = -1


@inline
def _earlier_stretch(world: Recorded, vehicle: VehicleState, epoch: int) -> tuple[int, int]:
    """Samples that begin in the epoch before, and cover about a zone."""
    before = world.start[epoch - 1]
    draw = draws.uniform(vehicle.key, draws.SAMPLE, world.zone[epoch], 0)
    start = before + int(draw * (world.start[epoch] - before))
    if start == before:
        return start, world.stop[epoch - 1]
    way, stop = heading(vehicle.direction), start + 1
    along_m, enough_m = world.along_m, 0.9 * world.zone_m
    while stop < world.stop[epoch] and (along_m[stop] - along_m[start]) * way < enough_m:
        stop += 1
    return start, stop


@inline
def _mean_rates(world: Recorded, start: int, stop: int, gbps: np.ndarray) -> None:
    """Every beam's mean rate over those samples. A survey's entry n is beam n + 1."""
    gbps[:], total_s = 0, world.end_s[stop - 1] - world.time_s[start]
    for sample in range(start, stop):
        share = (world.end_s[sample] - world.time_s[sample]) / total_s
        for value in values_of(world, sample):
            gbps[world.beam[value] - 1] += share * world.rates_gbps[world.level[value]]
