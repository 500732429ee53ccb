"""The three kinds of service, each made ready to start: of a map, of a survey, and on-line."""

from typing import NamedTuple

import numpy as np

from plql.core.config import Settings
from plql.fleet.online.online_enodeb import model_in
from plql.fleet.online.online_setup import OnlineSetup
from plql.fleet.runs.experiment import Experiment
from plql.methods.online.trip_report import HEADING
from plql.methods.update_rules.agent import State
from plql.service.enodeb.drive_policy import OnlineRules, surveyed_policy
from plql.service.enodeb.live_actor import LiveActor, LiveConfig
from plql.service.enodeb.map_actor import MapConfig, ServiceActor
from plql.service.enodeb.power_actor import PowerActor, PowerConfig
from plql.service.protocol import SLOTS, OnMap, ServiceInfo
from plql.service.stored.online_service import online_counts


class Served(NamedTuple):
    settings: Settings
    actor: type[LiveActor]
    config: LiveConfig
    state: State  # that the eNodeB begins with
    checkpoint: State  # that the folder begins with
    logged: np.dtype  # the type of the reports in its update log
    logged_count: int  # how many records of that log the checkpoint holds


def table_state(experiment: Experiment) -> State:
    return experiment.initial_state() | {"evicted": np.zeros(SLOTS, np.int64)}


def served_table(
    experiment: Experiment, state: State, head_start: int, history: State, *, frozen: bool
) -> Served:
    """A table that was learned from drives must be `frozen`."""
    agent = experiment.agent
    settings = experiment.settings
    radio_map = experiment.radio_map
    report = experiment.task.report
    stored = agent.to_store(state), report, int(state["applied"])
    if radio_map.recorded:
        config: LiveConfig = PowerConfig(
            info=ServiceInfo(radio_map, settings.flat(), HEADING, frozen, on_map=None),
            policy=surveyed_policy(agent, state, radio_map, settings),
        )
        return Served(settings, PowerActor, config, online_counts() | history, *stored)
    on_map = OnMap(agent.coverage, agent.layout, agent.published, agent.levels_above)
    config = MapConfig(
        info=ServiceInfo(radio_map, settings.flat(), report, frozen, on_map),
        agent=agent,
        head_start=head_start,
        exploration=experiment.fleet_config.exploration,
    )
    live = state | {"q": agent.values(state)} if frozen else state
    return Served(settings, ServiceActor, config, live, *stored)


def served_online(setup: OnlineSetup, state: State, history: State, *, frozen: bool) -> Served:
    online = OnlineRules.of(setup)
    config = PowerConfig(
        info=ServiceInfo(setup.radio_map, setup.settings.flat(), HEADING, frozen, on_map=None),
        policy=online.frozen_policy(model_in(state)) if frozen else online,
    )
    live = {name: state[name] for name in online_counts()} if frozen else state
    records = int(state["records"])
    return Served(setup.settings, PowerActor, config, live | history, state, HEADING, records)
