"""A real two-node Ray cluster on this machine, in a network namespace that has only loopback.

The second node has a /dev/shm of its own, so it cannot see the table. Linux only.
"""

import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

ADDRESS = "127.0.0.2:6379"
DASHBOARD = "http://127.0.0.2:8265"


def enter_namespace() -> None:
    """Run this script again with no network but loopback: a cluster listens everywhere."""
    if "PLQL_IN_NAMESPACE" not in os.environ:
        os.environ["PLQL_IN_NAMESPACE"] = "1"
        shell = ["sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
        os.execvp("unshare", ["unshare", "-rn", *shell, sys.executable, *sys.argv])


def kill_tree(root: psutil.Process) -> None:
    with suppress(psutil.Error):
        for process in [root, *root.children(recursive=True)]:
            with suppress(psutil.Error):
                process.kill()


class Cluster:
    def __init__(self, folder: Path, dashboard: bool) -> None:
        self.folder = folder
        self.nodes = []
        self.head_flags = [
            *("--head", "--port=6379", f"--temp-dir={folder}", "--disable-usage-stats"),
            *(f"--include-dashboard={dashboard}", "--dashboard-host=127.0.0.2"),
        ]

    def add_node(self, hiding: Path | None = None) -> psutil.Popen:
        """Start one more node. `hiding` is a folder that will be empty for it."""
        number = len(self.nodes)
        command = [
            *("ray", "start", "--block", f"--node-ip-address=127.0.0.{2 + number}", "--num-cpus=1"),
            f"--min-worker-port={10_002 + 1000 * number}",
            f"--max-worker-port={10_999 + 1000 * number}",
            *("--dashboard-agent-listen-port=0", "--object-store-memory=300000000"),
        ]
        if number == 0:
            command += self.head_flags
        else:
            mounts = "".join(f"mount -t tmpfs none '{p}' && " for p in ("/dev/shm", hiding) if p)
            own_shm = ["sh", "-c", mounts + 'exec "$@"', "sh"]
            command = ["unshare", "-m", *own_shm, *command, f"--address={ADDRESS}"]
        log = self.folder / f"node-{number}.txt"
        with log.open("w") as file:
            node = psutil.Popen(command, stdout=file, stderr=file)
        self.nodes.append(node)
        deadline = time.monotonic() + 90
        while "Ray runtime started" not in log.read_text():
            if node.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(log.read_text())
            time.sleep(0.1)
        return node


@contextmanager
def cluster(*, dashboard: bool = False) -> Iterator[Cluster]:
    """The head node, running. `add_node` starts another."""
    assert "PLQL_IN_NAMESPACE" in os.environ
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as scratch:
        Path(scratch, "ray_bootstrap_config.yaml").write_text("{}")  # no cloud metadata query
        os.environ |= {
            "HOME": scratch,
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
            "PYTHONUNBUFFERED": "1",
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1",
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9",
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": os.urandom(32).hex(),
            # Notice a dead node in a few seconds.
            "RAY_health_check_period_ms": "500",
            "RAY_health_check_initial_delay_ms": "500",
        }
        running = Cluster(Path(scratch), dashboard)
        try:
            running.add_node()
            yield running
        finally:
            for node in running.nodes:
                kill_tree(node)
