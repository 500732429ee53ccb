"""The interface of a method that learns on-line."""

from abc import ABC, abstractmethod
from collections.abc import Collection

import numpy as np

from plql.methods.controllers.learned import Conditions, Model
from plql.methods.online.drive_report import ReportedDrive
from plql.road.controller import Policy

_LARGEST = 1e15  # no sum of a real run comes near it


class Learner(ABC):
    """What the eNodeB needs. It keeps all that it learns in the model, and nothing in itself."""

    signed: Collection[str] = ()  # its arrays that may hold negative numbers

    @abstractmethod
    def initial_model(self) -> dict[str, np.ndarray]:
        """Its named arrays, as they are before any drive. They never change their size."""

    @abstractmethod
    def learn(self, model: Model, drive: ReportedDrive) -> None:
        """Change the arrays, in place, by one drive's report."""

    def flaw(self, model: Model) -> str | None:
        """What is impossible about a stored model, if anything."""
        for name, array in model.items():
            least = -_LARGEST if name in self.signed else 0
            if not ((array >= least) & (array <= _LARGEST)).all():
                return f"{name} has values that cannot be"
        return None


class Method(Learner):
    """A built-in one, whose policy is compiled."""

    @abstractmethod
    def policy(self, model: Model, conditions: Conditions) -> Policy:
        """How a vehicle acts on the model. It must not change the arrays."""

    def frozen_policy(self, model: Model, conditions: Conditions) -> Policy:
        """The same when nothing more will be learned."""
        return self.policy(model, conditions)
