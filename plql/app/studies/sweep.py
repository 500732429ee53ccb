"""Running points as Ray tasks, each result saved as it arrives."""

import json
import logging
import os
import pickle
import time
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import ray

from plql.app.studies.on_drives import references_result, run_agent, run_method
from plql.app.studies.online_points import online_references_result, run_online
from plql.app.studies.points import Point
from plql.app.studies.study import DRIVE_METRICS
from plql.core import files
from plql.core.config import Settings
from plql.core.errors import InputError, PlqlError
from plql.core.interrupts import raise_if_stopped
from plql.core.user_code import Code, user_traceback
from plql.fleet.backends.actors import pickled
from plql.fleet.backends.ray_run import POLL_S, reason_of
from plql.fleet.runs.experiment import Experiment
from plql.fleet.runs.folder import CURVE
from plql.fleet.runs.training_loop import Progress, train_in_memory
from plql.road.radio_map import RadioMap
from plql.road.simulated.changes import maps_over_time
from plql.scoring.evaluation import evaluate, reference_scores
from plql.scoring.references import reference_episodes
from plql.scoring.scenarios import scenario_of
from plql.scoring.user_methods import prepared

VERSION = 3
_ON_DRIVES = "share_of_hindsight", "share_as_scored"
CURVE_COLUMNS = [name for name in CURVE.names or () if name not in _ON_DRIVES]
Result = dict[str, Any]
_CPU_PATIENCE_S = 20
# Without a result for this long, the user is told that points are awaited; and then again.
_FIRST_NOTICE_S = 15
_NEXT_NOTICE_S = 60
_log = logging.getLogger("plql")


class SweepFolder:
    """A sweep's folder, which holds each point's result as points/KEY.json."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._upgraded: dict[str, Result] = {}

    @classmethod
    @contextmanager
    def open(cls, path: Path, name: str) -> Iterator["SweepFolder"]:
        """A new folder, or the one that the sweep of this name has used before."""
        marker = path / "sweep.json"
        if marker.is_file():
            other = _read(marker).get("name")
            if other != name:
                raise InputError(f"{path}: holds the sweep {other!r}; choose another --out")
        elif not files.is_free(path):
            raise InputError(f"{path}: already exists and holds no sweep; choose another --out")
        files.make_folder(path)
        with files.exclusive(path):
            files.write_text(marker, json.dumps({"version": VERSION, "name": name}) + "\n")
            files.make_folder(path / "points")
            yield cls(path)

    def read(self, point: Point) -> Result | None:
        """A point's result in today's format, or None if it has none yet."""
        path = self._file(point)
        result = _read(path) if path.exists() else None
        if result and (result["version"] < VERSION or lacks_metrics(result)):
            if point.key not in self._upgraded:
                self._upgraded[point.key] = _upgraded(point, result)
            return self._upgraded[point.key]
        return result

    def write(self, point: Point, result: Result) -> None:
        stored = {"version": VERSION, "settings": point.settings.flat(), **result}
        files.write_text(self._file(point), json.dumps(stored) + "\n")

    def _file(self, point: Point) -> Path:
        return self.path / "points" / f"{point.key}.json"


def _read(path: Path) -> Result:
    return files.read_json(path, VERSION, "is damaged; delete it to have it made again")


def lacks_metrics(result: Result) -> bool:
    """Whether a result on drives is from before some of today's metrics."""
    return "sums" in result and not DRIVE_METRICS.keys() <= result["policies"]["learned"].keys()


def _upgraded(point: Point, result: Result) -> Result:
    """An older result with its learning kept. Version 2 has another `a3`, and no `a3_tuned`."""
    if point.log:
        return _with_todays_references(point, result)
    if result["version"] == 1:
        return _from_version_1(point, result)
    if "policy" in point.code:
        radio_map = maps_over_time(point.radio_map, point.settings.road)[-1]
        scenario = scenario_of(radio_map, point.settings)
    else:
        scenario = Experiment(point.settings, point.radio_map).scenario_at(result["transitions"])
    for key, each in (("policies", scenario), ("alone", scenario.alone)):
        if key in result:
            result[key] |= reference_scores(each, "a3", "a3_tuned")
    return result


def _with_todays_references(point: Point, result: Result) -> Result:
    """On drives. A point keeps no model, so its own row stays without the metrics that it lacks."""
    if point.settings.log.online:
        today = online_references_result(point.settings, point.radio_map, point.code)
    else:
        today = references_result(point.settings, point.radio_map)
    return result | {key: result[key] | today[key] for key in ("policies", "sums")}


