"""The reports that `--audit` has kept on-line: a service's audit, and any as a table."""

import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from plql.core.amounts import counted
from plql.core.errors import InputError
from plql.fleet.enodeb import update_log
from plql.fleet.online.online_audit import logged_drives, model_problems
from plql.fleet.online.online_enodeb import model_in
from plql.fleet.online.online_model import OnlineModel
from plql.fleet.online.online_trained import OnlineTrained
from plql.fleet.runs.audit import logged_records
from plql.fleet.runs.folder import RunFolder, damaged
from plql.methods.online.drive_report import READING, is_possible
from plql.methods.online.trip_report import HEADING, trip_reports
from plql.service.stored.online_service import read_online_origin

VERSION = 1


def audit_service(folder: RunFolder, served: OnlineModel) -> dict[str, Any]:
    """Audit the reports that the checkpoint holds. The result is shaped like that of `audit`."""
    setup = served.experiment
    state = served.state
    records = int(state["records"])
    logged = logged_records(folder, HEADING, records, final=served.final)
    method = setup.method
    model = model_in(read_online_origin(folder, setup))
    next_part: dict[int, int] = {}  # by trip
    reports = 0
    drives = 0
    repeated = 0
    impossible = 0
    for report in trip_reports(update_log.chunks(folder.log, HEADING, int(logged))):
        heading = report.heading
        reports += 1
        drives += int(heading["ends_trip"])
        repeated += int(heading["part"] < next_part.get(int(heading["trip"]), 0))
        next_part[int(heading["trip"])] = int(heading["part"]) + 1
        if report.teaches and is_possible(report.readings, setup.outline):
            method.learn(model, report.drive(setup.outline))
        elif report.teaches:
            impossible += 1

    applied = int(state["applied"])
    lost = max(applied - (reports - repeated), 0)
    miscounted = (reports, drives) != (applied, state["drives_learned"])
    is_intact = _is_intact(folder, HEADING, int(logged), state)
    findings = [
        (logged != records, f"the log has {logged:,.12g} records and the service had {records:,}"),
        (not is_intact, "the log is not the one that the service wrote: its checksum differs"),
        (impossible, f"{counted(impossible, 'report')} cannot have come from this road"),
        (repeated, f"the log repeats {counted(repeated, 'report')}"),
        (miscounted, "the service has counted other reports or drives than the log has"),
    ]
    problems = [words for found, words in findings if found]
    of_model = model_problems(setup, model, state, is_only_fault=not problems)
    return {
        "serializable": not (problems or of_model),
        "updates": applied,
        "lost_updates": lost,
        "tables_equal": not of_model,
        "exactly_once": logged == records and not (impossible or repeated or miscounted),
        "problems": problems + of_model,
        "online": True,
    }


def report_columns(learned: OnlineModel) -> list[str]:
    value = "power_db" if learned.experiment.outline.in_db else "rate_gbps"
    return [
        "version",
        "report",
        "trip",
        "time_s",
        "position_m",
        "station",
        "beam",
        value,
        "serving",
    ]


def report_rows(folder: RunFolder, learned: OnlineModel) -> Iterator[dict[str, Any]]:
    """A row for each reading that it has learned from, in the order of learning."""
    if not folder.log.exists():
        raise InputError(
            f"{folder.path}: learned on-line, so it has no table of states; and it has not kept "
            "its reports. To export those, start it with --audit"
        )
    outline = learned.experiment.outline
    columns = report_columns(learned)
    for number, (trip, readings) in enumerate(_learned_from(folder, learned)):
        if not is_possible(readings, outline):
            raise damaged(folder.log, "a report cannot have come from this road")
        for time_s, position_m, _, _, value, beam, held in readings.tolist():
            named = time_s, position_m, *outline.beams[beam], round(value, 6), int(beam == held)
            yield dict(zip(columns, (VERSION, number, trip, *named), strict=True))


def _learned_from(folder: RunFolder, learned: OnlineModel) -> Iterator[tuple[str, np.ndarray]]:
    """Each report's trip and readings. A running service's log goes on past its checkpoint."""
    is_run = isinstance(learned, OnlineTrained)
    kind = READING if is_run else HEADING
    records = int(learned.state["readings" if is_run else "records"])
    logged = int(update_log.length(folder.log, kind))
    if logged < records or not _is_intact(folder, kind, records, learned.state):
        raise damaged(folder.log, "its checksum is not that of the checkpoint")
    if isinstance(learned, OnlineTrained):
        names = learned.experiment.course.names
        for readings in logged_drives(update_log.chunks(folder.log, READING, records)):
            yield names[readings["drive"][0]], readings
    else:
        for report in trip_reports(update_log.chunks(folder.log, HEADING, logged)):
            if report.teaches:
                yield report.trip_name, report.readings


def _is_intact(folder: RunFolder, kind: np.dtype, records: int, state: dict[str, Any]) -> bool:
    crc = 0
    for chunk in update_log.chunks(folder.log, kind, records):
        crc = zlib.crc32(chunk.data, crc)
    return bool(crc == state["log_crc"])
