"""Jobs and faults on a Ray cluster of two nodes, both on this machine. Linux only."""

import json
import os
import subprocess
import threading
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from http.client import HTTPException
from itertools import count
from pathlib import Path
from typing import Any

import polars as pl
from harness import Benchmark, Figures, Rows, main
from support import feeding, helpers, kills, two_nodes
from workloads import ROOT, learned_share

import plql
from plql.logs.made_up_street import street_log

MARK_S = 1e-7


def jobs(repeat: int) -> Rows:
    """The job of docs/running.md on one node, on two, and beside another. Needs `plql[cluster]`."""
    agent = f"{ROOT}/examples/own_agent.py:MyAgent"
    with two_nodes.cluster(dashboard=True) as nodes:
        out = nodes.folder / "one"
        yield "one node", outcome(submit(out), out)

        nodes.add_node(hiding=ROOT / "examples")
        out = nodes.folder / "two"
        yield "two nodes", outcome(submit(out), out)

        out = nodes.folder / "other"
        own_out = nodes.folder / "own"
        job = submit(out)
        own_job = submit(own_out, "--agent", agent, "--transitions", "500000")
        yield "two nodes, beside the next job", outcome(job, out)
        yield "an own agent, whose file one node lacks", outcome(own_job, own_out, agent)


def online_job(repeat: int) -> Rows:
    """An on-line run on two nodes, of `bayes` and of a method whose file one node lacks."""
    with two_nodes.cluster() as nodes:
        nodes.add_node(hiding=ROOT / "examples")
        for agent in (None, f"{ROOT}/examples/online_bandit.py:Bandit"):
            out = nodes.folder / ("own" if agent else "bayes")
            summary = plql.run_training(
                online=True, agent=agent, address=two_nodes.ADDRESS, audit=True, out=out
            )
            figures = {
                "nodes": summary["nodes"],
                "copies of the model": summary["table_copies"],
                "dB lost": summary["online"]["policies"]["learned"]["loss_db"],
                "clean audit": plql.audit_run(out, agent=agent)["serializable"],
            }
            yield summary["agent"], figures


def online_faults(repeat: int) -> Rows:
    """100 SIGKILLs of an on-line service, while trips are driven from Python and over HTTP."""
    with two_nodes.cluster() as nodes:
        log = nodes.folder / "street.parquet"
        street_log(repeat).write_parquet(log)
        drives = plql.load_drives(log)
        live = kills.Victim(
            nodes, nodes.folder / "live", "serve", "--online", "--log", log, "--http", 0
        )
        numbers = count(1)
        done = threading.Event()
        in_python = []  # the numbers of the trips that were acknowledged
        over_http = []

        def drive(way_now: Callable[[], Any], acknowledged: list[int]) -> None:
            """Each trip's second sample has a time of its own, by which its report is found."""
            while not done.wait(0.1):
                number = next(numbers)
                trip = drives[number % len(drives)]
                time_s = trip.time_s.copy()
                time_s[1] -= number * MARK_S
                with suppress(OSError, HTTPException, RuntimeError):  # HTTP's service was away
                    feeding.driven(way_now(), trip._replace(name=str(number), time_s=time_s))
                    acknowledged.append(number)

        with plql.connect(live.folder) as enodeb, ThreadPoolExecutor() as threads:
            clients = [
                threads.submit(drive, partial(feeding.InPython, enodeb), in_python),
                threads.submit(drive, partial(feeding.OverHttp, live.folder), over_http),
            ]
            try:
                for _ in range(25):
                    wanted = len(over_http) + 10  # so that kills meet HTTP's reports too
                    helpers.wait_until(lambda wanted=wanted: len(over_http) >= wanted)
                    live.suffer(4, ["on-line eNodeB"] * 2 + ["client's proxy"], ["driver"])
            finally:
                done.set()
            for client in clients:
                client.result()
        live.stop()

        table = pl.read_csv(plql.export_policy(live.folder)["out"])
        second_s = table.filter(pl.col("time_s").is_between(0.01, 0.1), serving=1)["time_s"]
        found = Counter(((0.1 - second_s) / MARK_S).round().cast(int))
        figures = {
            "kills": live.kills.total(),
            **live.kills,
            "trips in Python": len(in_python),
            "over HTTP": len(over_http),
            "lost": len({*in_python, *over_http} - {*found}),
            "doubled": found.total() - len(found),
            "clean audit": plql.audit_run(live.folder)["serializable"],
        }
    yield "an on-line service", figures


def submit(out: Path, *flags: str) -> subprocess.Popen:
    command = ["ray", "job", "submit", "--address", two_nodes.DASHBOARD]
    command += ["--working-dir", ROOT / "configs", "--"]
    command += ["python", "-m", "plql.train", "--config", "cluster.toml"]
    command += ["--out", out, "--audit", *flags]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def outcome(job: subprocess.Popen, out: Path, agent: str | None = None) -> Figures:
    output, _ = job.communicate(timeout=400)
    if job.returncode:
        raise SystemExit(output)
    summary = json.loads((out / "summary.json").read_text())
    return {
        "nodes": summary["nodes"],
        "copies of the table": summary["table_copies"],
        "share of optimal": learned_share(summary),
        "million transitions/s": summary["transitions_per_s"] / 1e6,
        "clean audit": plql.audit_run(out, agent=agent)["serializable"],
    }


def faults(repeat: int) -> Rows:
    """500 SIGKILLs at random moments, or PLQL_KILLS of them. No update may be lost or doubled."""
    return kills.tallies(int(os.environ.get("PLQL_KILLS", 500)), seed=repeat)


if __name__ == "__main__":
    two_nodes.enter_namespace()
    main(
        __doc__, Benchmark(jobs), Benchmark(online_job), Benchmark(online_faults), Benchmark(faults)
    )
