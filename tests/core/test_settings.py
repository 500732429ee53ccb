import runpy
from pathlib import Path

import pytest
from helpers import ROOT, two_lanes, write_drives

from plql import InputError
from plql.app.api.inputs import gather, load
from plql.core.config import read_config, validate
from plql.fleet.runs.experiment import Experiment


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("traffic.speed_mps", 0),
        ("traffic.speed_mps", 0.5),
        ("traffic.up_share", 1.5),
        ("traffic.speed_mps", True),
        ("network.handover_s", float("nan")),
        ("channel.persistence", 1.5),
        ("channel.rates_gbps", [1, 2]),
        ("run.learners", "some"),
        ("run.learners", 0),
        ("agent.name", "oracle"),
        ("agent.step_exponent", 0.5),
        ("version", 2),
    ],
)
def test_an_impossible_value_is_named(key, value):
    with pytest.raises(InputError, match=key):
        load({key: value})


def test_flags_beat_overrides_and_those_beat_the_file():
    Path("road").mkdir()
    Path("road/a.toml").write_text('[run]\nseed=1\nbatch=1\nlearners=1\n[log]\nfile="b.csv"')
    values = gather("road/a.toml", {"run.seed": 2, "run": {"batch": 2}}, {"run.seed": 3})
    settings = validate(values)
    assert (settings.run.seed, settings.run.batch, settings.run.learners) == (3, 2, 1)
    assert settings.log.file == str(Path("road/b.csv").absolute())


def test_the_speed_spread_narrows_to_keep_moving():
    settings = validate({"traffic.speed_mps": 2, "traffic.speed_spread_mps": 5})
    assert list(settings.traffic.speeds_mps) == [1, 2, 3]


@pytest.mark.parametrize("path", sorted(ROOT.glob("configs/*.toml")), ids=lambda path: path.name)
def test_example_configs_give_a_road(path):
    values = read_config(path)
    if values.get("log.replay"):
        values |= {"log.file": write_drives("a.csv", two_lanes(1, 0)), "log.unit": "db"}
    assert load(values)[1].zones > 1


def test_the_paper_config_spells_out_the_defaults():
    spelt_out = Experiment(*load(read_config(ROOT / "configs/paper.toml")))
    assert spelt_out.settings == Experiment(*load({})).settings


def test_the_reference_of_settings_is_current():
    page = runpy.run_path(ROOT / "docs/make_settings.py")["page"]()
    assert page == (ROOT / "docs/settings.md").read_text(), "run docs/make_settings.py"
    assert "|  |" not in page, "every setting needs a docstring"


def test_a_file_whose_encoding_is_guessed_says_so():
    Path("old.toml").write_bytes('log.station_column = "Zähler"'.encode("cp1252"))
    with pytest.warns(UserWarning, match="not UTF-8, so read as cp1252"):
        assert read_config("old.toml") == {"log.station_column": "Zähler"}


@pytest.mark.parametrize(
    ("values", "batch"),
    [
        ({"run.backend": "local"}, 131_072),
        ({}, 625_000),  # one push in flight each: a sixteenth of a fleet's share
        ({"run.learners": 2}, 2**20),
        ({"road.stations": 512, "road.length_m": 20, "road.beams_per_station": 2}, 2**23 // 512),
    ],
)
def test_the_batch_suits_the_backend_the_learners_and_the_beams(values, batch):
    experiment = Experiment(*load({"run.transitions": 10**8, "agent.name": "zoned"} | values))
    assert experiment.settings.run.batch == batch
