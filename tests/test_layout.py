"""The tree of the package, and the names that it must keep."""

import ast
import graphlib
import inspect
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path
from pkgutil import resolve_name

import pytest
from helpers import ROOT

import plql
from plql import aliases

# Each imports only from itself and from those before it.
PACKAGES = ["core", "road", "logs", "methods", "scoring", "fleet", "service", "app"]
LOOSE_MODULES = ["aliases", "gym", "zoo", "train", "__main__"]
SOURCES = [path for path in (ROOT / "plql").rglob("*.py") if path != ROOT / "plql/__init__.py"]

# What the docs of earlier releases named, besides the public interface.
RELEASED_NAMES = """
    agents.agent:Agent.make_policy agents.agent:Agent.validate agents.agent:AgentType
    agents.layout:Layout agents.q_learning:QLearning.learn agents.q_learning:update
    algorithm.enodeb:ENodeB.push algorithm.fleet:Fleet.drive algorithm.fleet:drive
    algorithm.fleet:epsilon_at algorithm.messages:Batch algorithm.store:SharedStore.transaction
    backends.actors:VehicleActor.run backends.local_backend:LocalBackend
    backends.local_backend:LocalRun.run backends.ray_backend:RayBackend cli:main config:Section
    config:Settings evaluation:evaluate jit:generic logs.checks:RULES logs.measured:measured_log
    metrics.metric:Metric policies.policy:Policy policies.policy:decide_on_drive
    policies.table:epsilon_greedy policies.table:locate qtable.layout:Layout qtable.rows:greedy
    qtable.validation:possible references.reference:Reference road.radio_map:RadioMap.flaw
    road.recorded:Recorded.step road.reports:report_type road.trip:Road.step road.world:Transition
    road.world:World runs.figures:COLOURS runs.update_log:UPDATE runs.update_log:UpdateLog.write
    scenarios.episodes:Episodes scenarios.replay:replay scenarios.scenario:Scenario
    training.experiment:Experiment training.loop:Training.run yardsticks.informed:solve
    yardsticks.layout:build_layout
"""
# The classes of what their public functions gave, as a user's pickle names them.
PICKLED_NAMES = """
    agents.tabular:TabularAgent api.radio:Reception errors:InputError gym.setup:BeamSpace
    methods:Drive road.drives:Drives road.radio_map:RadioMap
"""


def imports():
    """{module: the modules of plql that it imports}, the package's own __init__ aside."""
    paths = {}
    for path in SOURCES:
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        paths[module.removesuffix(".__init__")] = path
    graph = {module: set() for module in paths}
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("plql."):
                assert node.module in paths, f"{module} imports {node.module}, an old name"
                for alias in node.names:
                    submodule = f"{node.module}.{alias.name}"
                    graph[module].add(submodule if submodule in paths else node.module)
    return graph


def test_imports_point_one_way():
    graph = imports()
    graphlib.TopologicalSorter(graph).prepare()  # raises on a cycle
    order = PACKAGES + LOOSE_MODULES
    for module, imported in graph.items():
        allowed = order[: order.index(module.split(".")[1]) + 1]
        assert {name.split(".")[1] for name in imported} <= set(allowed), module


def test_no_two_files_share_a_name():
    counts = Counter(path.name for path in SOURCES if path.name != "__init__.py")
    assert [name for name, count in counts.items() if count > 1] == []


def test_the_public_names_are_those_of_the_docs():
    listed = re.findall(
        r"^\| `(\w+)[(`]", (ROOT / "docs/api.md").read_text().split("### Gym")[0], re.M
    )
    assert sorted(listed) == dir(plql)
    assert all(getattr(plql, name).__doc__ for name in listed)


@pytest.mark.parametrize(
    "name",
    [
        *(name for name in dir(plql) if inspect.isfunction(getattr(plql, name))),
        *("Radio", "RadioMap.from_links", "Vehicle.tick", "Vehicle.decide", "Vehicle.report"),
    ],
)
def test_a_public_function_documents_its_arguments(name):
    function = resolve_name(f"plql:{name}")
    words = set(re.findall(r"\w+", function.__doc__))
    assert set(inspect.signature(function).parameters) - {"self"} <= words


@pytest.mark.parametrize("name", (RELEASED_NAMES + PICKLED_NAMES).split())
def test_what_earlier_releases_named_can_still_be_imported(name):
    assert resolve_name(f"plql.{name}") is not None


def test_an_old_name_is_found_where_an_update_has_left_its_folder_behind():
    Path("cli/__pycache__").mkdir(parents=True)
    code = "import os, plql; plql.__path__.append(os.getcwd()); from plql.cli import main"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_no_alias_hides_a_module():
    for name in (*aliases.MOVED, *aliases._OLD_PACKAGES):
        path = ROOT / "plql" / name.replace(".", "/")
        assert not {path.with_suffix(".py"), path / "__init__.py"} & {*SOURCES}, name


def test_the_code_that_the_docs_link_to_is_there():
    text = "".join(page.read_text() for page in ROOT.glob("docs/*.md"))
    links = re.findall(r"\[`([\w.]+)`\]\(\.\./(plql/[\w/]+)\.py\)", text)
    assert links
    for name, path in links:
        assert resolve_name(f"{path.replace('/', '.')}:{name}") is not None
