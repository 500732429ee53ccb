"""The cache of compiled code, on a copy of the package."""

import fcntl
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from helpers import ROOT, SMALL, stored

import plql
from plql.core.kernel_cache import cache_folder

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


def folder_for(numba_version):
    """The cache of another process, which has that version of numba."""
    code = f"import numba; numba.__version__ = {numba_version!r}"
    return Path(python(f"{code}; import plql.core.kernel_cache as c; print(c.cache_folder())"))


def test_each_numba_has_its_own_cache_and_old_caches_are_removed():
    first = folder_for("1.0")
    old = [first.with_name(f"{first.name[:-12]}{number}") for number in range(5)]
    for days, folder in enumerate([*old, first], 1):
        (folder / "kernels").mkdir(parents=True)
        os.utime(folder, (0, time.time() - days * 86_400))
    another_program = Path("cache", "other").absolute()
    another_program.mkdir()
    os.utime(another_program, (0, 0))
    in_use = os.open(old[4], os.O_RDONLY)
    fcntl.flock(in_use, fcntl.LOCK_SH)

    assert folder_for("1.0") == first  # so it is no longer the oldest
    second = folder_for("2.0")
    os.close(in_use)
    assert second != first
    assert {*first.parent.iterdir()} == {second, first, old[0], old[1], old[4], another_program}


def test_a_process_holds_its_cache_against_removal():
    descriptor = os.open(cache_folder(), os.O_RDONLY)
    with pytest.raises(BlockingIOError):
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    os.close(descriptor)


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
