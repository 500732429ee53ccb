"""The best that is possible with some knowledge, as policies."""

from plql.scoring.references.reference import Reference
from plql.scoring.scenarios import SIMULATED, RecordedDrives

OPTIMAL = Reference(
    "optimal",
    "the best possible for a policy that knows the road's map",
    "#000000",
    lambda scenario: scenario.alone.optimal,
    SIMULATED,
    dashes="--",
)
INFORMED = OPTIMAL._replace(
    name="informed",
    description="the best possible for one that knows the map and first measures every beam",
    colour="#7F3C00",
    make=lambda scenario: scenario.alone.informed,
)
HINDSIGHT = OPTIMAL._replace(
    name="hindsight",
    description="knows each drive in advance, but decides only when the other policies do",
    make=lambda scenario: scenario.hindsight,
    scenarios=(RecordedDrives,),
    leads=True,
)
IDEAL = HINDSIGHT._replace(
    name="ideal",
    description="knows each drive in advance, and decides at every sample: the most possible",
    colour="#7F3C00",
    where=lambda scenario: scenario.by_sample,
)
