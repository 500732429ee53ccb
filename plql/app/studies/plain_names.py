"""Settings in plain words, for axes, legends, headers and captions."""

import re
from typing import Any, NamedTuple


class _Name(NamedTuple):
    title: str  # of an axis
    phrase: str = ""  # for one value, with {s} for a plural's ending
    header: str = ""  # of a table's column, if the title is too long


_NAMES = {
    "transitions": _Name("Transitions, all learners together"),
    "iterations": _Name("Iterations (epochs of every learner)"),
    "road_s": _Name("Time on the road (s)"),
    "traffic.vehicles": _Name("Vehicles on the road", "{} vehicle{s}"),
    "traffic.speed_mps": _Name("Mean speed (m/s)", "{} m/s"),
    "traffic.arrival_probability": _Name("Arrival probability per epoch", "arrival probability {}"),
    "network.handover_s": _Name("Handover time (s)", "handovers of {} s"),
    "network.probes": _Name("Most probes for each decision", "up to {} probe{s}", "probe budget"),
    "network.probe_age": _Name(
        "Age of the measurements (samples)", "measurements {} sample{s} old", "age (samples)"
    ),
    "network.probe_set": _Name(
        "Beams that can be probed (Set B)", "a fixed set of {} beam{s} to probe", "Set B"
    ),
    "channel.probe_accuracy": _Name("Probe accuracy", "probe accuracy {}"),
    "channel.persistence": _Name("Persistence", "persistence {}"),
    "channel.probe_noise_db": _Name("Noise of a probe (dB)", "{} dB of noise", "noise (dB)"),
    "channel.reports": _Name("Reports", "{} reports"),
    "agent.probe_price_db": _Name("Price of a probe (dB)", "a price of {} dB a probe"),
    "agent.handover_cost_s": _Name("Cost of a handover (s)", "a cost of {} s a handover"),
    "run.learners": _Name("Learners", "{} learner{s}"),
    "log.training_drives": _Name("Training drives", "{} training drive{s}"),
}
_SPECIAL = {
    ("network.probes", "0"): "no probes",
    ("network.probes", "all"): "no limit on probes",
    ("network.probe_age", "0"): "measurements of the sample that is scored",
    ("channel.reports", "3gpp"): "reports quantised after TS 38.214",
}
_ASSIGNMENT = re.compile(r"(\w+\.\w+) = (\[.*?\]|[^,\s]+)")


def axis_title(key: str) -> str:
    return _NAMES[key].title if key in _NAMES else key


def column_title(key: str) -> str:
    if key not in _NAMES:
        return key.rpartition(".")[2].replace("_", " ")
    title, _, header = _NAMES[key]
    return header or title[0].lower() + title[1:]


def in_words(key: str, value: Any) -> str:
    """One setting, as it would stand after "with".

    >>> in_words("network.probes", 1), in_words("road.zone_m", 2)
    ('up to 1 probe', 'road.zone_m = 2')
    """
    text = str(list(value) if isinstance(value, tuple) else value)
    if key == "network.probe_set" and text.startswith("["):
        return f"only beams {text[1:-1]} to probe"
    if key not in _NAMES:
        return f"{key} = {text}"
    return _SPECIAL.get((key, text)) or _NAMES[key].phrase.format(text, s="s" * (text != "1"))


def plain_label(label: str) -> str:
    """A series' label as a reader sees it. Study files and CSV files have the settings' keys.

    >>> plain_label("planner, network.probes = 4, run.learners = 10")
    'planner, up to 4 probes, 10 learners'
    """
    return _ASSIGNMENT.sub(lambda match: in_words(match[1], match[2]), label)
