"""What the loop of a drive works on: its rules, how far each vehicle has come, and what it did."""

from typing import TYPE_CHECKING, Annotated, NamedTuple, Protocol

import numpy as np

from plql.core.errors import InputError
from plql.core.jit import record_type
from plql.road.drives.measurements import Samples, thresholds
from plql.road.outline import Outline
from plql.road.radio_map import NULL, RadioMap
from plql.road.world import VEHICLE, Probes, empty_probes

if TYPE_CHECKING:
    from plql.core.config import Settings

RANKS = 5  # of a ranking of the beams, those that are scored


class Rules(NamedTuple):
    """The settings that a drive follows."""

    start_m: float  # where the road's zone 0 begins
    handover_s: float
    by_sample: bool  # every sample is a decision, and not only the first in each zone
    probe_age: int  # probes show the sample that lies this many before the decision's
    first_speed_mps: float  # at the first decision, before any speed can be measured
    beam_station: np.ndarray  # [beams]
    thresholds: np.ndarray  # the least values of levels 1 to 9
    probe_set: np.ndarray = np.empty(0, np.int64)  # the only beams to probe; empty allows any
    quantised: bool = False  # measurements read as in quantising.py


def rules_of(road: RadioMap | Outline, settings: "Settings") -> Rules:
    return Rules(
        start_m=float(road.first_zone * road.zone_m),
        handover_s=float(settings.network.handover_s),
        by_sample=settings.network.decide == "sample",
        probe_age=settings.network.probe_age,
        first_speed_mps=float(settings.traffic.speed_mps),
        beam_station=road.beam_station,
        thresholds=thresholds(road.level_edges),
        probe_set=probe_set_of(settings, len(road.beam_station) - 1),
        quantised=settings.channel.reports == "3gpp",
    )


def probe_set_of(settings: "Settings", beams: int) -> np.ndarray:
    """The rising numbers of `network.probe_set`, on a road of that many beams."""
    given = settings.network.probe_set or []
    highest = given if isinstance(given, int) else max(given, default=0)
    if highest > beams:
        raise InputError(f"network.probe_set has {highest:,}, and the road has {beams:,} beams")
    if isinstance(given, int):
        return NULL + 1 + evenly_spaced(given, beams)
    return np.array(sorted(given), np.int64)


def evenly_spaced(count: int, among: int) -> np.ndarray:
    """Of n things, k have the numbers floor((j + 0.5) n / k) from 0."""
    return (2 * np.arange(count) + 1) * among // (2 * count)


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


class Orders(NamedTuple):
    """What one vehicle measures in its latest samples. Sample n has the slot n modulo the slots."""

    beams: np.ndarray  # [slots, beams] its probes come first
    counts: np.ndarray  # [slots] of those probes; or ALL, or ALWAYS
    held: np.ndarray  # [slots] the beam that it was on


def empty_orders(rules: Rules, samples: int, vehicles: tuple[int, ...] = ()) -> Orders:
    """For drives of up to that many samples. With `vehicles`, each array has a row for each."""
    shape = *vehicles, 1 + max(min(rules.probe_age, samples), 1)
    return Orders(
        beams=np.zeros((*shape, len(rules.beam_station)), np.uint16),
        counts=np.zeros(shape, np.int64),
        held=np.zeros(shape, np.int64),
    )


class Choices(NamedTuple):
    """What only scores need of each decision. The first two have no rows if it is not scored."""

    probed: np.ndarray  # [samples, bytes] a bit for each beam, the lowest bit first
    ranking: np.ndarray  # [samples, RANKS] the beam taken, the next best, and so on; then NULL
    worths: np.ndarray  # [beams] a buffer


class DriveState(NamedTuple):
    """The samples that vehicles drive through, and the arrays that the loop writes."""

    rules: Rules
    samples: Samples
    taken: np.ndarray  # [samples] TAKEN records
    choices: Choices
    orders: Orders
    probes: Probes  # a buffer
    measured: np.ndarray  # [samples, beams] what the vehicle may report; no rows if it reports none


def probed_bytes(beams: int) -> int:
    return (beams + 7) // 8


def empty_drive(
    rules: Rules, samples: Samples, *, scored: bool = False, reports: bool = False
) -> DriveState:
    beams = len(rules.beam_station)
    count = len(samples.time_s)
    probes = empty_probes(beams)
    if len(rules.probe_set):
        probes.allowed[:] = np.isin(np.arange(beams), rules.probe_set)
    return DriveState(
        rules,
        samples,
        taken=np.zeros(count, TAKEN),
        choices=Choices(
            probed=np.zeros((count if scored else 0, probed_bytes(beams)), np.uint8),
            ranking=np.zeros((count if scored else 0, RANKS), np.uint16),
            worths=np.zeros(beams),
        ),
        orders=empty_orders(rules, count),
        probes=probes,
        measured=np.zeros((count if reports else 0, beams), bool),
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
