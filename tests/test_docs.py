"""The commands and the code of the README and the docs, word for word, and the larger examples."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
from helpers import ROOT, kill

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# These install things, need a cluster, or take minutes.
LEFT_OUT = (
    r"pip |^ray |reproduce(?! --quick)|benchmarks/|sionna_|sumo_|maskable_|density"
    r"|(study|streets|online)\.toml"
)
ONLY_ON = {"plql reproduce": "paper.md"}  # a long command that several pages show


def blocks(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_each_page_runs_from_top_to_bottom(page):
    for folder in ("examples", "configs"):
        shutil.copytree(ROOT / folder, folder)
    options = {"env": os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}}
    with ExitStack() as stack:
        for language, text in blocks(page):
            if language == "python":
                subprocess.run([sys.executable, "-c", text], check=True, timeout=300)
                continue
            for line in text.replace("\\\n", "").splitlines():
                tool = line.split()[0]
                lacks_tool = tool in ("node", "curl") and not shutil.which(tool)
                runs_elsewhere = ONLY_ON.get(" ".join(line.split()[:2]), page.name) != page.name
                if re.search(LEFT_OUT, line) or lacks_tool or runs_elsewhere:
                    continue
                if line.startswith("plql serve"):
                    server = psutil.Popen(["bash", "-c", f"exec {line}"], **options)
                    stack.callback(kill, server)
                    continue
                done = subprocess.run(["bash", "-c", line], timeout=400, **options)
                assert done.returncode == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.slow
def test_the_notebook():
    nbclient, nbformat = (pytest.importorskip(name) for name in ("nbclient", "nbformat"))
    notebook = nbformat.read(ROOT / "examples/first_comparison.ipynb", 4)
    nbclient.NotebookClient(notebook, timeout=300, kernel_name="python3").execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 3
    assert "difference: +" in "".join(output.get("text", "") for output in outputs)


@pytest.mark.slow
def test_maskable_ppo():
    pytest.importorskip("sb3_contrib")
    words = [sys.executable, ROOT / "examples/maskable_ppo.py", "--steps", "20000"]
    printed = subprocess.check_output(words, text=True, timeout=400)
    yours, _, max_rate = map(float, re.findall(r"([\d.]+) of optimal", printed))
    assert yours > max_rate
