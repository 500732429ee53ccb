"""Settings of the user's own road: a drive log, or stations and path loss."""

import io
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from plql.core.config.section import Point, Positive, Section

Name = Annotated[str, Field(min_length=1)]
Decibels = Annotated[float, Field(ge=-1000, le=1000)]
Metres = Annotated[float, Field(ge=-1e7, le=1e7)]


class LogSettings(Section):
    """A measured road. logs.md says what is recognised without being told."""

    file: Name | Annotated[list[Name], Field(min_length=1)] | None = None
    """The drive log, or a list of them (`--log`, repeatable)."""
    replay: bool = False
    """Drive the log's recorded drives, not draws from its radio map (`--replay`)."""
    online: bool = False
    """Learn from nothing, drive each drive once, and score them all (`--online`). It turns
    `replay` on, and decides at every sample."""
    shuffle: bool = False
    """With `online`, take the drives in an order that `run.seed` draws."""
    holdout: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """The share of the drives, the latest ones, that is only scored. It turns `replay` on."""
    training_drives: Annotated[int, Field(ge=1)] | None = None
    """Learn from only this many drives: the latest that are not held out."""
    floor_db: float | None = None
    """Power below this is level 0, blocked. Unset: the lowest in the log."""
    ceiling_db: float | None = None
    """The top of level 9. Unset: the highest in the log."""
    smoothing_m: Annotated[float, Field(ge=0, le=1000)] = 0.0
    """The standard deviation of a Gaussian window that blends each beam's nearby zones."""
    columns: list[str] = []
    """For a table with no header: its columns' names, in order. `""` is one that is not needed."""
    position_column: Name | None = None
    """The column of the distance along the road."""
    x_column: Name | None = None
    """With `y_column`, the columns of a position on a plane."""
    y_column: Name | None = None
    """See `x_column`."""
    latitude_column: Name | None = None
    """With `longitude_column`, the columns of a position in degrees."""
    longitude_column: Name | None = None
    """See `latitude_column`."""
    station_column: Name | None = None
    """The column of the station's name."""
    beam_column: Name | None = None
    """The column of the beam's name."""
    carrier_column: Name | None = None
    """The column of the carrier, which tells apart the cells that share a PCI."""
    value_column: Name | None = None
    """The column of the measurement."""
    speed_column: Name | None = None
    """The column of the speed, for a log with times but no positions."""
    time_column: Name | None = None
    """The column of the time: a number, or a time of day with or without a date."""
    trip_column: Name | None = None
    """The column that names each drive."""
    serving_column: Name | None = None
    """The column that marks the serving station: by 1 and 0, by yes and no, or by its name."""
    beam_columns: Annotated[str, Field(pattern=r"^[^*]*\*[^*]*$")] | None = None
    """For a column a beam: their name, with `*` for the beam's, such as `"tx_*_power"`."""
    station_columns: Annotated[str, Field(pattern=r"^[^*]*\*[^*]*$")] | None = None
    """Likewise, for a column a station."""
    neighbours: bool = True
    """Also read the neighbouring cells that a row lists beside the serving one."""
    unit: Literal["db", "dbm", "mw", "w", "linear", "bps", "kbps", "mbps", "gbps"] | None = None
    """Of the measurement: `db`, `dbm`, `mw`, `w`, `linear`, `bps`, `kbps`, `mbps` or `gbps`."""
    scale: Annotated[float, Field(ge=-1e12, le=1e12)] = 1.0
    """Each measurement is first multiplied by this: -1 restores a lost sign, 0.1 reads tenths."""
    offset: Decibels = 0.0
    """And then this is added. For 3GPP's index of RSRP, it is -157 in NR and -141 in LTE."""
    position_unit: Literal["m", "cm", "km", "ft", "mi"] | None = None
    """Of a distance, or of x and y: `m`, `cm`, `km`, `ft` or `mi`. Unset: the header's, or `m`."""
    speed_unit: Literal["mps", "kmh", "mph", "knots"] | None = None
    """Of a speed: `mps`, `kmh`, `mph` or `knots`. Unset: the header's."""
    spacing_m: Annotated[float, Field(gt=0, le=1e6)] | None = None
    """The distance between rows that have no position, or between numbered points."""
    interpolate: bool = True
    """Find a position from the time where a row has none, or repeats the last GPS fix. With
    `online` no later fix is used: such a row keeps the last one."""
    standing: Literal["keep", "once"] = "keep"
    """Whether the map counts every row of a vehicle that stands still, or that place once."""
    time_unit: Literal["s", "ms", "us", "ns", "min", "h", "d"] | None = None
    """Of a time: `s`, `ms`, `us`, `ns`, `min`, `h`, `d`. Unset: the header's, Unix time or `s`."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """Of a date such as 01/02/24: `dmy`, `mdy` or `ymd`. Unset: found from the dates."""
    sample_s: Annotated[float, Field(ge=1e-6)] | None = None
    """Rows within each such period are one sample. Unset: those of one time, or one scan."""
    hold_s: Annotated[float, Field(ge=0, le=60)] = 0.0
    """On recorded drives, a beam that a sample lacks keeps its last value for this long."""
    pause_s: Positive | None = None
    """With no trip column, a longer pause ends a drive. Unset: 10 s, or ten usual steps if more."""
    turn_m: Positive = 15.0
    """With no trip column, a vehicle that has come this far back has turned round."""
    stations: list[Name] = []
    """For files with no station column: each file's station, in order."""
    rename: dict[str, str] = {}
    """New names for stations, such as `{ north = "North" }`. An empty one leaves a station out."""
    technology: Literal["GSM", "UMTS", "LTE", "NR"] | None = None
    """Where rows name their technology, read only those of `GSM`, `UMTS`, `LTE` or `NR`."""
    missing: list[str | float] = []
    """What stands for "no value", such as `["-", "N/A", -200]`."""
    missing_means: Literal["drop", "blocked"] = "drop"
    """Whether a measurement with no value is left out, or counts as level 0."""
    polyline: list[Point] = Field(default=[], max_length=1000)
    """The road's axis, as `[x, y]` in metres or `[latitude, longitude]`. Empty: it is found."""
    max_gap_m: Positive = 1000.0
    """A longer stretch without a row is taken for a stray position, and refused."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Unset: found from the numbers."""
    encoding: str | None = None
    """Of a text file, such as `"cp1251"`. Unset: by its byte-order mark, UTF-8, or `cp1252`."""
    sheet: Name | None = None
    """The sheet of a workbook that has several."""
    variable: Name | None = None
    """The array of measurements in an npz, mat or HDF5 file that has several."""
    road_axis: Annotated[int, Field(ge=0, le=2)] | None = None
    """An array's axis along the road, from 0. Unset: that of its positions, or the longest."""
    station_axis: Annotated[int, Field(ge=0, le=2)] | None = None
    """Of three axes, the one along the stations. Unset: the shorter, with a warning."""

    @property
    def files(self) -> list[str]:
        if isinstance(self.file, str):
            return [self.file]
        return self.file or []

    @model_validator(mode="before")
    @classmethod
    def _replay_if_implied(cls, values: object) -> object:
        if isinstance(values, dict) and (values.get("holdout") or values.get("online")):
            return {"replay": True} | values
        return values

    @field_validator("unit", "position_unit", "speed_unit", "time_unit", mode="before")
    @classmethod
    def _any_case(cls, unit: object) -> object:
        return unit.lower() if isinstance(unit, str) else unit

    @field_validator("technology", mode="before")
    @classmethod
    def _capitals(cls, technology: object) -> object:
        return technology.upper() if isinstance(technology, str) else technology

    @field_validator("encoding")
    @classmethod
    def _known(cls, encoding: str | None) -> str | None:
        try:
            io.TextIOWrapper(io.BytesIO(), encoding)
        except LookupError:
            raise ValueError("is not a text encoding that Python knows") from None
        return encoding

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        low, high = self.floor_db, self.ceiling_db
        if low is not None and high is not None and low >= high:
            raise ValueError("floor_db must lie below ceiling_db")
        if len({tuple(point) for point in self.polyline}) == 1:
            raise ValueError("polyline needs two different points at least")
        if self.holdout and not self.replay:
            raise ValueError("held-out drives are replayed: drop holdout, or replay = false")
        if self.scale == 0:
            raise ValueError("scale must not be 0")
        if self.beam_columns and self.station_columns:
            raise ValueError("set beam_columns or station_columns, not both")
        if self.stations and len(self.stations) != len(self.files):
            raise ValueError("stations needs one name for each file")
        return self


