"""The best decisions at the epochs of recorded drives, knowing each drive whole.

A change of beam within a station is free, so backward induction runs over (epoch, station):

    worth(e, s) = max over s' of  data(e, s') + worth(next(e, s'), s')

where data and next are those after a handover if s' is not s, and s' takes its best beam.
"""

from typing import NamedTuple

import numpy as np

from plql.core.errors import InputError
from plql.core.jit import inline, kernel, routine
from plql.road.drives.measurements import values_of
from plql.road.drives.recorded import Recorded, airtime_s, span_of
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
    stations = len(any_beam)
    decisions = int(np.diff(recorded.epochs.first).max()) + 1
    if decisions * stations > _MAX_STATES:
        raise InputError(
            f"a drive of {decisions:,} decisions past {stations:,} stations is too much to replay: "
            "cut it into shorter trips"
        )
    work = _Work(
        worth=np.zeros((decisions, stations)),
        target=np.zeros((decisions, stations), np.int32),
        any_beam=any_beam,
        best_beam=any_beam.copy(),
        best=np.zeros((stations, 2)),
        sums=np.zeros((len(recorded.beam_station), 2)),
    )
    taken = np.zeros(len(recorded.epochs.start), np.int64)
    _solve(recorded, work, taken)
    return Planned(taken)


@routine
def _best_beams(recorded: Recorded, epoch: int, handover: bool, work: _Work) -> int:
    """Find each station's best beam for a decision at `epoch`. Returns the next one's epoch."""
    samples = recorded.samples
    truth = recorded.truth
    following, flows_from_s = span_of(recorded, epoch, handover)
    # A handover covers all epochs before the last, so the data lies here.
    start, stop = recorded.epochs.start[following - 1], recorded.epochs.stop[following - 1]
    for sample in range(start, stop):
        time_s = airtime_s(recorded, sample, flows_from_s)
        for index in values_of(samples, sample):
            sums = work.sums[samples.beam[index]]
            sums[0] += time_s * truth.rates_gbps[truth.level[index]]
            sums[1] += time_s * max(truth.value[index] + 1000.0, 0.0)  # unheard is lowest
    for station in range(len(work.any_beam)):
        work.best_beam[station] = work.any_beam[station]
        work.best[station] = 0.0
    for index in range(samples.first_value[start], samples.first_value[stop]):
        beam = samples.beam[index]
        station = recorded.rules.beam_station[beam]
        sums = work.sums[beam]
        best = work.best[station]
        wins_tie = sums[0] >= best[0] - _SAME_GBIT and sums[1] > best[1]
        if sums[0] > best[0] + _SAME_GBIT or wins_tie:
            work.best_beam[station] = beam
            best[0] = sums[0]
            best[1] = sums[1]
        sums[:] = 0
    return following


@routine
def _plan(recorded: Recorded, first: int, stop: int, work: _Work) -> None:
    """Fill in `worth` and `target` for the drive of those epochs."""
    stations = range(NULL + 1, len(work.any_beam))
    work.worth[stop - first] = 0
    for epoch in range(stop - 1, first - 1, -1):
        worth = work.worth[epoch - first]
        target = work.target[epoch - first]
        _best_beams(recorded, epoch, False, work)
        for station in stations:
            worth[station] = work.best[station, 0] + work.worth[epoch + 1 - first, station]
            target[station] = station
        if epoch == first or len(stations) == 1:
            continue
        later = work.worth[_best_beams(recorded, epoch, True, work) - first]
        best = _best_handover(work, later, NULL)
        second = _best_handover(work, later, best)
        for station in stations:
            other = second if station == best else best
            gbit = work.best[other, 0] + later[other]
            if gbit > worth[station] + _SAME_GBIT:
                worth[station] = gbit
                target[station] = other


@inline
def _best_handover(work: _Work, later: np.ndarray, excluded: int) -> int:
    """The station whose data after the handover, and `later` worth, are the highest."""
    best = NULL
    best_gbit = -np.inf
    for station in range(NULL + 1, len(work.any_beam)):
        gbit = work.best[station, 0] + later[station]
        if station != excluded and gbit > best_gbit:
            best = station
            best_gbit = gbit
    return best


@kernel
def _solve(recorded: Recorded, work: _Work, taken: np.ndarray) -> None:
    for drive in range(len(recorded.direction)):
        first, stop = recorded.epochs.first[drive], recorded.epochs.first[drive + 1]
        _plan(recorded, first, stop, work)
        held = NULL + 1
        for station in range(held, len(work.any_beam)):  # joining is free
            if work.worth[0, station] > work.worth[0, held]:
                held = station
        epoch = first
        while epoch < stop:
            station = work.target[epoch - first, held]
            following = _best_beams(recorded, epoch, station != held, work)
            taken[epoch] = work.best_beam[station]
            held = station
            epoch = following
