"""The best decisions at the epochs of recorded drives, knowing each drive whole.

A change of beam within a station is free, so backward induction runs over (epoch, station).
"""

from typing import NamedTuple

import numpy as np

from plql.core.errors import InputError
from plql.core.jit import kernel, routine
from plql.road.drives.recorded import Recorded, airtime_s, span_of, values_of
from plql.road.radio_map import NULL
from plql.road.world import Probes, VehicleState

_MAX_STATES = 10**8
_SAME_GBIT = 1e-12


class _Work(NamedTuple):
    worth: np.ndarray  # [epochs + 1, stations] of the rest of a drive, holding that station
    target: np.ndarray  # [epochs, stations] the station to take
    any_beam: np.ndarray  # [stations]
    best_beam: np.ndarray  # [stations]
    best: np.ndarray  # [stations, 2] its data, and its mean value, which settles ties
    sums: np.ndarray  # [beams, 2] likewise; 0 between uses


class Planned(NamedTuple):
    beam: np.ndarray  # [epochs] NULL where a handover leaves no decision

    def decide(self, vehicle: VehicleState, probes: Probes, count: int) -> int:
        return self.beam[vehicle.epoch]


def hindsight(recorded: Recorded) -> Planned:
    any_beam = np.unique(recorded.beam_station, return_index=True)[1]
    shape = int(np.diff(recorded.first_epoch).max()) + 1, len(any_beam)
    if shape[0] * shape[1] > _MAX_STATES:
        raise InputError(
            f"a drive of {shape[0]:,} decisions past {shape[1]:,} stations is too much to replay: "
            "cut it into shorter trips"
        )
    sums = np.zeros((len(any_beam), 2)), np.zeros((len(recorded.beam_station), 2))
    work = _Work(np.zeros(shape), np.zeros(shape, np.int32), any_beam, any_beam.copy(), *sums)
    taken = np.zeros(len(recorded.start), np.int64)
    _solve(recorded, work, taken)
    return Planned(taken)


@routine
def _best_beams(recorded: Recorded, epoch: int, handover: bool, work: _Work) -> int:
    """Find each station's best beam for a decision at `epoch`. Returns the next one's epoch."""
    following, from_s = span_of(recorded, epoch, handover)
    start, stop = recorded.start[following - 1], recorded.stop[following - 1]  # data lies here
    for sample in range(start, stop):
        time_s = airtime_s(recorded, sample, from_s)
        for value in values_of(recorded, sample):
            sums = work.sums[recorded.beam[value]]
            sums[0] += time_s * recorded.rates_gbps[recorded.level[value]]
            sums[1] += time_s * max(recorded.value[value] + 1000.0, 0.0)  # unheard is lowest
    for station in range(len(work.any_beam)):
        work.best_beam[station], work.best[station] = work.any_beam[station], 0.0
    for value in range(recorded.first_value[start], recorded.first_value[stop]):
        beam = recorded.beam[value]
        station = recorded.beam_station[beam]
        sums, best = work.sums[beam], work.best[station]
        if sums[0] > best[0] + _SAME_GBIT or (
            sums[0] >= best[0] - _SAME_GBIT and sums[1] > best[1]
        ):
            work.best_beam[station], best[0], best[1] = beam, sums[0], sums[1]
        sums[:] = 0
    return following


@routine
def _plan(recorded: Recorded, first: int, stop: int, work: _Work) -> None:
    stations = range(NULL + 1, len(work.any_beam))
    work.worth[stop - first] = 0
    for epoch in range(stop - 1, first - 1, -1):
        worth, target = work.worth[epoch - first], work.target[epoch - first]
        _best_beams(recorded, epoch, False, work)
        for station in stations:
            worth[station] = work.best[station, 0] + work.worth[epoch + 1 - first, station]
            target[station] = station
        if epoch == first or len(stations) == 1:
            continue
        later = work.worth[_best_beams(recorded, epoch, True, work) - first]
        best, best_gbit, second, second_gbit = NULL, -np.inf, NULL, -np.inf
        for station in stations:
            gbit = work.best[station, 0] + later[station]
            if gbit > best_gbit:
                best, best_gbit, second, second_gbit = station, gbit, best, best_gbit
            elif gbit > second_gbit:
                second, second_gbit = station, gbit
        for station in stations:
            other, gbit = (second, second_gbit) if station == best else (best, best_gbit)
            if gbit > worth[station] + _SAME_GBIT:
                worth[station], target[station] = gbit, other


@kernel
def _solve(recorded: Recorded, work: _Work, taken: np.ndarray) -> None:
    for drive in range(len(recorded.direction)):
        first, stop = recorded.first_epoch[drive], recorded.first_epoch[drive + 1]
        _plan(recorded, first, stop, work)
        held = NULL + 1
        for station in range(held, len(work.any_beam)):  # joining is free
            held = station if work.worth[0, station] > work.worth[0, held] else held
        epoch = first
        while epoch < stop:
            station = work.target[epoch - first, held]
            following = _best_beams(recorded, epoch, station != held, work)
            taken[epoch], held, epoch = work.best_beam[station], station, following
