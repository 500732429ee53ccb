"""The radio map: all that plql knows of a road, wherever it came from."""

import math
import re
import zlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from plql.core.errors import InputError
from plql.road.drives.recording import Drives

LEVELS = 10
NULL = 0  # the number of the null beam, and of its station
DEFAULT_RATES_GBPS = tuple(float(level) for level in range(LEVELS))
MAX_ZONES = MAX_BEAMS = 65_000  # a transition holds each in 16 bits
UNMEASURED = "coverage"  # the `measure` of a map whose probabilities mean nothing
# The fields that may differ between two logs of one road.
OF_A_LOG = "station_names", "beam_names", "rates_gbps", "notes"
_OPTIONAL = "recorded", "held_out", "fingerprint"  # the fields that may be None


def zone_at(position_m: Any, zone_m: float) -> Any:
    """floor(position / zone_m), with a margin so that rounding keeps a boundary in its zone."""
    return (position_m / zone_m + 1e-9) // 1


def first_zone_past(edge_m: float, zone_m: float) -> int:
    """The first zone whose centre lies at or past the edge. A beam covers a zone by its centre."""
    return math.ceil(edge_m / zone_m - 0.5)


@dataclass(frozen=True, eq=False)
class RadioMap:
    """The level probabilities of every link: a beam in a zone that it covers.

    Links are sorted by zone, then beam. A zone that no beam covers has one link, to the
    null beam, which is always blocked.
    """

    zone_m: float
    first_zone: int  # floor(position / zone_m) of zone 0
    station_names: np.ndarray  # [beams] the name of each beam's station
    beam_names: np.ndarray  # [beams]
    link_zone: np.ndarray  # [links]
    link_beam: np.ndarray  # [links]
    probabilities: np.ndarray  # [links, LEVELS]
    rates_gbps: np.ndarray  # [LEVELS]
    samples: np.ndarray  # [links] the rows of a drive log behind each link
    # From a drive log: what it measured, and the ten edges of levels 1..9.
    measure: str = ""
    level_edges: np.ndarray = field(default_factory=lambda: np.empty(0))
    # Also what its positions were, the axis that they were laid on, and what reading it showed.
    position_kind: str = ""
    axis: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    notes: np.ndarray = field(default_factory=lambda: np.empty(0, str))
    drives: int = 0  # how many recorded drives the log holds
    recorded: Drives | None = None  # those drives, where they are to be replayed
    # Drives that learning never sees: this map with those, and with their new beams at the end.
    held_out: "RadioMap | None" = None
    # Hashes of the drives behind it. Earlier releases kept none.
    fingerprint: np.ndarray | None = None

    @classmethod
    def from_links(
        cls,
        links: Mapping[tuple[int, str, str], ArrayLike],
        *,
        zone_m: float = 5.0,
        rates_gbps: Sequence[float] = DEFAULT_RATES_GBPS,
        zones: range | None = None,
    ) -> Self:
        """Build a map.

        Args:
            links: {(zone, station, beam): the probabilities or counts of levels 0..9}.
            zone_m, rates_gbps: the length of a zone, and the rate of each level.
            zones: those of the road. Default: from the first link's to the last's.

        >>> RadioMap.from_links({(3, "A", "1"): [1] * 10, (5, "B", "1"): [1] * 10}).zones
        3
        """
        _check_link_keys(links)
        if zones is not None and not (isinstance(zones, range) and zones.step == 1):
            raise InputError(f"zones is {zones!r}: must be a range with no step, as range(0, 10)")
        if zones is None:
            zones = range(min(links)[0], max(links)[0] + 1)
        beams = [("", ""), *sorted({key[1:] for key in links}, key=_natural_order)]
        if len(zones) > MAX_ZONES or len(beams) > MAX_BEAMS:
            raise InputError(
                f"the road has {len(zones):,} zones and {len(beams) - 1:,} beams, and the limit "
                f"is {MAX_ZONES:,} of each: raise road.zone_m, or take a shorter stretch"
            )
        number = {beam: index for index, beam in enumerate(beams)}
        rows = {(key[0], number[key[1:]]): weights for key, weights in links.items()}
        for gap in set(zones) - {key[0] for key in links}:
            rows[gap, NULL] = np.eye(LEVELS)[0]  # always at level 0
        order = sorted(rows)
        lowest_zone, _ = order[0]
        highest_zone, _ = order[-1]
        if lowest_zone < zones.start or highest_zone >= zones.stop:
            raise InputError(f"a link lies outside the road's zones, {zones}")
        if any(np.shape(row) != (LEVELS,) for row in (*rows.values(), rates_gbps)):
            raise InputError(f"a link needs {LEVELS} level weights, and a map {LEVELS} rates")
        weights = np.array([rows[key] for key in order], float)
        totals = weights.sum(axis=1)
        if not (np.isfinite(totals).all() and (weights >= 0).all() and (totals > 0).all()):
            raise InputError("a link's level weights must be finite, not negative, and not all 0")
        if not (0 < zone_m < np.inf and all(0 <= rate < np.inf for rate in rates_gbps)):
            raise InputError("zone_m must be above 0, and the rates finite and not negative")
        link_zone, link_beam = np.array(order).T
        return cls(
            zone_m=float(zone_m),
            first_zone=zones.start,
            station_names=np.array([station for station, _ in beams]),
            beam_names=np.array([beam for _, beam in beams]),
            link_zone=(link_zone - zones.start).astype(np.int32),
            link_beam=link_beam.astype(np.int32),
            probabilities=weights / totals[:, None],
            rates_gbps=np.array(rates_gbps, float),
            samples=np.zeros(len(order), np.int64),
        )

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        """The inverse of `to_arrays`."""
        arrays = {"drives": np.array(0), **arrays}  # maps stored before drives were counted
        values: dict[str, Any] = {"fingerprint": arrays.get("fingerprint")}
        for name in cls._array_names():
            array = arrays[name]
            values[name] = array if array.ndim else array.item()
        return cls(**values)

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Every field but the recorded and the held-out drives, as an array."""
        arrays = {name: np.asarray(getattr(self, name)) for name in self._array_names()}
        return arrays if self.fingerprint is None else arrays | {"fingerprint": self.fingerprint}

    @classmethod
    def _array_names(cls) -> list[str]:
        return [each.name for each in fields(cls) if each.name not in _OPTIONAL]

    def flaw(self) -> str | None:
        """What keeps this from being a radio map, if anything. Kernels rely on there being none."""
        return self._form_flaw() or self._numbering_flaw() or self._content_flaw()

    def _form_flaw(self) -> str | None:
        """Names a field of the wrong type or shape, or one whose numbers are not finite."""
        links = np.size(self.link_zone)
        beams = np.size(self.beam_names)
        edges = LEVELS if str(self.measure) in ("rssi_db", "rate_gbps") else 0
        forms = {  # the kinds of numpy type that each may have, and its shape
            "first_zone": ("iu", ()),
            "drives": ("iu", ()),
            "measure": ("U", ()),
            "position_kind": ("U", ()),
            "station_names": ("U", (beams,)),
            "beam_names": ("U", (beams,)),
            "link_zone": ("i", (links,)),
            "link_beam": ("i", (links,)),
            "samples": ("i", (links,)),
            "zone_m": ("fi", ()),
            "probabilities": ("f", (links, LEVELS)),
            "rates_gbps": ("f", (LEVELS,)),
            "level_edges": ("f", (edges,)),
            "axis": ("f", (np.size(self.axis) // 2, 2)),
            "notes": ("Uf", (np.size(self.notes),)),
        }
        if self.fingerprint is not None:
            forms["fingerprint"] = "u", (np.size(self.fingerprint),)
        for name, (kinds, shape) in forms.items():
            array = np.asarray(getattr(self, name))
            if array.dtype.kind not in kinds or array.shape != shape or not links:
                return f"{name} has the wrong type or shape"
            if array.dtype.kind in "fi" and not (np.abs(array, dtype=float) < 1e15).all():
                return f"{name} is not finite, or far too large"
        return None

    def _numbering_flaw(self) -> str | None:
        """What is wrong with the numbers of the zones and the beams, given the right forms."""
        beams = len(self.beam_names)
        zone = self.link_zone.astype(int)
        beam = self.link_beam
        if zone.min() != 0 or zone.max() >= MAX_ZONES or not np.isin(np.diff(zone), (0, 1)).all():
            return "link_zone must rise from 0 without a gap"
        if beams > MAX_BEAMS or not np.array_equal(np.union1d(beam, [NULL]), range(beams)):
            return "link_beam must number every beam, and no other"
        if not (np.diff(zone * beams + beam) > 0).all():
            return "links must be sorted by zone, then beam"
        names = self.beams()
        named = (self.station_names != "") & (self.beam_names != "")
        if not (names[NULL] == ("", "") and named[1:].all() and len(set(names)) == beams > 1):
            return "the null beam must come first, and the others have names of their own"
        return None

    def _content_flaw(self) -> str | None:
        """What is wrong with the values and the drives, given the right numbering."""
        zone = self.link_zone.astype(int)
        chances = self.probabilities
        null = self.link_beam == NULL
        if not ((np.bincount(zone)[zone[null]] == 1).all() and chances[null, 0].all()):
            return "the null beam must be alone in its zones, and blocked"
        if not ((chances >= 0).all() and np.allclose(chances.sum(axis=1), 1, rtol=0, atol=1e-6)):
            return "probabilities must not be negative, and each link's must add up to 1"
        if self.zone_m < 1e-6 or self.rates_gbps.min() < 0 or self.samples.min() < 0:
            return "zone_m must be above 0, and no rate or count below 0"
        if (np.diff(self.level_edges) < 0).any():
            return "level_edges must rise"
        if not self._has_sound_drives():
            return "its drives are damaged, or are another road's"
        if not self._has_sound_held_out():
            return "its held-out drives are damaged, or are another road's"
        return None

    def _has_sound_drives(self) -> bool:
        if self.recorded is None:
            return True
        if not (len(self.level_edges) and self.recorded.is_sound(len(self.beam_names), LEVELS)):
            return False
        return self.zone_m >= 1e-6 and bool(self.has(self.recorded.position_m).all())

    def _has_sound_held_out(self) -> bool:
        other = self.held_out
        if other is None:
            return True
        names = other.station_names, other.beam_names, other.notes
        return bool(
            all(each.dtype.kind == "U" and each.ndim == 1 for each in names)
            and len(other.station_names) == len(other.beam_names) <= MAX_BEAMS
            and other.beams()[: len(self.beam_names)] == self.beams()
            and (other.rates_gbps.dtype.kind, other.rates_gbps.shape) == ("f", (LEVELS,))
            and ((other.rates_gbps >= 0) & (other.rates_gbps < 1e15)).all()
            and other.recorded
            and other._has_sound_drives()
        )

    def with_drives(self, drives: Drives, **of_log: Any) -> Self:
        """The same road with another log's drives, and with that log's `OF_A_LOG`."""
        of_log = {"fingerprint": None} | of_log
        return replace(self, recorded=drives, drives=drives.names.size, held_out=None, **of_log)

    @property
    def zones(self) -> int:
        return int(self.link_zone[-1]) + 1

    @property
    def frame(self) -> int:
        """A hash that is equal for maps whose positions, zones, beams and levels mean the same."""
        places = float(self.zone_m), int(self.first_zone), self.zones, self.axis.tolist()
        return zlib.crc32(repr((places, self.beams(), self.level_edges.tolist())).encode())

    @property
    def beam_station(self) -> np.ndarray:
        """[beams] the number of each beam's station. The null beam's empty name sorts first."""
        return np.unique(self.station_names, return_inverse=True)[1].astype(np.int32)

    @property
    def mean_gbps(self) -> np.ndarray:
        """[links] the mean rate."""
        return self.probabilities @ self.rates_gbps

    @property
    def in_db(self) -> bool:
        """Whether its log measured power, and not rates."""
        return self.measure == "rssi_db"

    @property
    def is_blank(self) -> bool:
        """Whether it is only a frame, in which power has yet to be measured."""
        return self.in_db and not self.samples.any()

    @property
    def nominal_rates(self) -> bool:
        """Whether its rates only stand for levels of a measured power."""
        return self.in_db

    @property
    def uncovered(self) -> np.ndarray:
        """[zones] whether no beam covers it."""
        return np.bincount(self.link_zone, self.link_beam == NULL) > 0

    def beams(self) -> list[tuple[str, str]]:
        """(station, beam) by the beam's number."""
        return list(zip(self.station_names.tolist(), self.beam_names.tolist(), strict=True))

    def link_names(self) -> list[tuple[int, str, str]]:
        """Each link's key, as `from_links` takes it."""
        beams = self.beams()
        links = zip(self.link_zone.tolist(), self.link_beam, strict=True)
        return [(self.first_zone + zone, *beams[beam]) for zone, beam in links]

    def position_m(self, zone: Any) -> Any:
        """Where a zone begins. `zone` may be an array."""
        return (self.first_zone + zone) * self.zone_m

    def has(self, position_m: np.ndarray) -> np.ndarray:
        """Whether each position lies in one of the map's zones."""
        zone = zone_at(position_m, self.zone_m) - self.first_zone
        return (zone >= 0) & (zone < self.zones)

    def most_beams(self) -> int:
        """The largest number of beams in any one zone."""
        return int(np.bincount(self.link_zone).max())

    def require_levels(self) -> None:
        """Raises if the map gives only the coverage."""
        if self.is_blank:
            raise InputError(
                "this is the road of an on-line service, whose map knows no power. Score it on "
                "recorded drives, or simulate on a road of your own"
            )
        if self.measure == UNMEASURED:
            raise InputError(
                "this service knows only its road's coverage, not the levels, so plql can neither "
                "score it nor simulate vehicles on it. Connect your own simulator; or give plql "
                "drive a road with the same stations and beams, by --config or --log"
            )

    def describe(self) -> dict[str, Any]:
        """The facts that a summary gives about the road."""
        edges = self.level_edges.tolist()
        limits = {"floor_db": edges[0], "ceiling_db": edges[-1]} if self.in_db else {}
        return limits | {
            "zones": self.zones,
            "zone_m": self.zone_m,
            "start_m": self.position_m(0),
            "length_m": self.zones * self.zone_m,
            "stations": int(self.beam_station.max()),
            "beams": len(self.beam_names) - 1,
            "drives": self.drives,
            "uncovered_zones": int(self.uncovered.sum()),
            "level_rates_gbps": self.rates_gbps.tolist(),
            "nominal_rates": self.nominal_rates,
            "notes": self.notes.tolist(),
        }


def _check_link_keys(keys: Collection[tuple[int, str, str]]) -> None:
    if not keys:
        raise InputError("no beam covers any zone of the road")
    if not all(isinstance(name, str) and name for key in keys for name in key[1:]):
        raise InputError("the names of stations and beams must be text, and not empty")
    if not all(isinstance(key[0], int | np.integer) for key in keys):
        raise InputError("a link's zone must be a whole number")


def _natural_order(names: tuple[str, ...]) -> list[Any]:
    """A sort key that puts beam 9 before beam 10."""
    return [(re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name) for name in names]
