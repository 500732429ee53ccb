"""Vehicles that Python steers, on the same step and the same draws as every other."""

from typing import Any, NamedTuple

import numpy as np

from plql.core.errors import InputError
from plql.core.jit import inline, kernel
from plql.road.drives.recorded import Recorded, initial_values, probes_ahead
from plql.road.radio_map import NULL
from plql.road.simulated.stream import OVER, Stream, next_turn, take_turn
from plql.road.world import (
    TRANSITION,
    VEHICLE,
    Moment,
    Probes,
    VehicleState,
    World,
    add_totals,
    empty_probes,
    measure_all,
    moment_of,
    start_trip,
    step,
)

OBSERVED = ("zone", "direction", "speed_mps", "beam", "level")
STAY = -1


class _Views(NamedTuple):
    """What Python sees of the vehicles: a row for each."""

    observed: np.ndarray  # the OBSERVED values
    levels: np.ndarray  # [beams] what a probe would show; -1 where nothing is heard
    values: np.ndarray  # [beams] the same in the log's unit; on a map, no columns
    masks: np.ndarray  # [beams] which may be taken
    totals: np.ndarray  # the `Totals` of the trip so far
    moments: np.ndarray


class VehicleSteppers:
    """Any number, each alone on the road. Every array has a row for each."""

    def __init__(self, world: World, count: int, budget: int | str | None) -> None:
        """With a count as `budget`, `observe` shows only the beams that `probe` was asked for."""
        self.world, self.recorded = world, world if isinstance(world, Recorded) else None
        self.probes_ahead = bool(self.recorded and probes_ahead(self.recorded))
        self.budget = budget if isinstance(budget, int) else None
        beams = len(world.beam_station)
        self.vehicles, self._transition = np.zeros(count, VEHICLE), np.zeros(1, TRANSITION)
        self._probes = empty_probes(beams)
        self.probed, self._ordered = np.zeros((2, count, beams), bool)  # for now, and for next
        self.observed = np.zeros((count, len(OBSERVED)), np.int64)
        self._levels, self.totals = np.full((count, beams), -1), np.zeros((count, 4))
        self._values, self._initial = np.full((2, count, beams if self.recorded else 0), np.nan)
        # On a drive every beam may be taken, since a mask of those heard would be a free probe.
        self.masks = np.tile((np.arange(beams) != NULL) & bool(self.recorded), (count, 1))
        shown = self.observed, self._levels, self._values, self.masks, self.totals
        self._views = _Views(*shown, np.zeros((count, len(Moment._fields))))

    def advance(self, trips: np.ndarray, beams: np.ndarray) -> None:
        """Each starts that trip, or drives one epoch on a beam that `masks` allows, or may STAY."""
        moves = np.array([trips, beams], np.int64)
        if self.budget is not None:
            moving = (moves != STAY).any(axis=0)
            self.probed[moving] = self._ordered[moving] & (trips[moving, None] == STAY)
            self._ordered[moving] = False
        if self.recorded and self.recorded.by_sample:
            for row in np.flatnonzero(trips != STAY):
                self._initial[row] = initial_values(self.recorded, trips[row])
        _advance(self.world, moves, self.vehicles, self._transition, self._probes, self._views)

    def allowed(self, beams: np.ndarray) -> np.ndarray:
        """For a masked beam, the one held if that still covers, or else the first that does."""
        rows, held = np.arange(len(beams)), self.observed[:, OBSERVED.index("beam")]
        if (fine := self.masks[rows, beams]).all():
            return beams
        return np.where(fine, beams, np.where(self.masks[rows, held], held, self.masks.argmax(1)))

    def probe(self, row: int, beams: Any) -> None:
        """Spend some of this decision's budget; with `probes_ahead`, of the next one's.

        Nothing comes before a drive's first decision, so there the beams serve both.
        """
        if not self.has_probed(row):
            self.probed[row] = self._with(self.probed[row], row, beams)
        if self.probes_ahead:
            self._ordered[row] = self._with(self._ordered[row], row, beams)

    def probe_next(self, row: int, beams: Any) -> None:
        """With `probes_ahead`: just these beams are measured for the next decision."""
        self._ordered[row] = self._with(np.zeros_like(self._ordered[row]), row, beams)

    def has_probed(self, row: int) -> bool:
        """Whether this decision's probes were chosen at the last one."""
        return self.probes_ahead and self.vehicles["beam"][row] != NULL

    def _with(self, asked: np.ndarray, row: int, beams: Any) -> np.ndarray:
        wanted, asked = np.asarray(beams).ravel(), asked.copy()
        allowed = np.flatnonzero(self.masks[row])
        if len(wanted) and (wanted.dtype.kind not in "iu" or not np.isin(wanted, allowed).all()):
            raise InputError(f"cannot probe {beams!r} here: choose from {allowed.tolist()}")
        asked[wanted.astype(int)] = True
        if self.budget is not None and asked.sum() > self.budget:
            raise InputError(
                f"{asked.sum()} beams were asked for at one decision, and network.probes allows "
                f"{self.budget}"
            )
        return asked

    def observe(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The OBSERVED values, and what else a policy may go by."""
        levels, masks = self._levels.copy(), self.masks.copy()
        info = {"action_mask": masks, "probes": levels, "time_s": self.totals[:, 1].copy()}
        if self.recorded:
            info["probe_values"] = np.where(masks & (levels < 0), -np.inf, self._values)
            levels[masks & (levels < 0)] = 0
            info |= self._known_free(self.recorded)
        if self.budget is not None:
            levels[~self.probed] = -1
            if self.recorded:
                info["probe_values"][~self.probed] = np.nan
        return self.observed.copy(), info

    def _known_free(self, world: Recorded) -> dict[str, np.ndarray]:
        _, along_m, last_time_s, last_along_m, last_value = self._views.moments.T.copy()
        known = {
            "position_m": world.start_m + along_m,
            "last_time_s": last_time_s,
            "last_position_m": world.start_m + last_along_m,
            "last_value": last_value,
            "probe_age": np.full(len(along_m), world.probe_age),
            "seed": self.vehicles["key"].copy(),
        }
        return known | {"initial_values": self._initial.copy()} if world.by_sample else known


class VehicleStepper(VehicleSteppers):
    """One vehicle."""

    def __init__(self, world: World, budget: int | str | None = None) -> None:
        super().__init__(world, 1, budget)

    @property
    def state(self) -> np.ndarray:
        return self.observed[0]

    @property
    def mask(self) -> np.ndarray:
        return self.masks[0]

    @property
    def sums(self) -> np.ndarray:
        return self.totals[0]

    @property
    def on_road(self) -> bool:
        return bool(self.vehicles["on_road"][0])

    def enter(self, key: np.uint64, drive: int = 0) -> None:
        """Start a trip: on a map the one of `key`, and otherwise that drive."""
        self.vehicles["key"] = key
        self._move(drive, STAY)

    def place(self, zone: int) -> None:
        """Put the vehicle in a zone of a map, keeping its beam."""
        self.vehicles["zone"] = zone
        self._move(STAY, STAY)

    def take(self, beam: int) -> None:
        """Drive one epoch on a beam that `mask` allows."""
        self._move(STAY, beam)

    def look(self) -> tuple[np.ndarray, dict[str, Any]]:
        observed, info = self.observe()
        return observed[0], {key: rows[0] for key, rows in info.items()}

    def measured(self) -> int:
        """How many beams this decision has been shown."""
        return int((self._levels >= 0 if self.budget is None else self.probed).sum())

    def _move(self, trip: int, beam: int) -> None:
        self.advance(np.array([trip]), np.array([beam]))


class StreamStepper(VehicleStepper):
    """Whichever vehicle of a stream has its turn. `trip` is its number, and OVER at the end."""

    def __init__(self, stream: Stream, budget: int | str | None) -> None:
        super().__init__(stream.road, budget)
        self.stream = stream
        self.take(STAY)

    def take(self, beam: int) -> None:
        """For a vehicle that has left, any beam will do."""
        self.probed[:] = False
        self.trip = _pass_turn(self.stream, beam, self.vehicles, self._probes, self._views)

    def look(self) -> tuple[np.ndarray, dict[str, Any]]:
        observed, info = super().look()
        return observed, info | {"load": self.stream.served[self.stream.resource]}


@inline
def _show(world: World, v: VehicleState, probes: Probes, views: _Views, row: int) -> None:
    observed, levels = views.observed[row], views.levels[row]
    values, mask = views.values[row], views.masks[row]
    observed[0], observed[1], observed[2] = v.zone, v.direction, v.speed_mps
    observed[3], observed[4] = v.beam, v.level
    moment, on_a_map = moment_of(world, v), len(values) == 0
    for index in range(len(moment)):
        views.moments[row, index] = moment[index]
    levels[:], values[:] = -1, np.nan
    if on_a_map:
        mask[:] = False
    for entry in range(measure_all(world, v, probes, 0)):
        levels[probes.beam[entry]] = probes.level[entry]
        if on_a_map:
            mask[probes.beam[entry]] = True
        else:
            values[probes.beam[entry]] = probes.value[entry]


@kernel
def _advance(
    world: World,
    moves: np.ndarray,
    vehicles: np.ndarray,
    transition: np.ndarray,
    probes: Probes,
    views: _Views,
) -> None:
    for row in range(len(vehicles)):
        vehicle, totals = vehicles[row], views.totals[row]
        if moves[0, row] != STAY:
            start_trip(world, vehicle, moves[0, row])
            totals[:] = 0
        elif moves[1, row] != STAY:
            add_totals(step(world, vehicle, moves[1, row], transition[0]), 1.0, totals)
        _show(world, vehicle, probes, views, row)


@kernel
def _pass_turn(
    stream: Stream, beam: int, vehicles: np.ndarray, probes: Probes, views: _Views
) -> int:
    if beam != STAY:
        take_turn(stream, beam)
    slot = next_turn(stream)
    if slot == OVER:
        return OVER
    trip, vehicles[0] = stream.slots[slot].trip, stream.vehicles[slot]
    for index in range(4):
        views.totals[0, index] = stream.totals[trip, index]
    _show(stream.road, vehicles[0], probes, views, 0)
    return trip
