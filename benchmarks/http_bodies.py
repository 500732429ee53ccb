"""The time and the server's memory for the worst bodies that HTTP's limits let through."""

import http.client
import json
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
from harness import Figures, benchmark, service
from recorded import NETWORK, TRACKING, made_up_ring, made_up_street, served

from plql.service.http.bodies import MAX_BODY_BYTES, MAX_BRACKETS, MAX_TICKS

ROOM = MAX_BODY_BYTES - 100
FLAGS = "--agent", "planner", "--http", 0, "--set", "network.probes=2"


def compact(value: object) -> str:
    return json.dumps(value, separators=(",", ":"))


def repeated(item: str, most: int = ROOM) -> str:
    return "[" + ",".join([item] * min(most, ROOM // (len(item.encode()) + 1))) + "]"


def in_a_tick(field: str, value: str) -> str:
    return f'{{"ticks":[{{"vehicle":"a","time_s":0,"{field}":{value}}}]}}'


def malformed() -> Iterator[tuple[str, str]]:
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


def on_a_map(road: dict) -> Iterator[tuple[str, str]]:
    """Each sound tick is in a new zone, so that it reports and decides."""
    yield from malformed()
    names = [str(n) for n in range(MAX_TICKS)]
    probes = [{"station": b["station"], "beam": b["beam"], "level": 3} for b in road["beams"][:8]]
    steps = [("that join", [], []), ("in a new zone", [], [])]
    steps += [("with eight probes each, and leaving", probes, names)]
    for step, (row, probed, leave) in enumerate(steps):
        motion = {"time_s": step, "speed_mps": 7, "direction": 0, "probes": probed}
        ticks = [{"vehicle": n, "position_m": int(n) % 900 + 7 * step, **motion} for n in names]
        yield f"10,000 ticks {row}", compact({"ticks": ticks, "leave": leave})


def with_power(road: dict) -> Iterator[tuple[str, str]]:
    """Every beam in every tick, for longer than the service remembers a vehicle's fixes."""
    rng, route = np.random.default_rng(0), road["route"]
    row = f"{road['max_ticks']:,} ticks with the power of {len(road['beams'])} beams"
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
        yield row + ", and coordinates on a ring" * bool(route), compact({"ticks": ticks})


def call(key: dict, path: str, body: bytes | None = None) -> tuple[int, bytes, float]:
    headers = {"Authorization": f"Bearer {key['token']}", "Content-Type": "application/json"}
    with closing(http.client.HTTPConnection(key["http_url"].removeprefix("http://"))) as link:
        started_s = time.perf_counter()
        link.request("POST" if body else "GET", path, body, headers)
        response = link.getresponse()
        return response.status, response.read(), time.perf_counter() - started_s


def server_of(live: Path) -> psutil.Process:
    return next(child for child in psutil.Process().children() if str(live) in child.cmdline())


def costs(
    live: Path, bodies: Callable[[dict], Iterable[tuple[str, str]]]
) -> Iterator[tuple[str, Figures]]:
    key, server = json.loads((live / "service.json").read_text()), server_of(live)
    road = json.loads(call(key, "/road")[1])
    idle = server.memory_info().rss  # not before each body: freed memory stays with the server
    with ThreadPoolExecutor(1) as pool:
        for row, body in bodies(road):
            cpu_s, peak = sum(server.cpu_times()[:2]), 0
            answer = pool.submit(call, key, "/ticks", body.encode())
            while wait([answer], 0.003).not_done or not peak:
                peak = max(peak, server.memory_info().rss)
            code, _, time_s = answer.result()
            times = {"time (s)": time_s, "server's CPU (s)": sum(server.cpu_times()[:2]) - cpu_s}
            yield row, {"code": code, **times, "memory over idle (MB)": (peak - idle) / 1e6}


def measure(repeat: int) -> Iterator[tuple[str, Figures]]:
    with service(*FLAGS) as live:
        yield from costs(live, on_a_map)
    for config, log in (TRACKING, made_up_street(repeat)), (NETWORK, made_up_ring(repeat)):
        with served(config, log, {}) as live:
            yield from costs(live, with_power)


if __name__ == "__main__":
    benchmark(__doc__, measure, repeats=1)
