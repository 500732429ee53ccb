"""What the loop of a drive works on: its rules, how far each vehicle has come, and what it did."""

from typing import TYPE_CHECKING, Annotated, NamedTuple, Protocol

import numpy as np

from plql.core.jit import record_type
from plql.road.drives.measurements import Samples
from plql.road.outline import Outline
from plql.road.radio_map import RadioMap
from plql.road.world import VEHICLE, Probes, empty_probes

if TYPE_CHECKING:
    from plql.core.config import Settings


class Rules(NamedTuple):
    """The settings that a drive follows."""

    start_m: float  # where the road's zone 0 begins
    handover_s: float
    by_sample: bool  # every sample is a decision, and not only the first in each zone
    probe_age: int  # probes show the sample that lies this many before the decision's
    first_speed_mps: float  # at the first decision, before any speed can be measured
    beam_station: np.ndarray  # [beams]


def rules_of(road: RadioMap | Outline, settings: "Settings") -> Rules:
    return Rules(
        start_m=float(road.first_zone * road.zone_m),
        handover_s=float(settings.network.handover_s),
        by_sample=settings.network.decide == "sample",
        probe_age=settings.network.probe_age,
        first_speed_mps=float(settings.traffic.speed_mps),
        beam_station=road.beam_station,
    )


class Progress(Protocol):
    """How far one vehicle has come. The first five are indices of `Samples`."""

    first: Annotated[int, "<i8"]  # the drive's first sample
    stop: Annotated[int, "<i8"]  # one past the last that has come so far
    sample: Annotated[int, "<i8"]  # the one that the vehicle is in
    decision: Annotated[int, "<i8"]  # that of the latest decision, which may still be open
    last_decision: Annotated[int, "<i8"]  # that of the one before
    decisions: Annotated[int, "<i8"]  # how many have been closed
    next_epoch: Annotated[int, "<i8"]  # its number, counted over all drives of a log
    furthest_zone: Annotated[int, "<i8"]  # negative when driving down the road
    first_decision_s: Annotated[float, "<f8"]
    flows_from_s: Annotated[float, "<f8"]  # the latest decision's time, plus any handover's
    probe_count: Annotated[int, "<i8"]  # what `choose_probes` last returned, so also ALL or ALWAYS
    beams: Annotated[int, "<i8"]  # beams from this number on do not exist yet


class Taken(Protocol):
    """What a vehicle did in one sample. In a drive's first sample it does nothing."""

    flows_from_s: Annotated[float, "<f8"]  # as in `Progress`
    beam: Annotated[int, "<u2"]
    probes: Annotated[int, "<u2"]  # how many beams were measured for a decision in this sample
    decision: Annotated[bool, "?"]
    handover: Annotated[bool, "?"]


PROGRESS = record_type(Progress)
TAKEN = record_type(Taken)


class DriveState(NamedTuple):
    """The samples that vehicles drive through, and the arrays that the loop writes."""

    rules: Rules
    samples: Samples
    taken: np.ndarray  # [samples] TAKEN records
    probed: np.ndarray  # [values] whether its beam was probed for the decision that then held
    ordered: np.ndarray  # [beams] a vehicle has asked to measure the first `probe_count` of these
    probes: Probes  # a buffer
    is_probe: np.ndarray  # [beams] a buffer: which were probed for the latest decision
    measured: np.ndarray  # [samples, beams] what the vehicle may report; no rows if it reports none


def empty_drive(rules: Rules, samples: Samples, *, reports: bool = False) -> DriveState:
    beams = len(rules.beam_station)
    return DriveState(
        rules,
        samples,
        taken=np.zeros(len(samples.time_s), TAKEN),
        probed=np.zeros(len(samples.value), bool),
        ordered=np.zeros(beams, np.int64),
        probes=empty_probes(beams),
        is_probe=np.zeros(beams, bool),
        measured=np.zeros((len(samples.time_s) if reports else 0, beams), bool),
    )


class Start(NamedTuple):
    """How drives begin. Each field is one number, or an array with an entry for each drive."""

    key: np.ndarray | int  # of the vehicle's random draws
    direction: np.ndarray | int
    first: np.ndarray | int  # these four are as in `Progress`
    stop: np.ndarray | int
    next_epoch: np.ndarray | int
    beams: int


def entering(count: int, start: Start) -> tuple[np.ndarray, np.ndarray]:
    """VEHICLE and PROGRESS records of vehicles in their drives' first samples, with no beam."""
    vehicles = np.zeros(count, VEHICLE)
    vehicles["key"] = start.key
    vehicles["direction"] = start.direction
    vehicles["on_road"] = True
    progress = np.zeros(count, PROGRESS)
    progress["first"] = progress["sample"] = progress["decision"] = start.first
    progress["stop"] = start.stop
    progress["next_epoch"] = start.next_epoch
    progress["beams"] = start.beams
    return vehicles, progress