class Station(Section):
    position_m: Metres
    offset_m: Metres
    height_m: Annotated[float, Field(ge=0, le=1e4)] = 0.0
    beam_directions_deg: list[Annotated[float, Field(ge=-90, le=90)]] = Field(min_length=1)
    beam_widths_deg: list[Annotated[float, Field(gt=0, le=360)]] = Field(min_length=1)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.beam_widths_deg) not in (1, len(self.beam_directions_deg)):
            raise ValueError("beam_widths_deg needs one width, or one for each direction")
        if self.offset_m == 0:
            raise ValueError("offset_m must not be 0: a station stands beside the road")
        return self


class Blocker(Section):
    from_m: Metres
    to_m: Metres
    offset_m: Metres
    loss_db: Annotated[float, Field(ge=0)] = 1000.0


class PathLossSettings(Section):
    """A road from the paper's equation 1, `road.length_m` long. roads.md has the geometry."""

    stations: list[Station] = []
    """Giving any selects this source."""
    blockers: list[Blocker] = []
    """Walls that run along the road."""
    carrier_ghz: Positive = 60.0
    """The carrier frequency."""
    reference_m: Positive = 1.0
    """The distance up to which the loss is that of free space."""
    exponent: Annotated[float, Field(gt=0, le=20)] = 2.0
    """The path-loss exponent beyond it."""
    shadowing_db: Annotated[float, Field(ge=0, le=100)] = 4.0
    """The standard deviation of the log-normal shadowing."""
    power_dbm: Decibels = 30.0
    """Transmitted power plus every gain but the beam's own, 10 log10(360 / width)."""
    floor_dbm: Decibels = -75.0
    """Received power below this is level 0."""
    ceiling_dbm: Decibels = -48.0
    """The top of level 9."""
    range_m: Positive = 200.0
    """A beam covers nothing further away than this."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.floor_dbm >= self.ceiling_dbm:
            raise ValueError("floor_dbm must lie below ceiling_dbm")
        return self
