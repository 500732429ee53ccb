"""Running points as Ray tasks, each result saved as it arrives."""

import json
import logging
import os
import pickle
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import ray

from plql.app.studies.on_drives import run_agent, run_method
from plql.app.studies.points import Point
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
CURVE_COLUMNS = [name for name in CURVE.names or () if name != "share_of_hindsight"]
Result = dict[str, Any]
_CPU_PATIENCE_S = 20
_log = logging.getLogger("plql")


class SweepFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._upgraded: dict[str, Result] = {}

    @classmethod
    @contextmanager
    def open(cls, path: Path, name: str) -> Iterator["SweepFolder"]:
        """A new folder, or the one that the sweep of this name has used before."""
        marker = path / "sweep.json"
        if marker.is_file():
            if (other := _read(marker).get("name")) != name:
                raise InputError(f"{path}: holds the sweep {other!r}; choose another --out")
        elif not files.is_free(path):
            raise InputError(f"{path}: already exists and holds no sweep; choose another --out")
        files.make_folder(path)
        with files.exclusive(path):
            files.write_text(marker, json.dumps({"version": VERSION, "name": name}) + "\n")
            files.make_folder(path / "points")
            yield cls(path)

    def read(self, point: Point) -> Result | None:
        path = self._file(point)
        result = _read(path) if path.exists() else None
        if result and result["version"] < VERSION:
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


def _upgraded(point: Point, result: Result) -> Result:
    """The learning is kept. Version 2 had another `a3`, and no `a3_tuned`."""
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


def _from_version_1(point: Point, result: Result) -> Result:
    """That also had no `informed`, so all references are scored again."""
    experiment, curve = Experiment(point.settings, point.radio_map), result["curve"]
    scenarios = [experiment.scenario_at(at) for at in curve["transitions"]]
    best = [reference_episodes(scenario, "informed").rate().value for scenario in scenarios]
    shares = [
        ours / most if most else 1.0 for ours, most in zip(curve["rate_gbps"], best, strict=True)
    ]
    curve |= {"informed_gbps": best, "share_of_informed": shares}
    learned = result["policies"]["learned"] | {"share_of_informed": shares[-1]}
    references = evaluate({}, scenarios[-1]).result()["policies"]
    return result | {"policies": {"learned": learned, **references}}


def run_together(data: bytes) -> list[Result]:
    """Points that have one `training_key`."""
    points, radio_map, code = pickle.loads(data)
    if not radio_map.held_out:
        return [_on_a_map(points[0], radio_map, code)]
    if "policy" in code:
        return [run_method(points[0], radio_map, code)]
    return list(run_agent(points, radio_map, code.get("agent.name")))


def _on_a_map(settings: Settings, radio_map: RadioMap, code: dict[str, Code]) -> Result:
    if policy := code.get("policy"):
        scenario = scenario_of(maps_over_time(radio_map, settings.road)[-1], settings)
        with user_traceback(policy.name):
            probe = code["probe"].value if "probe" in code else None
            scores = evaluate({"learned": prepared(policy.value, scenario, probe)}, scenario)
        policies = {name: scores.score(name) for name in scores.episodes}
        return {"transitions": 0, "policies": policies, "curve": {n: [] for n in CURVE_COLUMNS}}
    summary, trained = train_in_memory(Experiment(settings, radio_map, code.get("agent.name")))
    kept = {
        key: summary[key]
        for key in ("transitions", "policies", "alone", "a3_tuned")
        if key in summary
    }
    return kept | {"curve": {name: trained.curve[name].tolist() for name in CURVE_COLUMNS}}


def wait_for_a_cpu() -> None:
    """Tasks would wait for ever, in silence, on a cluster that has none."""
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
    """Run them on the Ray that is up. Returns why each failed point failed, by its key."""
    task: Any = ray.remote(num_cpus=1, max_retries=2)(run_together)
    # One more than there are CPUs, so that none waits for the driver.
    workers = workers or int(ray.cluster_resources().get("CPU", os.cpu_count() or 1)) + 1
    groups = defaultdict(list)
    for point in points:
        groups[point.training_key].append(point)
    waiting, running = list(reversed(groups.values())), dict[Any, list[Point]]()
    failures, heard_at, done = dict[str, str](), time.monotonic(), 0
    try:
        while waiting or running:
            progress(done, len(points))
            raise_if_stopped("interrupted; the same command goes on from here")
            while waiting and len(running) < workers:
                group = waiting.pop()
                work = [point.settings for point in group], group[0].radio_map, group[0].code
                running[task.remote(pickled(work))] = group
            if time.monotonic() - heard_at > 15:
                wait_for_a_cpu()  # the nodes may have gone
                _log.warning(
                    "Waiting for %d points, which are running or queued for a CPU",
                    sum(map(len, running.values())),
                )
                heard_at = time.monotonic() + 45
            for call in ray.wait(list(running), timeout=POLL_S)[0]:
                group, heard_at = running.pop(call), max(heard_at, time.monotonic())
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
