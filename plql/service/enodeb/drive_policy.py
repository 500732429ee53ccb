"""The policies that a service gives to vehicles whose ticks carry power."""

from typing import NamedTuple

import numpy as np

from plql.core.config import Settings
from plql.fleet.online.online_setup import OnlineSetup
from plql.methods.controllers.learned import Conditions, Model
from plql.methods.online.drive_report import ReportedDrive
from plql.methods.online.method import Method
from plql.methods.update_rules.agent import Agent, State
from plql.road.drives.drive_state import Rules, rules_of
from plql.road.outline import Outline
from plql.road.radio_map import NULL, RadioMap
from plql.scoring.online.one_drive import AnyMethod
from plql.scoring.scenarios.recorded_drives import recorded_conditions
from plql.service.protocol import DrivePolicy, OwnModel

_SPARE_BEAMS = 64  # for those that a vehicle hears and training did not


def surveyed_policy(
    agent: Agent, state: State, radio_map: RadioMap, settings: Settings
) -> DrivePolicy:
    """That of a run which has learned a table from recorded drives."""
    known = (radio_map.held_out or radio_map).beam_station
    # With a count of probes there are no spare beams: the policy would spend probes on them.
    spares = _SPARE_BEAMS if settings.network.probes in (None, 0, "all") else 0
    beam_station = np.r_[known, known.max() + 1 + np.arange(spares)].astype(np.int32)

    conditions = recorded_conditions(radio_map, settings, radio_map)
    assert conditions.network
    network = conditions.network._replace(beam_station=beam_station)
    return DrivePolicy(
        policy=agent.make_policy(state, conditions._replace(network=network)),
        rules=rules_of(radio_map, settings)._replace(beam_station=beam_station),
    )


class OnlineRules(NamedTuple):
    """An on-line method, and what its vehicles act under."""

    method: AnyMethod
    conditions: Conditions
    rules: Rules

    @staticmethod
    def of(setup: OnlineSetup) -> "OnlineRules":
        radio_map = setup.radio_map
        conditions = recorded_conditions(radio_map, setup.settings, radio_map)
        return OnlineRules(setup.method, conditions, rules_of(radio_map, setup.settings))

    def policy(self, model: Model, learned_from: int) -> DrivePolicy:
        """It may share the model's arrays, so pickle it before they change."""
        if not isinstance(self.method, Method):
            return DrivePolicy(OwnModel(self.method, model), self.rules, learned_from)
        return DrivePolicy(self.method.policy(model, self.conditions), self.rules, learned_from)

    def frozen_policy(self, model: Model) -> DrivePolicy:
        if not isinstance(self.method, Method):
            return self.policy(model, learned_from=0)
        return DrivePolicy(self.method.frozen_policy(model, self.conditions), self.rules)

    def rehearse(self, outline: Outline) -> None:
        """Compile or load a built-in method's kernels, by learning in a model that is not kept."""
        if not isinstance(self.method, Method):
            return
        largest_station = np.bincount(outline.beam_station[NULL + 1 :]).argmax()
        held = (outline.beam_station == largest_station).argmax()
        values = np.full((2, len(outline.beams)), outline.level_edges[0], np.float32)
        values[:, NULL] = np.nan
        drive = ReportedDrive(
            name="",
            direction=0,
            time_s=np.arange(2.0),
            position_m=np.full(2, outline.start_m),
            values=values,
            serving=np.array([NULL, held]),
            beams=outline.beams,
            zone=np.zeros(2, np.int64),
        )
        self.method.learn(self.method.initial_model(), drive)
