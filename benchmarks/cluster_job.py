"""The `ray job submit` command of docs/cluster.md, on one node and on two, then two jobs at once.

Needs the `cluster` extra.
"""

import json
import subprocess
from collections.abc import Iterator
from pathlib import Path

from harness import Figures, benchmark
from two_nodes import DASHBOARD, cluster, enter_namespace

import plql

CONFIGS = Path(__file__).absolute().parent.parent / "configs"


def submit(out: Path, *flags: str) -> subprocess.Popen:
    job = [
        "python",
        "-m",
        "plql.train",
        "--config",
        "cluster.toml",
        "--out",
        str(out),
        "--audit",
        *flags,
    ]
    command = ["ray", "job", "submit", "--address", DASHBOARD, "--working-dir", str(CONFIGS)]
    return subprocess.Popen(
        [*command, "--", *job], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )


def figures(job: subprocess.Popen, out: Path, agent: str | None = None) -> Figures:
    output = job.communicate(timeout=400)[0]
    if job.returncode:
        raise SystemExit(output)
    summary = json.loads((out / "summary.json").read_text())
    return {
        "nodes": summary["nodes"],
        "copies of the table": summary["table_copies"],
        "share of optimal": summary["policies"]["learned"]["share_of_optimal"],
        "million transitions/s": summary["transitions_per_s"] / 1e6,
        "clean audit": plql.audit_run(out, agent=agent)["serializable"],
    }


def measure(repeat: int) -> Iterator[tuple[str, Figures]]:
    agent = f"{CONFIGS.parent}/examples/own_agent.py:MyAgent"
    with cluster(dashboard=True) as nodes:
        one, two, other, own = (nodes.folder / name for name in ("one", "two", "other", "own"))
        yield "one node", figures(submit(one), one)
        nodes.add_node(hiding=CONFIGS.parent / "examples")
        yield "two nodes", figures(submit(two), two)
        jobs = submit(other), submit(own, "--agent", agent, "--transitions", "500000")
        yield "two nodes, beside the next job", figures(jobs[0], other)
        yield "an own agent, whose file one node lacks", figures(jobs[1], own, agent)


if __name__ == "__main__":
    enter_namespace()
    benchmark(__doc__, measure, repeats=1)
