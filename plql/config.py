"""Typed settings. They are validated once, here; the rest of plql trusts them."""

import difflib
import functools
import tomllib
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import tomli_w
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from plql.errors import InputError

StrPath = str | PathLike[str]
Probability = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(ge=1, le=10**15)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]
MAX_LEARNERS = 65_000  # a transition holds the vehicle's number in 16 bits


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        strict=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
    )


class RoadSettings(Section):
    """The zones, and the paper's generated road."""

    zone_m: Annotated[float, Field(ge=0.01)] = 5.0
    """The length of a zone. A vehicle decides once in each."""
    seed: Seed = 0
    """Picks one of the generated roads."""
    length_m: Positive = 1000.0
    """The length of a generated road."""
    stations: Annotated[int, Field(ge=1, le=10_000)] = 10
    """Stations, evenly spaced."""
    beams_per_station: Annotated[int, Field(ge=1, le=1000)] = 10
    """They lie end to end, centred on the station."""
    beam_min_m: Positive = 20.0
    """The least length of a beam."""
    beam_max_m: Positive = 50.0
    """The greatest length of a beam."""
    changes_at: list[Count] = Field(default=[], max_length=100)
    """The counts of transitions at which the road changes, whatever its source."""
    change_share: Annotated[float, Field(gt=0, le=1)] = 1 / 3
    """The share of the beams whose blockage each change draws anew."""

    @property
    def zones(self) -> int:
        return int(self.length_m / self.zone_m + 1e-9)

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.beam_min_m > self.beam_max_m:
            raise ValueError("beam_min_m must not exceed beam_max_m")
        if self.changes_at != sorted(set(self.changes_at)):
            raise ValueError("changes_at must rise")
        if not 1 <= self.zones <= 65_000:
            raise ValueError("length_m / zone_m must give from 1 to 65,000 zones")
        return self


class LogSettings(Section):
    """A measured road."""

    file: str | None = None
    """The drive log to take the road from (`--log`)."""
    floor_db: float | None = None
    """An RSSI below this is level 0, blocked. Unset: the lowest in the log."""
    ceiling_db: float | None = None
    """The top of level 9. Unset: the highest in the log."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        low, high = self.floor_db, self.ceiling_db
        if low is not None and high is not None and low >= high:
            raise ValueError("floor_db must lie below ceiling_db")
        return self


class TrafficSettings(Section):
    """The vehicles."""

    speed_mps: Annotated[int, Field(ge=1, le=127)] = 7
    """The mean speed, a whole number."""
    speed_spread_mps: Annotated[int, Field(ge=0)] = 1
    """Each epoch's speed is a whole number within this of the mean, and at least 1."""
    arrival_probability: Annotated[float, Field(ge=0.001, le=1)] = 0.5
    """With `--learners all`, the chance that a vehicle enters at each epoch."""

    @property
    def speeds_mps(self) -> range:
        spread = min(self.speed_spread_mps, self.speed_mps - 1)
        return range(self.speed_mps - spread, self.speed_mps + spread + 1)


class NetworkSettings(Section):
    """The stations."""

    handover_s: Annotated[float, Field(ge=0, le=3600)] = 0.5
    """How long a change of station interrupts the data."""


class ChannelSettings(Section):
    """The draws of a level."""

    persistence: Probability = 0.0
    """The chance that a vehicle which keeps its beam also keeps its level."""
    probe_accuracy: Probability = 0.0
    """The chance that a probe shows the level that is then delivered."""
    rates_gbps: list[Annotated[float, Field(ge=0, le=1e6)]] = Field(
        default=[*map(float, range(10))]
    )
    """The rates of levels 0 to 9. A log of rates brings its own."""

    @field_validator("rates_gbps")
    @classmethod
    def _rising(cls, rates: list[float]) -> list[float]:
        if len(rates) != 10 or rates[0] != 0 or rates != sorted(rates) or rates[-1] == 0:
            raise ValueError("must be 10 rates that rise from 0")
        return rates


