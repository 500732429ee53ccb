"""A vehicle of an on-line run."""

from typing import NamedTuple

import numpy as np

from plql.fleet.online.online_enodeb import DriveMessage
from plql.methods.controllers.learned import Model
from plql.methods.online.method import Method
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

    def rehearse(self) -> DriveMessage | None:
        """Compile or load a built-in method's kernels, by a drive that does not count."""
        if not isinstance(self.method, Method):
            return None
        return self.drive(0, self.policy(self.method.initial_model()), learned_from=0)
