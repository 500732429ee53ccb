"""SIGKILLs at random moments, many to a run, on two nodes. No update may be lost or doubled.

`python kills.py COUNT RESULTS.json` makes that many kills, and writes their tallies to that file.
"""

import json
import random
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from two_nodes import ADDRESS, Cluster, cluster, enter_namespace, kill_tree

import plql

Tally = dict[str, int]

PROBES = ["--agent", "planner", "--set", "network.probes=2", "--set", "channel.probe_accuracy=0.5"]
COMMON = [
    "--audit",
    *("--set", "run.checkpoint_s=0.3"),
    *("--set", "road.length_m=300"),
    *("--set", "road.stations=3"),
]
TITLES = {
    "vehicle": "ray::VehicleActor",
    "eNodeB": "ray::ENodeBActor",
    "service's eNodeB": "ray::ServiceActor",
    "on-line eNodeB": "ray::PowerActor",
    "client's proxy": f"{sys.executable} -m plql.service.vehicles.ray_proxy",
}
RARE = 25  # a driver or a node is slow to come back, so each is one kill in this many


def start(*words: object) -> psutil.Popen:
    command = [sys.executable, "-m", "plql", *map(str, words), "--address", ADDRESS]
    return psutil.Popen(command, stdout=subprocess.DEVNULL)


def titled(title: str) -> list[psutil.Process]:
    """The descendants of this process whose command line starts with `title`."""
    found = []
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            if " ".join(process.cmdline()).startswith(title):
                found.append(process)
    return found


class Victim:
    """A run or a service, which is resumed whenever its driver is killed."""

    def __init__(self, nodes: Cluster, folder: Path, command: str, *flags: object) -> None:
        self.nodes = nodes
        self.folder = folder
        self.command = command
        self.kills = Counter()
        self.driver = start(command, *flags, *COMMON, "--out", folder)

    def suffer(self, count: int, actors: list[str], rare: list[str]) -> None:
        """Make `count` kills: a few of each of `rare`, and the rest drawn from `actors`."""
        due = rare * max(count // RARE, 1)
        due += random.choices(actors, k=max(count - len(due), 0))
        random.shuffle(due)
        while due:
            self._await_progress()
            for _ in range(min(random.randint(1, 3), len(due))):  # some come during a recovery
                time.sleep(random.uniform(0, 0.15))
                if self._kill(due[-1]):
                    self.kills[due.pop()] += 1
        self._await_progress()

    def stop(self) -> None:
        self.driver.terminate()
        self.driver.wait()

    def tally(self, updates: int) -> Tally:
        """Audit the run, which must hold exactly that many updates."""
        audit = plql.audit_run(self.folder)
        assert audit["serializable"] and audit["updates"] == updates, (audit, updates)
        return {
            "kills": self.kills.total(),
            **self.kills,
            "updates": updates,
            "lost or doubled": abs(audit["updates"] - updates) + audit["lost_updates"],
        }

    def _kill(self, whom: str) -> bool:
        """Returns False if no such process is running just now."""
        if whom == "driver":
            enodebs = [each for who in TITLES if "eNodeB" in who for each in titled(TITLES[who])]
            self.driver.kill()
            psutil.wait_procs([self.driver, *enodebs], timeout=60)
            self.driver = start(self.command, "--resume", self.folder)
        elif whom == "node":
            kill_tree(self.nodes.nodes[-1])
            self.nodes.add_node()
        elif found := titled(TITLES[whom]):
            with suppress(psutil.Error):
                random.choice(found).kill()
        else:
            return False
        return True

    def _await_progress(self) -> None:
        """Wait until the update log has grown twice."""
        log = self.folder / "updates.log"
        deadline = time.monotonic() + 200
        growths = 0
        last_size = np.inf
        while growths < 2:
            assert self.driver.poll() is None and time.monotonic() < deadline, "it did not recover"
            size = log.stat().st_size if log.exists() else np.inf
            if size > last_size:
                growths += 1
            last_size = size
            time.sleep(0.02)


def in_training(nodes: Cluster, name: str, count: int, flags: list[str]) -> Tally:
    endless = "--learners", 3, "--transitions", 10**12, "--batch", 50, "--set", "evaluation.trips=2"
    run = Victim(nodes, nodes.folder / name, "train", *endless, *flags)
    run.suffer(count, ["vehicle", "vehicle", "eNodeB"], ["driver", "node"])
    run.stop()
    with np.load(run.folder / "checkpoint.npz") as checkpoint:
        total = 3 * int(checkpoint["fleet_applied"].max()) + 100
    plql.run_training(resume=run.folder, transitions=total, backend="local")
    return run.tally(total)


def in_a_service(nodes: Cluster, count: int) -> Tally:
    live = Victim(nodes, nodes.folder / "live", "serve", *PROBES)
    done = threading.Event()
    reports = []

    def report(car: plql.Vehicle, probe: Callable) -> None:
        while not done.wait(0.002):
            position_m = random.uniform(0, 299)
            car.decide(position_m, 7, 0, None, 0, probe(position_m))
            car.report(1.4, 0.7, 2, None)
            reports.append(position_m)

    with plql.connect(live.folder) as enodeb:
        radio = plql.Radio(enodeb.radio_map, seed=0)
        client = threading.Thread(target=report, args=(enodeb.join(), radio.probe), daemon=True)
        client.start()
        live.suffer(count, ["service's eNodeB", "service's eNodeB", "client's proxy"], ["driver"])
        done.set()
        client.join()
    live.stop()
    return live.tally(len(reports))


def tallies(count: int, seed: int) -> Iterator[tuple[str, Tally]]:
    """Share `count` kills among two runs and a service. Call `enter_namespace` first."""
    random.seed(seed)
    per_run = count * 2 // 5
    with cluster() as nodes:
        nodes.add_node()
        try:
            yield "training `paper`", in_training(nodes, "paper", per_run, [])
            yield "training `planner`, with probes", in_training(nodes, "probes", per_run, PROBES)
            yield "a service, with probes", in_a_service(nodes, count - 2 * per_run)
        finally:
            for process in psutil.Process().children():
                kill_tree(process)


if __name__ == "__main__":
    enter_namespace()
    count, results = sys.argv[1:]
    Path(results).write_text(json.dumps(dict(tallies(int(count), seed=0))))