class AgentSettings(Section):
    """What is learned, and how."""

    name: Literal["paper", "zoned", "planner", "dueling"] = "paper"
    """The learner (`--agent`)."""
    learning_rate: Annotated[float, Field(gt=0, le=1)] = 0.1
    """The constant step size of the `paper` agent."""
    step_exponent: Annotated[float, Field(gt=0.5, le=1)] | None = None
    """A cell's n-th step is (n + 1)^-exponent. Unset: 0.7 for `zoned`; `paper` stays constant."""
    discount: Probability | None = None
    """Per epoch; for `zoned`, per zone and only at first. Unset: 0.9."""
    epsilon_start: Probability | None = None
    """The share of random actions at first. Unset: 1, or 0 for `planner`."""
    epsilon_end: Probability | None = None
    """The share of random actions in the end. Unset: 0.01, or 0 for `planner`."""
    epsilon_transitions: Count | None = None
    """Epsilon falls linearly over this many transitions. Unset: 80% of the run."""
    use_level: bool | None = None
    """Whether `zoned` and `planner` heed the last level. Unset: if the channel has persistence."""
    optimism: Annotated[float, Field(ge=0, le=100)] = 2.0
    """How many standard deviations `planner` adds to each estimate, to explore."""


class DuelingSettings(Section):
    """The deep Q-network of the agent `dueling`."""

    hidden_units: Annotated[int, Field(ge=1, le=4096)] = 64
    """The width of each layer."""
    learning_rate: Annotated[float, Field(gt=0, le=0.1)] = 0.001
    """Adam's step size."""
    minibatch: Annotated[int, Field(ge=1, le=65_536)] = 64
    """Transitions replayed in each gradient step."""
    replay_transitions: Annotated[int, Field(ge=1, le=10**7)] = 20_000
    """The size of the replay memory."""
    target_every: Count = 200
    """Gradient steps between copies to the target network."""


class A3Settings(Section):
    """The reference policy `a3`. Its measurements are levels, not decibels."""

    filter_coefficient: Annotated[float, Field(ge=0, le=19)] = 6.0
    """k of the layer 3 filter, which gives a new probe the weight 2^(-k/4)."""
    offset_levels: Annotated[float, Field(ge=0)] = 2.0
    """How much better than the serving station a neighbour must be."""
    hysteresis_levels: Annotated[float, Field(ge=0)] = 0.5
    """A further margin on top of the offset."""
    time_to_trigger_s: Annotated[float, Field(ge=0)] = 0.0
    """How long it must stay so."""


class RunSettings(Section):
    """The job."""

    learners: int | Literal["all"] | None = None
    """Learning vehicles (`--learners`), or `"all"` that arrive. Unset: 10; 1 for `dueling`."""
    transitions: Count | None = None
    """In all (`--transitions`). Unset: 10 million; `planner` 20,000; `dueling` 10,000."""
    iterations: Count | None = None
    """The run's length in epochs of every learner, where `run.transitions` is unset."""
    batch: Annotated[int, Field(ge=1, le=2**20)] | None = None
    """Transitions in one push (`--batch`). Unset: suits the run's length."""
    seed: Seed = 0
    """Drives the learning, not the road (`--seed`)."""
    backend: Literal["ray", "local"] = "ray"
    """`local` is one process and repeats bit for bit (`--backend`)."""
    address: str | None = None
    """An existing Ray cluster (`--address`). Unset: `RAY_ADDRESS`, or a private instance."""
    vehicles_per_actor: Count | None = None
    """Unset: one, except that `all` are shared among ten actors."""
    writers: Literal["serial", "locked", "racing"] = "serial"
    """Who writes the table (`--writers`)."""
    writer_processes: Annotated[int, Field(ge=2, le=64)] = 4
    """How many processes write under `locked` and `racing`."""
    audit: bool = False
    """Keep a log of every update for `plql audit` (`--audit`)."""
    checkpoint_s: Positive = 30.0
    """The time between checkpoints."""

    @field_validator("learners", mode="before")
    @classmethod
    def _learners(cls, learners: object) -> object:
        counted = type(learners) is int and 1 <= learners <= MAX_LEARNERS
        if not counted and learners not in ("all", None):
            raise ValueError(f'must be "all" or a whole number from 1 to {MAX_LEARNERS:,}')
        return learners

    @model_validator(mode="after")
    def _backend_can(self) -> Self:
        if self.backend == "local" and (self.writers != "serial" or self.address):
            raise ValueError("several writers and a cluster address need --backend ray")
        if self.address and "://" in self.address:
            raise ValueError(
                "address must be host:port or auto, because the table lives on the machine "
                "that runs plql; from outside the cluster, use `ray job submit`"
            )
        return self


