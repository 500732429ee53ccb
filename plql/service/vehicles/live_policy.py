"""A published policy, made ready to decide for live drives: a compiled one, or a user's."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from plql.core.config import validate
from plql.core.errors import InputError, UserCodeError
from plql.core.jit import specialised
from plql.road.controller import Policy, controller_of
from plql.road.drives.live_drive import LiveDrive, LiveRoad
from plql.road.drives.loop import TOP_SPEED_MPS, drive_on
from plql.road.steppers.live_stepper import LiveStepper
from plql.scoring.scenarios.policy_info import PolicyInfo
from plql.scoring.scenarios.recorded_drives import recorded_conditions
from plql.service.protocol import DrivePolicy, OwnModel, ServiceInfo

DriveOn = Callable[[], None]  # takes a live drive through the samples that have come


class LivePolicy(ABC):
    """Making one compiles its kernels, so that no vehicle waits for numba."""

    road: LiveRoad

    @abstractmethod
    def for_drive(self, live: LiveDrive) -> DriveOn:
        """With a memory of its own."""


def live_policy(published: DrivePolicy, info: ServiceInfo) -> LivePolicy:
    beams = len(info.with_all_beams.beam_names)
    road = LiveRoad(published.rules, beams)
    if isinstance(published.policy, OwnModel):
        return OwnPolicy(published.policy, road, info)
    return CompiledPolicy(published.policy, road)


class CompiledPolicy(LivePolicy):
    def __init__(self, policy: Policy, road: LiveRoad) -> None:
        self.road = road
        self._policy = policy
        live = LiveDrive(road, key=0, direction=0)
        controller = controller_of(policy, live.beam_station)
        self._drive_on = specialised(drive_on, live.state, controller, live.vehicles, live.progress)

    def for_drive(self, live: LiveDrive) -> DriveOn:
        controller = controller_of(self._policy, live.beam_station)
        return lambda: self._drive_on(live.state, controller, live.vehicles, live.progress)


class OwnPolicy(LivePolicy):
    def __init__(self, own: OwnModel, road: LiveRoad, info: ServiceInfo) -> None:
        self.road = road
        self._own = own
        settings = validate(info.settings)
        radio_map = info.radio_map
        conditions = recorded_conditions(radio_map, settings, radio_map)
        self._budget = settings.network.probes
        self._info = PolicyInfo(radio_map, settings, conditions, radio_map, TOP_SPEED_MPS)
        LiveStepper(LiveDrive(road, key=0, direction=0), self._budget).reach_decision()

    def for_drive(self, live: LiveDrive) -> DriveOn:
        stepper = LiveStepper(live, self._budget)
        functions = self._own.method.functions_under(self._own.model, self._budget, self._info)

        def drive_on() -> None:
            try:
                while stepper.reach_decision():
                    stepper.take(functions.choose(stepper))
            except InputError as error:  # the fault is the method's, and not the tick's
                raise UserCodeError(str(error)) from None

        return drive_on
