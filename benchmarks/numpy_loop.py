"""The yardstick of speed: the paper's learner as most would first write it, a numpy step at a time.

It covers the default settings only (no long handovers, no persistence), and it is kept
apart from plql's own step on purpose.
"""

import time

import numpy as np

from plql.core.config import Settings
from plql.logs.loading import load_map


def transitions_per_s(transitions: int = 100_000) -> float:
    settings = Settings()
    speeds = settings.traffic.speeds_mps
    handover_s = settings.network.handover_s
    road = load_map(settings)
    zones = road.zones
    beams = len(road.beam_names)
    station = road.beam_station
    covering = [road.link_beam[road.link_zone == zone] for zone in range(zones)]
    cumulative = np.zeros((zones, beams, 10))
    cumulative[road.link_zone, road.link_beam] = road.probabilities.cumsum(axis=1)
    q = np.zeros((10, beams, len(speeds), 2, beams))
    rng = np.random.default_rng(0)

    def pick(count: int) -> int:
        return int(rng.random() * count)  # several times faster than rng.integers

    started = time.perf_counter()
    zone = -1
    for count in range(transitions):
        if not 0 <= zone < zones:
            direction = pick(2)
            speed = pick(len(speeds))
            beam = 0
            level = 0
            zone = direction * (zones - 1)
        values = q[level, beam, speed, direction]
        if rng.random() < max(0.01, 1 - count / (0.8 * transitions)):
            action = covering[zone][pick(len(covering[zone]))]
        else:
            action = covering[zone][values[covering[zone]].argmax()]
        level = min(cumulative[zone, action].searchsorted(rng.random(), side="right"), 9)
        airtime_s = road.zone_m / speeds[speed]
        if beam and action and station[beam] != station[action]:
            airtime_s -= handover_s
        target = airtime_s * road.rates_gbps[level]
        zone += -1 if direction else 1
        beam = action
        speed = pick(len(speeds))
        if 0 <= zone < zones:
            target += 0.9 * q[level, beam, speed, direction, covering[zone]].max()
        values[action] += 0.1 * (target - values[action])
    return transitions / (time.perf_counter() - started)
