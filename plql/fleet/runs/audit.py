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


def audit(folder: RunFolder, trained: Trained) -> dict[str, Any]:
    """Audit the updates that the checkpoint holds, in memory that the log's length does not set."""
    experiment, run = trained.experiment, trained.state
    agent, report = experiment.agent, experiment.task.report
    if not folder.log.exists():
        raise InputError(f"{folder.path}: has no update log; train with --audit to keep one")
    applied, logged = int(run["applied"]), update_log.length(folder.log, report)
    # A killed run's log goes on past its last checkpoint.
    logged = logged if trained.final else min(logged, applied)

    replay, head_start = experiment.read_origin(folder)
    counts = np.zeros(len(run["vehicles"]), np.int64)
    expected = np.zeros(len(counts), np.uint32)
    writes, versions = replay["visits"].copy(), replay["visits"].copy()
    crc = replayed = impossible = out_of_order = differing = 0
    for records in update_log.chunks(folder.log, report, int(logged)):
        crc = zlib.crc32(records.data, crc)
        transitions, cell = records["transition"], records["write"]["cell"]
        good = possible(transitions, agent.coverage, agent.layout)
        good &= transitions["vehicle"] < len(counts)
        good &= (cell >= 0) & (cell < agent.layout.cells)
        impossible += int((~good).sum())
        transitions, logged_writes = transitions[good], records["write"][good]
        transitions.flags.writeable = False  # as in the run, so that the same kernel serves
        out_of_order += _out_of_order(transitions, expected)
        np.add.at(counts, transitions["vehicle"], 1)
        np.add.at(writes, logged_writes["cell"], 1)
        np.maximum.at(versions, logged_writes["cell"], logged_writes["version"] + np.int64(1))
        learned = agent.learn(replay, transitions, head_start + replayed)
        differing += int((learned.writes != logged_writes).sum())
        replayed += len(transitions)

    # A cell's versions are 0, 1, 2, ... without a gap, so any further write repeats one.
    lost = int(np.maximum(writes - versions, 0).sum())
    miscounted = int((counts != run["vehicles"]["transitions"]).sum())
    unequal = {name for name, array in replay.items() if array.tobytes() != run[name].tobytes()}
    if agent.q_tolerance and np.allclose(replay["q"], run["q"], rtol=0, atol=agent.q_tolerance):
        unequal -= {"q"}
    tables_equal = not unequal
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


def _out_of_order(transitions: np.ndarray, expected: np.ndarray) -> int:
    """Count the breaks in each vehicle's numbering, and move `expected` on."""
    order = np.argsort(transitions["vehicle"], kind="stable")
    vehicle, number = transitions["vehicle"][order].astype(int), transitions["number"][order]
    first = np.diff(vehicle, prepend=-1) != 0
    wanted = np.where(first, expected[vehicle], np.roll(number, 1) + 1)
    last = np.roll(first, -1)
    expected[vehicle[last]] = number[last] + 1
    return int((number != wanted).sum())
