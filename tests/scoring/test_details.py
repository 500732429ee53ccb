"""What `replay` and an on-line run give beside their means: rows, figures and printed tables."""

import csv
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from helpers import ROOT, two_lanes, write_drives

import plql
from plql.app.api.inputs import gather, load
from plql.app.cli import compare_text, online_text, score_text
from plql.scoring import decision_rows
from plql.scoring.evaluation import evaluate
from plql.scoring.figures.drive_figure import drive_figure
from plql.scoring.figures.loss_figure import loss_figure
from plql.scoring.scenarios import RecordedDrives

# With these limits, a power of l - 0.5 dB is level l, which carries l Gbit/s.
RULES = {"log.floor_db": 0, "log.ceiling_db": 9, "log.unit": "db", "network.decide": "sample"}
RULES |= {"network.handover_s": 1.5, "network.probes": 1}
LEVELS = [(8, 3, 1), (6, 7, 1), (2, 3, 9), (2, 3, 8), (1, 9, 5), (1, 9, 4)]
COLUMNS = "policy drive sample time_s position_m station beam probed loss_db rate_gbps"
ONLINE = {"online": True, "agent": "ucb", "learners": 2, "backend": "local"}


def by_hand(beams=("A1", "A2", "B1")):
    """`max_rate` takes A1, A2, B1 and A2. Its handover to B1 lasts into the next sample."""
    drive = [
        (n, 10 + 2 * n, {beam: level - 0.5 for beam, level in zip(beams, levels, strict=True)})
        for n, levels in enumerate(LEVELS)
    ]
    return write_drives("a.csv", [drive])


def scores_of(log):
    settings, radio_map = load(gather(None, RULES, {"log.file": log, "log.replay": True}))
    return evaluate({}, RecordedDrives(radio_map, settings))


def of_rates():
    rows = [f"{n},{n},A,{beam},{n + beam}" for n in range(4) for beam in (1, 2)]
    Path("rates.csv").write_text("\n".join(["time_s,position_m,station,beam,rate_gbps", *rows]))
    return "rates.csv"


def assert_rows_give_the_scores(rows, policies):
    assert rows["policy"].unique(maintain_order=True).to_list() == list(policies)
    for name, score in policies.items():
        for drive in score["by_drive"]:
            own = rows.filter(policy=name, drive=drive["drive"])
            for key in ("loss_db", "rate_gbps"):
                assert np.average(own[key], weights=own["duration_s"]) == pytest.approx(drive[key])
            probes = own["probed"].str.count_matches(r"\d+").mean()
            assert probes == pytest.approx(drive["probes"])


def test_the_rows_of_a_drive_by_hand():
    result = plql.replay(log=by_hand(), overrides=RULES, samples="new/rows.csv")
    with Path(result["samples_file"]).open() as file:
        header, *rows = csv.reader(file)
    assert header == [*COLUMNS.split(), "duration_s", "version"]
    assert [row[2:] for row in rows if row[0] == "max_rate"] == [
        ["1", "1.0", "12.0", "A", "A1", "1 2 3", "1.0", "6.0", "1.0", "1"],
        ["2", "2.0", "14.0", "A", "A2", "1 2 3", "6.0", "3.0", "1.0", "1"],
        ["3", "3.0", "16.0", "B", "B1", "1 2 3", "2.0", "1.25", "2.0", "1"],
        ["5", "5.0", "20.0", "A", "A2", "1 2 3", "0.0", "0.0", "1.0", "1"],
    ]
    assert {row[7] for row in rows if row[0] == "fixed_set"} == {"2"}
    assert {row[7] for row in rows if row[0] == "ideal"} == {""}
    (drive,) = result["policies"]["max_rate"]["by_drive"]
    assert (drive["drive"], drive["handovers"]) == (rows[0][1], 2)
    assert (drive["loss_db"], drive["rate_gbps"]) == pytest.approx((11 / 5, 11.5 / 5))