class EvaluationSettings(Section):
    """The scoring."""

    trips: Annotated[int, Field(ge=2, le=10**7)] = 2000
    """Trips for each policy that has to be simulated."""
    seed: Seed = 0
    """Picks those trips. Every policy drives the same ones."""
    curve_points: Annotated[int, Field(ge=1, le=1000)] = 40
    """Points of the learning curve, half evenly spaced and half on a log scale."""


class Settings(Section):
    version: Literal[1] = 1
    road: RoadSettings = RoadSettings()
    log: LogSettings = LogSettings()
    traffic: TrafficSettings = TrafficSettings()
    network: NetworkSettings = NetworkSettings()
    channel: ChannelSettings = ChannelSettings()
    agent: AgentSettings = AgentSettings()
    dueling: DuelingSettings = DuelingSettings()
    a3: A3Settings = A3Settings()
    run: RunSettings = RunSettings()
    evaluation: EvaluationSettings = EvaluationSettings()

    @model_validator(mode="after")
    def _agent_can(self) -> Self:
        if self.agent.name in ("planner", "dueling") and self.run.writers == "racing":
            raise ValueError(f"{self.agent.name} rewrites its whole table: writers cannot race")
        return self

    def flat(self) -> dict[str, Any]:
        """{"section.key": value} of all that is set."""
        return flatten(self.model_dump(exclude_none=True))

    def changed(self, overrides: Mapping[str, Any]) -> "Settings":
        return validate(self.flat() | dict(overrides))

    def to_toml(self) -> str:
        return tomli_w.dumps(self.model_dump(exclude_none=True))


def flatten(tree: Mapping[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, section in tree.items():
        if isinstance(section, Mapping):
            flat |= {f"{name}.{key}": value for key, value in section.items()}
        else:
            flat[name] = section
    return flat


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (UnicodeDecodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"{path}: is not TOML in UTF-8: {error}") from None


def read_config(path: StrPath | None) -> dict[str, Any]:
    """The keys that a settings file sets. Its log is relative to the file."""
    return {} if path is None else anchored(flatten(read_toml(Path(path))), Path(path).parent)


def anchored(values: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The same, with the log's path taken from `folder`."""
    if isinstance(log := values.get("log.file"), str | PathLike):
        return values | {"log.file": str((folder / Path(log).expanduser()).absolute())}
    return values


@functools.cache
def known_keys() -> tuple[str, ...]:
    return tuple(flatten(Settings().model_dump()))


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself: a shell has already removed its quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Read `--set section.key=value` flags.

    >>> parse_assignments(["network.handover_s=0.2", "run.learners=all"])
    {'network.handover_s': 0.2, 'run.learners': 'all'}
    """
    parts = [text.partition("=") for text in assignments]
    if bad := [key for key, equals, _ in parts if not equals]:
        raise InputError(*(f"--set {text}: write it as section.key=value" for text in bad))
    return {key.strip(): parse_value(value) for key, _, value in parts}


def validate(values: Mapping[str, Any]) -> Settings:
    """Settings from {"section.key": value}, or an InputError that names all that is wrong."""
    known = known_keys()
    problems = [_unknown(key, known) for key in values if key not in known]
    tree: dict[str, Any] = {}
    for key in values.keys() & known:
        section, _, name = key.rpartition(".")
        (tree.setdefault(section, {}) if section else tree)[name] = _plain(values[key])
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
    same_name = [other for other in known if other.endswith("." + key.rpartition(".")[2])]
    close = same_name or difflib.get_close_matches(key, known, n=1)
    mend = f"did you mean {' or '.join(close)}?" if close else "see docs/settings.md"
    return f"{key}: no such setting; {mend}"


def explain(detail: Mapping[str, Any], depth: int = 2) -> str:
    """One of pydantic's errors, in plain words."""
    key = ".".join(map(str, detail["loc"][:depth]))
    if detail["type"] == "extra_forbidden":
        return f"{key}: no such key"
    message = detail["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if key == "version":
        message = "this plql reads version 1: upgrade plql"
    if isinstance(detail["input"], dict):
        return f"{key}: {message}" if key else message
    return f"{key} = {detail['input']!r}: {message}"
