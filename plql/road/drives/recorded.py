"""A log's drives under given rules: what they really brought, and the epochs of their decisions.

Solvers must know a drive's epochs beforehand, and a table's learners drive them again and again. So
the loop of loop.py lists them once, and `Recorded.step` follows that list.
"""

from typing import Any, NamedTuple

import numpy as np

from plql.core.jit import inline, kernel, wide
from plql.road import draws
from plql.road.coverage import heading, is_handover
from plql.road.drives.drive_state import DriveState, Rules, Start, empty_drive, entering
from plql.road.drives.loop import data_flows_from_s, in_handover, reach_decision
from plql.road.drives.measurements import (
    Samples,
    measured_level,
    read_beams,
    value_index,
    values_of,
)
from plql.road.drives.probing import probed_sample
from plql.road.drives.recording import Drives
from plql.road.outline import Outline
from plql.road.radio_map import NULL, RadioMap, zone_at
from plql.road.reports import ReportExtras
from plql.road.world import (
    Probes,
    Totals,
    Transition,
    VehicleState,
    write_arrival,
    write_departure,
)


class Truth(NamedTuple):
    """What scores go by. No controller sees it."""

    end_s: np.ndarray  # [samples] a sample lasts until the next, and the last as the one before
    value: np.ndarray  # [values] without noise
    level: np.ndarray  # [values]
    rates_gbps: np.ndarray  # [LEVELS]


class Epochs(NamedTuple):
    """An epoch runs from a sample in which a decision may fall up to the next such sample."""

    first: np.ndarray  # [drives + 1] a drive's epochs run up to the next's first
    drive: np.ndarray  # [epochs]
    start: np.ndarray  # [epochs] its first sample
    stop: np.ndarray  # [epochs] one past its last sample
    zone: np.ndarray  # [epochs]
    speed_mps: np.ndarray  # [epochs]
    resumes: np.ndarray  # [epochs] the epoch of the next decision, after a handover in this one


