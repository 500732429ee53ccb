"""Stored runs, side by side."""

import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from plql.app.api.inputs import Logs, Overrides, gather, log_warnings
from plql.app.api.rescoring import AnyTrained, Rescoring, on_a_map, on_drives, with_a_table
from plql.app.api.stored import open_any_run
from plql.core import files
from plql.core.config import StrPath
from plql.core.errors import InputError
from plql.core.user_code import code_of
from plql.fleet.runs.folder import RunFolder
from plql.scoring.evaluation import difference, evaluate
from plql.scoring.references import reference_episodes, reference_facts
from plql.scoring.scenarios import Scenario

_OTHER_WORLDS = "warning: these runs are scored on different roads or under different conditions"
# Beginnings of the keys that change a score on a map, and of those that change one on drives.
_WORLD = (
    "road.",
    "log.",
    "pathloss.",
    "traffic.",
    "channel.",
    "network.handover",
    "network.sharing",
)
_RULES = (
    "network.decide",
    "network.probe_",
    "network.handover",
    "channel.probe_noise_db",
    "channel.reports",
)
_LIMITS = "log.floor_db", "log.ceiling_db"  # plql finds these, so they differ if the logs do
_ONE_SCALE = "the runs have different level limits, so all are scored by those of {}"
_TWO_SCALES = (
    "warning: the runs have different level limits, so their rates are on different scales. To "
    "score them on one, replay drives with --log"
)


def compare_runs(
    runs: Sequence[StrPath],
    *,
    log: Logs | None = None,
    overrides: Overrides | None = None,
    picture: StrPath | None = None,
    agent: Any = None,
) -> dict[str, Any]:
    """Score stored runs on the same trips, and draw their learning curves.

    Args:
        runs: two or more folders.
        log, overrides: drives to replay them on, and other settings to score them under.
        picture: the file for the curves. Default: compare.png, or the next free name.
        agent: your own on-line method, or a list of them, for the runs that they made.

    Returns:
        The scores in `runs`, each one's difference from the first in `paired`, and the `settings`
        in which they differ. On drives, `references` has each run's, with its budget of probes.
    """
    paths = [] if isinstance(runs, str | PathLike) else [Path(run) for run in runs]
    if len({path.resolve() for path in paths}) < max(len(paths), 2):
        raise InputError("give two or more different run folders")
    path = files.picture_path(picture or files.free_name("compare"))
    values = gather(None, overrides, {"log.file": log})
    opened = _opened(paths, agent)
    first, *others = opened
    experiments = {name: trained.experiment for name, trained in opened.items()}
    replayed = "log.file" in values or all(each.radio_map.recorded for each in experiments.values())
    trips = experiments[first].settings.evaluation
    values = {"evaluation.seed": trips.seed, "evaluation.trips": trips.trips} | values
    rescorings = _on_drives(opened, values) if replayed else _on_maps(opened, values)
    scenarios = {name: each.scenario for name, each in rescorings.items()}

    differing = _differing_settings(opened)
    notes = []
    for rescoring in rescorings.values():
        notes += rescoring.notes + log_warnings(rescoring.scenario.radio_map)
    still_differing = [key for key in differing if key not in values]
    notes += _cautions(scenarios, still_differing, new_log="log.file" in values)

    scores = {}
    references = {}
    estimates = {}
    for name, (scenario, policies, _) in rescorings.items():
        learned = {"learned": policies(scenario)["learned"]}
        scored = evaluate(learned, scenario, references=replayed)
        references[name] = {
            policy: scored.score(policy) for policy in scored.episodes if policy != "learned"
        }
        facts = {"agent": experiments[name].settings.agent.label}
        scores[name] = facts | {"transitions": opened[name].applied} | scored.score("learned")
        if scored.episodes["learned"].units == 1:  # an exact score has no trips to pair
            scored = evaluate(learned, scenario, references=False, exact=False)
        estimates[name] = scored.estimates("learned", only=("rate_gbps", "handovers", "loss_db"))
    if unlike := _unlike_shares(scenarios, scores[first]):
        notes.append(f"{', '.join(unlike)}: not comparable, as each run has its own yardstick")
    tuned = {name: reference_facts(each).get("a3_tuned") for name, each in scenarios.items()}

    from plql.scoring.figures.run_figures import curves_figure  # matplotlib is slow to import

    curves_figure({name: trained.curve for name, trained in opened.items()}).save(path)
    return {
        "runs": scores,
        "references": references,
        "paired": [
            {"run": name, "minus": first} | difference(estimates[name], estimates[first])
            for name in others
        ],
        "paired_over": scenarios[first].over,
        "unlike_shares": unlike,
        "nominal_rates": any(each.radio_map.nominal_rates for each in scenarios.values()),
        "tuned": {name: facts for name, facts in tuned.items() if facts},
        "settings": differing,
        "notes": list(dict.fromkeys(notes)),
        "picture": str(path),
    }


