"""Settings of the world: the road, its traffic, its network and its channel."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from plql.core.config.section import Count, Point, Positive, Probability, Section, Seed

Names = Annotated[list[Annotated[str, Field(min_length=1, max_length=200)]], Field(min_length=1)]


class RoadSettings(Section):
    """The zones, the paper's generated road, and a road that nobody has driven."""

    zone_m: Annotated[float, Field(ge=0.01)] = 5.0
    """The length of a zone. By default a vehicle decides once in each."""
    seed: Seed = 0
    """Picks one of the generated roads."""
    length_m: Positive = 1000.0
    """The length of a generated road, or of one that `serve --online` knows nothing of."""
    stations: Annotated[int, Field(ge=1, le=10_000)] = 10
    """Stations, evenly spaced."""
    beams_per_station: Annotated[int, Field(ge=1, le=1000)] = 10
    """They lie end to end, centred on the station."""
    station_names: Names | None = None
    """For `serve --online` with no log: the stations, in place of their count. Unset: 0, 1, ..."""
    beam_names: Names | None = None
    """Likewise, each station's beams. List them by their angles, if you know those."""
    route: Annotated[list[Point], Field(min_length=2, max_length=1000)] | None = None
    """Likewise, the road's corners as `[latitude, longitude]`, in place of its length."""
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

    @property
    def of_an_undriven_road(self) -> list[str]:
        """Those keys that are set, of the ones that only `serve --online` reads."""
        keys = "station_names", "beam_names", "route"
        return [f"road.{key}" for key in keys if getattr(self, key)]

    @field_validator("station_names", "beam_names", mode="before")
    @classmethod
    def _distinct(cls, names: object) -> object:
        if not isinstance(names, list):
            return names
        names = [str(name) if type(name) is int else name for name in names]
        if len({*map(repr, names)}) < len(names):
            raise ValueError("must not repeat a name")
        return names

    @field_validator("route")
    @classmethod
    def _in_degrees(cls, route: list[list[float]] | None) -> list[list[float]] | None:
        if route and any(abs(north) > 90 or abs(east) > 360 for north, east in route):
            raise ValueError("must be [latitude, longitude] in decimal degrees")
        return route

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.beam_min_m > self.beam_max_m:
            raise ValueError("beam_min_m must not exceed beam_max_m")
        if self.changes_at != sorted(set(self.changes_at)):
            raise ValueError("changes_at must rise")
        if not 1 <= self.zones <= 65_000:
            raise ValueError("length_m / zone_m must give from 1 to 65,000 zones")
        return self


class TrafficSettings(Section):
    """The vehicles."""

    speed_mps: Annotated[int | float, Field(ge=1, le=127)] = 7
    """The mean speed; 50 km/h is 13.9."""
    speed_spread_mps: Annotated[int, Field(ge=0)] = 1
    """Each epoch's speed differs from the mean by a whole number up to this, and is at least 1."""
    up_share: Probability = 0.5
    """The share of trips that go up the road: 1 or 0 for a one-way street."""
    arrival_probability: Annotated[float, Field(ge=0.001, le=1)] = 0.5
    """With `--learners all`, the chance that a vehicle enters at each epoch."""
    vehicles: Annotated[float, Field(ge=0.001, le=5000)] = 100.0
    """With `network.sharing`, how many are on the road on average when a policy is scored."""

    @property
    def speeds_mps(self) -> range:
        """The speeds that occur, each by the whole number nearest to it."""
        spread = min(self.speed_spread_mps, int(self.speed_mps) - 1)
        mean = int(self.speed_mps + 0.5)
        return range(mean - spread, mean + spread + 1)

    @property
    def speed_shift_mps(self) -> float:
        """How much faster each true speed is than its whole number in `speeds_mps`."""
        return float(self.speed_mps - int(self.speed_mps + 0.5))


class NetworkSettings(Section):
    """The stations."""

    handover_s: Annotated[float, Field(ge=0, le=3600)] = 0.5
    """How long a change of station interrupts the data."""
    probes: int | Literal["all"] | None = None
    """How many beams a vehicle may measure before each decision, or `"all"`. Unset: a learner
    measures none, and your own policy sees all. With `log.online`: 4, or all where each station
    has one beam or there is a `probe_set`."""
    decide: Literal["zone", "sample"] = "zone"
    """On recorded drives, a scored policy decides once a `zone`, or at every `sample`."""
    probe_age: Annotated[int, Field(ge=0, le=10**6)] = 1
    """On recorded drives, measurements show the sample this many before the decision."""
    probe_set: int | list[int] | None = None
    """On recorded drives, the only beams that may be probed: a count, which is spread evenly, or a
    list of the beams' numbers, from 1. Unset: any."""
    sharing: Literal["none", "beam", "station"] = "none"
    """Whether the vehicles on one `beam`, or on one `station`, share its time."""

    @field_validator("probes", mode="before")
    @classmethod
    def _probes(cls, probes: object) -> object:
        is_count = type(probes) is int and probes >= 0
        if not is_count and probes not in ("all", None):
            raise ValueError('must be "all" or a whole number, 0 or more')
        return probes

    @field_validator("probe_set", mode="before")
    @classmethod
    def _probe_set(cls, given: object) -> object:
        numbers = given if isinstance(given, list) else [given]
        are_sound = all(type(number) is int and number > 0 for number in numbers)
        if given is not None and not (are_sound and 0 < len(numbers) == len(set(numbers))):
            raise ValueError(
                "must be a count above 0, or a list of different beams by their numbers. Those "
                "begin at 1, since 0 is the null beam"
            )
        return given

    def probes_of(self, beams: int) -> int:
        """How many beams a learner measures where there are `beams` to choose from."""
        return beams if self.probes == "all" else min(self.probes or 0, beams)


class ChannelSettings(Section):
    """The draws of a level."""

    persistence: Probability = 0.0
    """The chance that a vehicle which keeps its beam also keeps its level."""
    probe_accuracy: Probability = 0.0
    """The chance that a probe shows the level that is then delivered."""
    probe_noise_db: Annotated[float, Field(ge=0, le=100)] = 0.0
    """On recorded drives, the standard deviation of noise on all that a scored policy measures."""
    reports: Literal["exact", "3gpp"] = "exact"
    """On recorded drives, `3gpp` quantises each sample's measurements, after any noise: the
    strongest to 1 dB, and the others' gaps to 2 dB."""
    rates_gbps: list[Annotated[float, Field(ge=0, le=1e6)]] = Field(
        default=[float(level) for level in range(10)]
    )
    """The rates of levels 0 to 9. A log of rates brings its own."""

    @field_validator("rates_gbps")
    @classmethod
    def _rising(cls, rates: list[float]) -> list[float]:
        if len(rates) != 10 or rates[0] != 0 or rates != sorted(rates) or rates[-1] == 0:
            raise ValueError("must be 10 rates that rise from 0")
        return rates
