"""Nothing that plql makes is open to other users, even under a umask of 0."""

import os
import stat
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest
from helpers import SMALL, kill, wait_until

import plql

# By the Python functions, since the commands set a umask of their own.
JOBS = {
    "run": "run_training(learners=1, transitions=10**12, progress=ready, **job)",
    "service": "serve(watch=lambda status: ready(plql.service_status('runs/it')), **job)",
}
PROGRAM = """
import pathlib, plql
ready = lambda *_: pathlib.Path("ready").touch()
job = dict(out="runs/it", audit=True, overrides={})
plql.{}
"""


def open_to_others(paths):
    return [path for path in paths if path.lstat().st_mode & (stat.S_IRWXG | stat.S_IRWXO)]


def used_by(processes):
    """Their Unix sockets, their shared memory, and the files that they write."""
    paths = set()
    for process in processes:
        try:
            paths |= {c.laddr for c in process.net_connections("unix") if c.laddr[:1] == "/"}
            paths |= {file.path for file in process.open_files() if file.mode != "r"}
            paths |= {m.path for m in process.memory_maps() if m.path.startswith("/dev/shm/")}
        except psutil.NoSuchProcess:
            continue
    return {Path(path) for path in paths if os.path.exists(path)}  # noqa: PTH110


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
@pytest.mark.slow
@pytest.mark.parametrize("job", JOBS)
def test_a_job_on_ray(job):
    with tempfile.TemporaryDirectory(dir="/tmp") as temp:  # short, for Ray's sockets
        words = [sys.executable, "-c", PROGRAM.format(SMALL, JOBS[job])]
        options = {"env": os.environ | {"TMPDIR": temp}, "umask": 0}
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with psutil.Popen(words, **options, **quiet) as driver:
            try:
                wait_until(lambda: Path("ready").exists() or driver.poll() is not None)
                used = used_by([driver, *driver.children(recursive=True)])
                (ours,) = Path(temp).iterdir()
                shared = {path for path in used if path.is_relative_to("/dev/shm")}
                folder = Path("runs").absolute()
                assert any(path.is_socket() for path in used)
                assert all(ours in p.parents or folder in p.parents for p in used - shared), used
                segments = [each for p in shared for each in p.parent.glob(f"{p.name}*")]
                assert segments
                assert not open_to_others([ours, *segments, folder, *folder.rglob("*")])
            finally:
                driver.terminate()
                psutil.wait_procs([driver], timeout=60)
                kill(driver)


def test_results_pictures_and_copies():
    theirs = os.umask(0)
    try:
        run = plql.run_training(backend="local", transitions=1000, overrides=SMALL)["out"]
        plql.export_policy(run)
        plql.describe_road(overrides=SMALL, out="pictures/of/road.png")
        plql.copy_examples("mine")
    finally:
        os.umask(theirs)
    made = list(Path().rglob("*"))
    assert {"summary.json", "policy.csv", "road.png", "own_agent.py"} <= {p.name for p in made}
    assert not open_to_others(made)
