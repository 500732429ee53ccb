"""The time and the server's memory for the worst bodies that HTTP's limits let through."""

import http.client
import json
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from harness import Benchmark, Rows, main
from support import example_logs
from workloads import served_survey, service

from plql.service.http.bodies import MAX_BODY_BYTES, MAX_BRACKETS, MAX_TICKS

ROOM = MAX_BODY_BYTES - 100
FLAGS = "--agent", "planner", "--http", 0, "--set", "network.probes=2"

Bodies = Iterator[tuple[str, str]]  # each with its label


class Response(NamedTuple):
    status: int
    body: bytes
    time_s: float


def compact(value: object) -> str:
    return json.dumps(value, separators=(",", ":"))


def repeated(item: str, most: int = ROOM) -> str:
    """A JSON list of as many of the item as fit in a body, up to `most`."""
    fitting = ROOM // (len(item.encode()) + 1)
    return "[" + ",".join([item] * min(most, fitting)) + "]"


def in_a_tick(field: str, value: str) -> str:
    return f'{{"ticks":[{{"vehicle":"a","time_s":0,"{field}":{value}}}]}}'


def malformed() -> Bodies:
    keys = compact({f"{n:x}": 0 for n in range(ROOM // 10)})
    yield "390 KB of empty probes", in_a_tick("probes", repeated("{}", 130_000))
    yield "numbers as probes", in_a_tick("probes_db", repeated("0"))
    yield "unknown keys", keys
    yield "unknown keys in a probe", in_a_tick("probes", f"[{keys}]")
    yield "short strings", in_a_tick("probes", repeated('"\u0100"'))
    yield "lists in lists", repeated("[" * 100 + "]" * 100)
    objects = repeated('{"":' * 100 + "0" + "}" * 100, MAX_BRACKETS // 100 - 1)
    strings = repeated('"\u0100"', (ROOM - len(objects)) // 5)
    yield "as many objects as allowed, and strings", f"[{objects},{strings}]"
    yield "deep nesting", "[" * MAX_BRACKETS
    yield "numbers of 4,300 digits", repeated("9" * 4300)
    yield "one huge number", in_a_tick("position_m", "1." + "1" * ROOM)
    probes = repeated('{"station":"","beam":"","level":0}', ROOM // 36)
    yield "probes of an unknown beam", in_a_tick("probes", probes)


def on_a_map(road: dict) -> Bodies:
    """Each sound tick is in a new zone, so that it reports and decides."""
    yield from malformed()
    names = [str(n) for n in range(MAX_TICKS)]
    probes = [{"station": b["station"], "beam": b["beam"], "level": 3} for b in road["beams"][:8]]
    steps = [
        ("that join", [], []),
        ("in a new zone", [], []),
        ("with eight probes each, and leaving", probes, names),
    ]
    for step, (row, probed, leave) in enumerate(steps):
        motion = {"time_s": step, "speed_mps": 7, "direction": 0, "probes": probed}
        ticks = [{"vehicle": n, "position_m": int(n) % 900 + 7 * step, **motion} for n in names]
        yield f"10,000 ticks {row}", compact({"ticks": ticks, "leave": leave})


def with_power(road: dict) -> Bodies:
    """Every beam in every tick, for longer than the service remembers a vehicle's fixes."""
    rng = np.random.default_rng(0)
    route = road["route"]
    row = f"{road['max_ticks']:,} ticks with the power of {len(road['beams'])} beams"
    if route:
        row += ", and coordinates on a ring"
    for step in range(20):
        ticks = []
        for number in range(road["max_ticks"]):
            place = {"position_m": road["start_m"] + number % 30 + step}
            if route:
                corner = route[number % len(route)]
                place = {name: degrees + 1e-5 * step for name, degrees in corner.items()}
            powers_db = rng.integers(-90, -60, len(road["beams"])).tolist()
            probes = [
                {"station": each["station"], "beam": each["beam"], "power_db": db}
                for each, db in zip(road["beams"], powers_db, strict=True)
            ]
            motion = {"vehicle": str(number), "time_s": step, "direction": 0}
            ticks.append(motion | place | {"probes_db": probes})
        yield row, compact({"ticks": ticks})


def call(key: dict, path: str, body: bytes | None = None) -> Response:
    headers = {"Authorization": f"Bearer {key['token']}", "Content-Type": "application/json"}
    with closing(http.client.HTTPConnection(key["http_url"].removeprefix("http://"))) as link:
        started_s = time.perf_counter()
        link.request("POST" if body else "GET", path, body, headers)
        response = link.getresponse()
        return Response(response.status, response.read(), time.perf_counter() - started_s)


def server_of(live: Path) -> psutil.Process:
    return next(child for child in psutil.Process().children() if str(live) in child.cmdline())


def cpu_s(process: psutil.Process) -> float:
    times = process.cpu_times()
    return times.user + times.system


def costs(live: Path, bodies: Callable[[dict], Bodies]) -> Rows:
    key = json.loads((live / "service.json").read_text())
    road = json.loads(call(key, "/road").body)
    server = server_of(live)
    idle_bytes = server.memory_info().rss  # only once, since freed memory stays with the server
    with ThreadPoolExecutor(1) as pool:
        for row, body in bodies(road):
            cpu_before_s = cpu_s(server)
            pending = pool.submit(call, key, "/ticks", body.encode())
            peak_bytes = 0
            while wait([pending], 0.003).not_done or not peak_bytes:
                peak_bytes = max(peak_bytes, server.memory_info().rss)
            response = pending.result()
            figures = {
                "code": response.status,
                "time (s)": response.time_s,
                "server's CPU (s)": cpu_s(server) - cpu_before_s,
                "memory over idle (MB)": (peak_bytes - idle_bytes) / 1e6,
            }
            yield row, figures


def worst_bodies(repeat: int) -> Rows:
    """Malformed bodies and the largest sound ones, on a map and under two surveys."""
    with service(*FLAGS) as live:
        yield from costs(live, on_a_map)
    with served_survey(example_logs.TRACKING, example_logs.made_up_street(repeat), {}) as live:
        yield from costs(live, with_power)
    with served_survey(example_logs.NETWORK, example_logs.made_up_ring(repeat), {}) as live:
        yield from costs(live, with_power)


if __name__ == "__main__":
    main(__doc__, Benchmark(worst_bodies))
