"""What a vehicle reports beside (s, a, r, s'): its probes, and on a recorded drive what it passed.

A run's reports all have one record type, so pushes, checkpoints and the audit carry any of them
alike. It is TRANSITION where there is nothing to add.
"""

from array import array
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from plql.core.jit import generic, inline
from plql.road.radio_map import NULL
from plql.road.world import TRANSITION, Probes, Transition, VehicleState, World

_PLAIN = list(TRANSITION.names or ())


class ReportExtras(NamedTuple):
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
    examples = int(recorded and probes > 0) + int(survey)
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
    return np.frombuffer(reports[_PLAIN].astype(TRANSITION).tobytes(), TRANSITION)


def extras_of(reports: np.ndarray) -> ReportExtras:
    return ReportExtras(*(reports[name].copy() for name in ReportExtras._fields))


def pack(transitions: np.ndarray, extras: ReportExtras, reports: np.ndarray) -> None:
    reports[_PLAIN] = transitions
    for name, column in zip(ReportExtras._fields, extras, strict=True):
        reports[name] = column


def packed(transition: tuple[float, ...], probed: Mapping[int, int], probes: int) -> bytes:
    """One report from a radio map, with the levels of up to `probes` beams."""
    blank = [NULL] * (probes - len(probed))
    beams = array("H", [*probed, *blank])
    levels = bytes([*probed.values(), *blank])
    return np.array(transition, TRANSITION).tobytes() + beams.tobytes() + levels


@generic
def write_extras(
    world: World,
    vehicle: VehicleState,
    transition: Transition,
    probes: Probes,
    extras: ReportExtras,
    index: int,
    count: int,
) -> None:
    """Write what a report holds of the epoch just driven, beside its probes. A map has nothing."""


@inline
def write_probes(probes: Probes, count: int, extras: ReportExtras, index: int) -> None:
    for entry in range(extras.probe_beam.shape[1]):
        extras.probe_beam[index, entry] = probes.beam[entry] if entry < count else NULL
        extras.probe_level[index, entry] = probes.level[entry] if entry < count else 0
