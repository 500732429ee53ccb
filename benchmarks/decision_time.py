"""A client's decision against one Ray round trip, on the eNodeB's node while 10 vehicles learn."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import ray

import plql
from plql.runtime.ray_session import joined
from plql.service.protocol import NAMESPACE, key_path, read_key


def microseconds(call: Callable[[], object], count: int) -> np.ndarray:
    """The median and the 99th percentile."""
    times = []
    for _ in range(count):
        started = time.perf_counter()
        call()
        times.append(time.perf_counter() - started)
    return np.percentile(times, [50, 99]) * 1e6


def measure(live: Path) -> None:
    key, rng = read_key(key_path(live)), np.random.default_rng(0)
    with plql.connect(live) as enodeb, joined(key.address, private=True, token=key.token):
        actor, car = ray.get_actor(key.name, NAMESPACE), enodeb.join()
        while not (before := ray.get(actor.status.remote()))["updates"]:
            time.sleep(0.2)
        print("| decision, median / p99 (µs) | round trip, median / p99 (µs) | ratio at p99 |")
        print("|---|---|---|")
        for _ in range(3):
            places = iter(rng.uniform(0, 1000, 100_000).tolist())
            ours = microseconds(lambda p=places: car.decide(next(p), 7.2, 0, None, 0), 100_000)
            rays = microseconds(lambda: ray.get(actor.__ray_ready__.remote()), 2000)
            cells = "{:.0f} / {:.0f} | {:,.0f} / {:,.0f}".format(*ours, *rays)
            print(f"| {cells} | 1/{rays[1] / ours[1]:.0f} |")
        after = ray.get(actor.status.remote())
        learned = after["updates"] - before["updates"]
        print(f"Meanwhile {after['vehicles'] - 1} vehicles brought {learned:,} updates.")


def main() -> None:
    plql_command, quiet = [sys.executable, "-m", "plql"], {"stdout": subprocess.DEVNULL}
    with tempfile.TemporaryDirectory() as scratch:
        live = Path(scratch, "live")
        started = [subprocess.Popen([*plql_command, "serve", "--out", live], **quiet)]
        try:
            while not key_path(live).exists():
                time.sleep(0.1)
            drive = [*plql_command, "drive", live, "--transitions", str(10**9)]
            started.append(subprocess.Popen(drive, stderr=subprocess.DEVNULL, **quiet))
            measure(live)
        finally:
            for process in reversed(started):
                process.terminate()
                process.wait()


if __name__ == "__main__":
    main()
