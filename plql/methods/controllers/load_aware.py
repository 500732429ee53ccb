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
# The rounds of fictitious play. A large road gets fewer, to bound the links times the rounds.
_MOST_ROUNDS = 40
_LEAST_ROUNDS = 3
_MOST_LINK_ROUNDS = 2_000_000
_WORTH, _MEAN_GBPS, _USUAL_GAIN = range(3)  # the planes of a LoadPlan


class Load(NamedTuple):
    """How many vehicles share each *resource*, which is a beam or a station."""

    resource: np.ndarray  # [beams]
    served: np.ndarray  # [resources] how many are being served now, the one that decides aside


def no_load(coverage: Coverage, sharing: str) -> Load:
    beams = len(coverage.beam_station)
    resource = coverage.beam_station if sharing == "station" else np.arange(beams)
    return Load(resource.astype(np.int64), np.zeros(beams, np.int64))


class LoadPlan(NamedTuple):
    """For each cell: its worth in Gbit at the usual load, its link's mean rate, and usual gain."""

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
        """Take the beam of the highest worth, once corrected for its probe and its present load:

        planned worth + gain x what the probe adds
        + (airtime + _LASTS_S) x mean rate x (gain - usual gain)
        """
        table = self.alone.table
        coverage = table.coverage
        layout = table.layout
        row, first_link = locate(table, vehicle)
        now = observation_in(table, vehicle)
        read_probes(self.alone, row, first_link, probes, count)
        zone_s = zone_time_s(coverage, now.speed_mps)
        left_s = after_handover_s(self.plan.handover_s, zone_s)
        best = -np.inf
        choice = coverage.link_beam[first_link]
        for action in range(row.actions):
            beam = coverage.link_beam[first_link + action]
            planes = self.plan.planes[cell_of(layout, row, action) :: layout.cells]
            airtime_s = left_s if is_handover(coverage, now.beam, beam) else zone_s
            gain = _gain(self.load.served[self.load.resource[beam]])
            probe_gbit = probed_value(layout, table.q, row, action, self.alone.seen[action])
            probe_gbit -= probed_value(layout, table.q, row, action, UNPROBED)
            worth = planes[_WORTH] + gain * probe_gbit
            worth += (airtime_s + _LASTS_S) * planes[_MEAN_GBPS] * (gain - planes[_USUAL_GAIN])
            if worth > best:  # never, for a beam that the plan does not know
                best = worth
                choice = beam
        return choice

    @property
    def table(self) -> Greedy:
        return self.alone.table


@inline
def _gain(others: int) -> float:
    """A vehicle's share of a beam that serves that many others, less their weighted loss."""
    loss = _OTHERS_WEIGHT if others > 0 else 0.0
    return (1 - loss) / (others + 1)


def _usual_gain(mean_others: np.ndarray) -> np.ndarray:
    """The mean of `_gain` when the number of others is Poisson with mean m. With their weight w:

    (1 - w) x (1 - exp(-m)) / m + w x exp(-m)
    """
    mean_others = np.maximum(mean_others, 1e-9)
    share = -np.expm1(-mean_others) / mean_others
    return (1 - _OTHERS_WEIGHT) * share + _OTHERS_WEIGHT * np.exp(-mean_others)


def plan_for_load(
    road: Road, layout: Layout, blocks: Blocks, load: Load, vehicles: float
) -> LoadPlan:
    """Plan for a road with that many vehicles on it, by fictitious play.

    Each round plans for the mean of the loads that the plans before it make.
    """
    coverage = road.coverage
    resource = load.resource[coverage.link_beam]  # [links]
    direction_shares = np.array([1 - coverage.down_share, coverage.down_share])
    rounds = int(np.clip(_MOST_LINK_ROUNDS // len(resource), _LEAST_ROUNDS, _MOST_ROUNDS))
    others = np.zeros(len(resource))  # [links] the mean number served by the link's resource
    for count in range(1, rounds + 1):
        # The solver is told of a link's gain as a further chance of blockage.
        gain = _usual_gain(others)
        probabilities = road.probabilities * gain[:, None]
        probabilities[:, 0] += 1 - gain
        q = optimal.solve(road._replace(probabilities=probabilities), layout)

        _, usage_by_direction = optimal.follow(road, layout, q)
        usage = direction_shares @ usage_by_direction
        served = vehicles * usage / usage.sum() * (1 - road.probabilities[:, 0])
        others += (np.bincount(resource, served)[resource] - others) / count

    block_place = coverage.place_offset[blocks.choices.action] + blocks.choices.zone
    cell_link = coverage.place_link[block_place].repeat(blocks.levels * layout.speeds)
    mean_gbps = road.probabilities @ road.rates_gbps
    planes = np.concatenate([q, mean_gbps[cell_link], gain[cell_link]])
    return LoadPlan(planes, float(road.handover_s))
