"""The README's command: against the numpy loop, and against a bare script that starts Ray."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

import numpy_loop
from harness import Figures, benchmark

# It stays on loopback and starts no dashboard, as plql does, and does nothing more.
BARE = """
import os
os.environ.update(RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0", RAY_USAGE_STATS_ENABLED="0")
os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=os.urandom(32).hex())
import ray
ray._private.node.Node.start_api_server = lambda *args, **kwargs: None
ray.init(address="local", include_dashboard=False)

@ray.remote(num_cpus=0)
class Actor:
    def start(self):
        import numba

actors = [Actor.remote() for _ in range(11)]
ray.get([actor.start.remote() for actor in actors])
ray.shutdown()
"""


def timed(arguments: list[str], folder: str) -> tuple[float, bytes]:
    environment = os.environ | {"NUMBA_CACHE_DIR": folder, "MPLCONFIGDIR": folder}
    started = time.perf_counter()
    output = subprocess.check_output(
        [sys.executable, *arguments], cwd=folder, env=environment, stderr=subprocess.DEVNULL
    )
    return time.perf_counter() - started, output


def measure(repeat: int) -> Iterator[tuple[str, Figures]]:
    with tempfile.TemporaryDirectory() as folder:  # empty caches, as after installation
        bare_s, _ = timed(["-c", BARE], folder)
        yield "bare Ray script", {"wall seconds": bare_s}
        for name in ("first run, which compiles", "later runs"):
            wall_s, output = timed(["-m", "plql.train", "--learners", "10", "--json"], folder)
            summary = json.loads(output)
            yield (
                name,
                {
                    "wall seconds": wall_s,
                    "times the bare script": wall_s / bare_s,
                    "times the numpy loop": summary["transitions_per_s"]
                    / numpy_loop.transitions_per_s(),
                    "share of optimal": summary["policies"]["learned"]["share_of_optimal"],
                },
            )


if __name__ == "__main__":
    benchmark(__doc__, measure)
