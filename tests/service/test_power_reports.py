"""What a service makes of reported power: the screen, the tally, the warning and the history."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from feeding import FAULTS, faulty
from hypothesis import given
from hypothesis import strategies as st
from online_helpers import street

import plql
from plql.core import files
from plql.fleet.runs.folder import VERSION, RunFolder
from plql.methods.online.trip_report import HEADING, trip_reports
from plql.road.drives.live_drive import PastSample
from plql.service.power import decline
from plql.service.power.history_figure import history_figure
from plql.service.power.power_history import History, empty_history, read_history
from plql.service.power.screening import is_measured
from plql.service.power.tally import Tally, tally_of
from plql.service.vehicles.trip_reporter import TripReporter

OUTLINE = SimpleNamespace(
    level_edges=np.linspace(-90, -45, 10), measure="rssi_db", rates_gbps=np.arange(10.0)
)


def reports_in(*parts):
    return list(trip_reports(np.frombuffer(part, HEADING) for part in parts))


def report_of(samples):
    """Each sample is a position, the held beam and {beam: dB}, a tenth of a second apart."""
    reporter = TripReporter(direction=0, learned_from=0)
    for number, (position_m, held, heard) in enumerate(samples):
        sample = PastSample(number / 10, position_m, held, sorted(heard))
        reporter.add_sample(sample, {beam: db for beam, db in heard.items() if db})
        reporter.add_decision(probes=len(heard) - 1)
    (report,) = reports_in(reporter.take_report(ends_trip=True))
    return report


def tracked(drive, initial_access=True):
    """The readings of a vehicle that measures around the beam which was last the strongest."""
    values = drive.values.tolist()
    samples = [(drive.position_m[0], 0, dict(enumerate(values[0][1:], 1)))]
    for position_m, row in zip(drive.position_m[1:], values[1:], strict=True):
        last = samples[-1][2]
        held = max(last, key=last.get)
        near = range(max(held - 2, 1), min(held + 3, len(row)))
        samples.append((position_m, held, {beam: row[beam] for beam in near}))
    return report_of(samples[0 if initial_access else 1 :]).readings


@pytest.fixture(scope="module")
def drives():
    return plql.load_drives(street(20))


@pytest.mark.parametrize("initial_access", [True, False])
def test_measured_power_passes_and_that_of_a_failed_receiver_does_not(drives, initial_access):
    rng = np.random.default_rng(0)
    assert all(is_measured(tracked(drive, initial_access)) for drive in drives)
    for fault in FAULTS:
        passed = [is_measured(tracked(faulty(each, fault, rng), initial_access)) for each in drives]
        assert sum(passed) <= 1, fault


def test_a_vehicle_that_stands_may_read_the_same_power_and_one_that_drives_may_not():
    heard = {1: -60, 2: -65, 3: -70}
    assert is_measured(report_of([(5.0, 1, heard)] * 30).readings)
    assert not is_measured(report_of([(metres, 1, heard) for metres in range(30)]).readings)


def test_a_tally_by_hand():
    report = report_of(
        [
            (0, 0, {1: -60, 2: -50, 3: -70}),  # the initial access, in which no beam is held
            (1, 2, {1: -59, 2: -60}),  # just not beaten
            (2, 2, {2: -62, 3: -60.5}),
            (3, 3, {1: -80, 3: None}),  # not heard, so at the floor
            (4, 1, {1: -46, 2: None}),
        ]
    )
    assert tally_of(report, OUTLINE, is_learned=True).figures() == {
        "decisions": 5,
        "probes": 6 / 5,
        "drives": 1,
        "drives_learned": 1,
        "power_db": (-60 - 62 - 90 - 46) / 4,
        "beaten_share": 2 / 4,
        "reports": 1,
        "reports_set_aside": 0,
    }


@given(st.lists(st.sampled_from(["tick", "tick", "tick", "silence"]), max_size=30), st.data())
def test_a_trips_reports_have_each_sample_once_however_the_stream_is_cut(events, data):
    reporter = TripReporter(direction=1, learned_from=0)
    stream = b""
    ticks = 0
    for event in [*events, "silence"]:
        if event == "tick":
            ticks += 1
            reporter.add_decision(probes=1)
            is_due = reporter.add_sample(PastSample(20.0 * ticks, 0, 1, [1, 2]), {1: -60})
        if event == "silence" or is_due:
            stream += reporter.take_report(ends_trip=event == "silence")
    cut = HEADING.itemsize * data.draw(st.integers(0, len(stream) // HEADING.itemsize))
    reports = reports_in(stream[:cut], stream[cut:])
    times_s = [report.readings["time_s"][::2].tolist() for report in reports]
    sent = [time_s for part in times_s for time_s in part]
    assert sent == [20.0 * n for n in range(1, len(sent) + 1)] and ticks - len(sent) in (0, 1)
    assert all(len(part) in (0, 2, 3, 4) for part in times_s)
    headings = np.array([report.heading for report in reports])
    assert (headings["ends_trip"].sum(), headings["decisions"].sum()) == (1, ticks)
    assert len(reports_in(stream[: -HEADING.itemsize])) == len(reports) - 1


def tally_with(share, ticks=50):
    return Tally(1, 0, 1, 1, ticks, 4 * ticks, ticks, -60 * ticks, 0, share * ticks, share * ticks)


def verdicts(shares):
    record = np.zeros((), decline.DECLINE)
    for share in shares:
        decline.add_report(record, tally_with(share))
        yield bool(record["is_worse"])


def test_the_warning_comes_with_the_sixth_bad_report_and_lasts_until_it_does_well_again():
    found = list(verdicts([0.02] * 20 + [0.3] * 1000 + [0.02] * 10))
    assert found == [False] * 25 + [True] * 999 + [False] * 6


@pytest.mark.parametrize("usual", [0.02, 0.1, 0.4])
def test_steady_traffic_gives_no_warning(usual):
    """One drive in fifty meets a lorry."""
    rng = np.random.default_rng(0)
    shares = np.where(rng.random(5000) < 0.02, 0.8, rng.binomial(30, usual, 5000) / 30)
    assert not any(verdicts(shares))


def test_the_history_keeps_its_size_and_its_sums():
    history = History(empty_history())
    assert history_figure(history, 0).get_suptitle() == "No vehicle has reported yet"
    shares = np.linspace(0.5, 0, 3000)
    for number, share in enumerate(shares):
        now_s = 1.7e9 + 40 + 60 * number
        history.add(tally_with(share), now_s)
    rows = Tally(*history.by_reports().T)
    assert rows.reports.tolist() == [8] * 375
    np.testing.assert_allclose(rows.beaten / rows.ticks, shares.reshape(-1, 8).mean(axis=1))
    figures = history.figures(OUTLINE, now_s)
    assert (figures["drives"], figures["beaten_share"]) == (3000, pytest.approx(0.25))
    assert figures["recent"]["beaten_share"] == pytest.approx(shares[-10:].mean())
    assert history.figures(OUTLINE, now_s + 600)["recent"]["beaten_share"] is None

    by_reports, by_time = history_figure(history, now_s).axes[:2]
    np.testing.assert_allclose(by_reports.lines[0].get_ydata(), rows.beaten / rows.ticks)
    assert by_time.lines[0].get_xdata()[[0, -1]] == pytest.approx([-24, 0], abs=0.02)


@pytest.mark.parametrize(
    ("name", "value"), [("by_reports", np.nan), ("by_reports", 7), ("reports_per_row", 0)]
)
def test_a_damaged_history_is_refused(name, value):
    arrays = empty_history()
    arrays[name][...] = value
    files.write_arrays(Path("history.npz"), VERSION, arrays)
    with pytest.raises(plql.InputError, match=r"history\.npz: is damaged"):
        read_history(RunFolder("."))
