"""SUMO drives cars through lights and queues, and each is a client of a live eNodeB.

Needs the `sumo` extra. Each car also carries a second radio, on the same draws, that follows
max_rate.
"""

import argparse
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import sumo
import traci
from traci.constants import VAR_POSITION, VAR_SPEED

import plql

LENGTH_M, STEP_S = 1000, 0.1
LIMIT_MPS = 8.3  # 30 km/h, at which a handover still fits within one zone
TOOLS = Path(sumo.SUMO_HOME, "bin")


def write_scenario(folder: Path) -> list[str]:
    """A two-way street with three lights, and SUMO's arguments for it."""
    kinds = enumerate(["priority", *["traffic_light"] * 3, "priority"])
    nodes = "".join(f'<node id="{n}" x="{250 * n}" y="0" type="{kind}"/>' for n, kind in kinds)
    pairs = [(n, n + 1) for n in range(4)] + [(n, n - 1) for n in range(4, 0, -1)]
    edges = "".join(
        f'<edge id="{a}{b}" from="{a}" to="{b}" speed="{LIMIT_MPS}"/>' for a, b in pairs
    )
    flows = "".join(
        f'<flow id="{way}" type="car" from="{a}" to="{b}" end="1e6" probability="0.1"/>'
        for way, (a, b) in enumerate([("01", "34"), ("43", "10")])
    )
    (folder / "nodes.xml").write_text(f"<nodes>{nodes}</nodes>")
    (folder / "edges.xml").write_text(f"<edges>{edges}</edges>")
    (folder / "cars.xml").write_text(f'<routes><vType id="car" speedDev="0"/>{flows}</routes>')
    build = "-n nodes.xml -e edges.xml -o street.xml --no-turnarounds --tls.red.time 30 -X never"
    subprocess.run(
        [TOOLS / "netconvert", *build.split()], cwd=folder, check=True, capture_output=True
    )
    files = "-n", str(folder / "street.xml"), "-r", str(folder / "cars.xml")
    return [*files, "--step-length", str(STEP_S), "--no-step-log", "--no-warnings", "-X", "never"]


class Car:
    def __init__(self, enodeb: plql.Connection, number: int, direction: int, totals: Counter):
        self.client, self.direction, self.totals = enodeb.join(seed=number), direction, totals
        self.radio, self.rival = (plql.Radio(enodeb.radio_map, seed=number) for _ in range(2))
        self.zone_m, self.zone, self.beam, self.level = enodeb.radio_map.zone_m, None, None, 0

    def drive(self, now_s: float, position_m: float, speed_mps: float) -> None:
        """On entering a zone, report on the last one and ask for a beam."""
        if self.zone == (zone := position_m // self.zone_m):
            return
        if self.zone is not None:
            self.report(now_s, position_m, speed_mps)
        self.beam = self.client.decide(position_m, speed_mps, self.direction, self.beam, self.level)
        probes = self.rival.probe(position_m)
        best = max(probes, key=lambda beam: probes[beam] + random.random())
        self.receptions = (
            self.radio.receive(position_m, self.beam),
            self.rival.receive(position_m, best),
        )
        self.zone, self.since_s, self.level = zone, now_s, self.receptions[0].level

    def report(self, now_s: float, position_m: float | None, speed_mps: float = 0) -> None:
        duration_s = now_s - self.since_s
        ours, theirs = (max(0, duration_s - r.outage_s) * r.rate_gbps for r in self.receptions)
        self.client.report(ours, duration_s, self.level, position_m, speed_mps)
        self.totals.update(learned=ours, max_rate=theirs, seconds=duration_s, zones=1)


def simulate(enodeb: plql.Connection, minutes: int) -> None:
    cars: dict[str, Car] = {}
    totals, entered = Counter(), 0
    print("minute  cars  mean speed (m/s)  learned (Gbit/s)  max_rate (Gbit/s)")
    for step in range(1, round(minutes * 60 / STEP_S) + 1):
        traci.simulationStep()
        for name in traci.simulation.getDepartedIDList():
            traci.vehicle.subscribe(name, [VAR_POSITION, VAR_SPEED])
            cars[name] = Car(enodeb, entered := entered + 1, int(name[0]), totals)
        for name in traci.simulation.getArrivedIDList():
            car = cars.pop(name)
            car.report(step * STEP_S, None)
            car.client.leave()
        for name, seen in traci.vehicle.getAllSubscriptionResults().items():
            position_m = min(max(seen[VAR_POSITION][0], 0), LENGTH_M - 0.01)
            cars[name].drive(step * STEP_S, position_m, seen[VAR_SPEED])
        if step % round(300 / STEP_S) == 0:
            speed, learned, max_rate = (
                totals[k] / totals["seconds"] for k in ("zones", "learned", "max_rate")
            )
            minute, speed = step * STEP_S / 60, speed * enodeb.radio_map.zone_m
            print(f"{minute:6.0f}{len(cars):6}{speed:18.1f}{learned:18.2f}{max_rate:19.2f}")
            totals.clear()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=30, help="of traffic")
    minutes = parser.parse_args().minutes
    with tempfile.TemporaryDirectory() as scratch:
        live = Path(scratch, "live")
        speeds = "--set traffic.speed_mps=5 --set traffic.speed_spread_mps=3"
        serve = [sys.executable, "-m", "plql", "serve", "--agent", "planner", *speeds.split()]
        with subprocess.Popen([*serve, "--out", live], stdout=subprocess.DEVNULL) as service:
            try:
                while service.poll() is None and not (live / "service.json").exists():
                    time.sleep(0.1)
                traci.start([str(TOOLS / "sumo"), *write_scenario(Path(scratch))], verbose=False)
                with plql.connect(live) as enodeb:
                    simulate(enodeb, minutes)
                traci.close()
            finally:
                service.terminate()


if __name__ == "__main__":
    main()
