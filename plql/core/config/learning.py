"""Settings of the learners, the job and its scoring."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from plql.core.config.section import Count, Positive, Probability, Section, Seed

MAX_LEARNERS = 65_000  # a transition holds the vehicle's number in 16 bits
MAX_BATCH = 2**20
Fact = Literal["direction", "zone", "beam", "station", "handover", "speed", "level"]


class AgentSettings(Section):
    """What is learned, and how."""

    name: str = "paper"
    """The learner (`--agent`); with `log.online`, `bayes` unless set. Give your own as
    `FILE.py:Class`; a run stores it as `own`."""
    params: dict[str, Any] = {}
    """Values for your own agent's attributes, such as `{ discount = 0.8 }`."""
    own_class: str | None = None
    """Set by plql: the name of your agent's class."""
    own_state: list[Fact] | None = None
    """Set by plql: the facts of its state."""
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
    """Epsilon falls linearly over this many transitions. Unset: 80% of the run; on-line, 1,000."""
    use_level: bool | None = None
    """Whether `zoned` and `planner` heed the last level. Unset: if the channel has persistence."""
    optimism: Annotated[float, Field(ge=0, le=100)] = 2.0
    """How many standard deviations `planner` adds to each estimate, to explore."""
    probe_price_db: Annotated[float, Field(ge=0)] = 0.0
    """On recorded drives, `planner` and `bayes` take a further probe only if they expect to save
    this much."""
    handover_cost_s: Annotated[float, Field(ge=0, le=3600)] | None = None
    """On recorded drives, `planner` and `bayes` count a handover as this much more time without
    data, for its signalling and its risk. Unset: as much again as `network.handover_s`."""
    screen_reports: bool | None = None
    """A service that takes power sets aside reports whose power is constant or random. Unset: it
    does."""
    pool_beams: bool | None = None
    """On a map, `planner` lets a station's neighbouring beams inform each other, and spreads half
    its probes over all beams while it learns. Unset: on a large road, or past 32 beams a zone."""
    plan_gap: Count | None = None
    """The least transitions between two of `planner`'s plans. Unset: 10; more on a large road,
    or in a survey."""
    whole_drives: bool = True
    """Of a log with over two million values, `planner` keeps some drives whole as its examples,
    and not some samples of every drive."""

    @property
    def label(self) -> str:
        return self.own_class or self.name

    @field_validator("params")
    @classmethod
    def _storable(cls, params: dict[str, Any]) -> dict[str, Any]:
        if not all(isinstance(value, int | float | str | list) for value in params.values()):
            raise ValueError("must be numbers, text or lists")
        return params


class DuelingSettings(Section):
    """The deep Q-network of the agent `dueling`."""

    hidden_units: Annotated[int, Field(ge=1, le=4096)] = 64
    """The width of each layer."""
    learning_rate: Annotated[float, Field(gt=0, le=0.1)] = 0.0003
    """Adam's step size."""
    minibatch: Annotated[int, Field(ge=1, le=65_536)] = 64
    """Transitions replayed in each gradient step."""
    replay_transitions: Annotated[int, Field(ge=1, le=10**7)] = 20_000
    """The size of the replay memory."""
    target_every: Count = 3000
    """Gradient steps between copies to the target network."""


class A3Settings(Section):
    """The reference policy `a3`. It works in dB on recorded drives of power, and else in levels."""

    filter_coefficient: Annotated[float, Field(ge=0, le=19)] = 4.0
    """k of the layer 3 filter: a measurement one period after the last has the weight 2^(-k/4)."""
    filter_period_s: Annotated[float, Field(ge=0)] | None = None
    """That period; 0 counts every gap as one. Unset: 0.2 s in dB, 1 s in levels."""
    offset_db: Annotated[float, Field(ge=0)] | None = None
    """How much better than the serving station a neighbour must be. Unset: 2 dB, or 2 levels."""
    hysteresis_db: Annotated[float, Field(ge=0)] | None = None
    """A further margin on top of the offset. Unset: 1 dB, or half a level."""
    offset_levels: Annotated[float, Field(ge=0)] | None = None
    """The offset in levels, where `a3.offset_db` is unset."""
    hysteresis_levels: Annotated[float, Field(ge=0)] | None = None
    """The hysteresis in levels, where `a3.hysteresis_db` is unset."""
    time_to_trigger_s: Annotated[float, Field(ge=0)] | None = None
    """How long the neighbour must stay better. Unset: 0.32 s in dB, 0 in levels."""
    missed_samples: Annotated[int, Field(ge=0, le=1000)] | None = None
    """For how many samples on end a station may go unheard. Unset: 1 on drives, 0 on a map."""
    filter_beams: bool = False
    """On a map, a station is as good as its best filtered beam, and not its filtered best beam."""


class WindowTrackerSettings(Section):
    """The reference policy `window_tracker`."""

    resweep: bool = False
    """Its third decision probes every beam, as far as the budget goes, and it starts afresh."""


class RunSettings(Section):
    """The job."""

    learners: int | Literal["all"] | None = None
    """Learning vehicles (`--learners`), or `"all"` that arrive. Unset: 10; 1 for `dueling`."""
    transitions: Count | None = None
    """In all (`--transitions`). Unset: 10 million, less with over 750 beams in a zone;
    `planner` 20,000, or on drives 200,000 and in a survey 40,000, or more on a large log;
    `dueling` 10,000."""
    iterations: Count | None = None
    """The run's length in epochs of every learner, where `run.transitions` is unset."""
    batch: Annotated[int, Field(ge=1, le=MAX_BATCH)] | None = None
    """The most transitions in one push (`--batch`). Unset: suits the run's length."""
    seed: Seed = 0
    """Drives the learning, not the road (`--seed`)."""
    backend: Literal["ray", "local"] = "ray"
    """`local` is one process and repeats bit for bit (`--backend`)."""
    address: str | None = None
    """An existing Ray cluster (`--address`). Unset: `RAY_ADDRESS`, or a private instance."""
    vehicles_per_actor: Count | None = None
    """Unset: one; `all` share ten actors, and on a very large road there is one for each core."""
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
        is_count = type(learners) is int and 1 <= learners <= MAX_LEARNERS
        if not is_count and learners not in ("all", None):
            raise ValueError(f'must be "all" or a whole number from 1 to {MAX_LEARNERS:,}')
        return learners

    @model_validator(mode="after")
    def _suits_backend(self) -> Self:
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
    """Trips for each policy that has to be simulated. Training on a large road takes fewer."""
    seed: Seed = 0
    """Picks those trips. Every policy drives the same ones."""
    curve_points: Annotated[int, Field(ge=1, le=1000)] = 40
    """Points of the learning curve, half on a log scale. A very large table gets fewer."""