@pytest.mark.parametrize(("decide", "name"), [("zone", "rows.parquet"), ("sample", "rows.csv")])
def test_the_rows_give_each_drives_scores(decide, name, monkeypatch):
    monkeypatch.setattr(decision_rows, "_ROWS_AT_ONCE", 50)
    values = RULES | {"network.decide": decide, "network.probes": 2, "network.handover_s": 0.3}
    result = plql.replay(log=write_drives("a.csv", two_lanes(3, 0)), overrides=values, samples=name)
    if decide == "zone":
        rows = pl.read_parquet(name)
        assert len(result["at_every_sample"]["a3"]["by_drive"]) == 3
    else:
        rows = pl.read_csv(name, schema_overrides={"probed": pl.String})
    assert_rows_give_the_scores(rows, result["policies"])


def test_a_name_is_no_formula_in_csv_and_stays_whole_in_parquet():
    log = by_hand(("=1+1", "=2", "@3"))
    for name in ("rows.csv", "rows.parquet"):
        plql.replay(log=log, overrides=RULES, samples=name)
    assert set(pl.read_csv("rows.csv")["beam"]) == {"'=1+1", "'=2", "'@3"}
    assert set(pl.read_parquet("rows.parquet")["beam"]) == {"=1+1", "=2", "@3"}


@pytest.mark.slow
def test_a_log_of_rates_has_rows_and_a_picture_but_no_loss():
    plql.replay(log=of_rates(), samples="rows.parquet", picture="drive.png")
    assert pl.read_parquet("rows.parquet")["loss_db"].is_null().all()
    with pytest.raises(plql.InputError, match="needs a log of power"):
        plql.replay(log="rates.csv", distribution="loss.png")
    with pytest.raises(plql.InputError, match="needs a log of power"):
        plql.run_training(log="rates.csv", distribution="loss.png", out="run", **ONLINE)
    assert not Path("run").exists()


@pytest.mark.parametrize(
    ("job", "cause"),
    [
        ({"samples": "a.csv"}, "already exists"),
        ({"samples": "rows.xlsx"}, "must end in .csv or .parquet"),
        ({"samples": "a.csv/rows.csv"}, "is no folder"),
        ({"samples": "run/curve.csv"}, "the run and --samples"),
        ({"distribution": "run/../run/curve.png"}, "the run and --distribution"),
        ({"samples": "rows.csv", "online": None}, "only with --online"),
    ],
)
def test_a_wrong_path_is_refused_before_any_work(job, cause):
    before = by_hand().read_bytes()
    with pytest.raises(plql.InputError, match=cause):
        plql.run_training(log="a.csv", out="run", **ONLINE | job)
    assert [(path.name, path.read_bytes()) for path in Path().iterdir()] == [("a.csv", before)]


def test_two_pictures_cannot_share_a_file():
    with pytest.raises(plql.InputError, match="--picture and --distribution"):
        plql.replay(log=by_hand(), picture="a.png", distribution="./a.png")


def test_the_distribution_by_hand():
    figure = loss_figure(scores_of(by_hand()))
    labels = [" ".join(text.get_text().split()) for text in figure.legends[0].get_texts()]
    line = figure.axes[0].lines[labels.index("max_rate: 2.20 dB, 3.0 probes")]
    shares = dict(line.get_xydata().tolist())
    assert [shares[loss_db] for loss_db in (0, 1, 4, 6)] == pytest.approx([0.4, 0.6, 0.8, 1])


def test_the_picture_shows_probes_and_loss_and_repeats_no_panel():
    figure = drive_figure(scores_of(by_hand(("A1", "A2", "A3"))), 0)
    titles = [axes.get_title("left") for axes in figure.axes]
    assert titles[2:4] == [
        "max_rate = a3 = a3_tuned, probing every beam",
        "2.20 dB lost, 3.0 probes",
    ]
    (loss,) = figure.axes[3].patches
    assert loss.get_data().values.tolist() == [1, 6, 0, 4, 0]
    assert titles[4].startswith("fixed_set")
    probes = figure.axes[4].collections[0]
    assert np.array(probes.get_segments()).tolist() == [[[1, 1], [6, 1]]]  # A2, from 1 s to 6 s


