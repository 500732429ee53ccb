"""Run every benchmark, or those of the scripts that are named. They take over an hour in all."""

import argparse
import subprocess
import sys
from pathlib import Path

SCRIPTS = [
    "throughput",
    "growth",
    "maps",
    "drives",
    "street9",
    "more_drives",
    "online",
    "live",
    "live_online",
    "http_bodies",
    "cluster",
    "tuning",
    "online_tuning",
    "beside_release",
]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scripts", nargs="*", metavar="SCRIPT", help=", ".join(SCRIPTS))
    failed = []
    for script in parser.parse_args().scripts or SCRIPTS:
        print(f"\n# {script}\n", flush=True)
        if subprocess.run([sys.executable, Path(__file__).with_name(f"{script}.py")]).returncode:
            failed.append(script)
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
