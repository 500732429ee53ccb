"""SUMO drives cars through lights and queues, and each is a client of a live eNodeB.

Needs the `sumo` extra. Cars on one beam share it, which matters most in the queues.
"""

import argparse
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path
from statistics import fmean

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
    """Its `Radio` is the channel, and `tick` is all that it needs of the service."""

    def __init__(self, enodeb: plql.Connection, number: int, direction: int):
        self.client, self.direction = enodeb.join(seed=number), direction
        self.radio = plql.Radio(enodeb.radio_map, seed=number)
        self.beam, self.level, self.data_gbit = None, 0, 0.0

    def drive(self, now_s: float, position_m: float, speed_mps: float) -> None:
        motion = now_s, position_m, speed_mps, self.direction
        self.beam = self.client.tick(*motion, self.level, self.data_gbit)
        self.level, self.data_gbit = self.radio.hold(position_m, self.beam, STEP_S)


def simulate(enodeb: plql.Connection, minutes: int) -> None:
    cars, entered, rates = {}, 0, []
    for step in range(1, round(minutes * 60 / STEP_S) + 1):
        traci.simulationStep()
        for name in traci.simulation.getDepartedIDList():
            traci.vehicle.subscribe(name, [VAR_POSITION, VAR_SPEED])
            cars[name] = Car(enodeb, entered := entered + 1, int(name[0]))
        for name in traci.simulation.getArrivedIDList():
            cars.pop(name).client.leave()
        for name, seen in traci.vehicle.getAllSubscriptionResults().items():
            position_m = min(max(seen[VAR_POSITION][0], 0), LENGTH_M - 0.01)
            cars[name].drive(step * STEP_S, position_m, seen[VAR_SPEED])
        served = Counter(car.beam for car in cars.values() if car.data_gbit)
        for car in cars.values():
            car.data_gbit /= max(served[car.beam], 1)
            rates.append(car.data_gbit / STEP_S)
        if step % round(300 / STEP_S) == 0:
            print(f"minute {step * STEP_S / 60:.0f}: {len(cars)} cars at {fmean(rates):.2f} Gbit/s")
            rates.clear()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=30, help="of traffic")
    parser.add_argument("--blind", action="store_true", help="plan as if each car were alone")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        live = Path(scratch, "live")
        flags = "--set traffic.speed_mps=5 --set traffic.speed_spread_mps=3"
        flags += "" if options.blind else " --set network.sharing=beam"
        serve = [sys.executable, "-m", "plql", "serve", "--agent", "planner", *flags.split()]
        with subprocess.Popen([*serve, "--out", live], stdout=subprocess.DEVNULL) as service:
            try:
                traci.start([str(TOOLS / "sumo"), *write_scenario(Path(scratch))], verbose=False)
                with plql.connect(live) as enodeb:
                    simulate(enodeb, options.minutes)
                traci.close()
            finally:
                service.terminate()


if __name__ == "__main__":
    main()
