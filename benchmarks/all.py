"""Run every benchmark, or those named: `python benchmarks/all.py [NAME ...]`. They take an hour."""

import subprocess
import sys
from pathlib import Path

HELPERS = {"all", "harness", "numpy_loop", "two_nodes", "recorded", "ticking"}

if __name__ == "__main__":
    here = Path(__file__).parent
    names = sys.argv[1:] or sorted({path.stem for path in here.glob("*.py")} - HELPERS)
    failed = []
    for name in names:
        print(f"\n## {name}\n", flush=True)
        failed += [name] * bool(subprocess.run([sys.executable, here / f"{name}.py"]).returncode)
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
