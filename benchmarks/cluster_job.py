"""The `ray job submit` command of docs/cluster.md, on one node and on two, then two jobs at once.

Needs the `cluster` extra: `python benchmarks/cluster_job.py`.
"""

import json
import subprocess
from pathlib import Path

from two_nodes import DASHBOARD, cluster, enter_namespace

import plql

CONFIGS = Path(__file__).absolute().parent.parent / "configs"


def submit(out: Path, *flags: str) -> subprocess.Popen:
    job = ["python", "-m", "plql.train", "--config", "cluster.toml", "--out", str(out), *flags]
    command = ["ray", "job", "submit", "--address", DASHBOARD, "--working-dir", str(CONFIGS)]
    return subprocess.Popen(
        [*command, "--", *job], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )


def report(job: subprocess.Popen, out: Path) -> None:
    output = job.communicate(timeout=400)[0]
    if job.returncode:
        raise SystemExit(output)
    summary = json.loads((out / "summary.json").read_text())
    audit = plql.audit_run(out)["serializable"] if (out / "updates.log").exists() else "-"
    print(
        f"{out.name:10}{summary['nodes']:6}{summary['table_copies']:8}"
        f"{summary['policies']['learned']['share_of_optimal']:8.3f}"
        f"{summary['transitions_per_s']:15,.0f}  {audit}",
        flush=True,
    )


def main() -> None:
    enter_namespace()
    with cluster(dashboard=True) as nodes:
        one, two, *together = (nodes.folder / n for n in ("one", "two", "shared-a", "shared-b"))
        print("job        nodes  copies   share  transitions/s  serializable")
        report(submit(one), one)
        nodes.add_node()
        report(submit(two), two)
        for job, out in [(submit(out, "--audit"), out) for out in together]:
            report(job, out)


if __name__ == "__main__":
    main()
