"""Starting an on-line run, or resuming one."""

import logging
import time
from contextlib import ExitStack
from typing import Any

from plql.core.config import Settings, StrPath
from plql.core.interrupts import stop_requests
from plql.core.user_code import Code
from plql.fleet.enodeb import update_log
from plql.fleet.online.online_experiment import OnlineExperiment
from plql.fleet.online.online_training import OnlineTraining
from plql.fleet.runs.folder import RunFolder
from plql.fleet.runs.training_loop import Progress
from plql.methods.online.drive_report import READING
from plql.road.radio_map import RadioMap
from plql.scoring.details import Details
from plql.scoring.online.online_scores import curve_rows

# What a resumed run may change. Its drives so far were scored under all the rest.
FREE_ON_ONLINE_RESUME = "run.backend", "run.address", "run.checkpoint_s", "a3."
_READ_OTHERWISE = (
    "warning: this radio map was loaded without log.online. So its drives come as in the file, and "
    "its positions may have been filled in from later fixes. Give the log itself"
)


def begin_online(
    stack: ExitStack,
    settings: Settings,
    radio_map: RadioMap,
    code: Code | None,
    out: StrPath | None,
) -> OnlineTraining:
    if not any("on-line" in note for note in radio_map.notes):  # as reading it for this leaves
        logging.getLogger("plql").warning(_READ_OTHERWISE)
    experiment = OnlineExperiment(settings, radio_map, code)
    store = stack.enter_context(experiment.open_store(experiment.initial_state()))
    folder = stack.enter_context(RunFolder.create(out))
    folder.start(experiment.settings, radio_map, READING)
    return OnlineTraining(experiment, store, folder)


def resume_online(
    stack: ExitStack, settings: Settings, code: Code | None, folder: RunFolder, details: Details
) -> OnlineTraining:
    experiment = OnlineExperiment(settings, folder.read_map(), code)
    experiment.require_code()
    details.check_road(experiment.radio_map)
    state = experiment.read_checkpoint(folder).state
    store = stack.enter_context(experiment.open_store(state))
    if settings.run.audit:
        update_log.rewind(folder.log, READING, int(state["readings"]))
    folder.write_settings(experiment.settings)
    return OnlineTraining(experiment, store, folder)


def finish_online(
    training: OnlineTraining, progress: Progress | None, started_s: float, details: Details
) -> dict[str, Any]:
    """Run to the end, and write the results."""
    folder = training.folder
    assert folder
    if progress and hasattr(progress, "unit"):  # the command line's, which would say transitions
        progress.unit = "drives"
    with stop_requests():
        summary, trained, scores = training.run(progress)
        trained.figure(scores).save(folder.path / "curve.png")
        summary |= {"wall_s": time.monotonic() - started_s, "out": str(folder.path)}
        folder.write_results(summary, curve_rows(summary["online"]))
    details.write(scores)  # last, so that the run is whole if this fails
    return summary | details.facts
