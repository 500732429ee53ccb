"""A small simulator that advances in ticks, and the two ways to put it under a service."""

import http.client
import json
import random
from collections.abc import Callable
from pathlib import Path
from uuid import uuid4

import plql

STEP_S = 0.1
Step = Callable[[list[dict], list[str]], list]  # from ticks and leavers to beams


class Car:
    """One trip at a steady speed, with a stop somewhere on the way."""

    def __init__(self, road: plql.RadioMap, seed: int, stop_s: float = 0) -> None:
        rng = random.Random(seed)
        self.name = str(seed)
        self.radio = plql.Radio(road, seed=seed)
        self.length_m = road.zones * road.zone_m
        self.direction = seed % 2
        self.speed_mps = rng.uniform(5.5, 8.5)
        self.driven_m = 0.01
        self.light_m = rng.uniform(0, self.length_m)
        self.wait_s = stop_s
        self.beam = None
        self.level = 0
        self.data_gbit = 0.0

    @property
    def position_m(self) -> float:
        return self.length_m - self.driven_m if self.direction else self.driven_m

    @property
    def waiting(self) -> bool:
        return self.driven_m > self.light_m and self.wait_s > 0

    def tick(self, time_s: float) -> dict:
        return {
            "vehicle": self.name,
            "time_s": time_s,
            "position_m": self.position_m,
            "speed_mps": 0.0 if self.waiting else self.speed_mps,
            "direction": self.direction,
            "level": self.level,
            "data_gbit": self.data_gbit,
        }

    def drive(self, beam: tuple[str, str] | None) -> bool:
        """One step on that beam. Returns whether it is still on the road."""
        self.beam = beam
        self.level, self.data_gbit = self.radio.hold(self.position_m, beam, STEP_S)
        if self.waiting:
            self.wait_s -= STEP_S
        else:
            self.driven_m += self.speed_mps * STEP_S
        return self.driven_m < self.length_m


def advance(cars: list[Car], time_s: float, step: Step) -> list[Car]:
    """Tick every car once. Returns those that are still on the road."""
    beams = step([car.tick(time_s) for car in cars], [])
    staying = [car for car, beam in zip(cars, beams, strict=True) if car.drive(beam)]
    if len(staying) < len(cars):
        step([], [car.name for car in cars if car not in staying])
    return staying


def through_python(enodeb: plql.Connection) -> Step:
    vehicles: dict[str, plql.Vehicle] = {}

    def step(ticks: list[dict], leave: list[str]) -> list:
        for name in leave:
            vehicles.pop(name).leave()
        for tick in ticks:
            if tick["vehicle"] not in vehicles:
                vehicles[tick["vehicle"]] = enodeb.join()
        return [vehicles[tick.pop("vehicle")].tick(**tick) for tick in ticks]

    return step


def posting(live: Path) -> Callable[[list[dict], list[str]], list[dict]]:
    """A function that posts ticks and leavers over HTTP, and returns the service's answers."""
    key = json.loads((live / "service.json").read_text())
    link = http.client.HTTPConnection(key["http_url"].removeprefix("http://"))
    headers = {"Authorization": f"Bearer {key['token']}", "Content-Type": "application/json"}

    def post(ticks: list[dict], leave: list[str]) -> list[dict]:
        body = json.dumps({"ticks": ticks, "leave": leave, "request_id": uuid4().hex}).encode()
        link.request("POST", "/ticks", body, headers)
        answer = json.load(link.getresponse())
        if "errors" in answer:
            raise RuntimeError(answer["errors"])
        return answer["beams"]

    return post


def through_http(live: Path) -> Step:
    post = posting(live)

    def step(ticks: list[dict], leave: list[str]) -> list:
        answers = post(ticks, leave)
        return [(each["station"], each["beam"]) if each["station"] else None for each in answers]

    return step
