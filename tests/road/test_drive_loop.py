"""The one loop of a drive: against its rules in plain Python, and fed one sample at a time."""

import math
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plql.road.drives.drive_state import Rules, Start, empty_drive, entering
from plql.road.drives.live_drive import LiveDrive, LiveRoad
from plql.road.drives.loop import drive_on
from plql.road.drives.measurements import Samples

BEAM_STATION = np.array([0, 1, 1, 2, 2], np.int32)
BEAMS = range(1, len(BEAM_STATION))
THRESHOLDS = np.arange(1.0, 10.0)
ZONE_M = 5.0


class Recorder(NamedTuple):
    """A controller that takes and probes the beams of a script, and notes all that it is told."""

    script: np.ndarray  # [decisions, 2] the beam to take, and the one to probe
    told: np.ndarray  # [decisions, 11]
    counts: np.ndarray  # of decisions, of requests for probes, and of the initial access's beams

    def begin_drive(self, probes, count):
        self.counts[2] = count

    def observe_moment(self, vehicle, moment):
        row = self.told[self.counts[0]]
        row[0] = moment.time_s
        row[1] = moment.along_m
        row[2] = moment.last_along_m
        row[3] = moment.last_value
        row[4] = vehicle.speed_mps
        row[5] = vehicle.level
        row[6] = vehicle.zone
        row[9] = moment.last_beam
        row[10] = moment.last_age

    def choose_probes(self, vehicle, probes):
        probes.beam[0] = self.script[self.counts[1], 1]
        self.counts[1] += 1
        return 1

    def decide(self, vehicle, probes, count):
        decision = self.counts[0]
        if count:
            self.told[decision, 7] = probes.beam[0]
            self.told[decision, 8] = probes.value[0]
        self.counts[0] += 1
        return self.script[decision, 0]


class Case(NamedTuple):
    time_s: list
    position_m: list
    heard: list  # {beam: value} for each sample
    script: np.ndarray
    direction: int

    def recorder(self):
        return Recorder(self.script, np.zeros((len(self.script), 11)), np.zeros(3, np.int64))


@st.composite
def cases(draw):
    """Long enough for a live drive to drop old samples. Times are exact in binary."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    count = draw(st.integers(2, 150))
    steps_s = rng.choice(draw(st.sampled_from([[1 / 64], [1 / 8, 1 / 4], [1 / 64, 1, 3]])), count)
    direction = draw(st.integers(0, 1))
    steps_m = rng.uniform(-1, 3, count) * (-1 if direction else 1)
    return Case(
        time_s=(steps_s.cumsum() - steps_s[0]).tolist(),
        position_m=(500 + steps_m.cumsum()).tolist(),
        heard=[
            {beam: float(rng.integers(40) / 4) for beam in BEAMS if rng.random() < 0.8}
            for _ in range(count)
        ],
        script=rng.choice(BEAMS, (count + 1, 2)),
        direction=direction,
    )


def rules_with(handover_s, by_sample=True, probe_age=1):
    return Rules(0.0, handover_s, by_sample, probe_age, 7.0, BEAM_STATION, THRESHOLDS)


def report_of(heard, measured, rules):
    """What those beams read in one sample."""
    values = {beam: heard[beam] for beam in sorted(measured) if beam in heard}
    if not (rules.quantised and values):
        return values
    strongest = max(values, key=values.get)
    top = math.floor(values[strongest]) + 0.5
    gaps = {beam: min(values[strongest] - value, 30) for beam, value in values.items()}
    return {beam: top - (2 * (gap // 2) + 1) for beam, gap in gaps.items()} | {strongest: top}


def by_the_rules(case, rules):
    """What is told at each decision, and each sample's beam, as docs/replay.md has it."""
    told, beams = [], [0]
    flows_from_s = 0
    reached = []
    probed = [[] for _ in case.time_s]  # in each sample
    requests = iter(case.script[:, 1])
    chosen_ahead = rules.by_sample and rules.probe_age > 0

    def request():
        probe = next(requests)
        return [probe] if probe in rules.probe_set or not len(rules.probe_set) else []

    def report(sample, held):
        has_all = rules.by_sample and sample == 0
        return report_of(case.heard[sample], BEAMS if has_all else [*probed[sample], held], rules)

    for now in range(1, len(case.time_s)):
        held = beams[-1]
        zone = case.position_m[now] // ZONE_M
        further = -zone if case.direction else zone
        is_due = rules.by_sample or all(further > each for each in reached)
        reached.append(further)
        if not is_due or case.time_s[now] < flows_from_s:
            beams.append(held)
            probed[now] = probed[now - 1] if chosen_ahead else []
            continue
        last = now - 1
        second_ago = max([n for n in range(last) if case.time_s[n] <= case.time_s[last] - 1] or [0])
        speed_mps = 7
        if last:
            distance_m = abs(case.position_m[last] - case.position_m[second_ago])
            speed_mps = distance_m / (case.time_s[last] - case.time_s[second_ago])
        shown = max(now - rules.probe_age, 0)
        last = min(shown, last)
        last_value = report(last, beams[last]).get(beams[last], -math.inf)
        if not (chosen_ahead and told):
            probed[shown] = request()
        probe, probe_value = 0, 0
        if probed[shown]:
            (probe,) = probed[shown]
            probe_value = report(shown, beams[shown] if shown < now else 0).get(probe, -math.inf)
        if chosen_ahead:
            probed[now] = request()
        elif rules.probe_age:
            probed[shown] = []
        beam = case.script[len(told), 0]
        told.append(
            [
                case.time_s[now] - case.time_s[1],
                case.position_m[now],
                case.position_m[last],
                last_value if beams[last] else math.nan,
                min(math.floor(speed_mps + 0.5), 255),
                math.floor(max(last_value, 0)),
                zone,
                probe,
                probe_value,
                beams[last],
                now - last,
            ]
        )
        if held and BEAM_STATION[held] != BEAM_STATION[beam]:
            flows_from_s = case.time_s[now] + rules.handover_s
        beams.append(beam)
    return np.array(told), beams


