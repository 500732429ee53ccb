"""What steering vehicles from Python is like, whatever they drive through."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from plql.core.errors import InputError
from plql.core.jit import inline
from plql.road.world import VEHICLE, Totals, VehicleState

OBSERVED = ("zone", "direction", "speed_mps", "beam", "level")
STAY = -1


class Views(NamedTuple):
    """What Python sees of the vehicles. Each array has a row for each vehicle."""

    observed: np.ndarray  # the OBSERVED values
    levels: np.ndarray  # [beams] what a probe shows, or -1
    masks: np.ndarray  # [beams] which may be taken
    totals: np.ndarray  # the `Totals` of the trip so far


class Stepper(ABC):
    """Any number of vehicles, each alone on the road."""

    def __init__(self, beams: int, budget: int | str | None, count: int) -> None:
        """With a count as `budget`, `observe` shows only the beams that `probe` was asked for."""
        self.budget = budget if isinstance(budget, int) else None
        self.vehicles = np.zeros(count, VEHICLE)
        # The beams that Python has asked to probe since each vehicle last moved. With
        # `asks_after_deciding`, they serve a later decision.
        self.asked = np.zeros((count, beams), bool)
        self.views = Views(
            observed=np.zeros((count, len(OBSERVED)), np.int64),
            levels=np.full((count, beams), -1),
            masks=np.zeros((count, beams), bool),
            totals=np.zeros((count, len(Totals._fields))),
        )

    @abstractmethod
    def advance(self, trips: np.ndarray, beams: np.ndarray) -> None:
        """Each starts that trip, or drives on a beam that its mask allows. Either may be STAY."""

    @abstractmethod
    def observe(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The OBSERVED values, and what else a policy may go by."""

    @property
    def asks_before_deciding(self) -> bool:
        """Whether the first vehicle's probes for this decision are still to be chosen."""
        return True

    @property
    def asks_after_deciding(self) -> bool:
        """Whether probes are chosen for a later decision, once this one is made."""
        return False

    def probe(self, row: int, beams: Any) -> None:
        """Spend some of a vehicle's budget on those beams."""
        self.asked[row] = self._checked(self.asked[row], row, beams)

    def probe_next(self, row: int, beams: Any) -> None:
        """With `asks_after_deciding`: measure just these beams in the present sample."""
        self.asked[row] = self._checked(np.zeros_like(self.asked[row]), row, beams)

    def allowed(self, beams: np.ndarray) -> np.ndarray:
        """For a masked beam, the one held if that still covers, or else the first that does."""
        masks = self.views.masks
        rows = np.arange(len(beams))
        is_allowed = masks[rows, beams]
        if is_allowed.all():
            return beams
        held = self.views.observed[:, OBSERVED.index("beam")]
        return np.where(is_allowed, beams, np.where(masks[rows, held], held, masks.argmax(1)))

    def _may_probe(self, row: int) -> np.ndarray:
        return self.views.masks[row]

    def _checked(self, asked: np.ndarray, row: int, beams: Any) -> np.ndarray:
        """A copy of `asked` with `beams` added."""
        wanted = as_array(beams).ravel()
        allowed = np.flatnonzero(self._may_probe(row))
        if len(wanted) and (wanted.dtype.kind not in "iu" or not np.isin(wanted, allowed).all()):
            raise InputError(f"cannot probe {beams!r} here: choose from {allowed.tolist()}")
        asked = asked.copy()
        asked[wanted.astype(int)] = True
        if self.budget is not None and asked.sum() > self.budget:
            raise InputError(
                f"{asked.sum()} beams were asked for at one decision, and network.probes allows "
                f"{self.budget}"
            )
        return asked

    # The rest is for a stepper of one vehicle.

    @property
    def state(self) -> np.ndarray:
        return self.views.observed[0]

    @property
    def mask(self) -> np.ndarray:
        return self.views.masks[0]

    @property
    def totals(self) -> Totals:
        return Totals(*self.views.totals[0].tolist())

    @property
    def on_road(self) -> bool:
        return bool(self.vehicles["on_road"][0])

    def enter(self, key: np.uint64, drive: int = 0) -> None:
        """Start a trip: on a map the one of `key`, and otherwise that drive."""
        self.vehicles["key"] = key
        self.advance(np.array([drive]), np.array([STAY]))

    def take(self, beam: int) -> None:
        """Drive up to the next decision on a beam that `mask` allows."""
        self.advance(np.array([STAY]), np.array([beam]))

    def look(self) -> tuple[np.ndarray, dict[str, Any]]:
        observed, info = self.observe()
        return observed[0], {key: rows[0] for key, rows in info.items()}


def as_array(answer: Any) -> np.ndarray:
    """What a user's function returned. Lists of unequal lengths give an array of objects."""
    try:
        return np.asarray(answer)
    except ValueError:
        return np.array([None])


@inline
def show_state(vehicle: VehicleState, observed: np.ndarray) -> None:
    """Write its OBSERVED values."""
    observed[0] = vehicle.zone
    observed[1] = vehicle.direction
    observed[2] = vehicle.speed_mps
    observed[3] = vehicle.beam
    observed[4] = vehicle.level
