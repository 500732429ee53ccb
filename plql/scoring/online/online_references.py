"""The references that only an on-line run has: `unlearned`, and methods that learn beside it."""

from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from plql.core.interrupts import raise_if_stopped
from plql.methods.online.drive_report import reported_drive
from plql.road.outline import Outline
from plql.scoring.online.one_drive import AnyMethod, Course, built_in, policy_of

MOST_PAPER_BEAMS = 300  # its table grows with their square


class Row(NamedTuple):
    description: str
    colour: str


ONLINE_ROWS = {
    "unlearned": Row("the same method if no report ever arrives", "#777777"),
    "ucb": Row("a bandit for each place and direction, which learns by the same rules", "#E69F00"),
    "paper": Row("the paper's Q-learner, by the same rules. It takes no probes", "#56B4E9"),
}


class History(NamedTuple):
    """What the eNodeB held when each drive began. Each is [drives]."""

    learned_from: np.ndarray  # how many reports it had then applied
    applied_as: np.ndarray  # the place of this drive's own report among those, from 0


def in_rounds(drives: int, vehicles: int) -> History:
    numbers = np.arange(drives)
    return History(learned_from=numbers - numbers % vehicles, applied_as=numbers)


class Part(NamedTuple):
    """Some of the work of scoring those rows. Parts can be done apart, and in any order."""

    row: str
    drives: range


def parts_of(course: Course, vehicles: int) -> list[Part]:
    """A method that learns is one part. `unlearned` has one for each vehicle."""
    drives = len(course.names)
    fits = len(course.scenario.world.beam_station) - 1 <= MOST_PAPER_BEAMS
    edges = np.linspace(0, drives, vehicles + 1).astype(int).tolist()
    parts = [Part("unlearned", range(first, stop)) for first, stop in pairwise(edges)]
    return parts + [Part(row, range(drives)) for row in (("ucb", "paper") if fits else ("ucb",))]


def score_part(method: AnyMethod, course: Course, history: History, part: Part) -> np.ndarray:
    """The `Held` records of its drives. `method` is the run's own."""
    scenario = course.scenario
    if part.row == "unlearned":
        return unlearned(method, course, part.drives)
    other = built_in(part.row, Outline.of(scenario.radio_map), scenario.settings)
    return learning_alike(other, course, history)


def unlearned(method: AnyMethod, course: Course, drives: range) -> np.ndarray:
    policy = policy_of(method, method.initial_model(), course.scenario)
    scores = []
    for number in drives:
        raise_if_stopped()
        scores.append(course.drive(number, policy).scores)
    return np.concatenate(scores)


def learning_alike(method: AnyMethod, course: Course, history: History) -> np.ndarray:
    """Let a method learn with that history: each drive begins from reports of the same drives."""
    scenario = course.scenario
    outline = Outline.of(scenario.radio_map)
    beginning = defaultdict(list)
    for number, learned_from in enumerate(history.learned_from.tolist()):
        beginning[learned_from].append(number)
    model = method.initial_model()
    reports = {}
    scores = {}
    for applied, reported in enumerate(history.applied_as.argsort().tolist()):
        raise_if_stopped()
        if applied in beginning:
            policy = policy_of(method, model, scenario)
            for number in beginning[applied]:
                reports[number], scores[number] = course.drive(number, policy)
        method.learn(model, reported_drive(reports.pop(reported), course.names[reported], outline))
    return np.concatenate([scores[number] for number in sorted(scores)])