def _from_version_1(point: Point, result: Result) -> Result:
    """Version 1 also lacks `informed`, so all references are scored again."""
    experiment = Experiment(point.settings, point.radio_map)
    curve = result["curve"]
    scenarios = [experiment.scenario_at(at) for at in curve["transitions"]]
    informed_gbps = [reference_episodes(each, "informed").rate().value for each in scenarios]
    rates = zip(curve["rate_gbps"], informed_gbps, strict=True)
    shares = [ours / best if best else 1.0 for ours, best in rates]
    curve |= {"informed_gbps": informed_gbps, "share_of_informed": shares}
    learned = result["policies"]["learned"] | {"share_of_informed": shares[-1]}
    references = evaluate({}, scenarios[-1]).result()["policies"]
    return result | {"policies": {"learned": learned, **references}}


def run_together(data: bytes) -> list[Result]:
    """The Ray task: run a group of points that have one `training_key`, from `_pickled_work`."""
    points, radio_map, code = pickle.loads(data)
    if points[0].log.online:
        return [run_online(points[0], radio_map, code)]
    if not radio_map.held_out:
        return [_on_a_map(points[0], radio_map, code)]
    if "policy" in code:
        return [run_method(points[0], radio_map, code)]
    return list(run_agent(points, radio_map, code.get("agent.name")))


def _pickled_work(group: list[Point]) -> bytes:
    settings = [point.settings for point in group]
    return pickled((settings, group[0].radio_map, group[0].code))


def _on_a_map(settings: Settings, radio_map: RadioMap, code: dict[str, Code]) -> Result:
    if policy := code.get("policy"):
        scenario = scenario_of(maps_over_time(radio_map, settings.road)[-1], settings)
        with user_traceback(policy.name):
            probe = code["probe"].value if "probe" in code else None
            scores = evaluate({"learned": prepared(policy.value, scenario, probe)}, scenario)
        policies = {name: scores.score(name) for name in scores.episodes}
        no_curve: dict[str, list[float]] = {name: [] for name in CURVE_COLUMNS}
        return {"transitions": 0, "policies": policies, "curve": no_curve}
    summary, trained = train_in_memory(Experiment(settings, radio_map, code.get("agent.name")))
    kept = {
        key: summary[key]
        for key in ("transitions", "policies", "alone", "a3_tuned")
        if key in summary
    }
    return kept | {"curve": {name: trained.curve[name].tolist() for name in CURVE_COLUMNS}}


def wait_for_a_cpu() -> None:
    """Wait a while for the cluster to have a CPU, or raise: its tasks would wait for ever."""
    for second in range(_CPU_PATIENCE_S):
        if ray.cluster_resources().get("CPU", 0) >= 1:
            return
        if second == 0:
            _log.warning("This Ray cluster has no CPUs. Waiting %d s for a node", _CPU_PATIENCE_S)
        time.sleep(1)
        raise_if_stopped("interrupted while waiting for a CPU")
    raise PlqlError(
        "this Ray cluster has no CPUs, and each point of a sweep needs one: add a node, start the "
        "head with --num-cpus, or leave out --address and RAY_ADDRESS"
    )


def run_points(
    points: Sequence[Point], folder: SweepFolder, workers: int | None, progress: Progress
) -> dict[str, str]:
    """Run the points on the Ray that is up. Returns why each failed point failed, by its key."""
    task: Any = ray.remote(num_cpus=1, max_retries=2)(run_together)
    # One more than there are CPUs, so that none waits for the driver.
    workers = workers or int(ray.cluster_resources().get("CPU", os.cpu_count() or 1)) + 1
    groups = defaultdict(list)
    for point in points:
        groups[point.training_key].append(point)
    waiting = deque(groups.values())
    running: dict[Any, list[Point]] = {}  # by Ray's call
    failures: dict[str, str] = {}
    done = 0
    notice_at_s = time.monotonic() + _FIRST_NOTICE_S
    try:
        while waiting or running:
            progress(done, len(points))
            raise_if_stopped("interrupted; the same command goes on from here")
            while waiting and len(running) < workers:
                group = waiting.popleft()
                running[task.remote(_pickled_work(group))] = group
            if time.monotonic() > notice_at_s:
                wait_for_a_cpu()  # the nodes may have gone
                _log.warning(
                    "Waiting for %d points, which are running or queued for a CPU",
                    sum(map(len, running.values())),
                )
                notice_at_s = time.monotonic() + _NEXT_NOTICE_S
            ready, _ = ray.wait(list(running), timeout=POLL_S)
            for call in ready:
                group = running.pop(call)
                notice_at_s = max(notice_at_s, time.monotonic() + _FIRST_NOTICE_S)
                done += len(group)
                try:
                    for point, result in zip(group, ray.get(call), strict=True):
                        folder.write(point, result)
                except ray.exceptions.RayError as error:
                    failures |= {point.key: reason_of(error) for point in group}
    finally:
        for call in running:
            ray.cancel(call, force=True)
    progress(len(points), len(points))
    return failures
