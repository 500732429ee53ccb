"""Running an experiment to its end: progress, the learning curve, checkpoints, the summary."""

import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext, suppress
from importlib import import_module
from threading import Event
from typing import Any, Protocol

import numpy as np

from plql import __version__
from plql.agents.agent import State
from plql.agents.own import with_policy
from plql.algorithm import staleness
from plql.algorithm.enodeb import Snapshot, snapshot
from plql.algorithm.fleet import compile_drive
from plql.algorithm.store import SharedStore, Store
from plql.backends.local_backend import LocalBackend
from plql.errors import Interrupted
from plql.runs.folder import CURVE, VERSION, Checkpoint, RunFolder
from plql.training.experiment import Experiment

# Called now and then with the work done and the work in all.
Progress = Callable[[int, int], None]
Drawing = Callable[["Training", dict[str, Any]], None]  # given the scores
_SCORE_EVERY_S = 2.0  # the curve is scored in arrears, which leaves a short run undisturbed


class Backend(Protocol):
    placement: dict[str, int]

    def prepare(self) -> Iterator[None]:
        """Yield now and then until every vehicle is ready to drive."""

    def run(self) -> Iterator[None]:
        """Yield now and then, between batches, until every transition is applied."""

    def take_snapshots(self) -> list[Snapshot]: ...


def open_store(experiment: Experiment, state: State) -> AbstractContextManager[Store]:
    """The store that the backend needs. Refuses a run that does not fit the machine."""
    run = experiment.settings.run
    if run.backend == "local":
        return nullcontext(Store(state))
    from plql.backends.ray_session import check_ready

    check_ready(experiment.fleets + _writers(experiment), run.address)
    return SharedStore.create(state)


def _writers(experiment: Experiment) -> int:
    run = experiment.settings.run
    return 1 if run.writers == "serial" else min(run.writer_processes, experiment.fleets)


def train_in_memory(experiment: Experiment) -> tuple[dict[str, Any], np.ndarray]:
    """The summary and the curve of a run that keeps no folder."""
    with open_store(experiment, experiment.initial_state()) as store:
        training = Training(experiment, store)
        return training.run(), training.curve


