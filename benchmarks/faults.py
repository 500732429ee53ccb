"""SIGKILL a vehicle, the eNodeB, a node or the driver at random moments, on two nodes.

Every run must end with its exact count and a clean audit: `python benchmarks/faults.py`.
"""

import argparse
import json
import random
import shutil
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil
from two_nodes import ADDRESS, Cluster, cluster, enter_namespace, kill_tree

import plql
from plql.runs.update_log import UPDATE

TRANSITIONS = 3_000_000
VICTIMS = {"vehicle": "ray::VehicleActor", "enodeb": "ray::ENodeBActor", "node": "", "driver": ""}


def start(*flags: object) -> psutil.Popen:
    command = [sys.executable, "-m", "plql.train", "--json", "--address", ADDRESS, *map(str, flags)]
    return psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)


def titled(title: str) -> list[psutil.Process]:
    """Among this script's own descendants."""
    found = []
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            found += [process] * " ".join(process.cmdline()).startswith(title)
    return found


def logged(run: Path) -> float:
    """The share of the run that its log holds."""
    log = run / "updates.log"
    return log.stat().st_size / UPDATE.itemsize / TRANSITIONS if log.exists() else 0.0


def trial(nodes: Cluster, run: Path, victims: list[str], learners: int) -> tuple[list[str], bool]:
    """One run. Returns whom it killed, and whether nothing was lost."""
    flags = "--learners", learners, "--transitions", TRANSITIONS, "--batch", 1000, "--audit"
    driver = start(*flags, "--out", run, "--set", "run.checkpoint_s=0.3")
    moments = sorted(random.uniform(0.01, 0.7) for _ in victims)
    killed, reached = [], 0.0
    for victim, moment in zip(victims, moments, strict=True):
        while driver.poll() is None and not moment < logged(run) != reached:
            time.sleep(0.002)  # until the moment, and until the run has recovered from the last
        if driver.poll() is not None or logged(run) >= 1:
            break
        if victim == "driver":
            enodebs = titled(VICTIMS["enodeb"])
            driver.kill()
            psutil.wait_procs([driver, *enodebs], timeout=60)
            reached, driver = logged(run), start("--resume", run)
        elif victim == "node":
            kill_tree(nodes.nodes[-1])
        elif found := titled(VICTIMS[victim]):
            random.choice(found).kill()
        else:
            continue
        killed.append(victim)
        time.sleep(0.05)
        reached = logged(run)
    summary = json.loads(driver.communicate(timeout=300)[0])
    audit = plql.audit_run(run)
    whole = summary.get("transitions") == audit["updates"] == TRANSITIONS and audit["serializable"]
    print(f"killed {', '.join(killed)}: {'whole' if whole else (summary, audit)}", flush=True)
    return killed, whole


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--learners", type=int, default=4)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    enter_namespace()
    random.seed(options.seed)
    kills, losses = Counter(dict.fromkeys(VICTIMS, 0)), 0
    with cluster() as nodes:
        while (left := options.kills - kills.total()) > 0 and not losses:
            if len(nodes.nodes) == 1 or nodes.nodes[-1].poll() is not None:
                nodes.add_node()
            victims = sorted(VICTIMS, key=lambda victim: kills[victim])[:left]
            random.shuffle(victims)
            killed, whole = trial(nodes, nodes.folder / "run", victims, options.learners)
            kills.update(killed)
            losses += not whole
            shutil.rmtree(nodes.folder / "run")
    counts = ", ".join(f"{victim} {count}" for victim, count in sorted(kills.items()))
    print(f"{kills.total()} kills: {counts}; runs with a loss: {losses}")
    sys.exit(losses)


if __name__ == "__main__":
    main()
