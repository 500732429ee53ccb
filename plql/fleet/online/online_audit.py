"""Whether an on-line run was serializable: apply its logged reports one by one, and compare."""

import zlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from plql.core.amounts import counted
from plql.fleet.enodeb import update_log
from plql.fleet.online.online_enodeb import NONE, model_in
from plql.fleet.online.online_trained import OnlineTrained
from plql.fleet.runs.audit import logged_records
from plql.fleet.runs.folder import RunFolder
from plql.methods.online.drive_report import READING, is_possible, reported_drive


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
    for report in _reports(update_log.chunks(folder.log, READING, int(logged))):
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
    unequal = [
        name for name, ours in model_in(run).items() if ours.tobytes() != model[name].tobytes()
    ]
    findings = [
        (logged != readings, f"the log has {logged:,.12g} readings and the run had {readings:,}"),
        (crc != run["log_crc"], "the log is not the one that the run wrote: its checksum differs"),
        (impossible, f"{counted(impossible, 'report')} cannot have come from this road"),
        (lost, f"the log lacks {counted(lost, 'drive')} that the run learned from"),
        (repeated, f"the log repeats {counted(repeated, 'report')}"),
        (order != applied, "the log's reports are not those that the run applied, in that order"),
        (unequal, f"the replayed model differs from the run's, in {', '.join(unequal)}"),
    ]
    problems = [words for found, words in findings if found]
    if unequal and len(problems) == 1 and experiment.settings.agent.own_class:
        problems.append(
            "learn must depend on its arrays and the drive alone: not on random numbers, the "
            "time, or variables of its class or module; and its code must be the run's"
        )
    return {
        "serializable": not problems,
        "updates": trained.drives_learned,
        "lost_updates": lost,
        "tables_equal": not unequal,
        "exactly_once": order == applied and logged == readings and not impossible,
        "problems": problems,
        "online": True,
    }


def _reports(chunks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """Cut a log's readings where the drive changes. A report may lie in several chunks."""
    rest = np.empty(0, READING)
    for chunk in chunks:
        readings = np.concatenate([rest, chunk])
        *whole, rest = np.split(readings, np.flatnonzero(np.diff(readings["drive"])) + 1)
        yield from whole
    if len(rest):
        yield rest