class Recorded(NamedTuple):
    rules: Rules
    samples: Samples
    truth: Truth
    epochs: Epochs
    first_sample: np.ndarray  # [drives + 1]
    direction: np.ndarray  # [drives]
    zone_m: float
    trips: np.ndarray  # the drives from which learning vehicles draw theirs; one may stand twice

    @property
    def beam_station(self) -> np.ndarray:
        return self.rules.beam_station

    def start_of(self, drives: np.ndarray, keys: np.ndarray) -> Start:
        """How the drives of those numbers begin, for vehicles with those keys."""
        return Start(
            key=keys,
            direction=self.direction[drives],
            first=self.first_sample[drives],
            stop=self.first_sample[drives + 1],
            next_epoch=self.epochs.first[drives],
            beams=len(self.beam_station),
        )

    def only(self, drive: int) -> "Recorded":
        """That drive by itself. Its values keep their noise."""
        first, stop = self.first_sample[drive : drive + 2]
        first_value = self.samples.first_value[first : stop + 1]
        values = slice(first_value[0], first_value[-1])
        samples = Samples(
            time_s=self.samples.time_s[first:stop],
            position_m=self.samples.position_m[first:stop],
            zone=self.samples.zone[first:stop],
            first_value=first_value - first_value[0],
            beam=self.samples.beam[values],
            value=self.samples.value[values],
            level=self.samples.level[values],
        )
        truth = self.truth._replace(
            end_s=self.truth.end_s[first:stop],
            value=self.truth.value[values],
            level=self.truth.level[values],
        )
        first_epoch, stop_epoch = self.epochs.first[drive : drive + 2]
        own = slice(first_epoch, stop_epoch)
        epochs = Epochs(
            first=np.array([0, stop_epoch - first_epoch]),
            drive=self.epochs.drive[own] - drive,
            start=self.epochs.start[own] - first,
            stop=self.epochs.stop[own] - first,
            zone=self.epochs.zone[own],
            speed_mps=self.epochs.speed_mps[own],
            resumes=self.epochs.resumes[own] - first_epoch,
        )
        return self._replace(
            samples=samples,
            truth=truth,
            epochs=epochs,
            first_sample=np.array([0, stop - first]),
            direction=self.direction[drive : drive + 1],
            trips=np.zeros(1, np.int64),
        )

    def start_random_trip(self, vehicle: VehicleState, zones_in: int) -> None:
        vehicle.key = draws.next_key(vehicle.key)
        draw = draws.uniform(vehicle.key, draws.DIRECTION, 0, 0)
        drive = self.trips[int(draw * len(self.trips))]
        vehicle.direction = self.direction[drive]
        vehicle.last_epoch = self.epochs.first[drive]
        vehicle.beam = NULL
        vehicle.level = 0
        vehicle.on_road = True
        _arrive(self.epochs, vehicle, self.epochs.first[drive])

    def step(self, vehicle: VehicleState, beam: int, transition: Transition) -> Totals:
        epochs = self.epochs
        epoch = wide(vehicle.epoch)
        handover = is_handover(self.rules, vehicle.beam, beam)
        following, _ = span_of(self, epoch, handover)
        start, stop = epochs.start[epoch], epochs.stop[following - 1]
        totals = totals_of(self, start, stop, beam, handover)

        write_departure(vehicle, transition)
        vehicle.beam = beam
        vehicle.last_epoch = epoch
        vehicle.level = measured_level(self.samples, stop - 1, beam)
        if following == epochs.first[epochs.drive[epoch] + 1]:
            vehicle.on_road = False
        else:
            _arrive(epochs, vehicle, following)
        write_arrival(vehicle, totals, transition)
        return totals

    def measure(self, vehicle: VehicleState, probes: Probes, count: int) -> None:
        first = self.first_sample[self.epochs.drive[vehicle.epoch]]
        shown = probed_sample(self.rules, self.epochs.start[vehicle.epoch], first)
        read_beams(self.samples, shown, probes, count)

    def write_extras(
        self,
        vehicle: VehicleState,
        transition: Transition,
        probes: Probes,
        extras: ReportExtras,
        index: int,
        count: int,
    ) -> None:
        epochs = self.epochs
        epoch = wide(vehicle.last_epoch)
        handover = is_handover(self.rules, transition.beam, transition.action)
        extras.drive[index, 0] = epochs.drive[epoch]
        extras.outage_s[index, 0] = self.rules.handover_s if handover else 0.0
        for example in range(extras.sample.shape[1]):
            start, stop = epochs.start[epoch], epochs.stop[epoch]
            if example and epoch > epochs.first[epochs.drive[epoch]]:
                start, stop = _earlier_stretch(self, vehicle, epoch)
            extras.sample[index, example] = start - 1
            extras.along_m[index, example] = _along_m(self, start)
            read_beams(self.samples, start - 1, probes, count)
            for entry in range(extras.probe_beam.shape[1]):
                value = probes.value[entry] if entry < count else 0.0
                extras.probe_value[index, example, entry] = value
            if extras.probe_gbps.shape[1]:
                _mean_rates(self, start, stop, extras.probe_gbps[index, example])

    def are_on_trips(self, vehicles: np.ndarray) -> np.ndarray:
        epochs = self.epochs
        epoch = np.minimum(vehicles["epoch"], len(epochs.start) - 1)
        last_epoch = np.minimum(vehicles["last_epoch"], len(epochs.start) - 1)
        return (
            (vehicles["epoch"] == epoch)
            & (vehicles["last_epoch"] <= epoch)
            & (epochs.drive[last_epoch] == epochs.drive[epoch])
            & (vehicles["zone"] == epochs.zone[epoch])
            & (vehicles["direction"] == self.direction[epochs.drive[epoch]])
        )


