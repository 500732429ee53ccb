"""From a learned model to the policy that acts on it."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from plql.methods.controllers.greedy import Greedy, LearningGreedy, probing
from plql.methods.controllers.load_aware import Load, LoadAware, LoadPlan
from plql.methods.qtable.layout import Layout
from plql.road.controller import Controller, PolicyWithMemory
from plql.road.coverage import Coverage
from plql.road.drives.quantising import error_db

# The arrays that the eNodeB publishes, by name. Vehicles only read them.
Model = Mapping[str, np.ndarray]


class Network(NamedTuple):
    """What a receiver on a recorded drive knows of its network."""

    rates_gbps: np.ndarray  # [LEVELS]
    beam_station: np.ndarray  # [beams], with any that are new to the run at the end
    handover_s: float
    handover_cost_s: float  # beyond that


def _unchanged(table: Greedy) -> Greedy:
    return table


class Conditions(NamedTuple):
    """Where a learned policy is to act."""

    probes: int = 0  # the most that it may take
    recorded: bool = False  # on drives: any beam may be taken, and probes are in the log's unit
    by_sample: bool = False
    probe_age: int = 1
    probe_set: np.ndarray = np.empty(0, np.int64)  # as in `Rules`
    noise_db: float = 0.0
    quantised: bool = False
    probe_price_db: float = 0.0
    network: Network | None = None
    sharing: str = "none"
    vehicles: float = 1.0  # that share the road, on average
    load: Load | None = None  # which the caller keeps up to date
    transfer: Callable[[Greedy], Greedy] = _unchanged  # onto another road

    @property
    def error_db(self) -> float:
        """A receiver knows how exactly it measures and reports."""
        return error_db(self.noise_db, quantised=self.quantised)


class Behaviour(NamedTuple):
    """How learning vehicles act on the published model. They need nothing else of the agent."""

    coverage: Coverage
    layout: Layout
    probes: int = 0
    use_probes: Callable[[Greedy, int], Controller] = probing

    def controller(self, model: Model) -> Controller:
        """It remembers nothing, so it serves all vehicles of a fleet."""
        if not self.probes:
            return LearningGreedy(self.coverage, self.layout, model["q"])
        return self.use_probes(Greedy(self.coverage, self.layout, model["q"]), self.probes)


class _HasTable(Protocol):
    @property
    def table(self) -> Greedy: ...


class _TableController(_HasTable, Controller, Protocol): ...


class _TableWithMemory(_HasTable, PolicyWithMemory, Protocol): ...


TablePolicy = _TableController | _TableWithMemory  # what an agent has learned


def table_policy(
    table: Greedy, probes: int, plan: LoadPlan | None = None, load: Load | None = None
) -> TablePolicy:
    if plan and load:
        return LoadAware(probing(table, probes), plan, load)
    return probing(table, probes) if probes else table
