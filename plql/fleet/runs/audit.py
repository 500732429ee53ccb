"""Whether a run was serializable: replay its log on one thread, and compare bit for bit."""

import zlib
from typing import Any

import numpy as np

from plql.core.amounts import counted
from plql.core.errors import InputError
from plql.fleet.enodeb import update_log
from plql.fleet.runs.folder import RunFolder
from plql.fleet.runs.trained import Trained
from plql.methods.qtable.validation import possible
from plql.methods.update_rules.agent import Agent, State


def audit(folder: RunFolder, trained: Trained) -> dict[str, Any]:
    """Audit the updates that the checkpoint holds. Memory use does not grow with the log."""
    run = trained.state
    report = trained.experiment.task.report
    applied = int(run["applied"])
    logged = logged_records(folder, report, applied, final=trained.final)

    origin, head_start = trained.experiment.read_origin(folder)
    replay = _Replay(trained.experiment.agent, origin, head_start, len(run["vehicles"]))
    crc = 0
    for records in update_log.chunks(folder.log, report, int(logged)):
        crc = zlib.crc32(records.data, crc)
        replay.apply(records)

    impossible = replay.impossible
    out_of_order = replay.out_of_order
    differing = replay.differing
    lost = replay.lost_updates()
    miscounted = int((replay.vehicle_transitions != run["vehicles"]["transitions"]).sum())
    tables_equal = replay.equals(run)
    findings = [
        (logged != applied, f"the log has {logged:,.12g} records and the run applied {applied:,}"),
        (crc != run["log_crc"], "the log is not the one that the run wrote: its checksum differs"),
        (impossible, f"{impossible:,} records cannot have happened on this road"),
        (out_of_order, f"{out_of_order:,} transitions do not follow their vehicle's last"),
        (miscounted, f"{counted(miscounted, 'vehicle')} drove more or less than is logged"),
        (lost, f"{lost:,} updates were lost: each built on the same version of a cell as another"),
        (differing, f"{differing:,} updates wrote something else than their replay"),
        (not tables_equal, "the replayed table differs from the run's"),
    ]
    problems = [words for found, words in findings if found]
    return {
        "serializable": not problems,
        "updates": applied,
        "lost_updates": lost,
        "tables_equal": tables_equal,
        "exactly_once": not (logged != applied or impossible or out_of_order or miscounted),
        "problems": problems,
    }


def logged_records(folder: RunFolder, report: np.dtype, expected: int, *, final: bool) -> float:
    """How many to audit. A killed run's log goes on past its last checkpoint."""
    if not folder.log.exists():
        raise InputError(f"{folder.path}: has no update log; start it with --audit to keep one")
    logged = update_log.length(folder.log, report)
    return logged if final else min(logged, expected)


class _Replay:
    """An agent that learns again from the log, and counts the records that are at fault."""

    def __init__(self, agent: Agent, origin: State, head_start: int, vehicles: int) -> None:
        self._agent = agent
        self._state = origin
        self._updates = head_start
        self._next_number = np.zeros(vehicles, np.uint32)  # of each vehicle's next transition
        self._cell_writes = origin["visits"].copy()
        self._cell_versions = origin["visits"].copy()  # the highest that was built on, plus one
        self.vehicle_transitions = np.zeros(vehicles, np.int64)
        self.impossible = 0
        self.out_of_order = 0
        self.differing = 0

    def apply(self, records: np.ndarray) -> None:
        valid = self._are_possible(records)
        self.impossible += int((~valid).sum())
        transitions = records["transition"][valid]
        transitions.flags.writeable = False  # as in the run, so that the same kernel serves
        writes = records["write"][valid]

        self._check_order(transitions)
        np.add.at(self.vehicle_transitions, transitions["vehicle"], 1)
        np.add.at(self._cell_writes, writes["cell"], 1)
        np.maximum.at(self._cell_versions, writes["cell"], writes["version"] + np.int64(1))

        learned = self._agent.learn(self._state, transitions, self._updates)
        self.differing += int((learned.writes != writes).sum())
        self._updates += len(transitions)

    def lost_updates(self) -> int:
        """A cell's versions are 0, 1, 2, ... without a gap, so any further write repeats one."""
        return int(np.maximum(self._cell_writes - self._cell_versions, 0).sum())

    def equals(self, run: State) -> bool:
        """Whether each array is the run's, bit for bit. The agent may allow `q` a tolerance."""
        unequal = {
            name for name, array in self._state.items() if array.tobytes() != run[name].tobytes()
        }
        tolerance = self._agent.q_tolerance
        if tolerance and np.allclose(self._state["q"], run["q"], rtol=0, atol=tolerance):
            unequal.discard("q")
        return not unequal

    def _are_possible(self, records: np.ndarray) -> np.ndarray:
        transitions = records["transition"]
        cell = records["write"]["cell"]
        valid = possible(transitions, self._agent.coverage, self._agent.layout)
        valid &= transitions["vehicle"] < len(self.vehicle_transitions)
        valid &= (cell >= 0) & (cell < self._agent.layout.cells)
        return valid

    def _check_order(self, transitions: np.ndarray) -> None:
        """Count the breaks in each vehicle's numbering."""
        by_vehicle = np.argsort(transitions["vehicle"], kind="stable")
        vehicle = transitions["vehicle"][by_vehicle].astype(int)
        number = transitions["number"][by_vehicle]
        is_first = np.diff(vehicle, prepend=-1) != 0
        is_last = np.roll(is_first, -1)
        expected = np.where(is_first, self._next_number[vehicle], np.roll(number, 1) + 1)
        self.out_of_order += int((number != expected).sum())
        self._next_number[vehicle[is_last]] = number[is_last] + 1
