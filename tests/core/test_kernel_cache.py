"""The cache of compiled code, on a copy of the package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, SMALL, stored

import plql

KERNEL = """
from plql.core.jit import kernel
from plql.methods.qtable.layout import UNREACHABLE
from plql.road.radio_map import LEVELS

@kernel
def constants():
    return LEVELS, UNREACHABLE

print(*constants(), "loaded" if constants.stats.cache_hits else "compiled")
"""


def python(code):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(Path("cache").absolute())}
    words = [sys.executable, "-c", code]
    return subprocess.check_output(words, env=environment, umask=0, text=True, timeout=300).strip()


@pytest.mark.slow
def test_an_edit_to_a_constant_in_another_file_leaves_no_stale_kernel():
    shutil.copytree(ROOT / "plql", "plql", ignore=shutil.ignore_patterns("__pycache__"))
    Path("plql/tried.py").write_text(KERNEL)
    assert python("import plql.tried") == "10 -1 compiled"
    assert python("import plql.tried") == "10 -1 loaded"
    for name, old, new, printed in (
        ("road/radio_map.py", "LEVELS = 10", "LEVELS = 11", "11 -1 compiled"),
        ("methods/qtable/layout.py", "UNREACHABLE = -1", "UNREACHABLE = -2", "11 -2 compiled"),
    ):
        path = Path("plql", name)
        path.write_text(path.read_text().replace(old, new))
        assert python("import plql.tried") == printed
    assert {folder.stat().st_mode & 0o777 for folder in Path("cache").iterdir()} == {0o700}


@pytest.mark.slow
def test_without_numbas_private_options_a_run_gives_the_same_table():
    job = {"backend": "local", "transitions": 5000, "overrides": SMALL}
    code = f"""
import pkgutil, numba
find, pkgutil.resolve_name = pkgutil.resolve_name, lambda name: numba.no_such_name
import plql.core.jit
pkgutil.resolve_name = find
plql.run_training(out="without", **{job})
print(*plql.core.jit._OPTIONS)
"""
    assert python(code) == "error_model"
    plql.run_training(out="with", **job)
    assert stored("without").any()
    assert stored("without").tobytes() == stored("with").tobytes()