def samples_of(case):
    values = np.array([value for heard in case.heard for value in heard.values()], np.float32)
    return Samples(
        time_s=np.array(case.time_s),
        position_m=np.array(case.position_m),
        zone=(np.array(case.position_m) // ZONE_M).astype(np.int64),
        first_value=np.cumsum([0, *map(len, case.heard)]),
        beam=np.array([beam for heard in case.heard for beam in heard], np.uint16),
        value=values,
        level=values.astype(np.uint8),
    )


HANDOVERS_S = st.sampled_from([0.0, 0.125, 0.5, 2.5])


@pytest.mark.parametrize("by_sample", [True, False])
@pytest.mark.parametrize("probe_age", [0, 1, 2, 5, 1000])
@given(case=cases(), handover_s=HANDOVERS_S, quantised=st.booleans(), few=st.booleans())
def test_a_log_is_driven_by_the_rules(case, handover_s, quantised, few, by_sample, probe_age):
    rules = rules_with(handover_s, by_sample, probe_age)
    rules = rules._replace(quantised=quantised, probe_set=np.array([2, 3] if few else [], np.int64))
    drive = empty_drive(rules, samples_of(case))
    start = Start(0, case.direction, 0, len(case.time_s), 0, len(BEAM_STATION))
    recorder = case.recorder()
    drive_on(drive, recorder, *entering(1, start))

    told, beams = by_the_rules(case, rules)
    decisions, requests, initial_access = recorder.counts
    np.testing.assert_array_equal(recorder.told[:decisions], told)
    assert drive.taken["beam"].tolist() == beams
    assert requests == decisions + (by_sample and probe_age > 0)
    assert initial_access == (len(case.heard[0]) if by_sample else 0)


def live_drive(controller, rules, beams, direction):
    live = LiveDrive(LiveRoad(rules, beams), 0, direction)

    def advance(*sample):
        live.add_sample(*sample)
        drive_on(live.state, controller, live.vehicles, live.progress)

    return live, advance


@given(case=cases(), handover_s=HANDOVERS_S)
def test_a_live_drive_is_driven_by_the_same_rules(case, handover_s):
    rules = rules_with(handover_s)
    recorder = case.recorder()
    live, advance = live_drive(recorder, rules, len(BEAM_STATION), case.direction)
    taken = []
    for time_s, position_m, heard in zip(
        case.time_s, case.position_m, [{}, *case.heard], strict=False
    ):
        advance(time_s, position_m, int(position_m // ZONE_M), heard)
        taken.append(live.beam)

    told, beams = by_the_rules(case, rules)
    np.testing.assert_array_equal(recorder.told[: recorder.counts[0]], told)
    assert taken == beams
    assert live.to_probe == [case.script[len(told), 1]]


def test_a_spare_beam_is_taken_only_once_it_has_been_heard():
    script = np.array([[4, 1]] * 4)
    recorder = Recorder(script, np.zeros((4, 11)), np.zeros(3, np.int64))
    rules = rules_with(0.5)._replace(beam_station=np.array([0, 1, 1, 2, 3], np.int32))
    live, advance = live_drive(recorder, rules, 4, 0)
    advance(0.0, 0.0, 0, {})
    assert live.to_probe == [1, 2, 3]
    advance(0.1, 1.0, 0, {})
    assert live.beam == 1
    assert (live.add_beam(sibling=1), live.add_beam(sibling=None)) == (4, None)
    advance(0.2, 2.0, 0, {4: 5.0})
    advance(0.3, 3.0, 0, {4: 5.0})
    assert (live.beam, recorder.counts[0]) == (4, 3)  # within one station there is no handover
    assert rules.beam_station[4] == 3  # and other vehicles know nothing of it
