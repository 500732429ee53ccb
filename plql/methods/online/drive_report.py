"""What a vehicle reports of a drive: the values that it measured, and no others."""

from typing import Annotated, NamedTuple, Protocol

import numpy as np

from plql.core.jit import record_type
from plql.logs.limits import check_size
from plql.road.drives.quantising import quantised_rows
from plql.road.drives.recorded import Recorded
from plql.road.outline import Outline
from plql.road.radio_map import NULL, zone_at


class Reading(Protocol):
    """One measurement. A report is a drive's readings, by sample and then by beam."""

    time_s: Annotated[float, "<f8"]
    position_m: Annotated[float, "<f8"]
    drive: Annotated[int, "<u4"]  # its number in the order of driving
    sample: Annotated[int, "<u4"]  # within the drive
    value: Annotated[float, "<f4"]  # in the log's unit, as it was read; -inf if nothing was heard
    beam: Annotated[int, "<u2"]
    held: Annotated[int, "<u2"]  # the beam that the vehicle was on


READING = record_type(Reading)


class ReportedDrive(NamedTuple):
    """A report as a method's `learn` gets it: a `Drive`, with each sample's zone.

    A live vehicle reports a long trip in parts. Each has two samples at least, and only the first
    begins with the initial access.
    """

    name: str
    direction: int
    time_s: np.ndarray
    position_m: np.ndarray
    values: np.ndarray  # [samples, beams] NaN where a beam was not measured, -inf if not heard
    serving: np.ndarray  # [samples] the beam that the vehicle held; 0 in the initial access
    beams: list[tuple[str, str]]
    zone: np.ndarray  # [samples]


def report_of(drive: Recorded, number: int, measured: np.ndarray, held: np.ndarray) -> np.ndarray:
    """The readings of one drive. `measured` [samples, beams] and `held` are as the loop noted."""
    samples = drive.samples
    values = np.full(measured.shape, -np.inf, np.float32)
    values[np.arange(len(values)).repeat(np.diff(samples.first_value)), samples.beam] = (
        samples.value
    )
    if drive.rules.quantised:
        values = quantised_rows(np.where(measured, values, -np.inf))
    sample, beam = np.nonzero(measured[:, NULL + 1 :])
    beam += NULL + 1
    report = np.empty(len(sample), READING)
    report["time_s"] = samples.time_s[sample]
    report["position_m"] = samples.position_m[sample]
    report["drive"] = number
    report["sample"] = sample
    report["value"] = values[sample, beam]
    report["beam"] = beam
    report["held"] = held[sample]
    return report


def reported_drive(
    report: np.ndarray, name: str, outline: Outline, direction: int | None = None
) -> ReportedDrive:
    """Unpack a report that `is_possible`. Unless it is given, its ends tell the direction."""
    sample = report["sample"].astype(np.int64)
    first = np.flatnonzero(np.diff(sample, prepend=-1))  # each sample's first reading
    check_size(unpacked=4 * len(first) * len(outline.beams))
    values = np.full((len(first), len(outline.beams)), np.nan, np.float32)
    values[sample, report["beam"]] = report["value"]
    position_m = report["position_m"][first]
    return ReportedDrive(
        name=name,
        direction=int(position_m[-1] < position_m[0]) if direction is None else direction,
        time_s=report["time_s"][first] - report["time_s"][0],
        position_m=position_m,
        values=values,
        serving=report["held"][first].astype(np.int64),
        beams=list(outline.beams),
        zone=zone_at(position_m, outline.zone_m).astype(np.int64) - outline.first_zone,
    )


def is_possible(report: np.ndarray, outline: Outline) -> bool:
    """Whether a vehicle on that road can have sent it. Kernels rely on that."""
    beams = len(outline.beams)
    sample = report["sample"].astype(np.int64)
    steps = np.diff(sample)
    if not (len(report) and sample[0] == 0 < sample[-1] and np.isin(steps, (0, 1)).all()):
        return False
    if not (np.abs([report["time_s"], report["position_m"]]) < 1e12).all():
        return False
    zone = zone_at(report["position_m"], outline.zone_m) - outline.first_zone
    initial = (sample == 0) & (report["held"][0] == NULL)
    return bool(
        initial.sum() in (0, beams - 1)
        and (np.diff(sample * beams + report["beam"]) > 0).all()
        and (np.sign(np.diff(report["time_s"])) == steps).all()
        and ((zone >= 0) & (zone < outline.zones)).all()
        and ((report["beam"] > NULL) & (report["beam"] < beams)).all()
        and (((report["held"] == NULL) == initial) & (report["held"] < beams)).all()
        and (report["value"] < np.inf).all()
    )
