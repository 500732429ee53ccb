"""Two references that know beforehand which beams they will probe, and take the strongest."""

from typing import Any, NamedTuple

import numpy as np

from plql.methods.controllers.greedy import stand_ins
from plql.road.drives.drive_state import evenly_spaced
from plql.road.radio_map import NULL, RadioMap, zone_at
from plql.road.world import Probes, VehicleState
from plql.scoring.references.reference import Reference, strongest, with_a_budget
from plql.scoring.scenarios import RecordedDrives, Scenario

_VALUES_AT_ONCE = 1_000_000


class FixedProbes(NamedTuple):
    beams: np.ndarray  # [epochs, probes]

    def choose_probes(self, vehicle: VehicleState, probes: Probes) -> int:
        for entry, beam in enumerate(self.beams[vehicle.epoch]):
            probes.beam[entry] = beam
        return self.beams.shape[1]

    def decide(self, vehicle: VehicleState, probes: Probes, count: int) -> int:
        return strongest(vehicle, probes, count, False)


def fixed_set(scenario: RecordedDrives) -> FixedProbes:
    allowed = _allowed(scenario)
    spread = allowed[evenly_spaced(min(scenario.budget, len(allowed)), len(allowed))]
    return FixedProbes(np.tile(spread.astype(np.uint16), (len(scenario.world.epochs.start), 1)))


def _allowed(scenario: RecordedDrives) -> np.ndarray:
    """The numbers of the beams that may be probed."""
    probe_set = scenario.conditions.probe_set
    return probe_set if len(probe_set) else np.arange(NULL + 1, len(scenario.world.beam_station))


def fingerprint(scenario: RecordedDrives) -> FixedProbes:
    """After Va et al., arXiv:1705.05942. With no run, it learns from each drive for the next."""
    world = scenario.world
    epochs = world.epochs
    chosen = fixed_set(scenario).beams  # where nothing is known
    shape = 2 * scenario.radio_map.zones, len(world.beam_station)
    allowed = _allowed(scenario)
    if training_map := scenario.learned_from:
        sums = sum(_sums(training_map, part, shape) for part in _parts(training_map))
        _choose(sums, allowed, world.direction[epochs.drive], epochs.zone, chosen)
        return FixedProbes(chosen)
    sums = _sums(scenario.radio_map, slice(0, 1), shape)
    for drive in range(1, len(world.direction)):
        own = slice(epochs.first[drive], epochs.first[drive + 1])
        _choose(sums, allowed, world.direction[drive], epochs.zone[own], chosen[own])
        sums += _sums(scenario.radio_map, slice(drive, drive + 1), shape)
    return FixedProbes(chosen)


def _parts(radio_map: RadioMap) -> list[slice]:
    """Its drives, a few at a time: adding them up takes many times their own memory."""
    if not (recorded := radio_map.recorded):
        return [slice(None)]
    drives = len(recorded.names)
    step = max(drives * _VALUES_AT_ONCE // max(len(recorded.value), 1), 1)
    return [slice(first, first + step) for first in range(0, drives, step)]


def _sums(radio_map: RadioMap, drives: slice, shape: tuple[int, int]) -> Any:
    """[2 x zone + direction, beam] the values of those drives, added up. Unheard adds nothing."""
    from scipy.sparse import csr_array  # slow to import

    recorded = radio_map.recorded
    if not recorded:  # a run that learned from a map has only its rates
        places = 2 * radio_map.link_zone, radio_map.link_beam
        return csr_array((radio_map.mean_gbps, places), shape)
    first, stop = recorded.first_sample[:-1][drives], recorded.first_sample[1:][drives]
    direction = recorded.direction[drives].repeat(stop - first)
    position_m = recorded.position_m[first[0] : stop[-1]]
    zone = zone_at(position_m, radio_map.zone_m) - radio_map.first_zone
    first_value = recorded.first_value[first[0] : stop[-1] + 1]
    value = recorded.value[first_value[0] : first_value[-1]]
    beam = recorded.beam[first_value[0] : first_value[-1]]
    least = value.min(where=value > -np.inf, initial=radio_map.level_edges[0])
    row = (2 * zone.astype(int) + direction).repeat(np.diff(first_value))
    return csr_array((np.maximum(value - least, 0), (row, beam)), shape, float)


def _choose(
    sums: Any, allowed: np.ndarray, direction: np.ndarray, zone: np.ndarray, chosen: np.ndarray
) -> None:
    """Write the beams with the highest sums, at the nearest place that has any, to `chosen`."""
    known = sums.sum(axis=1).reshape(-1, 2) > 0
    if not known.any():
        return
    known_zone, known_direction = stand_ins(known)[zone, direction].T
    rows, which = np.unique(2 * known_zone + known_direction, return_inverse=True)
    best = []
    for row in rows:
        order = np.argsort(-sums[[row]].toarray()[0, allowed], kind="stable")
        best.append(allowed[order[: chosen.shape[1]]])
    chosen[:] = np.array(best)[which]


def _with_a_survey(scenario: RecordedDrives) -> Scenario | None:
    """It learns from every beam of earlier drives, which an on-line fleet does not measure."""
    learned_from = scenario.learned_from
    is_online = learned_from.is_blank if learned_from else scenario.settings.log.online
    return None if is_online else with_a_budget(scenario)


FIXED_SET = Reference(
    "fixed_set",
    "probes evenly spaced beams, and takes the strongest",
    "#8C8C8C",
    fixed_set,
    (RecordedDrives,),
    where=with_a_budget,
)
FINGERPRINT = FIXED_SET._replace(
    name="fingerprint",
    description="probes the beams that were strongest here in training, or else on earlier drives",
    colour="#E69F00",
    make=fingerprint,
    where=_with_a_survey,
)
