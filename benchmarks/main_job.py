"""The README's main job against the numpy loop, side by side: `python benchmarks/main_job.py`."""

import json
import os
import subprocess
import sys
import tempfile
import time

import numpy_loop


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        # An empty cache, as after installation, so the first run pays for compiling.
        environment = os.environ | {"NUMBA_CACHE_DIR": scratch, "MPLCONFIGDIR": scratch}
        print("run      wall (s)  share  transitions/s  numpy loop   ratio")
        for name in ("first", "second", "third"):
            command = ["-m", "plql.train", "--learners", "10", "--json", "--out", name]
            started = time.perf_counter()
            output = subprocess.check_output(
                [sys.executable, *command], cwd=scratch, env=environment, stderr=subprocess.DEVNULL
            )
            wall_s = time.perf_counter() - started
            summary, loop = json.loads(output), numpy_loop.transitions_per_s()
            share = summary["policies"]["learned"]["share_of_optimal"]
            speed = summary["transitions_per_s"]
            print(
                f"{name:8}{wall_s:9.1f}{share:7.3f}{speed:15,.0f}{loop:12,.0f}{speed / loop:8.0f}"
            )


if __name__ == "__main__":
    main()