def printed(capsys, in_words, result):
    in_words(result)
    return [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]


def test_one_station_leads_with_the_loss(capsys):
    lines = printed(
        capsys, score_text.replay, plql.replay(log=by_hand(("A1", "A2", "A3")), overrides=RULES)
    )
    headers = [line for line in lines if line.startswith("policy ")]
    assert headers[0].startswith("policy loss (dB) top-1 top-3 within 1 dB probes overhead")
    assert not {"handovers", "ping-pongs", "disconnection"} & set(" ".join(headers).split())
    assert any(line.startswith("max_rate 2.20 0.400 ") for line in lines)
    assert not any(line.startswith("a3") for line in lines)


def test_several_stations_lead_with_the_data_and_all_rules_are_told(capsys):
    values = RULES | {"network.probe_age": 2, "network.probe_set": 2, "channel.reports": "3gpp"}
    lines = printed(capsys, score_text.replay, plql.replay(log=by_hand(), overrides=values))
    for words in ("the sample 2 before it", "quantised", "can be probed: A/A1, B/B1."):
        assert words in " ".join(lines)
    assert any(line.startswith("policy share of ideal nominal rate") for line in lines)
    assert any(line.startswith("a3_tuned 0.") for line in lines)


@pytest.mark.slow
def test_an_online_run_gives_the_same_rows_when_it_is_resumed(capsys):
    log = write_drives("a.csv", two_lanes(6, 0))
    values = RULES | {"network.probes": 2, "network.handover_s": 0.3, "log.shuffle": True}
    job = {"log": log, "overrides": values, "out": "run", "distribution": "loss.svg"}
    summary = plql.run_training(samples="run/rows/first.parquet", **job | ONLINE)
    rows = pl.read_parquet("run/rows/first.parquet")
    assert_rows_give_the_scores(rows, summary["online"]["policies"])
    lines = printed(capsys, online_text.training, summary)
    assert any(line.startswith("policy share of ideal, all drives") for line in lines)
    assert "The distribution of the loss is drawn in loss.svg" in lines
    plql.run_training(resume="run", samples="again.parquet")
    assert pl.read_parquet("again.parquet").equals(rows)


@pytest.mark.slow
def test_a_surveys_curve_marks_the_scores_that_it_prints(capsys):
    drives = [[(t, x, heard | {"B1": -9}) for t, x, heard in each] for each in two_lanes(8, 0)]
    job = {"log": write_drives("a.csv", drives), "backend": "local", "transitions": 2000}
    job |= {"config": ROOT / "configs/tracking.toml"}
    values = {"log.holdout": 0.25, "evaluation.trips": 2, "evaluation.curve_points": 2}
    summary = plql.run_training(overrides=values, out="a", **job)
    stars = plql.load_run("a").plot_curve().axes[0].lines[:2]
    shares = [
        summary[key]["policies"]["learned"]["share_of_ideal"] for key in ("replay", "held_out")
    ]
    assert [star.get_xydata().tolist() for star in stars] == [[[2000, share]] for share in shares]
    assert plql.load_run("a").plot_curve().axes[0].lines[2].get_xydata()[-1, 1] == shares[0]
    first = plql.load_run("a").curve.row(0, named=True)
    assert first["transitions"] == 2
    assert first["share_as_scored"] < shares[0]

    plql.run_training(overrides=values, out="b", seed=1, **job)
    result = plql.compare_runs(["a", "b"])
    assert result["runs"]["a"]["by_drive"] == summary["held_out"]["policies"]["learned"]["by_drive"]
    lines = printed(capsys, compare_text.comparison, result)
    assert lines[0].startswith("run loss (dB)")
    assert not any("beside" in line or line.startswith("hindsight") for line in lines)
