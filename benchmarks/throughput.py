"""How fast training goes. Needs the `test` extra, for table-rl and Gymnasium."""

import json
import os
import subprocess
import sys
import tempfile
import time

import gymnasium
import numpy as np
import numpy_loop
import ray
from harness import Benchmark, Rows, main, seconds
from table_rl.learners import QLearning
from table_rl.step_size_schedulers import ConstantStepSize
from workloads import MemoryAtTheEnd, learned_share, run

import plql
from plql.app.api.inputs import load
from plql.core.amounts import counted
from plql.fleet.backends.actors import ENodeBActor, write_config
from plql.fleet.backends.ray_run import start_actor
from plql.fleet.backends.ray_session import ray_session
from plql.fleet.enodeb.enodeb import ENodeBConfig
from plql.fleet.enodeb.store import SharedStore
from plql.fleet.runs.experiment import Experiment
from plql.fleet.vehicles.driving import Fleet
from plql.gym import RoadEnv

# It stays on loopback and starts no dashboard, as plql does, and does nothing more.
BARE_RAY_SCRIPT = """
import os
os.environ.update(RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0", RAY_USAGE_STATS_ENABLED="0")
os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=os.urandom(32).hex())
import ray
ray._private.node.Node.start_api_server = lambda *args, **kwargs: None
ray.init(address="local", include_dashboard=False)

@ray.remote(num_cpus=0)
class Actor:
    def start(self):
        import numba

actors = [Actor.remote() for _ in range(11)]
ray.get([actor.start.remote() for actor in actors])
ray.shutdown()
"""


def main_job(repeat: int) -> Rows:
    """The README's command, against the numpy loop and a bare script that starts Ray."""
    with tempfile.TemporaryDirectory() as folder:  # empty caches, as after installation
        bare_s, _ = time_python(["-c", BARE_RAY_SCRIPT], folder)
        yield "bare Ray script", {"wall seconds": bare_s}
        for row in ("first run, which compiles", "later runs"):
            wall_s, output = time_python(["-m", "plql.train", "--learners", "10", "--json"], folder)
            summary = json.loads(output)
            loop_per_s = numpy_loop.transitions_per_s()
            figures = {
                "wall seconds": wall_s,
                "times the bare script": wall_s / bare_s,
                "times the numpy loop": summary["transitions_per_s"] / loop_per_s,
                "share of optimal": learned_share(summary),
            }
            yield row, figures


def time_python(arguments: list[str], folder: str) -> tuple[float, bytes]:
    """The seconds and the output of a Python process that works and caches in that folder."""
    environment = os.environ | {"NUMBA_CACHE_DIR": folder, "MPLCONFIGDIR": folder}
    started = time.perf_counter()
    output = subprocess.check_output(
        [sys.executable, *arguments], cwd=folder, env=environment, stderr=subprocess.DEVNULL
    )
    return time.perf_counter() - started, output


def side_by_side(repeat: int) -> Rows:
    """The paper's learner on one road: as a numpy loop, in table-rl, on `local` and on Ray."""
    loop_timings = [numpy_loop.transitions_per_s()]  # and after each run, since the speed drifts
    per_s = {"table-rl through plql.gym": table_rl_per_s()}
    details = {}
    for backend in ("local", "ray"):
        started = time.perf_counter()
        values = {"run.backend": backend, "run.transitions": 100_000_000, "run.seed": repeat}
        summary = run(values).summary
        per_s[backend] = summary["transitions_per_s"]
        details[backend] = {
            "times local": per_s[backend] / per_s["local"],
            "share of optimal": learned_share(summary),
            "seconds in all": time.perf_counter() - started,
        }
        loop_timings.append(numpy_loop.transitions_per_s())
    loop_per_s = float(np.mean(loop_timings))
    for row, speed in ({"numpy loop": loop_per_s} | per_s).items():
        figures = {"thousand transitions/s": speed / 1e3, "times the loop": speed / loop_per_s}
        yield row, figures | details.get(row, {})


def table_rl_per_s(transitions: int = 30_000) -> float:
    """table-rl has no action mask, so the choice is made here and its maximum is unmasked."""
    env = RoadEnv()
    rng = np.random.default_rng(0)
    shape = env.observation_space.nvec[1:]
    learner = QLearning(shape.prod(), env.action_space.n, ConstantStepSize(0.1), None, discount=0.9)
    started = time.perf_counter()
    done = True
    for count in range(transitions):
        if done:
            observation, info = env.reset(seed=count)
        state = np.ravel_multi_index(observation[1:], shape)
        covering = np.flatnonzero(info["action_mask"])
        if rng.random() < max(0.01, 1 - count / (0.8 * transitions)):
            action = covering[int(rng.random() * len(covering))]
        else:
            action = covering[learner.q[state, covering].argmax()]
        observation, reward, done, _, info = env.step(action)
        learner.update_q(state, action, reward, done, np.ravel_multi_index(observation[1:], shape))
    return transitions / (time.perf_counter() - started)


