"""An on-line run's scores: beside the references, over all drives and over the last quarter."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from plql.core.interrupts import raise_if_stopped
from plql.methods.online.drive_report import reported_drive
from plql.road.outline import Outline
from plql.scoring.by_drive import rows_by_drive
from plql.scoring.evaluation import Scores, beside_references
from plql.scoring.online.one_drive import AnyMethod, Course, built_in, policy_of
from plql.scoring.references import reference_facts
from plql.scoring.scenarios import Episodes, RecordedDrives
from plql.scoring.scenarios.recorded_drives import DriveEpisodes

_MOST_PAPER_BEAMS = 300  # its table grows with their square
_COMPARED = "loss_db", "share_of_ideal"  # in the curve, for every policy


class Row(NamedTuple):
    description: str
    colour: str


# The references that only an on-line run has.
ONLINE_ROWS = {
    "unlearned": Row("the same method if no report ever arrives", "#777777"),
    "ucb": Row("a bandit for each place and direction, which learns by the same rules", "#E69F00"),
    "paper": Row("the paper's Q-learner, by the same rules. It takes no probes", "#0072B2"),
}


class History(NamedTuple):
    """What the eNodeB held when each drive began. Each is [drives]."""

    learned_from: np.ndarray  # how many reports it had then applied
    applied_as: np.ndarray  # the place of this drive's own report among those, from 0


def in_rounds(drives: int, vehicles: int) -> History:
    numbers = np.arange(drives)
    return History(learned_from=numbers - numbers % vehicles, applied_as=numbers)


def learning_alike(method: AnyMethod, course: Course, history: History) -> DriveEpisodes:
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
    return scenario.episodes_of(np.concatenate([scores[number] for number in sorted(scores)]))


def unlearned(method: AnyMethod, course: Course) -> DriveEpisodes:
    policy = policy_of(method, method.initial_model(), course.scenario)
    scores = []
    for number in range(len(course.names)):
        raise_if_stopped()
        scores.append(course.drive(number, policy).scores)
    return course.scenario.episodes_of(np.concatenate(scores))


def online_scores(
    course: Course, history: History, learned: Episodes, never_learning: Episodes
) -> Scores:
    scenario = course.scenario
    outline = Outline.of(scenario.radio_map)
    ours = {"learned": learned, "unlearned": never_learning}
    for name in ("ucb", "paper"):
        if name != "paper" or len(outline.beams) - 1 <= _MOST_PAPER_BEAMS:
            method = built_in(name, outline, scenario.settings)
            ours[name] = learning_alike(method, course, history)
    return Scores(scenario, {}, beside_references(ours, scenario))


def online_result(scores: Scores, history: History) -> dict[str, Any]:
    """As `replay` gives it, with `by_drive` in each score, and the same for the `last_quarter`."""
    radio_map = scores.scenario.radio_map
    assert radio_map.recorded
    result = scores.result()
    for name, score in result["policies"].items():
        score["by_drive"] = rows_by_drive(scores.estimates(name), radio_map.recorded.names.tolist())
    rows = result["policies"]["learned"]["by_drive"]
    for row, learned_from in zip(rows, history.learned_from.tolist(), strict=True):
        row["learned_from"] = learned_from
    notes = []
    if "paper" not in scores.episodes:
        notes.append(f"paper is left out: past {_MOST_PAPER_BEAMS} beams its table is too large")
    later = _from_drive(scores, 3 * len(rows) // 4).result() | reference_facts(scores.scenario)
    result |= {"last_quarter": later, "road": radio_map.describe()}
    return result | {"differences": notes, "picture": None}


def _from_drive(scores: Scores, first: int) -> Scores:
    """The same scores, of the drives from that one on."""
    radio_map = scores.scenario.radio_map
    drives = radio_map.recorded
    assert drives
    later = radio_map.with_drives(drives.select(np.arange(first, len(drives.names))))
    scenario = RecordedDrives(later, scores.scenario.settings)
    episodes: dict[str, Episodes] = {}
    for name, whole in scores.episodes.items():
        assert isinstance(whole, DriveEpisodes)
        samples = whole.samples[drives.first_sample[first] :].copy()
        samples["drive"] -= first
        episodes[name] = scenario.episodes_of(samples)
    return Scores(scenario, {}, episodes)


def curve_rows(result: dict[str, Any]) -> list[dict[str, Any]]:
    """A row for each drive: the scores of `learned`, and then two of each other policy's."""
    policies = result["policies"]
    rows = [{"number": n} | row for n, row in enumerate(policies["learned"]["by_drive"], 1)]
    for name in [name for name in policies if name not in ("learned", "ideal", "hindsight")]:
        for row, theirs in zip(rows, policies[name]["by_drive"], strict=True):
            row |= {f"{name}_{key}": theirs[key] for key in _COMPARED if key in theirs}
    return rows
