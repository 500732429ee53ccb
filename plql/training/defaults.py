"""The settings that were left to plql, chosen to suit the agent and the road."""

import math
import os

import numpy as np

from plql.agents.registry import Defaults, defaults_of, own_defaults
from plql.algorithm.fleet import pushes_in_flight
from plql.config import Settings, flatten, validate
from plql.config.learning import MAX_BATCH
from plql.errors import InputError
from plql.road.radio_map import RadioMap
from plql.road.recorded import build_recorded
from plql.user_code import Code

# At least, by default: vehicles must see the table learn. A queue is all the pushes in flight.
_PUSHES_PER_FLEET, _QUEUES_PER_RUN = 32, 16
_BEAMS_A_BATCH = 2**23  # a few hundredths of a second
ACTORS_FOR_ALL = 10
# A transition costs as much as its zone has beams, a plan and a trip as much as the road has links.
_FULL_RUN_BEAMS, _LINKS_PER_GAP, _SCORED_LINKS = 750, 200, 5 * 10**7
_SMALL_LINKS, _LARGE_LINKS = 20_000, 100_000
_MOST_ZONES_A_HANDOVER = 100


def vehicle_counts(settings: Settings, radio_map: RadioMap) -> tuple[int, float]:
    """How many vehicles there are, and how many of them are on the road on average."""
    learners = settings.run.learners or defaults_of(settings).learners
    if learners == "all":
        return radio_map.zones, radio_map.zones * settings.traffic.arrival_probability
    return learners, learners


def _speeds_driven(settings: Settings, radio_map: RadioMap) -> dict[str, int]:
    """Unless the user has set them, a table's speeds are those of the drives."""
    if settings.traffic.model_fields_set & {"speed_mps", "speed_spread_mps"}:
        return {}
    speeds_mps = build_recorded(radio_map, 0, settings.traffic.speed_mps, range(1, 128)).speed_mps
    slow, usual, fast = np.percentile(speeds_mps, [25, 50, 75], method="nearest").tolist()
    return {"traffic.speed_mps": usual, "traffic.speed_spread_mps": min((fast - slow + 1) // 2, 2)}


def _check_zones(settings: Settings, radio_map: RadioMap) -> None:
    """With zones far shorter than a handover, a table is all states that no trip can learn."""
    zones = settings.network.handover_s * settings.traffic.speed_mps / radio_map.zone_m
    if zones > _MOST_ZONES_A_HANDOVER and radio_map.zones > 20_000:
        raise InputError(
            f"road.zone_m = {radio_map.zone_m:g}: the road has {radio_map.zones:,} zones, and one "
            f"handover lasts {zones:,.0f} of them, which is too fine to learn or to score: "
            "raise road.zone_m"
        )


def _batch(transitions: int, fleets: int, beams: float, backend: str, defaults: Defaults) -> int:
    """On Ray, large enough to be worth a call, and no larger: a stale table costs the policy.

    `beams` are a zone's, on average. With many, few transitions are already worth a call.
    """
    batch, most = transitions // (fleets * _PUSHES_PER_FLEET), defaults.max_batch
    if backend == "ray":
        queue = fleets * pushes_in_flight(fleets)
        batch = transitions // (queue * _QUEUES_PER_RUN)
        most = min(max(most, defaults.max_queued // queue), int(_BEAMS_A_BATCH / beams))
    return min(max(batch, 1), most, MAX_BATCH)


def resolve(settings: Settings, radio_map: RadioMap, code: Code | None = None) -> Settings:
    """The settings with every choice made that was left to plql."""
    _check_zones(settings, radio_map)
    links, trips = len(radio_map.link_beam), settings.evaluation.trips
    if "trips" not in settings.evaluation.model_fields_set:
        trips = min(trips, max(_SCORED_LINKS // links, 50))
    if code:
        settings = validate(
            own_defaults(code, settings)
            | flatten(settings.model_dump(exclude_unset=True, exclude_none=True))
        )
    if radio_map.recorded:
        settings = settings.changed({"log.replay": True} | _speeds_driven(settings, radio_map))
    run, defaults = settings.run, defaults_of(settings)
    vehicles, on_road = vehicle_counts(settings, radio_map)
    by_iterations = run.iterations and math.ceil(run.iterations * on_road - 1e-6)
    usual = defaults.transitions
    if settings.agent.name != "planner":
        usual = min(usual, usual * _FULL_RUN_BEAMS * radio_map.zones // links)
    transitions = run.transitions or by_iterations or usual
    shared = math.ceil(vehicles / ACTORS_FOR_ALL) if run.learners == "all" else 1
    if links > _LARGE_LINKS and run.backend == "ray" and not run.address:
        # More actors than cores would only use memory.
        shared = max(shared, math.ceil(vehicles / (os.cpu_count() or 1)))
    per_actor = run.vehicles_per_actor or shared
    fleets, beams = math.ceil(vehicles / per_actor), links / radio_map.zones
    choices = {
        "run.learners": defaults.learners,
        "run.transitions": transitions,
        "run.vehicles_per_actor": per_actor,
        "run.batch": _batch(transitions, fleets, beams, run.backend, defaults),
        "agent.epsilon_transitions": math.ceil(0.8 * transitions),
        "agent.plan_gap": links // _LINKS_PER_GAP if links > _SMALL_LINKS else 10,
        "agent.use_level": settings.channel.persistence > 0,
        **{f"agent.{key}": value for key, value in defaults.agent.items()},
    }
    if radio_map.measure == "rssi_db":
        floor_db, *_, ceiling_db = radio_map.level_edges
        choices |= {"log.floor_db": floor_db, "log.ceiling_db": ceiling_db}
    return settings.changed(choices | settings.flat() | {"evaluation.trips": trips})
