"""Two programs of 25 cars each under one service, which plans with the load or without it.

The programs keep in step, and split each beam's time between all the cars that it serves.
"""

import multiprocessing
import tempfile
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import numpy as np
from harness import Figures, benchmark, service
from ticking import STEP_S, Car, advance, through_python

import plql

CARS, STEPS = 25, 4500  # the first 1,500 fill the road


def program(live: Path, number: int, barrier: object, shared: object, rates: object) -> None:
    with plql.connect(live) as enodeb:
        road, step, cars, gbps = enodeb.radio_map, through_python(enodeb), [], []
        beams = {beam: n for n, beam in enumerate(road.beams())}
        served, seeds = np.frombuffer(shared.get_obj()).reshape(2, -1), count(10**6 * number)
        rng = np.random.default_rng(number)
        for tick in range(STEPS):
            cars += [Car(road, next(seeds)) for _ in range(rng.poisson(CARS * STEP_S * 7 / 1000))]
            cars = advance(cars, tick * STEP_S, step)
            held = [beams[car.beam] if car.data_gbit else 0 for car in cars]
            served[number] = np.bincount(np.array(held, int), minlength=len(beams))
            barrier.wait(60)
            sharers = served.sum(axis=0)[held]
            barrier.wait(60)
            for car, others in zip(cars, sharers, strict=True):
                car.data_gbit /= others
            gbps += [car.data_gbit / STEP_S for car in cars if tick >= 1500]
    rates[number] = np.mean(gbps)


def rate_gbps(run: str, sharing: str) -> float:
    spawn, beams = multiprocessing.get_context("spawn"), len(plql.load_map().beams())
    with service("--from", run, "--set", f"network.sharing={sharing}") as live:
        between = spawn.Barrier(2), spawn.Array("d", 2 * beams), (rates := spawn.Array("d", 2))
        programs = [spawn.Process(target=program, args=(live, n, *between)) for n in range(2)]
        for each in programs:
            each.start()
        for each in programs:
            each.join()
            assert each.exitcode == 0
    return float(np.mean(rates))


def measure(repeat: int) -> Iterator[tuple[str, Figures]]:
    with tempfile.TemporaryDirectory() as run:
        plql.run_training(agent="planner", backend="local", out=run)
        blind, aware = rate_gbps(run, "none"), rate_gbps(run, "beam")
    for row, gbps in (("blind to the load", blind), ("with the load", aware)):
        yield row, {"Gbit/s a car": gbps, "times blind": gbps / blind}


if __name__ == "__main__":
    benchmark(__doc__, measure, repeats=1)