def recorded_on(road: RadioMap | Outline, drives: Drives, rules: Rules) -> Recorded:
    """Those drives, without noise."""
    zone = zone_at(drives.position_m, road.zone_m).astype(np.int64) - road.first_zone
    samples = Samples(
        time_s=drives.time_s,
        position_m=drives.position_m,
        zone=zone,
        first_value=drives.first_value,
        beam=drives.beam,
        value=drives.value,
        level=drives.level,
    )
    last = drives.first_sample[1:] - 1
    end_s = np.roll(drives.time_s, -1)
    end_s[last] = 2 * drives.time_s[last] - drives.time_s[last - 1]
    return Recorded(
        rules,
        samples,
        Truth(end_s, drives.value, drives.level, road.rates_gbps),
        _epochs_of(rules, samples, drives.first_sample, drives.direction),
        first_sample=drives.first_sample,
        direction=drives.direction,
        zone_m=float(road.zone_m),
        trips=np.arange(len(drives.names)),
    )


def _epochs_of(
    rules: Rules, samples: Samples, first_sample: np.ndarray, direction: np.ndarray
) -> Epochs:
    beginning = Start(
        key=0,
        direction=direction,
        first=first_sample[:-1],
        stop=first_sample[1:],
        next_epoch=0,
        beams=len(rules.beam_station),
    )
    speed_mps = np.full(len(samples.time_s), -1)
    _mark_epochs(empty_drive(rules, samples), *entering(len(direction), beginning), speed_mps)
    start = np.flatnonzero(speed_mps >= 0)
    first = start.searchsorted(first_sample)
    drive = np.repeat(np.arange(len(direction)), np.diff(first))
    resumes = np.zeros(len(start), np.int64)
    _find_resumes(rules, samples.time_s[start], first, resumes)
    return Epochs(
        first=first,
        drive=drive,
        start=start,
        stop=np.minimum(np.append(start[1:], len(speed_mps)), first_sample[drive + 1]),
        zone=samples.zone[start],
        speed_mps=speed_mps[start],
        resumes=resumes,
    )


@kernel
def _mark_epochs(
    drive: DriveState, vehicles: np.ndarray, progress: np.ndarray, speed_mps: np.ndarray
) -> None:
    """Write the speed at each sample in which a vehicle that never hands over would decide."""
    for number in range(len(vehicles)):
        while reach_decision(drive, vehicles[number], progress[number]):
            speed_mps[progress[number].decision] = vehicles[number].speed_mps


@kernel
def _find_resumes(
    rules: Rules, start_s: np.ndarray, first: np.ndarray, resumes: np.ndarray
) -> None:
    for drive in range(len(first) - 1):
        following = first[drive]
        stop = first[drive + 1]
        for epoch in range(first[drive], stop):
            flows_from_s = data_flows_from_s(rules, start_s[epoch], True)
            following = max(following, epoch + 1)
            while following < stop and in_handover(start_s[following], flows_from_s):
                following += 1
            resumes[epoch] = following


def with_speeds(recorded: Recorded, speeds_mps: range) -> Recorded:
    """For learning a table that has only those speeds: each epoch gets the nearest."""
    speed_mps = recorded.epochs.speed_mps.clip(speeds_mps[0], speeds_mps[-1])
    return recorded._replace(epochs=recorded.epochs._replace(speed_mps=speed_mps))


def noisy_values(recorded: Recorded, keys: np.ndarray, noise_db: float) -> np.ndarray:
    """[values] with a draw for each drive's key, sample and beam, so all policies meet the same."""
    from scipy.special import ndtri  # slow to import

    samples = recorded.samples
    sample = np.arange(len(samples.time_s)).repeat(np.diff(samples.first_value))
    drive = recorded.first_sample.searchsorted(sample, "right") - 1
    address: Any = keys[drive], draws.NOISE, sample - recorded.first_sample[drive], samples.beam
    normal = ndtri(draws.uniform(*address) + 2**-54)  # the offset keeps a draw of 0 finite
    return (recorded.truth.value + noise_db * normal).astype(np.float32)


