"""The settings that were left to plql, chosen to suit the agent, the backend and the road."""

import math
from typing import Any

from plql.core.config import Settings
from plql.core.config.learning import MAX_BATCH
from plql.core.errors import InputError
from plql.fleet.backends.local_backend import LocalBackend
from plql.fleet.backends.ray_backend import RayBackend
from plql.methods.update_rules.agent import AgentType
from plql.road.radio_map import RadioMap
from plql.scoring.scenarios import scenario_of

_FLEETS_FOR_ALL = 10
# A transition costs as much as its zone has beams, a plan and a trip as much as the road has links.
_FULL_RUN_BEAMS, _LINKS_PER_GAP, _SCORED_LINKS = 750, 200, 5 * 10**7
_SMALL_LINKS, _FEW_BEAMS, _MOST_ZONES_A_HANDOVER = 20_000, 32, 100


def backend_of(settings: Settings) -> LocalBackend | RayBackend:
    return RayBackend(settings.run) if settings.run.backend == "ray" else LocalBackend()


def vehicle_counts(settings: Settings, radio_map: RadioMap) -> tuple[int, float, int]:
    """How many vehicles there are, how many are on the road on average, and how many fleets."""
    learners, zones = settings.run.learners, radio_map.zones
    assert learners
    vehicles = zones if learners == "all" else learners
    on_road = zones * settings.traffic.arrival_probability if learners == "all" else vehicles
    return vehicles, on_road, math.ceil(vehicles / (settings.run.vehicles_per_actor or 1))


def resolve(settings: Settings, radio_map: RadioMap, agent: AgentType) -> Settings:
    """The settings with every choice made."""
    _check_zones(settings, radio_map)
    links, zones, trips = len(radio_map.link_beam), radio_map.zones, settings.evaluation.trips
    if "trips" not in settings.evaluation.model_fields_set:
        trips = min(trips, max(_SCORED_LINKS // links, 50))
    implied = scenario_of(radio_map, settings).defaults()
    settings = settings.changed(implied | {"evaluation.trips": trips})
    defaults, backend = agent.defaults(settings), backend_of(settings)

    settings = _filled(settings, {"run.learners": defaults.learners})
    run, (vehicles, on_road, _) = settings.run, vehicle_counts(settings, radio_map)
    per_fleet = math.ceil(vehicles / _FLEETS_FOR_ALL) if run.learners == "all" else 1
    per_fleet = max(per_fleet, backend.least_per_fleet(vehicles, links))
    settings = _filled(settings, {"run.vehicles_per_actor": per_fleet})

    usual, fleets = defaults.transitions, vehicle_counts(settings, radio_map)[2]
    if defaults.shorter_when_wide:
        usual = min(usual, usual * _FULL_RUN_BEAMS * zones // links)
    by_iterations = run.iterations and math.ceil(run.iterations * on_road - 1e-6)
    transitions = run.transitions or by_iterations or usual
    batch = backend.default_batch(transitions, fleets, links / zones, defaults)
    choices = {
        "run.transitions": transitions,
        "run.batch": min(batch, MAX_BATCH),
        "agent.epsilon_transitions": math.ceil(0.8 * transitions),
        "agent.plan_gap": links // _LINKS_PER_GAP if links > _SMALL_LINKS else 10,
        "agent.pool_beams": links > _SMALL_LINKS or radio_map.most_beams() > _FEW_BEAMS,
        "agent.use_level": settings.channel.persistence > 0,
        **{f"agent.{key}": value for key, value in defaults.agent.items()},
    }
    if radio_map.in_db:
        floor_db, *_, ceiling_db = radio_map.level_edges
        choices |= {"log.floor_db": floor_db, "log.ceiling_db": ceiling_db}
    return _filled(settings, choices)


def _filled(settings: Settings, defaults: dict[str, Any]) -> Settings:
    return settings.changed(defaults | settings.flat())


def _check_zones(settings: Settings, radio_map: RadioMap) -> None:
    """With zones far shorter than a handover, a table is all states that no trip can learn."""
    zones = settings.network.handover_s * settings.traffic.speed_mps / radio_map.zone_m
    if zones > _MOST_ZONES_A_HANDOVER and radio_map.zones > 20_000:
        raise InputError(
            f"road.zone_m = {radio_map.zone_m:g}: the road has {radio_map.zones:,} zones, and one "
            f"handover lasts {zones:,.0f} of them, which is too fine to learn or to score: "
            "raise road.zone_m"
        )
