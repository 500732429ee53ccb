"""The settings that were left to plql, chosen to suit the agent, the backend and the road."""

import math
from typing import Any, NamedTuple

from plql.core.config import Settings
from plql.core.config.learning import MAX_BATCH
from plql.core.errors import InputError
from plql.fleet.backends.local_backend import LocalBackend
from plql.fleet.backends.ray_backend import RayBackend
from plql.methods.update_rules.agent import AgentType, Defaults
from plql.road.radio_map import RadioMap
from plql.scoring.scenarios import scenario_of

_FLEETS_FOR_ALL = 10  # when all vehicles learn
# A transition costs as much as its zone has beams, a plan and a trip as much as the road has links.
_FULL_RUN_BEAMS = 750  # with more in a zone, a run is shortened in proportion
_LINKS_PER_GAP = 200  # on a large road, for each transition between two plans
_SCORED_LINKS = 5 * 10**7  # in all the trips of a score
_MIN_TRIPS = 50
_SMALL_LINKS = 20_000  # a road with more is large
_FEW_BEAMS = 32  # in a zone
_MAX_ZONES_PER_HANDOVER = 100


class VehicleCounts(NamedTuple):
    vehicles: int
    on_road: float  # on average
    fleets: int


def backend_of(settings: Settings) -> LocalBackend | RayBackend:
    return RayBackend(settings.run) if settings.run.backend == "ray" else LocalBackend()


def vehicle_counts(settings: Settings, radio_map: RadioMap) -> VehicleCounts:
    learners = settings.run.learners
    assert learners
    if learners == "all":
        vehicles = radio_map.zones
        on_road = vehicles * settings.traffic.arrival_probability
    else:
        vehicles = on_road = learners
    fleets = math.ceil(vehicles / (settings.run.vehicles_per_actor or 1))
    return VehicleCounts(vehicles, on_road, fleets)


def resolve(settings: Settings, radio_map: RadioMap, agent: AgentType) -> Settings:
    """The settings with every choice made. Each step builds on the choices before it."""
    _check_zones(settings, radio_map)
    scenario = scenario_of(radio_map, settings)
    implied = scenario.defaults()
    settings = settings.changed(implied | {"evaluation.trips": _trips(settings, radio_map)})
    defaults = agent.defaults(settings)
    defaults = defaults._replace(
        transitions=max(defaults.transitions, scenario.least_transitions())
    )
    settings = filled(settings, {"run.learners": defaults.learners})
    settings = filled(settings, {"run.vehicles_per_actor": _fleet_size(settings, radio_map)})

    links = len(radio_map.link_beam)
    large_road = links > _SMALL_LINKS
    transitions = _transitions(settings, radio_map, defaults)
    fleets = vehicle_counts(settings, radio_map).fleets
    beams_per_zone = links / radio_map.zones
    batch = backend_of(settings).default_batch(transitions, fleets, beams_per_zone, defaults)
    choices = {
        "run.transitions": transitions,
        "run.batch": min(batch, MAX_BATCH),
        "agent.epsilon_transitions": math.ceil(0.8 * transitions),
        "agent.plan_gap": links // _LINKS_PER_GAP if large_road else 10,
        "agent.pool_beams": large_road or radio_map.most_beams() > _FEW_BEAMS,
        "agent.use_level": settings.channel.persistence > 0,
        **{f"agent.{key}": value for key, value in defaults.agent.items()},
    }
    return filled(settings, choices | level_limits(radio_map))


def level_limits(radio_map: RadioMap) -> dict[str, Any]:
    """As settings, if the map has any."""
    if not radio_map.in_db:
        return {}
    return {"log.floor_db": radio_map.level_edges[0], "log.ceiling_db": radio_map.level_edges[-1]}


def _trips(settings: Settings, radio_map: RadioMap) -> int:
    """How many trips a score takes: fewer on a large road, unless the user has set them."""
    trips = settings.evaluation.trips
    if "trips" in settings.evaluation.model_fields_set:
        return trips
    affordable = _SCORED_LINKS // len(radio_map.link_beam)
    return min(trips, max(affordable, _MIN_TRIPS))


def _fleet_size(settings: Settings, radio_map: RadioMap) -> int:
    vehicles = vehicle_counts(settings, radio_map).vehicles
    size = math.ceil(vehicles / _FLEETS_FOR_ALL) if settings.run.learners == "all" else 1
    return max(size, backend_of(settings).least_per_fleet(vehicles, len(radio_map.link_beam)))


def _transitions(settings: Settings, radio_map: RadioMap, defaults: Defaults) -> int:
    """The length of the run: as set in transitions or in iterations, or else the agent's own."""
    if settings.run.transitions:
        return settings.run.transitions
    if settings.run.iterations:
        on_road = vehicle_counts(settings, radio_map).on_road
        transitions = math.ceil(settings.run.iterations * on_road - 1e-6)
        if transitions:
            return transitions
    if defaults.shorter_when_wide:
        links = len(radio_map.link_beam)
        affordable = defaults.transitions * _FULL_RUN_BEAMS * radio_map.zones // links
        return min(defaults.transitions, affordable)
    return defaults.transitions


def filled(settings: Settings, defaults: dict[str, Any]) -> Settings:
    """The settings, with `defaults` for the keys that are unset."""
    return settings.changed(defaults | settings.flat())


def _check_zones(settings: Settings, radio_map: RadioMap) -> None:
    """Refuse zones so much shorter than a handover that trips could not fill the table."""
    zones = settings.network.handover_s * settings.traffic.speed_mps / radio_map.zone_m
    if zones > _MAX_ZONES_PER_HANDOVER and radio_map.zones > 20_000:
        raise InputError(
            f"road.zone_m = {radio_map.zone_m:g}: the road has {radio_map.zones:,} zones, and one "
            f"handover lasts {zones:,.0f} of them, which is too fine to learn or to score: "
            "raise road.zone_m"
        )