def learner_counts(repeat: int) -> Rows:
    """The paper's learner on Ray, for 1 to 1,000 learners, over 10 million transitions."""
    target = 0.9  # of optimal
    vehicles_per_actor = {1: 1, 2: 1, 5: 1, 10: 1, 20: 1, 100: 10, 1000: 100}
    for learners, per_actor in vehicles_per_actor.items():
        values = {
            "run.learners": learners,
            "run.vehicles_per_actor": per_actor,
            "run.seed": repeat,
            "evaluation.curve_points": 100,
        }
        memory = MemoryAtTheEnd()
        summary, curve = run(values, watch=memory)
        reached = curve[curve["share_of_optimal"] >= target][0]
        figures = {
            "million transitions/s": summary["transitions_per_s"] / 1e6,
            "staleness (thousands)": summary["staleness"]["median"] / 1e3,
            "memory (GB)": memory.mb / 1e3,
            f"thousand iterations to {target}": reached["iterations"] / 1e3,
            f"road hours to {target}": reached["road_s"] / 3600,
            f"wall seconds to {target}": reached["transitions"] / summary["transitions_per_s"],
        }
        yield counted(learners, "learner"), figures


def batch_sizes(repeat: int) -> Rows:
    """Throughput, staleness and the policy's quality against the batch size, for two Ray learners.

    Small batches are too slow for a long run and large ones do not fit a short one, so compare
    quality only between runs of one length.
    """
    batches_by_length = {
        5000: (1, 10),
        100_000: (10, 100, 1000, 10_000),
        10_000_000: (10_000, 100_000, 1_000_000),
    }
    common = {"run.learners": 2, "run.seed": repeat, "evaluation.curve_points": 1}
    with ray_session(None):
        for transitions, batches in batches_by_length.items():
            for batch in batches:
                summary = run(common | {"run.transitions": transitions, "run.batch": batch}).summary
                figures = {
                    "thousand transitions/s": summary["transitions_per_s"] / 1e3,
                    "staleness": summary["staleness"]["median"],
                    "share of optimal": learned_share(summary),
                }
                yield f"{batch:,} of {transitions:,}", figures


def writers(repeat: int) -> Rows:
    """The three ways to write the table: 10 audited Ray learners, and 10 million transitions."""
    for way in ("serial", "locked", "racing"):
        with tempfile.TemporaryDirectory() as out:
            summary = plql.run_training(writers=way, audit=True, seed=repeat, out=out)
            audit = plql.audit_run(out)
        figures = {
            "million transitions/s": summary["transitions_per_s"] / 1e6,
            "lost updates": audit["lost_updates"],
            "serializable": audit["serializable"],
            "share of optimal": learned_share(summary),
        }
        yield f"`{way}`", figures


def flooded_enodeb(repeat: int) -> Rows:
    """The most that one eNodeB actor takes, when batches that were driven beforehand flood it."""
    epochs_per_s = 7 / 5  # of a vehicle at 7 m/s, in zones of 5 m
    calls_by_batch = {1: 3000, 200: 3000, 3000: 1500, 30_000: 300}
    with ray_session(None):
        for batch, calls in calls_by_batch.items():
            per_s = pushes_per_s(batch, calls)
            figures = {
                "calls/s": per_s,
                "thousand updates/s": per_s * batch / 1e3,
                "thousand vehicles at 7 m/s": per_s * batch / epochs_per_s / 1e3,
            }
            yield f"batch {batch:,}", figures


def pushes_per_s(batch: int, calls: int) -> float:
    """Batches travel inside their calls, as they do from another machine."""
    values = {"run.learners": 1, "run.batch": batch, "run.transitions": 10**9}
    experiment = Experiment(*load(values))
    with SharedStore.create(experiment.initial_state()) as store:
        write_config(store.address, ENodeBConfig(experiment.agent, [], experiment.task.report))
        enodeb = start_actor(ENodeBActor, ray.get_runtime_context().get_node_id(), store.address)
        ray.get(enodeb.ready.remote())
        fleet = Fleet(experiment.fleet_config, ray.get(enodeb.join.remote(0)))
        batches = [fleet.drive(store.state, 0).detached() for _ in range(calls)]
        started = time.perf_counter()
        ray.get([enodeb.push.remote(each) for each in batches])
        elapsed_s = time.perf_counter() - started
        assert store.state["applied"] == batch * calls
        ray.kill(enodeb)
    return calls / elapsed_s


def vector_env(repeat: int) -> Rows:
    """One Gymnasium environment, and 256 as a vector. Each keeps the first beam that covers."""
    one = steps_per_s(gymnasium.make("plql/Road-v0"), 20_000)
    many = steps_per_s(gymnasium.make_vec("plql/Road-v0", 256), 4000)
    for row, per_s in (("one environment", one), ("256 as a vector", many)):
        yield row, {"thousand steps/s": per_s / 1e3, "times one": per_s / one}


def steps_per_s(env: gymnasium.Env | gymnasium.vector.VectorEnv, steps: int) -> float:
    _, info = env.reset(seed=0)

    def step() -> None:
        nonlocal info
        _, _, done, _, info = env.step(info["action_mask"].argmax(axis=-1))
        if done is True:  # a vector gives an array, and resets by itself
            _, info = env.reset()

    return getattr(env, "num_envs", 1) / seconds(step, steps)


if __name__ == "__main__":
    main(
        __doc__,
        Benchmark(main_job, repeats=3),
        Benchmark(side_by_side, repeats=3),
        Benchmark(learner_counts, repeats=3),
        Benchmark(batch_sizes, repeats=3),
        Benchmark(writers, repeats=2),
        Benchmark(flooded_enodeb, repeats=3),
        Benchmark(vector_env, repeats=3),
    )
