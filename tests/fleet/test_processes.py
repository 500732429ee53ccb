"""The command with a private Ray: what it starts, contacts and leaves behind."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest
from helpers import (
    ROOT,
    SMALL_FLAGS,
    actors,
    alive,
    command,
    isolated,
    loopback_only,
    plql_cli,
    stored,
    two_lanes,
    wait_until,
    write_drives,
)

import plql


@contextmanager
def endless_run(learners, *flags):
    """A run in a session of its own, once it has saved some work, and all its processes."""
    flags = [*flags, "--out", "run", "--set", "run.checkpoint_s=0.2", *SMALL_FLAGS]
    words = command("train", "--learners", learners, "--transitions", 10**12, *flags)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with psutil.Popen(words, start_new_session=True, **pipes) as driver:
        family = []
        try:
            wait_until(lambda: Path("run/checkpoint.npz").exists() and stored("run", "applied"))
            family = driver.children(recursive=True)
            yield driver, family
        finally:
            for process in alive([driver, *family]):
                with suppress(psutil.Error):
                    process.kill()


def segments_of(process):
    maps = process.memory_maps() if sys.platform == "linux" else pytest.skip("needs /proc")
    return {Path(m.path) for m in maps if m.path.startswith("/dev/shm/plql-")}


def test_ten_learners_are_ten_processes_on_one_table_and_ctrl_c_leaves_nothing():
    with endless_run(10, "--audit", "--batch", 500) as (driver, family):
        vehicles = actors("VehicleActor", driver.pid)
        enodebs = actors("ENodeBActor", driver.pid)
        assert (len(vehicles), len(enodebs)) == (10, 1)
        segments = segments_of(driver)
        assert len(segments) == 2  # the table and the mailbox
        wait_until(lambda: all(segments_of(actor) == segments for actor in vehicles + enodebs))
        listening = [c for p in [driver, *family] for c in p.net_connections() if not c.raddr]
        assert listening
        assert all(c.laddr.ip.endswith(("127.0.0.1", "::1")) for c in listening), listening

        os.killpg(driver.pid, signal.SIGINT)  # as a terminal does
        out, err = driver.communicate(timeout=60)
        assert (driver.returncode, out) == (130, "")
        *progress, last = err.splitlines()
        assert all(re.fullmatch(r"[\d,]+ of [\d,]+ transitions \(0%\)", line) for line in progress)
        assert "--resume run" in last
        assert not alive(family)
        assert not [left for path in segments for left in path.parent.glob(path.name + "*")]
    assert plql.audit_run("run")["serializable"]


@pytest.mark.slow
def test_a_killed_driver_of_a_replay_is_resumed_and_swept():
    drives = "--replay", "--log", write_drives("a.csv", two_lanes(4, 0)), "--set", "log.unit=db"
    planner = "--agent", "planner", "--set", "network.probes=all"
    with endless_run(2, "--audit", "--batch", 100, *drives, *planner) as (driver, _):
        enodebs = actors("ENodeBActor", driver.pid)
        segments = segments_of(enodebs[0])
        assert segments
        assert all(segment.exists() for segment in segments)
        driver.kill()
        wait_until(lambda: not alive(enodebs))
    assert plql.audit_run("run")["serializable"]
    count = 2 * int(stored("run", "fleet_applied").max()) + 1001
    done = plql_cli("train", "--resume", "run", "--transitions", count, "--json")
    assert json.loads(done.stdout)["transitions"] == count
    assert plql.audit_run("run")["serializable"]
    assert not any(segment.exists() for segment in segments)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("strace"), reason="needs strace")
def test_a_local_run_contacts_only_loopback_even_if_ray_was_imported_first():
    code = "import ray, plql; plql.run_training(learners=1, transitions=1000, out='run')"
    trace = ["strace", "-f", "--seccomp-bpf", "-o", "trace", "-e", "trace=connect,bind,sendto"]
    subprocess.run([*loopback_only(), *trace, sys.executable, "-c", code], check=True, timeout=200)
    found = re.findall(r'(?:inet_addr\(|AF_INET6, )"([^"]+)"', Path("trace").read_text())
    assert found
    assert set(found) <= {"127.0.0.1", "::ffff:127.0.0.1", "::1"}


@pytest.mark.slow
def test_a_long_tmpdir_and_a_read_only_home_and_installation():
    with tempfile.TemporaryDirectory(prefix="x" * 60) as long_folder:
        Path("home").mkdir()
        read_only = " && ".join(
            f"mount --bind '{path}' '{path}' && mount -o remount,bind,ro '{path}'"
            for path in ("home", Path(plql.__file__).parent)
        )
        environment = os.environ | {"HOME": str(Path("home").absolute()), "TMPDIR": long_folder}
        flags = ["--learners", 1, "--transitions", 1000, "--json", *SMALL_FLAGS]
        done = plql_cli("train", *flags, env=environment, prefix=isolated("-m", setup=read_only))
    assert json.loads(done.stdout)["transitions"] == 1000


def test_an_address_where_no_cluster_answers():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        done = plql_cli("train", env=os.environ | {"RAY_ADDRESS": address})
    assert done.returncode == 2
    assert f"no Ray cluster answers at {address}" in done.stderr
    assert not Path("runs").exists()


@pytest.mark.slow
def test_on_two_nodes_no_kill_loses_anything():
    """SIGKILLs for vehicles, the eNodeB, a node and the driver, in training and in a service."""
    loopback_only()
    words = [sys.executable, ROOT / "tests/support/kills.py", "10", "tallies.json"]
    done = subprocess.run(words, capture_output=True, text=True, timeout=400)
    assert done.returncode == 0, done.stdout + done.stderr
    tallies = json.loads(Path("tallies.json").read_text()).values()
    assert [each["kills"] for each in tallies] == [4, 4, 2]
    assert [each["lost or doubled"] for each in tallies] == [0, 0, 0]


@pytest.mark.slow
def test_a_result_is_delivered_whatever_private_names_ray_has_lost():
    code = """
