"""All settings together, validated once. The rest of plql trusts them."""

import difflib
import functools
import re
from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from typing import Any, Literal, Self

import tomli_w
from pydantic import ValidationError, model_validator

from plql.core.config.learning import (
    A3Settings,
    AgentSettings,
    DuelingSettings,
    EvaluationSettings,
    RunSettings,
    WindowTrackerSettings,
)
from plql.core.config.road_sources import LogSettings, PathLossSettings
from plql.core.config.section import Section
from plql.core.config.simulation import (
    ChannelSettings,
    NetworkSettings,
    RoadSettings,
    TrafficSettings,
)
from plql.core.errors import InputError

# How policies are scored on recorded drives, with the defaults. Learning does not depend on these.
TRACKING = {
    "network.decide": NetworkSettings().decide,
    "network.probe_age": NetworkSettings().probe_age,
    "network.probe_set": NetworkSettings().probe_set,
    "channel.probe_noise_db": ChannelSettings().probe_noise_db,
    "channel.reports": ChannelSettings().reports,
    "agent.probe_price_db": AgentSettings().probe_price_db,
    "agent.handover_cost_s": AgentSettings().handover_cost_s,
    "window_tracker.resweep": WindowTrackerSettings().resweep,
}


class Settings(Section):
    version: Literal[1] = 1
    road: RoadSettings = RoadSettings()
    log: LogSettings = LogSettings()
    pathloss: PathLossSettings = PathLossSettings()
    traffic: TrafficSettings = TrafficSettings()
    network: NetworkSettings = NetworkSettings()
    channel: ChannelSettings = ChannelSettings()
    agent: AgentSettings = AgentSettings()
    dueling: DuelingSettings = DuelingSettings()
    a3: A3Settings = A3Settings()
    window_tracker: WindowTrackerSettings = WindowTrackerSettings()
    run: RunSettings = RunSettings()
    evaluation: EvaluationSettings = EvaluationSettings()

    @model_validator(mode="before")
    @classmethod
    def _online_defaults(cls, tree: Any) -> Any:
        if tree.get("log", {}).get("online") is not True:
            return tree
        agent = {"name": "bayes"} | tree.get("agent", {})
        network = {"decide": "sample"} | tree.get("network", {})
        return tree | {"agent": agent, "network": network}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.log.shuffle and not self.log.online:
            raise ValueError("log.shuffle is the order of an on-line run: add --online")
        if self.log.online and not self.log.replay:
            raise ValueError("log.online drives recorded drives: drop log.replay = false")
        has_own_class = bool(self.agent.own_class) and self.agent.own_state is not None
        if (self.agent.name == "own") != has_own_class:
            raise ValueError("name your own agent with --agent FILE.py:Class")
        if self.agent.params and self.agent.name != "own":
            raise ValueError("agent.params is for your own agent: add --agent FILE.py:Class")
        if self.log.replay and self.network.sharing != "none":
            raise ValueError(
                "network.sharing: recorded drives were not driven at the same time, so they "
                "cannot share beams; use the log's map, without replay"
            )
        if self.log.replay and self.road.changes_at:
            raise ValueError("recorded drives do not change: drop road.changes_at, or --replay")
        if not self.log.replay:
            flat = self.flat()
            given = [key for key, default in TRACKING.items() if flat.get(key, default) != default]
            if given:
                raise ValueError(
                    f"{', '.join(given)}: only for recorded drives; add --log and --replay"
                )
        return self

    def flat(self) -> dict[str, Any]:
        """{"section.key": value} of all that is set."""
        return flatten(self.model_dump(exclude_none=True))

    def changed(self, overrides: Mapping[str, Any]) -> "Settings":
        return validate(self.flat() | dict(overrides))

    def check_kept(self, other: "Settings", fixed: Callable[[str], bool], who: str) -> None:
        """Raise if `other` differs in a `fixed` key. Each message reads "KEY: `who` its own"."""
        ours = flatten(self.model_dump())
        theirs = flatten(other.model_dump())
        changed = [key for key in ours if ours[key] != theirs[key] and fixed(key)]
        if changed:
            raise InputError(*(f"{key}: {who} its own, {ours[key]!r}" for key in changed))

    def to_toml(self) -> str:
        return tomli_w.dumps(self.model_dump(exclude_none=True))


def flatten(tree: Mapping[str, Any]) -> dict[str, Any]:
    """Turn {"section": {"key": value}} into {"section.key": value}."""
    flat: dict[str, Any] = {}
    for name, section in tree.items():
        if isinstance(section, Mapping) and "." not in name:  # agent.params is a table itself
            flat |= {f"{name}.{key}": value for key, value in section.items()}
        else:
            flat[name] = section
    return flat


@functools.cache
def known_keys() -> tuple[str, ...]:
    return tuple(flatten(Settings().model_dump()))


def validate(values: Mapping[str, Any]) -> Settings:
    """Settings from {"section.key": value}, or an InputError that names all that is wrong."""
    known = known_keys()
    problems = [_unknown(key, known) for key in values if key not in known]
    tree: dict[str, Any] = {}
    for key in values.keys() & known:
        section, _, name = key.rpartition(".")
        table = tree.setdefault(section, {}) if section else tree
        table[name] = _plain(values[key])
    try:
        settings = Settings.model_validate(tree)
    except ValidationError as error:
        problems += dict.fromkeys(explain(detail) for detail in error.errors())
    if problems:
        raise InputError(*problems)
    return settings


def _plain(value: Any) -> Any:
    """Let 1e6, a numpy number, a tuple and a Path pass for what they plainly mean."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    return str(value) if isinstance(value, PathLike) else value


def _unknown(key: str, known: Iterable[str]) -> str:
    """The message for a key that is no setting, with the likeliest one that was meant."""
    name = key.rpartition(".")[2]
    same_name = [other for other in known if other.endswith(f".{name}")]
    close = same_name or difflib.get_close_matches(key, known, n=1)
    advice = f"did you mean {' or '.join(close)}?" if close else "see docs/settings.md"
    return f"{key}: no such setting; {advice}"


def explain(detail: Mapping[str, Any]) -> str:
    """One of pydantic's errors, in plain words."""
    # The location also names the types that were tried, such as "constrained-str".
    parts = [str(part) for part in detail["loc"]]
    key = ".".join(part for part in parts if not re.search(r"[-\[]|^(str|float|int)$", part))
    if detail["type"] == "extra_forbidden":
        return f"{key}: no such key"
    message = detail["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if key == "version":
        message = "this plql reads version 1: upgrade plql"
    if isinstance(detail["input"], dict):
        return f"{key}: {message}" if key else message
    return f"{key} = {detail['input']!r}: {message}"
