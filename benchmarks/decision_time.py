"""The time of `Vehicle.decide`, today and in an earlier release, each under its own service."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
from harness import Figures, benchmark

from plql.service.protocol import await_key, key_path

ROOT, RELEASE, ROUNDS = Path(__file__).resolve().parent.parent, "dda21e8", 40
# It runs under either release. For each line that it reads, it prints the times of 1,000 decisions.
CLIENT = """
import random, sys, time
import plql

with plql.connect(sys.argv[1]) as enodeb:
    car, rng = enodeb.join(seed=0), random.Random(0)
    for _ in sys.stdin:
        times_s = []
        for position_m in [rng.uniform(0, 999) for _ in range(1000)]:
            started = time.perf_counter()
            car.decide(position_m, 7.2, 0, None, 0)
            times_s.append(time.perf_counter() - started)
        print(*times_s, flush=True)
"""


def extract_release(folder: Path) -> bool:
    """False where there is no git, or no history."""
    try:
        words = ["git", "-C", ROOT, "archive", RELEASE, "plql"]
        archive = subprocess.run(words, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return False
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return True


@contextmanager
def python(source: Path, *words: object, **options: object) -> Iterator[subprocess.Popen]:
    """A process that imports plql from `source`."""
    command, env = [sys.executable, *map(str, words)], os.environ | {"PYTHONPATH": str(source)}
    with subprocess.Popen(command, cwd=source, env=env, text=True, **options) as process:
        yield process


def times_us(client: subprocess.Popen) -> np.ndarray:
    print(file=client.stdin, flush=True)
    if not (line := client.stdout.readline()):
        raise RuntimeError("a client has failed")
    return 1e6 * np.array(line.split(), float)


def measure(repeat: int) -> Iterator[tuple[str, Figures]]:
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        sources = {"today": ROOT} | ({RELEASE: scratch} if extract_release(scratch) else {})
        for name, source in sources.items():
            words = "-m", "plql", "serve", "--agent", "planner", "--out", scratch / name
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            stack.callback(stack.enter_context(python(source, *words, **quiet)).terminate)
        clients, pipes = {}, {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        for name, source in sources.items():
            await_key(key_path(scratch / name), 120, launching=True)
            client = python(source, "-c", CLIENT, scratch / name, **pipes)
            clients[name] = stack.enter_context(client)
        # In turns, so that both meet the same disturbances. The first round warms them up.
        rounds = [{name: times_us(c) for name, c in clients.items()} for _ in range(1 + ROUNDS)][1:]
        for client in clients.values():
            client.communicate()
    times = {name: np.concatenate([each[name] for each in rounds]) for name in sources}
    for name in sources:
        median, p99 = np.percentile(times[name], [50, 99])
        figures = {"median (µs)": median, "p99 (µs)": p99}
        if RELEASE in times:
            figures["ratio to the release"] = median / np.median(times[RELEASE])
        yield name, figures


if __name__ == "__main__":
    benchmark(__doc__, measure, repeats=1)