def longest_epoch(recorded: Recorded) -> int:
    """The most zones that lie between two decisions."""
    epochs = recorded.epochs
    following = np.minimum(epochs.resumes, epochs.first[epochs.drive + 1] - 1)
    return int(np.abs(epochs.zone[following] - epochs.zone).max())


@inline
def span_of(recorded: Recorded, epoch: int, handover: bool) -> tuple[int, float]:
    """For a decision at `epoch`: the epoch of the next one, and from when data flows."""
    following = recorded.epochs.resumes[epoch] if handover else epoch + 1
    decision_s = recorded.samples.time_s[recorded.epochs.start[epoch]]
    return following, data_flows_from_s(recorded.rules, decision_s, handover)


@inline
def airtime_s(recorded: Recorded, sample: int, flows_from_s: float) -> float:
    """How much of a sample lies after `flows_from_s`."""
    left_s = recorded.truth.end_s[sample] - max(recorded.samples.time_s[sample], flows_from_s)
    return left_s if left_s > 0 else 0.0


@inline
def totals_of(recorded: Recorded, start: int, stop: int, beam: int, handover: bool) -> Totals:
    """What a beam brings that is taken in the sample `start`, and held up to `stop`."""
    truth = recorded.truth
    start_s = recorded.samples.time_s[start]
    flows_from_s = data_flows_from_s(recorded.rules, start_s, handover)
    data_gbit = 0.0
    connected_s = 0.0
    for sample in range(start, stop):
        index = value_index(recorded.samples, sample, beam)
        rate_gbps = truth.rates_gbps[wide(truth.level[index]) if index >= 0 else 0]
        time_s = airtime_s(recorded, sample, flows_from_s)
        data_gbit += time_s * rate_gbps
        if rate_gbps > 0:
            connected_s += time_s
    return Totals(data_gbit, truth.end_s[stop - 1] - start_s, 1.0 * handover, connected_s)


@inline
def _arrive(epochs: Epochs, vehicle: VehicleState, epoch: int) -> None:
    vehicle.epoch = epoch
    vehicle.zone = epochs.zone[epoch]
    vehicle.speed_mps = epochs.speed_mps[epoch]


@inline
def _along_m(recorded: Recorded, sample: int) -> float:
    return recorded.samples.position_m[sample] - recorded.rules.start_m


@inline
def _earlier_stretch(recorded: Recorded, vehicle: VehicleState, epoch: int) -> tuple[int, int]:
    """Samples that begin in the epoch before, and cover about a zone."""
    epochs = recorded.epochs
    before = epochs.start[epoch - 1]
    draw = draws.uniform(vehicle.key, draws.SAMPLE, epochs.zone[epoch], 0)
    start = before + int(draw * (epochs.start[epoch] - before))
    if start == before:
        return start, epochs.stop[epoch - 1]
    stop = start + 1
    while stop < epochs.stop[epoch]:
        ahead_m = _along_m(recorded, stop) - _along_m(recorded, start)
        if ahead_m * heading(vehicle.direction) >= 0.9 * recorded.zone_m:
            break
        stop += 1
    return start, stop


@inline
def _mean_rates(recorded: Recorded, start: int, stop: int, gbps: np.ndarray) -> None:
    """Every beam's mean rate over those samples. A survey's entry n is beam n + 1."""
    samples = recorded.samples
    truth = recorded.truth
    total_s = truth.end_s[stop - 1] - samples.time_s[start]
    gbps[:] = 0
    for sample in range(start, stop):
        share = (truth.end_s[sample] - samples.time_s[sample]) / total_s
        for index in values_of(samples, sample):
            gbps[samples.beam[index] - 1] += share * truth.rates_gbps[truth.level[index]]
