"""Methods and runs for the tests of on-line learning."""

from dataclasses import replace

import numpy as np
import polars as pl
from helpers import ROOT

from plql.app.api.inputs import gather, load
from plql.fleet.online.online_experiment import OnlineExperiment
from plql.fleet.online.online_training import OnlineTraining
from plql.logs.made_up_street import street_log
from plql.methods.online.drive_report import reported_drive
from plql.methods.update_rules.own_type import load_own_agent
from plql.scoring.online.one_drive import policy_of

BANDIT = f"{ROOT}/examples/online_bandit.py:Bandit"


class BySampleNumber:
    """Each beam's mean for each direction and number of a sample. It probes the highest."""

    def arrays(self, zones, beams):
        return {"total": np.zeros((2, 400, beams)), "count": np.zeros((2, 400, beams))}

    def learn(self, drive):
        measured = ~np.isnan(drive.values)
        self.total[drive.direction, : len(measured)] += np.where(measured, drive.values, 0)
        self.count[drive.direction, : len(measured)] += measured

    def begin_drive(self):
        self.sample = 0

    def probe(self, observation, info):
        self.sample += 1
        at = observation[1], self.sample, slice(1, None)
        mean = np.where(self.count[at] > 0, self.total[at] / self.count[at].clip(1), np.inf)
        return 1 + np.argsort(-mean, kind="stable")[: info["probe_budget"]]

    def __call__(self, observation, info):
        return np.nanargmax(info["probe_values"])


def street(drives, seed=0):
    """The first drives of the made-up street."""
    return street_log(seed).filter(pl.col("trip") <= drives)


def experiment_of(log, values=(), agent=None):
    values = {"log.online": True, "run.backend": "local", "run.learners": 1} | dict(values)
    values, code = load_own_agent(
        gather(None, values, {"log.file": log, "agent.name": agent}), online=True
    )
    return OnlineExperiment(*load(values), code)


def with_values(experiment, change):
    """The same experiment after `change(drives)` has given other values. Levels stay."""
    drives = experiment.radio_map.recorded
    changed = drives._replace(value=change(drives).astype(np.float32))
    return OnlineExperiment(experiment.settings, replace(experiment.radio_map, recorded=changed))


def learned(experiment):
    """The run's state when it has ended. No reference is scored."""
    with experiment.open_store(experiment.initial_state()) as store:
        OnlineTraining(experiment, store).learn()
        return store.copy()


def reports(experiment):
    """What `learn` gets of each drive, with one vehicle."""
    model = experiment.method.initial_model()
    found = []
    for number, name in enumerate(experiment.course.names):
        policy = policy_of(experiment.method, model, experiment.course.scenario)
        report, _ = experiment.course.drive(number, policy)
        found.append(reported_drive(report, name, experiment.outline))
        experiment.method.learn(model, found[-1])
    return found


def loss_db(state, drives=slice(None)):
    scores = state["scores"]
    lost = np.bincount(scores["drive"], scores["loss"] * scores["duration_s"])
    return lost[drives].sum() / np.bincount(scores["drive"], scores["duration_s"])[drives].sum()
