"""The searches behind the defaults: on roads 100 and up, or within the streets' training drives."""

from collections.abc import Callable, Iterator
from importlib.util import find_spec
from itertools import product

import numpy as np
import recorded
from harness import Figures, benchmark, in_parallel, mean_of, on_road, ray_session
from recorded import Learned, trained, training_drives
from tracking import HEADLINE, rules

from plql.app.api.inputs import load
from plql.road.controller import Policy
from plql.scoring.evaluation import evaluate
from plql.scoring.references import reference_episodes
from plql.scoring.references.a3 import make_a3
from plql.scoring.references.tracker import Tuning, make_tracker
from plql.scoring.scenarios import RecordedDrives, scenario_of

A3_KEYS = ("a3.filter_period_s", "a3.offset_levels", "a3.time_to_trigger_s")
A3_GRID = list(product((0.25, 0.5, 1, 2), (1, 2, 3, 4.5), (0, 0.64)))
DUELING = [
    {},
    *({"dueling.learning_rate": rate} for rate in (0.0001, 0.001)),
    {"dueling.target_every": 200},
    {"dueling.hidden_units": 32},
]
TRACKER_GRID = [Tuning(*each) for each in product((0.5, 1.0), (1.0, 3.0), (0.02, 0.3), (2.5, 3.5))]
OUTLOOK = {
    "fresh": (0.85, 1.0),
    "lasts": (3.0, 9.0),
    "bias_weight": (0.0, 1.0),
    "bias_over": (3.0, 12.0),
    "bias_lasts": (12.0, 200.0),
}
TRACKER_RULES = [rules(4, 1), rules(4, 0), rules(4, 0, noise_db=1), rules(3, 0), rules(8, 0)]


def a3_share(point: tuple[float, ...]) -> float:
    shares = []
    for road in range(100, 106):
        values = dict(zip(A3_KEYS, point, strict=True)) | {
            "road.seed": road,
            "evaluation.trips": 100,
        }
        settings, radio_map = load(values)
        scenario = scenario_of(radio_map, settings)
        scores = evaluate({"a3": make_a3(scenario)}, scenario, references=False)
        shares.append(scores.score("a3")["share_of_optimal"])
    return float(np.mean(shares))


def on_training_drives() -> Iterator[tuple[str, Figures]]:
    """The constants of policies/belief.py, following.py and `tracker` were chosen by this."""
    runs = [
        trained(*fold, street)
        for street in recorded.streets().values()
        for fold in recorded.thirds(training_drives(street["log.file"], street["log.holdout"]))
    ]

    def mean(metric: str, values: dict, make: Callable) -> float:
        scenarios = [(run, run.scored.under(values)) for run in runs]
        scores = [evaluate({"it": make(r, s)}, s, references=False) for r, s in scenarios]
        return float(np.mean([each.score("it", [metric])[metric] for each in scores]))

    def planner(street: Learned, scenario: RecordedDrives) -> Policy:
        return street.run.policy(scenario)

    for label, values in HEADLINE.items():
        yield f"`planner`, {label}", {"dB lost": mean("loss_db", values, planner)}
    for probes in (0, 4):
        share = mean("share_of_hindsight", rules(probes, 1) | {"network.decide": "zone"}, planner)
        yield f"`planner` by zones, {probes} probes", {"share of hindsight": share}

    losses = {}
    for tuning in TRACKER_GRID:
        make = lambda _, scenario: make_tracker(scenario, tuning)  # noqa: B023, E731
        losses[tuning] = np.exp(np.log([mean("loss_db", v, make) for v in TRACKER_RULES]).mean())
    for tuning in dict.fromkeys([*sorted(losses, key=losses.get)[:4], Tuning()]):
        yield f"`tracker`, {tuning}", {"dB lost": losses[tuning]}


def on_network_drives() -> Iterator[tuple[str, Figures]]:
    """The constants of policies/outlook.py, with each training drive scored by the other four."""
    logs = (training_drives(log, 0.5) for log in recorded.networks().values())
    sets = [
        [trained(*fold, {}, recorded.NETWORK) for fold in recorded.leaving_one_out(log)]
        for log in map(recorded.without_pauses, logs)
    ]

    def figures(values: dict, **constants: float) -> Figures:
        means = []
        for folds_of_set in sets:
            totals = np.zeros(3)
            for fold in folds_of_set:
                policy = fold.run.policy(scenario := fold.scored.under(values))
                outlook = policy.outlook._replace(
                    tuning=policy.outlook.tuning._replace(**constants)
                )
                ours = scenario.rollout(policy._replace(outlook=outlook))
                ideal = reference_episodes(fold.scored, "ideal")
                totals += ours.data_gbit.sum(), ideal.data_gbit.sum(), ours.handovers.sum()
            means.append((totals[0] / totals[1], totals[2] / len(folds_of_set)))
        return dict(zip(("share of ideal", "handovers"), np.mean(means, axis=0), strict=True))

    yield "`planner` on networks", figures({})
    for name, values in OUTLOOK.items():
        for value in values:
            yield f"with {name} = {value}", figures({}, **{name: value})
    for cost_s in (0, 1, 1.5):
        yield f"with a handover's cost of {cost_s} s", figures({"agent.handover_cost_s": cost_s})


def measure(repeat: int) -> Iterator[tuple[str, Figures]]:
    shares = in_parallel(a3_share, [(point,) for point in A3_GRID])
    for share, point in sorted(zip(shares, A3_GRID, strict=True), reverse=True)[:5]:
        yield f"`a3` with period, offset and time-to-trigger {point}", {"share of optimal": share}

    # The constants of policies/sharing.py were chosen by this.
    for vehicles in (20, 100):
        values = {"network.sharing": "beam", "traffic.vehicles": vehicles, "evaluation.trips": 2000}
        values |= {"agent.name": "planner", "network.probes": "all", "run.transitions": 5000}
        runs = in_parallel(on_road, [(road, values) for road in range(100, 106)])
        ours, theirs = (mean_of(runs, name, "rate_gbps") for name in ("learned", "least_loaded"))
        yield f"`planner` among {vehicles} vehicles", {"times `least_loaded`": ours / theirs}

    for trial in DUELING if find_spec("torch") else ():
        runs = in_parallel(
            on_road, [(road, {"agent.name": "dueling"} | trial) for road in (100, 101)]
        )
        yield (
            f"`dueling` {trial}",
            {"share of optimal": mean_of(runs, "learned", "share_of_optimal")},
        )

    yield from on_training_drives()
    yield from on_network_drives()


if __name__ == "__main__":
    with ray_session(None):
        benchmark(__doc__, measure, repeats=1)
