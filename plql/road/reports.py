"""What a vehicle reports beside (s, a, r, s'): its probes, and on a recorded drive what it passed.

A run's reports all have one record type, so pushes, checkpoints and the audit carry any of them
alike. It is TRANSITION where there is nothing to add.
"""

from array import array
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from plql.jit import Record, generic, inline, wide
from plql.road import draws
from plql.road.coverage import heading, is_handover
from plql.road.radio_map import NULL
from plql.road.recorded import Recorded, read_sample, values_of
from plql.road.world import TRANSITION, Probes, World


class Notes(NamedTuple):
    """The further fields of reports, as arrays for compiled code. Unused ones have no width.

    An *example* is a sample's probes with what followed. The first is the decision's own. A survey
    adds another sample, picked at random among those of the epoch before.
    """

    probe_beam: np.ndarray  # [reports, probes] NULL where fewer were measured
    probe_level: np.ndarray  # [reports, probes]
    drive: np.ndarray  # [reports, 1]
    outage_s: np.ndarray  # [reports, 1] the handover's time, if there was one
    sample: np.ndarray  # [reports, examples]
    along_m: np.ndarray  # [reports, examples] where the sample after it lay
    probe_value: np.ndarray  # [reports, examples, probes] in the log's unit
    probe_gbps: np.ndarray  # [reports, examples, probes] a survey's mean rates over the next zone


def report_type(probes: int, *, recorded: bool = False, survey: bool = False) -> np.dtype:
    if not (probes or recorded):
        return TRANSITION
    examples = (recorded and probes > 0) + survey
    return np.dtype(
        [
            *TRANSITION.descr,
            ("probe_beam", "<u2", (probes,)),
            ("probe_level", "u1", (probes,)),
            ("drive", "<u4", (int(recorded),)),
            ("outage_s", "<f4", (int(recorded),)),
            ("sample", "<u4", (examples,)),
            ("along_m", "<f4", (examples,)),
            ("probe_value", "<f4", (examples, probes)),
            ("probe_gbps", "<f4", (examples * survey, probes)),
        ]
    )


def transitions_of(reports: np.ndarray) -> np.ndarray:
    """Their TRANSITION records, read-only as a push's are, so that one compiled kernel serves."""
    if reports.dtype == TRANSITION:
        return reports
    return np.frombuffer(
        reports[list(TRANSITION.names or ())].astype(TRANSITION).tobytes(), TRANSITION
    )


def notes_of(reports: np.ndarray) -> Notes:
    return Notes(*(reports[name].copy() for name in Notes._fields))


def pack(transitions: np.ndarray, notes: Notes, reports: np.ndarray) -> None:
    reports[list(TRANSITION.names or ())] = transitions
    for name, column in zip(Notes._fields, notes, strict=True):
        reports[name] = column


def packed(transition: tuple[float, ...], probed: Mapping[int, int], probes: int) -> bytes:
    """One report from a radio map, with the levels of up to `probes` beams."""
    blank = [NULL] * (probes - len(probed))
    beams, levels = array("H", [*probed, *blank]), bytes([*probed.values(), *blank])
    return np.array(transition, TRANSITION).tobytes() + beams.tobytes() + levels


@inline
def take_notes(
    world: World, vehicle: Record, t: Record, probes: Probes, count: int, notes: Notes, index: int
) -> None:
    """Note the epoch that the vehicle has just driven, and the probes that it began with."""
    for entry in range(notes.probe_beam.shape[1]):
        notes.probe_beam[index, entry] = probes.beam[entry] if entry < count else NULL
        notes.probe_level[index, entry] = probes.level[entry] if entry < count else 0
    _note_passed(world, vehicle, t, probes, count, notes, index)


@generic
def _note_passed(
    world: World, vehicle: Record, t: Record, probes: Probes, count: int, notes: Notes, index: int
) -> None:
    """A map has no samples to pass."""


@_note_passed.register(Recorded)
def _note_drive(
    world: Recorded,
    vehicle: Record,
    t: Record,
    probes: Probes,
    count: int,
    notes: Notes,
    index: int,
) -> None:
    epoch = wide(vehicle.last_epoch)
    notes.drive[index, 0] = world.drive[epoch]
    notes.outage_s[index, 0] = world.handover_s * is_handover(world, t.beam, t.action)
    for example in range(notes.sample.shape[1]):
        start, stop = world.start[epoch], world.stop[epoch]
        if example and epoch > world.first_epoch[world.drive[epoch]]:
            start, stop = _earlier_stretch(world, vehicle, epoch)
        notes.sample[index, example] = start - 1
        notes.along_m[index, example] = world.along_m[start]
        read_sample(world, start - 1, probes, count)
        for entry in range(notes.probe_beam.shape[1]):
            notes.probe_value[index, example, entry] = probes.value[entry] if entry < count else 0
        if notes.probe_gbps.shape[1]:
            _mean_rates(world, start, stop, notes.probe_gbps[index, example])


@inline
def _earlier_stretch(world: Recorded, vehicle: Record, epoch: int) -> tuple[int, int]:
    """Samples that begin in the epoch before, and cover about a zone."""
    before = world.start[epoch - 1]
    draw = draws.uniform(vehicle.key, draws.SAMPLE, world.zone[epoch], 0)
    start = before + int(draw * (world.start[epoch] - before))
    if start == before:
        return start, world.stop[epoch - 1]
    way, stop = heading(vehicle.direction), start + 1
    while (
        stop < world.stop[epoch]
        and (world.along_m[stop] - world.along_m[start]) * way < 0.9 * world.zone_m
    ):
        stop += 1
    return start, stop


@inline
def _mean_rates(world: Recorded, start: int, stop: int, gbps: np.ndarray) -> None:
    """Every beam's mean rate over those samples. A survey's entry n is beam n + 1."""
    gbps[:] = 0
    for sample in range(start, stop):
        share = (world.end_s[sample] - world.time_s[sample]) / (
            world.end_s[stop - 1] - world.time_s[start]
        )
        for value in values_of(world, sample):
            gbps[world.beam[value] - 1] += share * world.rates_gbps[world.level[value]]
