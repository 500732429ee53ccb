"""The live service: learning from ticks, and HTTP under load."""

import time
from collections.abc import Iterator
from itertools import count

import numpy as np
from harness import Figures, benchmark, seconds, service
from ticking import STEP_S, Car, Step, advance, through_http, through_python

import plql

FLAGS = "--agent", "planner", "--audit", "--http", 0, "--set", "run.checkpoint_s=1"


def sixty_trips(step: Step) -> None:
    """Ten cars at a time, each with a stop of 20 s, and as fast as the service lets them."""
    road, clock = plql.load_map(), count()
    for first in range(0, 60, 10):
        cars = [Car(road, seed, stop_s=20) for seed in range(first, first + 10)]
        while cars:
            cars = advance(cars, next(clock) * STEP_S, step)


def learned(way: str) -> Figures:
    with service(*FLAGS) as live:
        with plql.connect(live) as enodeb:
            sixty_trips(through_http(live) if way == "HTTP" else through_python(enodeb))
        time.sleep(3)  # for the next checkpoint
        score, audit = plql.evaluate_run(live)["policies"]["learned"], plql.audit_run(live)
    return {"share of optimal": score["share_of_optimal"], "clean audit": audit["serializable"]}


def percentiles(times_s: list[float]) -> Figures:
    return dict(
        zip(("median (ms)", "p99 (ms)"), np.percentile(times_s, [50, 99]) * 1e3, strict=True)
    )


def paced(step: Step, vehicles: int, requests: int, first: int) -> Figures:
    """Ten ticks a second for 20 s, in that many requests a tick."""
    start_m, times_s = np.random.default_rng(0).uniform(0, 850, vehicles).tolist(), []
    started = time.perf_counter()
    for number in range(200):
        time.sleep(max(0, started + number * STEP_S - time.perf_counter()))
        common = {
            "time_s": number * STEP_S,
            "speed_mps": 7,
            "direction": 0,
            "level": 5,
            "data_gbit": 0.5,
        }
        ticks = [
            {"vehicle": str(first + n), "position_m": m + 7 * number * STEP_S, **common}
            for n, m in enumerate(start_m)
        ]
        times_s += [
            seconds(lambda part=ticks[n::requests]: step(part, [])) for n in range(requests)
        ]
    return percentiles(times_s) | {
        "ticks/s a vehicle": 200 / max(time.perf_counter() - started, 20)
    }


def measure(repeat: int) -> Iterator[tuple[str, Figures]]:
    for way in ("Python", "HTTP"):
        yield f"60 trips through {way}", learned(way)
    with service(*FLAGS) as live:
        for requests in (1, 10):
            row = f"HTTP, 1,000 vehicles, {1000 // requests:,} in a request"
            yield row, paced(through_http(live), 1000, requests, 1000 * requests)


if __name__ == "__main__":
    benchmark(__doc__, measure, repeats=1)
