"""Sweeps: the user's own, and the paper's."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import ray

from plql.app.api.inputs import log_warnings
from plql.app.studies import charts, drawing, report
from plql.app.studies.claims import judge
from plql.app.studies.points import Point, points_of
from plql.app.studies.reproduction import paper_studies
from plql.app.studies.series import Finished
from plql.app.studies.study import Study, read_study
from plql.app.studies.summary_table import table_of
from plql.app.studies.sweep import SweepFolder, lacks_metrics, run_points, wait_for_a_cpu
from plql.app.studies.table_caption import seen_warning
from plql.core import files
from plql.core.amounts import NOMINAL
from plql.core.config import StrPath
from plql.core.errors import InputError
from plql.core.interrupts import stop_requests
from plql.fleet.backends.ray_session import check_ready, ray_session
from plql.fleet.runs.training_loop import Progress
from plql.road.seen import has_seen

Judge = Callable[[Mapping[str, Finished]], list[dict[str, str]]]


def run_sweep(
    study: StrPath | Mapping[str, Any],
    *,
    out: StrPath | None = None,
    workers: int | None = None,
    address: str | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Run a study file's points, or those that `out` still lacks, and write the report.

    Args:
        study: the file, or a dict with its keys, which can hold classes and functions.
        out: the sweep's folder. Default: one in runs/, named after the study.
        workers, address: how many points run at once, and on which Ray cluster.
        progress: called now and then with the points done and those to do.

    Returns:
        The count of `points`, those that `failed`, the path of the `report`, and on recorded
        drives its `table`.
    """
    if isinstance(study, Mapping):
        path = Path("study")
        checked = read_study(path, study)
    else:
        path = Path(study)
        checked = read_study(path)
    return _sweep(
        {path: checked},
        name=path.stem,
        title=checked.title or path.stem,
        out=Path(out or Path("runs", path.stem)),
        workers=workers,
        address=address,
        progress=progress,
    )


def reproduce(
    *,
    out: StrPath | None = None,
    quick: bool = False,
    workers: int | None = None,
    address: str | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Run the paper's experiments and ours, and judge the paper's claims.

    Args:
        quick: two roads and a coarse grid.
        out, workers, address, progress: as for `run_sweep`.

    Returns:
        What `run_sweep` does, with a verdict on each of the `claims`.
    """
    studies, notes = paper_studies(quick)
    name = "paper-quick" if quick else "paper"
    title = "Parallel Q-learning for mmWave beam association: Van Huynh et al. (2021), reproduced"
    return _sweep(
        studies,
        name=name,
        title=title,
        out=Path(out or Path("runs", name)),
        workers=workers,
        address=address,
        progress=progress,
        notes=notes,
        judge=judge,
    )


def _sweep(
    studies: Mapping[Path, Study],
    *,
    name: str,
    title: str,
    out: Path,
    workers: int | None,
    address: str | None,
    progress: Progress | None,
    notes: Sequence[str] = (),
    judge: Judge | None = None,
) -> dict[str, Any]:
    """Run the studies' points that `out` lacks, and write one report of them all."""
    if workers is not None and workers < 1:
        raise InputError(f"--workers {workers}: must be at least 1")
    points = {path: points_of(study, path) for path, study in studies.items()}
    distinct = {point.key: point for each in points.values() for point in each}
    notes = list(dict.fromkeys([*notes, *_notes_on_logs(distinct.values())]))
    if seen := _seen_logs(distinct.values()):
        notes.insert(0, f"warning: {seen_warning(seen)}; score on other drives")
    check_ready(0, address)
    with ExitStack() as stack:
        folder = stack.enter_context(SweepFolder.open(out, name))
        missing = [point for point in distinct.values() if folder.read(point) is None]
        stack.enter_context(stop_requests())
        stack.enter_context(ray_session(address))
        wait_for_a_cpu()
        failures = run_points(missing, folder, workers, progress or (lambda *_: None))

        finished = {path.stem: _finished(each, folder) for path, each in points.items()}
        if any(lacks_metrics(result) for each in finished.values() for _, result in each):
            notes.append(
                "warning: some points are from an earlier plql, so their cases lack the newer "
                f"metrics; delete {out / 'points'} to run them again"
            )
        drawn = []
        for path, study in studies.items():
            drawn += charts.charts_of(study, finished[path.stem])
        render: Any = ray.remote(drawing.render)
        images = ray.get([render.remote(chart) for chart in drawn])
        failed = _failed([point for key, point in distinct.items() if key in failures], failures)
        claims = judge(finished) if judge else []
        if claims:
            files.write_csv(out / "claims.csv", claims)
        report.write_tables(out, finished)
        remarks = notes + [f"Failed: {failure}" for failure in failed]
        path, study = next(iter(studies.items()))  # only the paper's come several at once
        results = finished[path.stem]
        table = table_of(study, results, seen) if study.on_drives and results else None
        table_entry = report.write_table(out, table) if table else None
        figures = list(zip(drawn, images, strict=True))
        page = report.write_page(out, title, figures, remarks, claims, table)
    return {
        "points": len(distinct),
        "reused": len(distinct) - len(missing),
        "failed": failed,
        "notes": notes,
        "claims": claims,
        "table": table_entry,
        "report": str(page),
    }


def _notes_on_logs(points: Iterable[Point]) -> list[str]:
    """The warnings of the points' logs, and whether their rates are nominal."""
    labels = {point.radio_map: point.log for point in points}
    notes = []
    for radio_map, label in labels.items():
        prefix = f"{label}: " if label else ""
        notes += [prefix + warning for warning in log_warnings(radio_map)]
    if any(radio_map.nominal_rates for radio_map in labels):
        notes.append(NOMINAL)
    return notes


def _seen_logs(points: Iterable[Point]) -> list[str]:
    """The labels of the logs whose scored drives include training drives."""
    maps = dict.fromkeys((point.log, point.radio_map) for point in points if point.log)
    seen = (log for log, each in maps if each.held_out and has_seen(each, each.held_out))
    return list(dict.fromkeys(seen))


def _finished(points: list[Point], folder: SweepFolder) -> Finished:
    """The points that have a result, each with its result.

    On drives, a case that failed on one log or fold is left out whole: it would seem to differ.
    """
    results = [(point, folder.read(point)) for point in points]
    failed = {
        point.label("learned", set()) for point, result in results if point.log and not result
    }
    return [
        (point, result)
        for point, result in results
        if result and point.label("learned", set()) not in failed
    ]


def _failed(points: list[Point], reasons: Mapping[str, str]) -> list[str]:
    """A message for each point that failed. The same traceback is shown only once."""
    lines = []
    tracebacks = set()
    for point in points:
        reason = reasons[point.key]
        if reason in tracebacks:
            reason = "the same error"
        elif "\n" in reason:
            tracebacks.add(reason)
        label = point.label("learned", set())
        log = f", {point.log}" if point.log else ""
        lines.append(f"{label}{log}, seed {point.settings.run.seed}: {reason}")
    return lines
