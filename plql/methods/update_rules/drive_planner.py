"""`planner` on recorded drives, where the directions differ and a level says little of an epoch.

It tallies the rate that each link really gave, by direction. That is what `HandoverPolicy` chooses
stations by. With probes it also remembers examples, by which `SurveyPolicy` chooses beams.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plql.core.jit import inline, kernel
from plql.methods.controllers.greedy import Sampling
from plql.methods.controllers.handover_plan import handover_policy
from plql.methods.controllers.learned import Behaviour, Conditions, TablePolicy
from plql.methods.controllers.scale import Scale, to_db
from plql.methods.controllers.survey import arrange
from plql.methods.controllers.survey_policy import survey_policy
from plql.methods.update_rules.agent import Learned, State
from plql.methods.update_rules.map_planner import Replanning
from plql.methods.update_rules.smoother import Evidence, smooth
from plql.methods.update_rules.survey_memory import NO_SLOT, SurveyMemory
from plql.methods.yardsticks import optimal
from plql.road.coverage import Coverage, link_of, longest_handover_s
from plql.road.radio_map import LEVELS, NULL
from plql.road.reports import ReportExtras, extras_of, transitions_of
from plql.road.simulated.trip import Road

_PRIOR_SPREAD = 0.4  # an untried link's standard deviation, as a share of the top rate
_PRIOR_EPOCHS = 2.0  # the weight of that spread in each link's own


class _Tallies(NamedTuple):
    sums: np.ndarray  # [4, direction, links] of t, t x rate, t x rate^2 and t^2, t being airtime
    drives_seen: np.ndarray  # [direction, zones] a bit for each drive, modulo 64
    highest: np.ndarray  # [2] rate and handover time
    example_sample: np.ndarray  # [examples] -1 where there is none yet
    example_place: np.ndarray  # [examples, 2] along_m and direction
    example_value: np.ndarray  # [examples, beams] NaN where it is not known
    example_gbps: np.ndarray  # [examples, beams] likewise


@dataclass(frozen=True)
class DrivePlanner(Replanning):
    memory: SurveyMemory  # empty without probes
    scale: Scale
    signed = "q", "example_sample", "example_place"
    unchecked = "drives_seen", "example_value", "example_gbps"

    def initial_state(self) -> State:
        beams = len(self.coverage.beam_station)
        examples = self.memory.examples
        tallies = _Tallies(
            sums=np.zeros((4, 2, len(self.coverage.link_beam))),
            drives_seen=np.zeros((2, self.coverage.zones), np.uint64),
            highest=np.zeros(2),
            example_sample=np.full(examples, -1),
            example_place=np.zeros((examples, 2)),
            example_value=np.full((examples, beams), np.nan, np.float32),
            example_gbps=np.full((examples, beams), np.nan, np.float32),
        )
        return super().initial_state() | tallies._asdict()

    def learn(self, state: State, reports: np.ndarray, applied: int) -> Learned:
        slots = self._slots(reports)
        slots = slots[slots != NO_SLOT]
        rows = {name: slots for name in _Tallies._fields if name.startswith("example_")}
        return super().learn(state, reports, applied)._replace(rows=rows)

    def values(self, state: State) -> np.ndarray:
        return self._solve(state, self.mean_gbps(state))

    def behaviour(self) -> Behaviour:
        return Behaviour(self.coverage, self.layout, self.probes, Sampling)

    def make_policy(self, state: State, conditions: Conditions) -> TablePolicy:
        table = super().make_policy(state, conditions).table
        if not conditions.recorded:  # a map's draws have no order to go by
            return table
        mean_gbps = self.mean_gbps(state).clip(0, _top_gbps(state))
        handover = handover_policy(table, mean_gbps, self.scale, conditions)
        sample = state["example_sample"]
        known = np.argsort(sample)[(sample < 0).sum() :]
        if not len(known):
            return handover
        examples = arrange(
            sample[known],
            place=state["example_place"][known],
            value_db=to_db(self.scale, state["example_value"][known]),
            gbps=state["example_gbps"][known],
            zone_m=self.coverage.zone_m,
        )
        return survey_policy(handover, examples, conditions)

    def mean_gbps(self, state: State) -> np.ndarray:
        """[direction, links] the rate to expect on a new drive.

        Each direction's mean is shrunk toward the other's, as far as sampling error over so few
        drives explains their difference. Driving a recording again adds no drive. All beams of a
        zone are shrunk alike, or the good ones, which vary most, would be pulled down most.
        """
        means, epochs, noise = self._moments(state)
        means = self._smoothed(state, means, epochs / noise)
        drives = np.bitwise_count(state["drives_seen"])
        # A zone that every drive skipped goes by its neighbours, not by the other direction.
        near = np.lib.stride_tricks.sliding_window_view(np.pad(drives, ((0, 0), (2, 2))), 5, axis=1)
        drives = np.maximum(drives, near.any(axis=2)).repeat(np.diff(self.coverage.first_link), 1)
        error = np.average(noise, weights=epochs + 1e-12) / (drives + 1e-9)
        both = epochs.min(axis=0)
        gap = means[::-1] - means
        real = max(both @ (gap[0] ** 2 - error.sum(axis=0)) / max(both.sum(), 1), 0)
        return means + gap * error / (error.sum(axis=0) + real)

    def _slots(self, reports: np.ndarray) -> np.ndarray:
        """[reports, their samples] A number past the last, as from a damaged log, wraps round."""
        return self.memory.slots.take(extras_of(reports).sample, mode="wrap")

    def _gap(self, applied: int) -> int:
        return applied // 50

    def _tally(self, state: State, reports: np.ndarray, writes: np.ndarray) -> None:
        tallies = _Tallies(*(state[name] for name in _Tallies._fields))
        transitions = transitions_of(reports)
        _tally(
            self.coverage, tallies, self._slots(reports), transitions, extras_of(reports), writes
        )

    def _plan(self, state: State) -> None:
        means, epochs, noise = self._moments(state)
        std = np.sqrt(noise / np.maximum(epochs, 1e-6))  # unsmoothed, so that every link is tried
        state["q"][:] = self._solve(state, means + self.optimism * std)

    def _moments(self, state: State) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """[direction, links] the mean rate, the epochs behind it, and one epoch's variance."""
        seconds, gbit, squares, squared_s = state["sums"]
        seconds = np.maximum(seconds, 1e-300)
        means = gbit / seconds
        epochs = seconds**2 / np.maximum(squared_s, 1e-300)
        scatter = epochs * np.maximum(squares / seconds - means**2, 0)
        prior = _PRIOR_EPOCHS * (_PRIOR_SPREAD * _top_gbps(state)) ** 2
        return means, epochs, (scatter + prior) / (epochs + _PRIOR_EPOCHS)

    def _smoothed(self, state: State, means: np.ndarray, precision: np.ndarray) -> np.ndarray:
        """[direction, links] the mean rate, smoothed over nearby zones."""
        top = _top_gbps(state)
        tried = precision > 0
        prior = (means[tried].sum() + top / 2) / (tried.sum() + 1)
        spread = _PRIOR_SPREAD * top
        evidence = map(Evidence, means - prior, precision)
        return prior + np.array([smooth(self.coverage, each, spread**2)[0] for each in evidence])

    def _solve(self, state: State, means: np.ndarray) -> np.ndarray:
        """Each direction is planned on a road of its own, on which links are at the top or off."""
        coverage = self.coverage
        top = _top_gbps(state)
        # Rounded, or a report's own rounding could lead the plan out of the table.
        handover_s = min(round(float(state["highest"][1]), 5), longest_handover_s(coverage))
        tables = []
        for mean_gbps in means:
            clear = np.clip(mean_gbps / top, 0, 1) * (coverage.link_beam != NULL)
            levels = np.zeros((len(clear), LEVELS))
            levels[:, 0] = 1 - clear
            levels[:, -1] = clear
            road = Road(
                coverage=coverage,
                handover_s=handover_s,
                persistence=0.0,
                probe_accuracy=0.0,
                rates_gbps=np.linspace(0, top, LEVELS),
                probabilities=levels,
                cumulative=levels.cumsum(axis=1),
            )
            tables.append(optimal.solve(road, self.layout))
        # Cells lie in the order of their keys, which begin with the direction.
        down = self.layout.first_choice[:, 1]
        first_down = self.layout.first_cell[down[down >= 0].min() :].min()
        return np.concatenate([tables[0][:first_down], tables[1][first_down:]])


