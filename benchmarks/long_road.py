"""A road ten times as long with ten times the stations; and a run ten times as long."""

from collections.abc import Iterator

from harness import Figures, benchmark, memory_mb, run, seconds

from plql.app.api.inputs import load
from plql.fleet.backends.local_backend import LocalRun
from plql.fleet.enodeb.store import Store
from plql.fleet.runs.experiment import Experiment
from plql.methods.yardsticks.optimal import solve


def costs(times: int) -> Figures:
    road = {"road.length_m": 1000 * times, "road.stations": 10 * times, "run.backend": "local"}
    figures = {}
    for agent in ("paper", "zoned"):
        experiment = Experiment(*load(road | {"agent.name": agent}))
        figures[f"{agent}: thousand cells"] = experiment.agent.layout.cells / 1e3
        summary, _ = run(road | {"agent.name": agent, "evaluation.curve_points": 1})
        figures[f"{agent}: million transitions/s"] = summary["transitions_per_s"] / 1e6
    road_0, layout = experiment.scenarios[0].world, experiment.scenarios[0].optimal.layout
    figures["optimum: ms"] = 1e3 * seconds(lambda: solve(road_0, layout), 500 // times)

    experiment = Experiment(
        *load(road | {"agent.name": "planner", "run.transitions": 5000 * times})
    )
    state = experiment.initial_state()
    list(LocalRun(experiment.fleet_config, experiment.enodeb_config(None), Store(state)).run())
    figures["planner: ms a plan"] = 1e3 * seconds(
        lambda: experiment.agent._plan(state), 300 // times
    )
    return figures


def memory_at_the_end(transitions: int) -> float:
    found = []
    values = {"run.transitions": transitions, "run.batch": 30_000}
    run(values, watch=lambda done, total: done == total and found.append(memory_mb()))
    return found[0]


def measure(repeat: int) -> Iterator[tuple[str, Figures]]:
    usual, tenfold = costs(1), costs(10)
    memory = "MB on Ray, at the end of a run of 10 and of 100 million"
    usual[memory], tenfold[memory] = memory_at_the_end(10**7), memory_at_the_end(10**8)
    for name in usual:
        yield (
            name,
            {"usual": usual[name], "tenfold": tenfold[name], "ratio": tenfold[name] / usual[name]},
        )


if __name__ == "__main__":
    benchmark(__doc__, measure)
