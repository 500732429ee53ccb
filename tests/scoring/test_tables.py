"""What holds for every reference policy and every metric, so also for one that is added."""

import math

import pytest
from helpers import SMALL, two_lanes, write_drives
from matplotlib.colors import is_color_like

from plql.core.config import validate
from plql.logs.loading import load_map
from plql.methods.update_rules.registry import AGENTS
from plql.scoring.evaluation import evaluate
from plql.scoring.metrics import metrics_in
from plql.scoring.references import REFERENCES
from plql.scoring.scenarios import scenario_of

DRIVES = {"log.file": "drives.csv", "log.unit": "db", "log.replay": True, "network.probes": 2}
SHARED = SMALL | {"network.sharing": "beam", "traffic.vehicles": 5}


@pytest.mark.parametrize(
    "values",
    [SMALL, pytest.param(SHARED, marks=pytest.mark.slow), DRIVES],
    ids=["alone", "shared", "drives"],
)
def test_every_reference_gets_every_metric_and_the_same_each_time(values):
    write_drives("drives.csv", two_lanes(4, 0))
    settings = validate(values)
    first, again = (scenario_of(load_map(settings), settings) for _ in range(2))
    scores = evaluate({}, first).result()["policies"]
    assert scores == evaluate({}, again).result()["policies"]
    assert set(scores) == {n for n, each in REFERENCES.items() if each.is_in(first)}
    for score in scores.values():
        score.pop("by_drive", None)
        assert list(score) == [*metrics_in(type(first)), "ci95"]
        widths = score.pop("ci95") or {}
        assert all(value is None or math.isfinite(value) for value in score.values())
        assert all(width is None or width >= 0 for width in widths.values())
        assert 0 < score["rate_gbps"] <= 9


def test_references_and_agents_have_names_and_colours_of_their_own():
    assert not REFERENCES.keys() & {*AGENTS, "learned", "yours", "own"}
    assert all(is_color_like(each.colour) for each in (*REFERENCES.values(), *AGENTS.values()))
    assert len({agent.colour for agent in AGENTS.values()}) == len(AGENTS)
