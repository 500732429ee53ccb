"""An on-line run's scores: beside the references, over all drives and over the last quarter."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from plql.scoring.evaluation import Scores, beside_references
from plql.scoring.online.online_references import MOST_PAPER_BEAMS, History, Part
from plql.scoring.references import reference_facts
from plql.scoring.scenarios import Episodes, RecordedDrives
from plql.scoring.scenarios.recorded_drives import DriveEpisodes

_COMPARED = "loss_db", "share_of_ideal"  # in the curve, for every policy


def online_scores(
    scenario: RecordedDrives, learned: np.ndarray, parts: Iterable[tuple[Part, np.ndarray]]
) -> Scores:
    """From the `Held` records of the run, and of each part of its own references."""
    beside_references({}, scenario)  # first, since the parts may be under way elsewhere
    rows = defaultdict(list, learned=[learned])
    for part, held in parts:
        rows[part.row].append(held)
    ours: dict[str, Episodes] = {
        name: scenario.episodes_of(np.concatenate(held)) for name, held in rows.items()
    }
    return Scores(scenario, {}, beside_references(ours, scenario))


def online_result(scores: Scores, history: History) -> dict[str, Any]:
    """As `replay` gives it, and the same for the `last_quarter`."""
    radio_map = scores.scenario.radio_map
    result = scores.result()
    rows = result["policies"]["learned"]["by_drive"]
    for row, learned_from in zip(rows, history.learned_from.tolist(), strict=True):
        row["learned_from"] = learned_from
    notes = []
    if "paper" not in scores.episodes:
        notes.append(f"paper is left out: past {MOST_PAPER_BEAMS} beams its table is too large")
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
