"""A vehicle of an on-line run."""

from typing import NamedTuple

import numpy as np

from plql.fleet.online.online_enodeb import DriveMessage
from plql.methods.controllers.learned import Model
from plql.methods.online.drive_report import reported_drive
from plql.methods.online.method import Method
from plql.road.outline import Outline
from plql.scoring.online.one_drive import AnyMethod, Course, policy_of
from plql.scoring.online.online_references import History, Part, score_part
from plql.scoring.scenarios.rollout import AnyPolicy


class OnlineVehicle(NamedTuple):
    """It keeps nothing from one drive to the next, so all vehicles are alike."""

    method: AnyMethod
    course: Course

    def policy(self, model: Model) -> AnyPolicy:
        return policy_of(self.method, model, self.course.scenario)

    def drive(self, number: int, policy: AnyPolicy, learned_from: int) -> DriveMessage:
        report, scores = self.course.drive(number, policy)
        return DriveMessage(number, learned_from, report.tobytes(), scores.tobytes())

    def score_parts(self, parts: list[Part], history: History) -> list[np.ndarray]:
        return [score_part(self.method, self.course, history, part) for part in parts]

    def compile(self, *, learning: bool) -> None:
        """Compile or load a built-in method's kernels, by a trial whose outcome is thrown away."""
        if not isinstance(self.method, Method):
            return
        model = self.method.initial_model()
        report, _ = self.course.drive(0, self.policy(model))
        if learning:
            outline = Outline.of(self.course.scenario.radio_map)
            self.method.learn(model, reported_drive(report, "", outline))
