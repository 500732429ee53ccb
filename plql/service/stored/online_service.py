"""What an on-line service keeps in its checkpoint, and how that is opened."""

import numpy as np

from plql.core.user_code import Code
from plql.fleet.enodeb import staleness
from plql.fleet.online.online_model import OnlineModel
from plql.fleet.online.online_setup import OnlineSetup
from plql.fleet.runs.folder import Checkpoint, RunFolder, damaged
from plql.methods.update_rules.agent import State
from plql.scoring.scenarios import LoneVehicle
from plql.service.power.power_history import History, read_history
from plql.service.protocol import SLOTS


def online_counts() -> State:
    """All of a new service's state but the model and the history."""
    return {
        # [slots] as in `LiveActor`:
        "incarnation": np.zeros(SLOTS, np.int64),
        "evicted": np.zeros(SLOTS, np.int64),
        "fleet_applied": np.zeros(SLOTS, np.int64),
        "applied": np.zeros((), np.int64),  # reports
        "records": np.zeros((), np.int64),  # of all those
        "drives_learned": np.zeros((), np.int64),
        "log_crc": np.zeros((), np.uint32),
        "staleness": staleness.empty(),
        "staleness_max": np.zeros((), np.int64),
    }


def read_online_checkpoint(folder: RunFolder, setup: OnlineSetup) -> Checkpoint:
    """Without a user's code, it has no model."""
    checkpoint = folder.read_checkpoint(setup.model_state() | online_counts())
    state = checkpoint.state
    is_sound = state["drives_learned"] <= state["applied"] <= state["records"] < 2**60
    if not (is_sound and all((state[name] >= 0).all() for name in online_counts())):
        raise damaged(folder.path / "checkpoint.npz", "its counts do not add up")
    if flaw := setup.model_flaw(state):
        raise damaged(folder.path / "checkpoint.npz", flaw)
    return checkpoint


def read_online_origin(folder: RunFolder, setup: OnlineSetup) -> State:
    """The model that the service began with."""
    origin, _ = folder.read_origin(like=setup.model_state())
    if flaw := setup.model_flaw(origin):
        raise damaged(folder.path / "origin.npz", flaw)
    return origin


def open_online_service(folder: RunFolder, code: Code | None) -> OnlineModel:
    setup = OnlineSetup(folder.read_settings(), folder.read_map(), code)
    return OnlineModel(
        setup,
        read_online_checkpoint(folder, setup),
        scenario=LoneVehicle(setup.radio_map, setup.settings),
        applied=int(History(read_history(folder)).total().decisions),
    )
