"""Policies on recorded drives."""

from pathlib import Path
from typing import Any

from plql.app.api.inputs import Logs, Overrides, gather, load
from plql.app.api.rescoring import Rescoring, on_drives
from plql.app.api.stored import open_any_run
from plql.core import files
from plql.core.amounts import listed
from plql.core.config import StrPath
from plql.core.errors import InputError
from plql.scoring.details import Details, check_outputs
from plql.scoring.evaluation import evaluate
from plql.scoring.scenarios import RecordedDrives, held_out_drives
from plql.scoring.tradeoff import tradeoff_points


def replay(
    run: StrPath | None = None,
    *,
    log: Logs | None = None,
    config: StrPath | None = None,
    overrides: Overrides | None = None,
    picture: StrPath | None = None,
    drive: str | int | None = None,
    tradeoff: StrPath | None = None,
    distribution: StrPath | None = None,
    samples: StrPath | None = None,
    agent: Any = None,
) -> dict[str, Any]:
    """Score the reference policies, and a run's, on the same recorded drives.

    Args:
        run: a run's folder.
        log, config, overrides: the drives and the settings, as for `load_map`.
        picture, drive: a file in which to draw one drive, and its name. Default: the first.
        tradeoff: a file in which to draw rate against handovers. The result then has those points.
        distribution: a file in which to draw the distribution of each policy's dB lost.
        samples: a .csv or .parquet file, for a row for each policy and decision.
        agent: your own on-line method, if that made the run.

    Returns:
        The scores in `policies`, and their differences in `paired`.
    """
    if drive is not None and not picture:
        raise InputError("--drive picks the drive to draw: add --picture FILE")
    details = Details(samples, distribution)
    check_outputs({"--picture": picture, "--tradeoff": tradeoff} | details.by_flag, run)
    values = gather(config, overrides, {"log.file": log})
    if run is not None:
        rescoring = on_drives(open_any_run(run, agent), values)
    elif agent is None:
        rescoring = _without_a_run(values)
    else:
        raise InputError("--agent gives the code of a run: name that run's folder too")
    scenario, policies, notes = rescoring
    recorded = scenario.radio_map.recorded
    assert recorded
    details.check_road(scenario.radio_map)
    number = 0 if drive is None else _drive_number(str(drive), recorded.names.tolist())
    scores = evaluate(policies(scenario), scenario)
    result = scores.result() | {"road": scenario.radio_map.describe(), "differences": notes}
    if picture:
        from plql.scoring.figures.drive_figure import drive_figure  # matplotlib is slow to import

        drive_figure(scores, number).save(files.picture_path(picture))
    if tradeoff:
        from plql.scoring.figures.tradeoff_figure import tradeoff_figure

        points = tradeoff_points(scores, policies)
        tradeoff_figure(points, scenario.radio_map).save(files.picture_path(tradeoff))
        result["tradeoff"] = {"points": points, "picture": str(Path(tradeoff))}
    details.write(scores)
    return result | details.facts | {"picture": str(Path(picture)) if picture else None}


def _without_a_run(values: dict[str, Any]) -> Rescoring:
    """A log's held-out drives, or else all of its drives, for the reference policies alone."""
    settings, radio_map = load(values | {"log.replay": True})
    if radio_map.held_out:
        scenario = held_out_drives(radio_map, settings)
    else:
        scenario = RecordedDrives(radio_map, settings)
    return Rescoring(scenario, policies=lambda _: {}, notes=[])


def _drive_number(drive: str, names: list[str]) -> int:
    """Find a drive by its name, with or without that of its file."""
    for number, name in enumerate(names):
        if drive in (name, name.split(": ")[-1]):
            return number
    shown = listed(map(repr, names), 20)
    raise InputError(f"--drive {drive}: there is no such drive; choose from {shown}")