class Training:
    def __init__(
        self,
        experiment: Experiment,
        store: Store,
        folder: RunFolder | None = None,
        curve: np.ndarray | None = None,
    ) -> None:
        self.experiment, self.store, self.folder = experiment, store, folder
        self._points = {} if curve is None else {point[0]: point for point in curve.tolist()}

    @property
    def applied(self) -> int:
        return int(self.store.state["applied"])

    @property
    def curve(self) -> np.ndarray:
        return np.array(sorted(self._points.values()), CURVE)

    def run(
        self,
        stop: Event | None = None,
        progress: Progress | None = None,
        draw: Drawing | None = None,
    ) -> dict[str, Any]:
        """Learn until the count is reached. Returns the summary, less `wall_s`.

        A second thread compiles while Ray starts, and scores and draws while it stops.
        """
        experiment, state = self.experiment, self.store.state
        stop, progress = stop or Event(), progress or (lambda done, total: None)
        self.save(final=False)
        # Ray and numba each change the warning filters for a while, and may now do so at once.
        with warnings.catch_warnings(), ThreadPoolExecutor(1) as aside, ExitStack() as stack:
            needed = aside.submit(self._prepare, stop)
            wanted = aside.submit(self._prepare_the_end, stop, draw)
            backend = self._start(stack)
            for _ in backend.prepare():
                if stop.is_set():
                    break
            needed.result()
            # Actors can learn while the thread goes on. One process would be slowed by it.
            if not isinstance(self.store, SharedStore):
                wanted.result()
            applied_before, started_s = self.applied, time.time()
            joins_before = int(state["incarnation"].sum())
            if not stop.is_set():
                self._learn(backend, stop, progress)
            if self.applied < experiment.transitions:
                raise Interrupted(self._how_to_resume())
            scores = aside.submit(self._conclude, draw)
        learning_s = float(state["applied_at_s"]) - started_s
        run, driven = experiment.settings.run, self.applied - applied_before
        joins = int(state["incarnation"].sum()) - joins_before
        return scores.result() | {
            "version": VERSION,
            "plql": __version__,
            "agent": experiment.settings.agent.label,
            "backend": run.backend,
            "writers": run.writers,
            "learners": run.learners,
            "transitions": self.applied,
            "batch": run.batch,
            "transitions_per_s": driven / learning_s if driven else 0.0,
            "staleness": staleness.summary(state),
            "delivered_share": float(self.curve["delivered_share"][-1]),
            **backend.placement,
            "vehicle_restarts": max(0, joins - experiment.fleets),
            "road": experiment.radio_map.describe(),
            "probes": experiment.probes,
        }

    def save(self, *, final: bool) -> None:
        if self.folder:
            state = with_policy(self.experiment.agent, self.store.copy())
            self.folder.write_checkpoint(Checkpoint(state, self.curve, final))

    def _prepare(self, stop: Event) -> None:
        experiment = self.experiment
        if isinstance(self.store, SharedStore):  # the actors compile the update and the optimum
            compile_drive(experiment.fleet_config, self.store.state["q"])
        else:
            experiment.compile()
        if not stop.is_set():
            experiment.scorer(experiment.period(experiment.transitions))

    def _prepare_the_end(self, stop: Event, draw: Drawing | None) -> None:
        """Do early what `_conclude` would, which also meets any error again."""
        experiment = self.experiment
        if not stop.is_set():
            with suppress(Interrupted):
                experiment.scorer(experiment.period(experiment.transitions)).references(stop)
        if draw and not stop.is_set():
            import_module("plql.figures.run")  # matplotlib is slow to load

    def _conclude(self, draw: Drawing | None) -> dict[str, Any]:
        self._score([snapshot(self.experiment.agent, self.store.state)])
        self.save(final=True)
        scores = self.experiment.scores(self.store.state)
        if draw:
            draw(self, scores)
        return scores

    def _start(self, stack: ExitStack) -> Backend:
        experiment, run = self.experiment, self.experiment.settings.run
        enodeb_config = experiment.enodeb_config(
            self.folder.log if self.folder and run.audit else None
        )
        if not isinstance(self.store, SharedStore):
            return stack.enter_context(
                closing(LocalBackend(experiment.fleet_config, enodeb_config, self.store))
            )
        from plql.backends.ray_backend import ray_backend

        return stack.enter_context(
            ray_backend(
                experiment.fleet_config,
                enodeb_config,
                self.store,
                _writers(experiment),
                run.address,
            )
        )

    def _learn(self, backend: Backend, stop: Event, progress: Progress) -> None:
        total, checkpoint_s = self.experiment.transitions, self.experiment.settings.run.checkpoint_s
        progress(self.applied, total)
        scored_at = saved_at = time.monotonic()
        for _ in backend.run():
            progress(self.applied, total)
            if stop.is_set():
                self.store.close()
                break
            now = time.monotonic()
            if now - scored_at > min(_SCORE_EVERY_S, checkpoint_s):
                self._score(backend.take_snapshots())
                scored_at = time.monotonic()
            if now - saved_at > checkpoint_s:
                self.save(final=False)
                saved_at = time.monotonic()
        self.save(final=True)  # first, since the eNodeB may be slow to answer
        self._score(backend.take_snapshots())
        if stop.is_set():
            self.save(final=True)

    def _score(self, snapshots: list[Snapshot]) -> None:
        self._points |= {each.applied: self.experiment.curve_point(each) for each in snapshots}

    def _how_to_resume(self) -> str:
        how = f"; continue with: plql train --resume {self.folder.path}" if self.folder else ""
        return f"interrupted after {self.applied:,} transitions{how}"
