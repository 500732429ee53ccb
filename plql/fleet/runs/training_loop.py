"""Running an experiment to its end: progress, the learning curve, checkpoints, the summary."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from plql import __version__
from plql.core.errors import Interrupted
from plql.core.interrupts import stop_requested
from plql.fleet.enodeb import staleness
from plql.fleet.enodeb.enodeb import Snapshot, snapshot
from plql.fleet.enodeb.store import Store
from plql.fleet.runs.experiment import Experiment
from plql.fleet.runs.folder import CURVE, VERSION, Checkpoint, RunFolder
from plql.fleet.runs.trained import Trained, curve_point
from plql.scoring.evaluation import evaluate

# Called now and then with the work done and the work in all.
Progress = Callable[[int, int], None]
_SCORE_EVERY_S = 2.0  # the curve is scored this late, which leaves a short run undisturbed


def train_in_memory(
    experiment: Experiment, progress: Progress | None = None
) -> tuple[dict[str, Any], Trained]:
    """A run that keeps no folder."""
    with experiment.open_store(experiment.initial_state()) as store:
        return Training(experiment, store).run(progress)


class Training:
    def __init__(
        self,
        experiment: Experiment,
        store: Store,
        folder: RunFolder | None = None,
        curve: np.ndarray | None = None,
    ) -> None:
        self.experiment = experiment
        self.store = store
        self.folder = folder
        # The curve's points, by their count of transitions.
        self._points = {} if curve is None else {point[0]: point for point in curve.tolist()}

    @property
    def applied(self) -> int:
        return int(self.store.state["applied"])

    @property
    def curve(self) -> np.ndarray:
        return np.array(sorted(self._points.values()), CURVE)

    def run(self, progress: Progress | None = None) -> tuple[dict[str, Any], Trained]:
        """Learn until the count is reached. Returns the summary, less `wall_s`, and the result."""
        experiment = self.experiment
        state = self.store.state
        run = experiment.settings.run
        log = self.folder.log if self.folder and run.audit else None
        enodeb = experiment.enodeb_config(log)
        self._save(final=False)
        with experiment.backend.start(experiment.fleet_config, enodeb, self.store) as running:
            running.compile()
            with suppress(Interrupted):  # score the references while Ray's actors start
                evaluate({}, experiment.scenario_at(experiment.transitions).alone)
            for _ in running.wait_until_ready():
                if stop_requested():
                    break
            applied_before = self.applied
            started_s = time.time()
            joins_before = int(state["incarnation"].sum())
            if not stop_requested():
                self._learn(running.run(), running.take_snapshots, progress or (lambda *_: None))
        if self.applied < experiment.transitions:
            how = f"; continue with: {self.folder.resume_command()}" if self.folder else ""
            raise Interrupted(f"interrupted after {self.applied:,} transitions{how}")

        trained = Trained(experiment, Checkpoint(state, self.curve, final=True))
        q = trained.policy(trained.scenario.alone).table.q
        self._score([snapshot(state, q, whole=experiment.radio_map.recorded is not None)])
        self._save(final=True)
        trained.curve = self.curve  # now with its last point
        driven = self.applied - applied_before
        learning_s = float(state["applied_at_s"]) - started_s
        joins = int(state["incarnation"].sum()) - joins_before
        summary = trained.scores() | {
            "version": VERSION,
            "plql": __version__,
            "agent": experiment.settings.agent.label,
            "backend": run.backend,
            "writers": run.writers,
            "learners": run.learners,
            "transitions": self.applied,
            "suggested_transitions": trained.suggested_transitions(),
            "batch": run.batch,
            "transitions_per_s": driven / learning_s if driven else 0.0,
            "staleness": staleness.summary(state),
            "delivered_share": float(self.curve["delivered_share"][-1]),
            **running.placement,
            "vehicle_restarts": max(0, joins - experiment.fleets),
            "road": experiment.radio_map.describe(),
            "probes": experiment.task.probes,
        }
        if drives := experiment.radio_map.recorded:
            times_s = drives.time_s[drives.first_sample[1:] - 1]
            summary["times_driven"] = float(state["driven_s"].sum() / times_s.sum())
        return summary, trained

    def _learn(
        self,
        batches: Iterator[None],
        take_snapshots: Callable[[], list[Snapshot]],
        progress: Progress,
    ) -> None:
        total = self.experiment.transitions
        checkpoint_s = self.experiment.settings.run.checkpoint_s
        progress(self.applied, total)
        scored_at = saved_at = time.monotonic()
        for _ in batches:
            progress(self.applied, total)
            if stop_requested():
                self.store.close()
                break
            now = time.monotonic()
            if now - scored_at > min(_SCORE_EVERY_S, checkpoint_s):
                self._score(take_snapshots())
                scored_at = time.monotonic()
            if now - saved_at > checkpoint_s:
                self._save(final=False)
                saved_at = time.monotonic()
        self._save(final=True)  # first, since the eNodeB may be slow to answer
        self._score(take_snapshots())
        if stop_requested():
            self._save(final=True)

    def _score(self, snapshots: list[Snapshot]) -> None:
        self._points |= {each.applied: curve_point(self.experiment, each) for each in snapshots}

    def _save(self, *, final: bool) -> None:
        if self.folder:
            state = self.experiment.agent.to_store(self.store.copy())
            self.folder.write_checkpoint(Checkpoint(state, self.curve, final))
