"""How `planner` takes account of the load on beams that vehicles share."""

from typing import NamedTuple

import numpy as np

from plql.core.jit import inline
from plql.methods.controllers.greedy import Greedy, Probing, locate, observation_in, read_probes
from plql.methods.qtable.layout import Blocks, Layout
from plql.methods.qtable.lookup import cell_of
from plql.methods.yardsticks import optimal
from plql.methods.yardsticks.informed import UNPROBED, probed_value
from plql.road.controller import choose_probes
from plql.road.coverage import Coverage, is_handover, zone_time_s
from plql.road.simulated.trip import Road, after_handover_s
from plql.road.world import Probes, VehicleState

# Chosen on roads 100 to 103. A higher weight raises the mean, at the cost of the worst trips.
_OTHERS_WEIGHT = 0.2  # of the rate that other vehicles lose, beside 1 for the vehicle's own
_LASTS_S = 0.5  # how long a beam stays more or less loaded than usual, beyond this zone
_ROUNDS, _LINK_ROUNDS = 40, 2_000_000  # of fictitious play; fewer on a large road
_WORTH, _MEAN_GBPS, _USUAL_GAIN = range(3)  # the planes of a LoadPlan


class Load(NamedTuple):
    """A *resource* is what vehicles share: a beam, or a station."""

    resource: np.ndarray  # [beams]
    served: np.ndarray  # [resources] how many are being served now, the one that decides aside


def no_load(coverage: Coverage, sharing: str) -> Load:
    beams = len(coverage.beam_station)
    resource = coverage.beam_station if sharing == "station" else np.arange(beams)
    return Load(resource.astype(np.int64), np.zeros(beams, np.int64))


class LoadPlan(NamedTuple):
    planes: np.ndarray  # [3 x cells]
    handover_s: float


class LoadAware(NamedTuple):
    """`planner` on shared beams: a plan for the usual load, corrected by the load now."""

    alone: Probing
    plan: LoadPlan
    load: Load

    def choose_probes(self, vehicle: VehicleState, probes: Probes) -> int:
        return choose_probes(self.alone, vehicle, probes)

    def decide(self, vehicle: VehicleState, probes: Probes, count: int) -> int:
        """The plan's value, corrected for each beam's probe and present load."""
        table = self.alone.table
        coverage, layout, q = table.coverage, table.layout, table.q
        (row, first_link), now = locate(table, vehicle), observation_in(table, vehicle)
        read_probes(self.alone, row, first_link, probes, count)
        zone_s = zone_time_s(coverage, now.speed_mps)
        left_s = after_handover_s(self.plan.handover_s, zone_s)
        best, choice = -np.inf, coverage.link_beam[first_link]
        for action in range(row.actions):
            beam = coverage.link_beam[first_link + action]
            planes = self.plan.planes[cell_of(layout, row, action) :: layout.cells]
            airtime_s = left_s if is_handover(coverage, now.beam, beam) else zone_s
            gain = _gain(self.load.served[self.load.resource[beam]])
            probe_gbit = probed_value(layout, q, row, action, self.alone.seen[action])
            probe_gbit -= probed_value(layout, q, row, action, UNPROBED)
            worth = planes[_WORTH] + gain * probe_gbit
            worth += (airtime_s + _LASTS_S) * planes[_MEAN_GBPS] * (gain - planes[_USUAL_GAIN])
            if worth > best:  # never, for a beam that the plan does not know
                best, choice = worth, beam
        return choice

    @property
    def table(self) -> Greedy:
        return self.alone.table


@inline
def _gain(others: int) -> float:
    """Its share of a beam that serves that many others, less their weighted loss."""
    return (1 - _OTHERS_WEIGHT * (others > 0)) / (others + 1)


def _usual_gain(mean_others: np.ndarray) -> np.ndarray:
    """The mean of `_gain` when their number is Poisson."""
    mean_others = np.maximum(mean_others, 1e-9)
    share = -np.expm1(-mean_others) / mean_others
    return (1 - _OTHERS_WEIGHT) * share + _OTHERS_WEIGHT * np.exp(-mean_others)


def plan_for_load(
    road: Road, layout: Layout, blocks: Blocks, load: Load, vehicles: float
) -> LoadPlan:
    """By fictitious play: each round plans for the mean load that the plans before it make."""
    coverage, resource = road.coverage, load.resource[road.coverage.link_beam]
    ways, others = np.array([1 - coverage.down_share, coverage.down_share]), np.zeros(len(resource))
    for count in range(1, int(np.clip(_LINK_ROUNDS // len(resource), 3, _ROUNDS)) + 1):
        gain = _usual_gain(others)
        levels = road.probabilities * gain[:, None]
        levels[:, 0] += 1 - gain
        q = optimal.solve(road._replace(probabilities=levels), layout)
        usage = ways @ optimal.follow(road, layout, q)[1]
        served = vehicles * usage / usage.sum() * (1 - road.probabilities[:, 0])
        others += (np.bincount(resource, served)[resource] - others) / count
    link = coverage.place_link[coverage.place_offset[blocks.choices.action] + blocks.choices.zone]
    link = link.repeat(blocks.levels * layout.speeds)
    planes = q, (road.probabilities @ road.rates_gbps)[link], gain[link]
    return LoadPlan(np.concatenate(planes), float(road.handover_s))