def _opened(paths: list[Path], agents: Any) -> dict[str, AnyTrained]:
    """A run gets the one of `agents` whose class has made it."""
    given = agents if isinstance(agents, list | tuple) else [agents]
    by_class: dict[str | None, Any] = {}
    for agent in filter(None, given):
        name = code_of(agent).name
        if by_class.setdefault(name, agent) != agent:
            raise InputError(f"--agent: two methods are called {name}; give one another name")
    classes = {path: RunFolder.open(path).read_settings().agent.own_class for path in paths}
    if unused := [str(name) for name in by_class if name not in classes.values()]:
        raise InputError(f"--agent: none of these runs was made by {unused[0]}")
    return {str(path): open_any_run(path, by_class.get(classes[path])) for path in paths}


def _differing_settings(runs: dict[str, AnyTrained]) -> dict[str, dict[str, Any]]:
    """Each run's value of each setting in which the runs differ."""
    flat = {name: trained.experiment.settings.flat() for name, trained in runs.items()}
    keys = dict.fromkeys(key for each in flat.values() for key in each)
    table = {key: {name: each.get(key) for name, each in flat.items()} for key in keys}
    return {key: row for key, row in table.items() if _differ(map(repr, row.values()))}


def _on_maps(runs: dict[str, AnyTrained], values: dict[str, Any]) -> dict[str, Rescoring]:
    return {name: on_a_map(with_a_table(trained), values) for name, trained in runs.items()}


def _on_drives(runs: dict[str, AnyTrained], values: dict[str, Any]) -> dict[str, Rescoring]:
    """Put all runs on the same samples, and on the first run's level limits and rates."""
    training_maps = [trained.experiment.radio_map for trained in runs.values()]
    beside = training_maps if _differ(each.frame for each in training_maps) else ()
    rescorings = {}
    scale = None
    for name, trained in runs.items():
        rescorings[name] = on_drives(trained, values, beside, scale)
        scale = scale or rescorings[name].scenario.radio_map
    return rescorings


def _cautions(scenarios: dict[str, Scenario], differing: list[str], new_log: bool) -> Iterator[str]:
    """Why a difference may not be the policies'. Raises if the runs cannot be paired at all."""
    maps = [each.radio_map for each in scenarios.values()]
    drives = [each.recorded for each in maps if each.recorded]
    other_drives = _differ(tuple(each.digests()) for each in drives)
    read_differently = any(key.startswith("log.") and key not in _LIMITS for key in differing)
    one_log = new_log or (read_differently and "log.file" not in differing)
    units = [(each.over, each.facts.get("drives")) for each in scenarios.values()]
    renamed = _differ(tuple(each.names) for each in drives)
    if _differ(units) or (other_drives and (renamed or not one_log)):
        raise InputError(
            "these runs cannot be paired: they do not cover the same drives, or only some share "
            "beams. Give them the same drives with --log, or the same conditions with --set"
        )
    if other_drives:
        yield "warning: the runs read the log differently, so their drives are not quite the same"
    if _differ(each.level_edges.tobytes() for each in maps):
        yield _ONE_SCALE.format(next(iter(scenarios))) if drives else _TWO_SCALES
    roads = (each.probabilities.tobytes() for each in maps)
    if not drives and (_differ(roads) or any(key.startswith(_WORLD) for key in differing)):
        yield _OTHER_WORLDS
    rules = [key for key in differing if key.startswith(_RULES)]
    if drives and rules:
        yield f"warning: the runs are scored under different {', '.join(rules)}; see --set"


def _unlike_shares(scenarios: dict[str, Scenario], score: dict[str, Any]) -> list[str]:
    """The score's shares whose yardstick has another rate beside one of the runs."""

    def differs(yardstick: str) -> bool:
        gbps = [reference_episodes(each, yardstick).rate().value for each in scenarios.values()]
        return not math.isclose(min(gbps), max(gbps))

    shares = [key for key in score if key.startswith("share_of_") and score[key] is not None]
    return [key for key in shares if differs(key.removeprefix("share_of_"))]


def _differ(things: Iterable[Hashable]) -> bool:
    return len(set(things)) > 1
