"""Stored runs, side by side."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from plql import files
from plql.api.inputs import Logs, Overrides, gather, log_warnings
from plql.api.rescoring import on_a_map, on_drives
from plql.api.stored import open_run
from plql.config import StrPath
from plql.errors import InputError
from plql.evaluation import difference, evaluate
from plql.references import reference_facts
from plql.scenarios import Scenario

_OTHER_WORLDS = "warning: these runs are scored on different roads or under different conditions"
_WORLD = ("road.", "log.", "pathloss.", "traffic.", "channel.", "network.handover", "network.shar")
_RULES = ("network.decide", "network.probe_age", "channel.probe_noise_db")


def compare_runs(
    runs: Sequence[StrPath],
    *,
    log: Logs | None = None,
    overrides: Overrides | None = None,
    picture: StrPath | None = None,
) -> dict[str, Any]:
    """Score stored runs on the same trips, and draw their learning curves.

    Args:
        runs: two or more folders.
        log, overrides: drives to replay them on, and other settings to score them under.
        picture: the file for the curves. Default: compare.png, or the next free name.

    Returns:
        The scores in `runs`, each one's difference from the first in `paired`, and the `settings`
        in which they differ. On drives, `references` has each run's, with its budget of probes.
    """
    paths = [] if isinstance(runs, str | PathLike) else [Path(run) for run in runs]
    if len({path.resolve() for path in paths}) < max(len(paths), 2):
        raise InputError("give two or more different run folders")
    path = files.picture_path(picture or files.free_name("compare"))
    values = gather(None, overrides, {"log.file": log})
    opened = {str(each): open_run(each) for each in paths}
    first, *others = opened
    experiments = {name: trained.experiment for name, trained in opened.items()}
    replayed = "log.file" in values or all(each.radio_map.recorded for each in experiments.values())
    if not replayed:
        trips = experiments[first].settings.evaluation
        values = {"evaluation.seed": trips.seed, "evaluation.trips": trips.trips} | values

    scores, references, estimates, units, notes = {}, {}, {}, {}, []
    tuned, nominal = {}, False
    for name, trained in opened.items():
        scenario, policies, remarks = (on_drives if replayed else on_a_map)(trained, values)
        learned = {"learned": policies(scenario)["learned"]}
        scored = evaluate(learned, scenario, references=replayed)
        references[name] = {n: scored.score(n) for n in scored.episodes if n != "learned"}
        facts = {"agent": experiments[name].settings.agent.label, "transitions": trained.applied}
        scores[name], units[name] = facts | scored.score("learned"), _units(scenario)
        if scored.episodes["learned"].units == 1:  # an exact score has no trips to pair
            scored = evaluate(learned, scenario, references=False, exact=False)
        estimates[name] = scored.estimates("learned", only=("rate_gbps", "handovers", "loss_db"))
        notes += remarks + log_warnings(scenario.radio_map)
        tuned[name] = reference_facts(scenario).get("a3_tuned")
        nominal |= scenario.radio_map.nominal_rates
    if any(units[name] != units[first] for name in others):
        raise InputError(
            "these runs cannot be paired: they do not cover the same drives, or only some share "
            "beams. Give them the same conditions with --set, or compare runs of one road"
        )

    flat = {name: experiment.settings.flat() for name, experiment in experiments.items()}
    keys = dict.fromkeys(key for each in flat.values() for key in each)
    table = {key: {name: each.get(key) for name, each in flat.items()} for key in keys}
    differing = {key: row for key, row in table.items() if len(set(map(repr, row.values()))) > 1}
    maps = {each.radio_map.probabilities.tobytes() for each in experiments.values()}
    apart = len(maps) > 1 or any(key.startswith(_WORLD) and key not in values for key in differing)
    if apart and not replayed:
        notes.append(_OTHER_WORLDS)
    if rules := [key for key in differing if key.startswith(_RULES) and key not in values]:
        notes.append(f"warning: the runs are scored under different {', '.join(rules)}; see --set")

    from plql.figures.run import curves_figure  # matplotlib is slow to import

    curves_figure({name: trained.curve for name, trained in opened.items()}).save(path)
    return {
        "runs": scores,
        "references": references,
        "paired": [
            {"run": name, "minus": first} | difference(estimates[name], estimates[first])
            for name in others
        ],
        "paired_over": units[first][0],
        "nominal_rates": nominal,
        "tuned": {name: facts for name, facts in tuned.items() if facts},
        "settings": differing,
        "notes": list(dict.fromkeys(notes)),
        "picture": str(path),
    }


def _units(scenario: Scenario) -> tuple[str, ...]:
    """What a difference is paired over, and the names of any drives."""
    drives = scenario.radio_map.recorded
    return scenario.over, *(drives.names.tolist() if drives else ())
