"""Running an on-line experiment to its end: progress, checkpoints, and the summary."""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from plql import __version__
from plql.core.errors import Interrupted
from plql.core.interrupts import raise_if_stopped, stop_requested
from plql.fleet.enodeb.store import SharedStore, Store
from plql.fleet.online.online_enodeb import OnlineConfig, model_in
from plql.fleet.online.online_experiment import OnlineExperiment
from plql.fleet.online.online_trained import OnlineTrained
from plql.fleet.online.online_vehicle import OnlineVehicle
from plql.fleet.online.rounds import Rounds
from plql.fleet.runs.folder import NO_CURVE, VERSION, Checkpoint, RunFolder
from plql.fleet.runs.training_loop import Progress
from plql.scoring.evaluation import Scores

if TYPE_CHECKING:
    from plql.fleet.online.online_actors import OnlineRayRun

    Running = Rounds | OnlineRayRun


class Finished(NamedTuple):
    summary: dict[str, Any]  # less `wall_s` and `out`
    trained: OnlineTrained
    scores: Scores


class OnlineTraining:
    def __init__(
        self, experiment: OnlineExperiment, store: Store, folder: RunFolder | None = None
    ) -> None:
        self.experiment = experiment
        self.store = store
        self.folder = folder

    @property
    def applied(self) -> int:
        return int(self.store.state["applied"])

    def run(self, progress: Progress | None = None) -> Finished:
        """Learn, and then score that beside the references."""
        try:
            with self._start() as running:
                facts = self._learn(running, progress or (lambda *_: None))
                trained = self._trained()
                scores = trained.online_scores(running.score_parts)
            return Finished(trained.results(scores) | facts, trained, scores)
        except Interrupted:
            how = f"; continue with: {self.folder.resume_command()}" if self.folder else ""
            total = self.experiment.drives
            raise Interrupted(
                f"interrupted after {self.applied:,} of {total:,} drives{how}"
            ) from None

    def learn(self) -> OnlineTrained:
        """Learn, and score no reference."""
        with self._start() as running:
            self._learn(running, progress=lambda *_: None)
        return self._trained()

    def _learn(self, running: "Running", progress: Progress) -> dict[str, Any]:
        """Drive every drive that has no report yet. Returns what the summary says of that."""
        state = self.store.state
        running.compile()
        for _ in running.wait_until_ready():
            raise_if_stopped()
        applied_before = self.applied
        joins_before = int(state["joins"])
        started_s = time.time()
        self._watch(running.run(), progress)
        if self.applied < self.experiment.drives:
            raise Interrupted
        driven = self.applied - applied_before
        joins = int(state["joins"]) - joins_before
        return self._facts() | {
            "drives_per_s": driven / (float(state["applied_at_s"]) - started_s) if driven else 0.0,
            **running.placement,
            "vehicle_restarts": max(0, joins - self.experiment.vehicles),
        }

    def _trained(self) -> OnlineTrained:
        return OnlineTrained(self.experiment, Checkpoint(self.store.copy(), NO_CURVE, final=True))

    def _start(self) -> AbstractContextManager["Running"]:
        self._save(final=False)
        experiment = self.experiment
        run = experiment.settings.run
        vehicle = OnlineVehicle(experiment.method, experiment.course)
        config = OnlineConfig(
            method=experiment.method,
            outline=experiment.outline,
            names=experiment.course.names,
            first_sample=experiment.course.scenario.world.first_sample,
            log=self.folder.log if self.folder and run.audit else None,
        )
        if not isinstance(self.store, SharedStore):
            return closing(Rounds(vehicle, experiment.vehicles, config, self.store))
        from plql.fleet.online.online_actors import online_ray_run  # Ray is slow to import

        return online_ray_run(vehicle, experiment.vehicles, config, self.store, run.address)

    def _watch(self, steps: Iterator[None], progress: Progress) -> None:
        total = self.experiment.drives
        progress(self.applied, total)
        saved_at = time.monotonic()
        for _ in steps:
            progress(self.applied, total)
            if stop_requested():
                self.store.close()
                break
            if time.monotonic() - saved_at > self.experiment.settings.run.checkpoint_s:
                self._save(final=False)
                saved_at = time.monotonic()
        self._save(final=True)

    def _save(self, *, final: bool) -> None:
        if self.folder:
            self.experiment.write_checkpoint(self.folder, self.store.copy(), final=final)

    def _facts(self) -> dict[str, Any]:
        experiment = self.experiment
        settings = experiment.settings
        state = self.store.state
        stale = state["applied_as"] - state["learned_from"]
        return {
            "version": VERSION,
            "plql": __version__,
            "agent": settings.agent.label,
            "own_method": settings.agent.name == "own",
            "backend": settings.run.backend,
            "learners": settings.run.learners,
            "shuffled": settings.log.shuffle,
            "transitions": int(state["scores"]["decision"].sum()),
            "staleness": {"median": int(np.median(stale)), "max": int(stale.max())},
            "model_bytes": sum(array.nbytes for array in model_in(state).values()),
            "road": experiment.radio_map.describe(),
            "probes": min(
                experiment.course.scenario.conditions.probes, len(experiment.outline.beams) - 1
            ),
        }
