"""Which policies a figure of recorded drives shows, and how it tells them apart."""

from typing import Any, NamedTuple

import numpy as np

from plql.scoring.evaluation import Scores
from plql.scoring.figures.style import COLOURS
from plql.scoring.online.online_references import ONLINE_ROWS
from plql.scoring.scenarios.recorded_drives import DriveEpisodes

# Each has its own dashes too, for print in grey.
_DASHES = {
    "ideal": (1, 1),
    "unlearned": (1, 1),
    "ucb": (3, 1.5),
    "paper": (6, 2),
    "max_rate": (6, 1.5, 1, 1.5),
    "a3": (2, 2),
    "a3_tuned": (4, 1, 1, 1, 1, 1),
    "logged": (9, 1.5),
    "fixed_set": (4, 4),
    "fingerprint": (4, 1),
    "tracker": (8, 1.5, 3, 1.5),
    "window_tracker": (2, 1),
}
_ALIKE_IN = "beam", "decision", "probed"


class Drawn(NamedTuple):
    names: list[str]  # of policies that did the same
    episodes: DriveEpisodes

    @property
    def label(self) -> str:
        return " = ".join(self.names)


def drawn_policies(scores: Scores, samples: slice = slice(None)) -> list[Drawn]:
    """Each policy that does not repeat another in those samples.

    With one station `ideal` is left out, since it simply holds the strongest beam.
    """
    one_station = scores.scenario.radio_map.beam_station.max() == 1
    drawn: list[Drawn] = []
    for name, episodes in scores.episodes.items():
        assert isinstance(episodes, DriveEpisodes)
        if name == "hindsight" or (name == "ideal" and one_station):
            continue
        held = episodes.samples[samples]
        for other in drawn:
            theirs = other.episodes.samples[samples]
            if all(np.array_equal(held[field], theirs[field]) for field in _ALIKE_IN):
                other.names.append(name)
                break
        else:
            drawn.append(Drawn([name], episodes))
    return drawn


def line_style(name: str) -> dict[str, Any]:
    if name == "learned":
        return {"color": COLOURS["planner"], "lw": 2, "zorder": 3}
    colour = ONLINE_ROWS[name].colour if name in ONLINE_ROWS else COLOURS[name]
    return {"color": colour, "ls": (0, _DASHES.get(name, (5, 2))), "lw": 1.3}