def _top_gbps(state: State) -> float:
    return float(state["highest"][0]) or 1.0


@inline
def _count(tallies: _Tallies, direction: int, link: int, time_s: float, gbps: float) -> None:
    for index, term in enumerate((1.0, gbps, gbps**2, time_s)):
        tallies.sums[index, direction, link] += time_s * term
    tallies.highest[0] = max(tallies.highest[0], gbps)


@inline
def _remember(
    tallies: _Tallies, slot: int, direction: int, extras: ReportExtras, at: tuple[int, int]
) -> None:
    """What is learned of one sample on several passes adds up."""
    if tallies.example_sample[slot] != extras.sample[at]:
        tallies.example_sample[slot] = extras.sample[at]
        tallies.example_value[slot] = np.nan
        tallies.example_gbps[slot] = np.nan
    tallies.example_place[slot, 0] = extras.along_m[at]
    tallies.example_place[slot, 1] = direction
    for entry, beam in enumerate(extras.probe_beam[at[0]]):
        tallies.example_value[slot, beam] = extras.probe_value[at][entry]
        if extras.probe_gbps.shape[1]:
            tallies.example_gbps[slot, beam] = extras.probe_gbps[at][entry]


@kernel
def _tally(
    coverage: Coverage,
    tallies: _Tallies,
    slots: np.ndarray,
    transitions: np.ndarray,
    extras: ReportExtras,
    writes: np.ndarray,
) -> None:
    survey = extras.probe_gbps.shape[1] > 0
    for index in range(len(transitions)):
        report = transitions[index]
        bit = np.uint64(extras.drive[index, 0] % 64)
        tallies.drives_seen[report.direction, report.zone] |= np.uint64(1) << bit
        tallies.highest[1] = max(tallies.highest[1], extras.outage_s[index, 0])
        airtime_s = np.float64(report.duration_s) - extras.outage_s[index, 0]
        flowed = airtime_s > 0.01 * report.duration_s  # else rounding would swamp the rate
        gbps = report.reward_gbit / airtime_s
        taken = link_of(coverage, report.zone, report.action)
        if survey:
            for link in range(
                coverage.first_link[report.zone], coverage.first_link[report.zone + 1]
            ):
                beam = coverage.link_beam[link]
                if beam != NULL:
                    seen_gbps = np.float64(extras.probe_gbps[index, 0, beam - 1])
                    _count(
                        tallies, report.direction, link, np.float64(report.duration_s), seen_gbps
                    )
        elif flowed:
            _count(tallies, report.direction, taken, airtime_s, gbps)
        writes[index].value = tallies.sums[1, report.direction, taken]

        for example, slot in enumerate(slots[index]):
            if slot == NO_SLOT:
                continue
            _remember(tallies, slot, report.direction, extras, (index, example))
            if flowed and not survey:
                tallies.example_gbps[slot, report.action] = gbps
