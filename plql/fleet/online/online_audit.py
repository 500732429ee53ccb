"""Whether an on-line run was serializable: apply its logged reports one by one, and compare."""

import zlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from plql.core.amounts import counted
from plql.fleet.enodeb import update_log
from plql.fleet.online.online_enodeb import NONE, model_in
from plql.fleet.online.online_setup import OnlineSetup
from plql.fleet.online.online_trained import OnlineTrained
from plql.fleet.runs.audit import logged_records
from plql.fleet.runs.folder import RunFolder
from plql.methods.online.drive_report import READING, is_possible, reported_drive
from plql.methods.update_rules.agent import State


def audit_online(folder: RunFolder, trained: OnlineTrained) -> dict[str, Any]:
    """Audit the reports that the checkpoint holds. The result is shaped like that of `audit`."""
    experiment = trained.experiment
    run = trained.state
    readings = int(run["readings"])
    logged = logged_records(folder, READING, readings, final=trained.final)
    model = experiment.method.initial_model()
    order = []
    crc = 0
    impossible = 0
    for report in logged_drives(update_log.chunks(folder.log, READING, int(logged))):
        crc = zlib.crc32(report.data, crc)
        drive = int(report["drive"][0])
        order.append(drive)
        if drive < experiment.drives and is_possible(report, experiment.outline):
            name = experiment.course.names[drive]
            experiment.method.learn(model, reported_drive(report, name, experiment.outline))
        else:
            impossible += 1

    done = np.flatnonzero(run["applied_as"] != NONE)
    applied = done[run["applied_as"][done].argsort()].tolist()
    lost = len({*applied} - {*order})
    repeated = len(order) - len({*order})
    findings = [
        (logged != readings, f"the log has {logged:,.12g} readings and the run had {readings:,}"),
        (crc != run["log_crc"], "the log is not the one that the run wrote: its checksum differs"),
        (impossible, f"{counted(impossible, 'report')} cannot have come from this road"),
        (lost, f"the log lacks {counted(lost, 'drive')} that the run learned from"),
        (repeated, f"the log repeats {counted(repeated, 'report')}"),
        (order != applied, "the log's reports are not those that the run applied, in that order"),
    ]
    problems = [words for found, words in findings if found]
    of_model = model_problems(experiment, model, run, is_only_fault=not problems)
    return {
        "serializable": not (problems or of_model),
        "updates": trained.drives_learned,
        "lost_updates": lost,
        "tables_equal": not of_model,
        "exactly_once": order == applied and logged == readings and not impossible,
        "problems": problems + of_model,
        "online": True,
    }


def model_problems(
    setup: OnlineSetup, replayed: State, state: State, *, is_only_fault: bool
) -> list[str]:
    """What to say if the replayed model is not that of the state, bit for bit."""
    ours = model_in(state)
    unequal = [name for name in ours if ours[name].tobytes() != replayed[name].tobytes()]
    if not unequal:
        return []
    problems = [f"the replayed model differs from the run's, in {', '.join(unequal)}"]
    if is_only_fault and setup.settings.agent.own_class:
        problems.append(
            "learn must depend on its arrays and the drive alone: not on random numbers, the "
            "time, or variables of its class or module; and its code must be the run's"
        )
    return problems


def logged_drives(chunks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """Cut a log's readings where the drive changes. A report may lie in several chunks."""
    rest = np.empty(0, READING)
    for chunk in chunks:
        readings = np.concatenate([rest, chunk])
        *whole, rest = np.split(readings, np.flatnonzero(np.diff(readings["drive"])) + 1)
        yield from whole
    if len(rest):
        yield rest
