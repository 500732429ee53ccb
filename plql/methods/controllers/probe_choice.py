"""Which beams `planner` probes on a drive.

It picks them one by one. Each is the beam b with the highest expected gain over those before it:

    gain(b) = sum over particles of  w x max(m_b - highest m of those picked, 0)

where m_b is the beam's value in dB under the particle's hypothesis.
"""

from typing import NamedTuple

import numpy as np

from plql.core.jit import routine
from plql.methods.controllers.particle_filter import ParticleFilter, gather_likely
from plql.methods.controllers.scale import Scale, to_db
from plql.methods.controllers.survey import Examples
from plql.road.coverage import Coverage
from plql.road.radio_map import NULL
from plql.road.world import Probes


class ProbeChoice(NamedTuple):
    budget: int
    price_db: float  # the least gain that is worth a probe; 0 spends the whole budget
    below_all_db: float  # lower than any value of the examples
    # Buffers:
    gains: np.ndarray  # [beams]
    strongest_db: np.ndarray  # [particles] of the beams picked so far
    heard: np.ndarray  # [stations] whether training heard it in this zone


def probe_choice(
    budget: int, price_db: float, scale: Scale, examples: Examples, coverage: Coverage
) -> ProbeChoice:
    return ProbeChoice(
        budget=budget,
        price_db=float(price_db),
        below_all_db=float(to_db(scale, -np.inf) - 1),
        gains=np.zeros(len(coverage.beam_station), np.float32),
        strongest_db=np.zeros(len(examples.first_value), np.float32),
        heard=np.zeros(coverage.beam_station.max() + 1, bool),
    )


@routine
def best_probes(
    choice: ProbeChoice,
    examples: Examples,
    belief: ParticleFilter,
    coverage: Coverage,
    zone: int,
    beams: range,
    free: int,
    probes: Probes,
) -> int:
    """Pick among `beams`, of the stations that training heard in `zone`. Returns their count.

    `free` is a beam that is measured anyway, or NULL.
    """
    choice.heard[:] = False
    for beam in coverage.link_beam[coverage.first_link[zone] : coverage.first_link[zone + 1]]:
        choice.heard[coverage.beam_station[beam]] = True
    likely = belief.buffers.moved[: gather_likely(belief)]
    choice.strongest_db[: len(likely)] = choice.below_all_db
    gains = choice.gains[: len(beams)]
    picked = free
    most = min(choice.budget, len(beams))
    for entry in range(most):
        _expected_gains(choice, examples, likely, beams, picked)
        for beam in probes.beam[:entry]:
            gains[beam - beams.start] = -np.inf
        if beams.start <= free < beams.stop:
            gains[free - beams.start] = -np.inf
        best = 0
        for place in range(len(gains)):
            beam = beams.start + place
            if not (probes.allowed[beam] and choice.heard[coverage.beam_station[beam]]):
                gains[place] = -np.inf
            if gains[place] > gains[best]:
                best = place
        if gains[best] == -np.inf or (choice.price_db and gains[best] < choice.price_db):
            return entry
        picked = beams.start + best
        probes.beam[entry] = picked
    return most


@routine
def _expected_gains(
    choice: ProbeChoice, examples: Examples, likely: np.ndarray, beams: range, picked: int
) -> None:
    """Write the gains of `beams`, now that one more has been `picked`."""
    gains = choice.gains[: len(beams)]
    gains[:] = 0
    for index, particle in enumerate(likely):
        row = examples.value_db[examples.first_value[particle.hypothesis] :]
        if NULL < picked < examples.beams:
            choice.strongest_db[index] = max(choice.strongest_db[index], row[picked])
        strongest_db = choice.strongest_db[index]
        candidates_db = row[beams.start :]
        weight = np.float32(particle.weight)
        for place in range(len(gains)):
            gain = candidates_db[place] - strongest_db
            # A loss counts a little, so that where no beam would gain, the strongest is next.
            gains[place] += weight * max(gain, np.float32(1e-4) * gain)
