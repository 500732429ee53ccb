"""A user's on-line method: their object of docs/own-method.md, with `arrays` and `learn` too.

Each drive, and each call of `learn`, gets a new copy of the object, which holds the model's arrays.
So nothing but those arrays can carry what was learned, on one process as on many.
"""

import copy
import inspect
import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import cloudpickle
import numpy as np

from plql.core.errors import InputError
from plql.core.user_code import Code, instance_of, user_traceback
from plql.methods.controllers.learned import Model
from plql.methods.online.drive_report import ReportedDrive
from plql.methods.online.method import Learner
from plql.road.outline import Outline
from plql.scoring.scenarios import RecordedDrives, policy_info_of
from plql.scoring.scenarios.functions import Functions
from plql.scoring.scenarios.policy_info import Info, PolicyInfo
from plql.scoring.user_methods import functions_of

_NEEDED = {
    "arrays": "(self, zones, beams)",
    "learn": "(self, drive)",
    "__call__": "(self, observation, info)",
}


class OwnMethod(Learner):
    def __init__(self, code: Code, params: dict[str, Any], outline: Outline) -> None:
        self.name = code.name
        self._outline = outline
        user = instance_of(code, params)
        lacking = [
            key + rest for key, rest in _NEEDED.items() if not callable(getattr(user, key, 0))
        ]
        if lacking:
            raise InputError(f"{self.name}: an on-line method needs {' and '.join(lacking)}")
        with user_traceback(f"{self.name}.arrays"):
            declared = user.arrays(outline.zones, len(outline.beams))
            self._first_arrays = self._checked(declared, user)
        self._user = Code(user, code.name, code.modules)  # which can be sent to other nodes

    def initial_model(self) -> dict[str, np.ndarray]:
        return {name: array.copy() for name, array in self._first_arrays.items()}

    def learn(self, model: Model, drive: ReportedDrive) -> None:
        user = self.holding(model)
        before = _other_attributes(user, model)
        with user_traceback(f"{self.name}.learn"):
            user.learn(drive)
        after = _other_attributes(user, model)
        if changed := sorted(key for key in after if after[key] != before.get(key)):
            raise InputError(
                f"{self.name}.learn changed self.{changed[0]}, which no vehicle would see: keep "
                "all that it learns in the arrays that `arrays` returns"
            )
        # It may have put new arrays in their places, or swapped them. So copy all, and then write.
        now = {name: getattr(user, name, None) for name in model}
        new = {
            name: self._converted(name, now[name], array)
            for name, array in model.items()
            if now[name] is not array
        }
        for name, array in new.items():
            model[name][...] = array

    def flaw(self, model: Model) -> str | None:
        """Its arrays may hold anything, and reach no kernel."""
        return None

    def functions(self, model: Model, scenario: RecordedDrives) -> Functions:
        """How a vehicle acts on the model, on those drives."""
        return self.functions_under(
            model, scenario.settings.network.probes, policy_info_of(scenario)
        )

    def functions_under(
        self, model: Model, budget: int | str | None, info: PolicyInfo
    ) -> Functions:
        vehicle = _Vehicle(self, model)
        probe = vehicle.probe if hasattr(self._user.value, "probe") else None
        functions = functions_of(vehicle.decide, probe, None, budget, info)
        return functions._replace(end_drive=vehicle.end_drive)

    def holding(self, model: Model) -> Any:
        """A new copy of the user's object, with those arrays as its attributes."""
        with user_traceback(f"copying {self.name}"):
            user = copy.deepcopy(self._user.value)
        vars(user).update(model)
        return user

    def _checked(self, declared: Any, user: Any) -> dict[str, np.ndarray]:
        if not isinstance(declared, Mapping):
            raise InputError(
                f"{self.name}.arrays returned {type(declared).__name__}: it must return a dict of "
                'names and arrays, such as {"count": np.zeros((zones, beams))}'
            )
        arrays = {name: np.array(array, order="C") for name, array in declared.items()}
        for name, array in arrays.items():
            if not (isinstance(name, str) and name.isidentifier()) or callable(
                getattr(user, name, 0)
            ):
                raise InputError(f"{self.name}.arrays: {name!r} cannot be an array's name")
            if array.dtype.kind not in "biufc":
                raise InputError(f"{self.name}.arrays: {name} must be an array of numbers")
        return arrays

    def _converted(self, name: str, value: Any, array: np.ndarray) -> np.ndarray:
        """A copy of what `learn` left in the place of an array, with that array's type."""
        value = np.asarray(value)
        if value.shape == array.shape and np.can_cast(value.dtype, array.dtype, "same_kind"):
            converted = value.astype(array.dtype)
            if array.dtype.kind in "fc" or (converted == value).all():  # else it has overflowed
                return converted
        raise InputError(
            f"{self.name}.learn made self.{name} {value.dtype} of the shape {value.shape}: it "
            f"must stay {array.dtype} of the shape {array.shape}, as `arrays` gave it"
        )


def _other_attributes(user: Any, model: Model) -> dict[str, bytes | int]:
    """What shows whether an attribute has changed: its pickle, or failing that its identity."""
    changing = {id(each) for each in (user, *model.values())}  # an attribute may refer to these

    class Pickler(cloudpickle.Pickler):
        def persistent_id(self, value: Any) -> int | None:
            return id(value) if id(value) in changing else None

    found: dict[str, bytes | int] = {}
    for name in vars(user).keys() - model.keys():
        try:
            buffer = io.BytesIO()
            Pickler(buffer).dump(vars(user)[name])
            found[name] = buffer.getvalue()
        except Exception:  # pickling runs the code of whatever it meets
            found[name] = id(vars(user)[name])
    return found


class _Vehicle:
    """Calls the user's object on a drive, and sees to it that the arrays stay as they are."""

    def __init__(self, method: OwnMethod, model: Model) -> None:
        self._method = method
        self._model = model
        self._arrays = {name: array.copy() for name, array in model.items()}
        for array in self._arrays.values():
            array.flags.writeable = False
        self._user: Any = None  # between two drives

    def decide(self, observation: np.ndarray, info: Info) -> Any:
        with self._calling("__call__", info) as user:
            return user(observation, info)

    def probe(self, observation: np.ndarray, info: Info) -> Any:
        with self._calling("probe", info) as user:
            return user.probe(observation, info)

    def end_drive(self) -> None:
        """A read-only array can still be replaced, and some of numpy's functions write to one."""
        for name, array in self._arrays.items():
            is_same = getattr(self._user, name, None) is array
            if not is_same or array.tobytes() != self._model[name].tobytes():
                raise self._changed(f"self.{name} on a drive")
        self._user = None

    @contextmanager
    def _calling(self, function: str, info: Info) -> Iterator[Any]:
        if self._user is None:
            self._begin_drive(info)
        with user_traceback(f"{self._method.name}.{function}"):
            try:
                yield self._user
            except ValueError as error:
                if "read-only" in str(error):
                    raise self._changed(f"one of its arrays in {function}") from None
                raise

    def _begin_drive(self, info: Info) -> None:
        self._user = user = self._method.holding(self._arrays)
        for number, (name, value) in enumerate(inspect.getmembers_static(user)):
            if isinstance(value, np.random.Generator):  # else every drive would get the same draws
                vars(user)[name] = np.random.default_rng([int(info["seed"]), number])
        if hasattr(user, "begin_drive"):
            with self._calling("begin_drive", info):
                user.begin_drive()

    def _changed(self, what: str) -> InputError:
        return InputError(
            f"{self._method.name} changes {what}: only learn may change its arrays. For what a "
            "vehicle remembers within a drive, set other attributes in begin_drive"
        )
