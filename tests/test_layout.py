import ast
import graphlib
import inspect
import re
from pkgutil import resolve_name

import pytest
from helpers import ROOT

import plql

LAYERS = ["errors", "interrupts", "encoding", "amounts", "files", "machine", "user_code", "jit"]
LAYERS += ["config", "road", "logs", "maps", "qtable", "yardsticks", "policies", "agents"]
LAYERS += ["scenarios", "references", "metrics", "evaluation", "by_drive", "methods"]
LAYERS += ["tradeoff", "figures"]
LAYERS += ["runs", "algorithm"]
LAYERS += ["backends", "training", "service", "studies", "api", "gym", "zoo", "cli"]
LAYERS += ["train", "__main__"]


def imports():
    """{module: the modules of plql that it imports}, the package's own __init__ aside."""
    paths = [path for path in (ROOT / "plql").rglob("*.py") if path != ROOT / "plql/__init__.py"]
    names = {
        ".".join(p.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): p
        for p in paths
    }
    graph = {}
    for module, path in names.items():
        froms = [n for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.ImportFrom)]
        wanted = [
            (f"{node.module}.{alias.name}", node.module) for node in froms for alias in node.names
        ]
        graph[module] = {whole if whole in names else parent for whole, parent in wanted} & set(
            names
        )
    return graph


def test_imports_follow_the_way_of_the_data():
    graph = imports()
    graphlib.TopologicalSorter(graph).prepare()  # raises on a cycle
    for module, imported in graph.items():
        below = LAYERS[: LAYERS.index(module.split(".")[1]) + 1]
        assert {name.split(".")[1] for name in imported} <= set(below), module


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


@pytest.mark.parametrize(
    "name",
    [
        "plql.agents.layout:Layout",
        "plql.yardsticks.layout:build_layout",
        "plql.runs.figures:COLOURS",
        "plql.runs.update_log:UPDATE",
        "plql.road.reports:report_type",
    ],
)
def test_what_released_docs_named_can_still_be_imported(name):
    assert resolve_name(name) is not None


@pytest.mark.parametrize("page", ["architecture.md", "how-it-works.md"])
def test_the_code_that_a_page_links_to_is_there(page):
    text = (ROOT / "docs" / page).read_text()
    links = re.findall(r"\[`([\w.]+)`\]\(\.\./(plql/[\w/]+)\.py\)", text)
    assert links
    for name, path in links:
        assert resolve_name(f"{path.replace('/', '.')}:{name}") is not None