import plql, ray._private.node, ray._private.ray_constants as constants
from plql.fleet.backends import ray_private
find = ray_private._find
ray_private._find = lambda path: find(path) if "node" in path or "constants" in path else None
ray._private.node.Node.kill_all_processes = lambda node, check_alive, allow_graceful, wait: 1 / 0
print(plql.run_training(learners=1, transitions=1000, out="run")["transitions"])
del constants.ENABLE_RAY_CLUSTER
plql.run_training(out="refused")
"""
    words = [*loopback_only(), sys.executable, "-c", code]
    done = subprocess.run(words, capture_output=True, text=True, timeout=200)
    assert done.stdout == "1000\n"
    assert "lacks ENABLE_RAY_CLUSTER" in done.stderr
    assert not Path("refused").exists()


@pytest.mark.slow
def test_a_sweep_on_a_cluster_without_cpus_and_a_token_in_a_file():
    code = """
import os, pathlib, ray, plql
from plql.fleet.backends import ray_session
from plql.fleet.backends import ray_private
from plql.app.studies import sweep
pathlib.Path("token").write_text("ab" * 32)
os.environ |= ray_session._PRIVATE_ENVIRONMENT | {"RAY_AUTH_TOKEN_PATH": os.path.abspath("token")}
ray_private.reload_token()
with ray_private.on_loopback():
    ray.init(address="local", num_cpus=0, include_dashboard=False)
    print(ray_session.cluster_token())
    sweep._CPU_PATIENCE_S = 2
    plql.run_sweep({})
"""
    words = [*loopback_only(), sys.executable, "-c", code]
    done = subprocess.run(words, capture_output=True, text=True, timeout=200)
    assert done.stdout == "ab" * 32 + "\n"
    assert "has no CPUs. Waiting" in done.stderr
    assert "PlqlError: this Ray cluster has no CPUs" in done.stderr
