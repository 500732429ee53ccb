"""Today's tree beside an earlier release: whether it gives the same figures, and as fast.

release_program.py runs under both, in turns, so that both meet the same disturbances. Kernels are
compiled before any clock starts. A ratio is the median over the turns of today's figure divided by
the release's.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from harness import Absent, Rows, add_rows, chosen, command_line, new_table, report
from release_program import PARTS
from support import example_logs
from workloads import ROOT, measured_streets

RELEASE = "114556c"
TURNS = {"maps": 1, "streets": 1, "local": 15, "on_ray": 15, "replay": 7, "tick": 40, "decide": 40}
QUICK_SIZE = 0.02
PROGRAM = ROOT / "benchmarks" / "release_program.py"


def check_out(commit: str, folder: Path) -> Path:
    """A tree with that commit's package, in `folder`. It will also hold the compiled kernels."""

    def git(*words: str) -> bytes:
        return subprocess.run(["git", "-C", ROOT, *words], capture_output=True, check=True).stdout

    try:
        full_name = git("rev-parse", "--verify", f"{commit}^{{commit}}").decode().strip()
        archive = git("archive", full_name, "plql")
    except (OSError, subprocess.CalledProcessError):
        raise Absent(f"git cannot give the commit {commit}") from None
    tree = folder.resolve() / full_name
    tree.mkdir(parents=True, exist_ok=True)
    # The files keep the commit's time, so kernels that were compiled before stay valid.
    subprocess.run(["tar", "-x", "-C", tree], input=archive, check=True)
    return tree


def write_inputs(part: str, inputs: Path, size: float) -> None:
    """Write the settings and the logs of a part, which both releases then read."""
    shutil.copy(example_logs.TRACKING, inputs)
    if part in ("replay", "tick"):
        drives_by_log = {"survey": 30, "few": 8, "many": round(size * 300)}
        for seed, (name, drives) in enumerate(drives_by_log.items()):
            example_logs.made_up_street(seed, drives).write_parquet(inputs / f"{name}.parquet")
    if part == "streets":
        streets = measured_streets()
        for label, values in streets.items():
            path = inputs / f"{label}.parquet"
            values["log.file"].write_parquet(path)
            values["log.file"] = str(path)
        (inputs / "streets.json").write_text(json.dumps(streets))


@contextmanager
def program(tree: Path, part: str, inputs: Path, size: float) -> Iterator[subprocess.Popen]:
    """release_program.py, in a folder of its own and with the plql of that tree."""
    command = [sys.executable, PROGRAM, part, inputs, str(size)]
    environment = os.environ | {"PYTHONPATH": str(tree)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(command, cwd=folder, env=environment, **pipes) as process,
    ):
        yield process


def answer(process: subprocess.Popen) -> dict:
    line = process.stdout.readline()
    if not line:
        raise SystemExit("release_program.py has failed")
    return json.loads(line)


def take_turn(process: subprocess.Popen) -> dict:
    print(file=process.stdin, flush=True)
    return answer(process)


def compare(part: str, release_tree: Path, turns: int, size: float) -> Rows:
    with ExitStack() as stack:
        inputs = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        write_inputs(part, inputs, size)
        release = stack.enter_context(program(release_tree, part, inputs, size))
        today = stack.enter_context(program(ROOT, part, inputs, size))
        for process, tree in ((release, release_tree), (today, ROOT)):
            imported = Path(answer(process)["plql"])
            assert imported.parent == tree / "plql", f"{imported} is not of {tree}"

        for turn in range(turns):
            order = (today, release) if turn % 2 else (release, today)
            figures = {process: take_turn(process) for process in order}
            for row, then in figures[release].items():
                yield row, columns(part, then, figures[today][row])


def columns(part: str, then: dict | float, now: dict | float) -> dict:
    if part == "maps":  # its figures are digests
        return {f"same {name}": now[name] == then[name] for name in then}
    figures = {"release": then, "today": now, "today / release": now / then}
    if part == "streets":
        figures["same bits"] = now == then
    return figures


def main() -> None:
    parser = command_line(__doc__, list(PARTS.values()))
    parser.add_argument("--release", default=RELEASE, help=f"a commit; by default {RELEASE}")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the release, compiled")
    parser.add_argument("--quick", action="store_true", help="only see that it works")
    options = parser.parse_args()
    parts = chosen(parser, options.names, PARTS)
    size = QUICK_SIZE if options.quick else 1

    with tempfile.TemporaryDirectory() as scratch:
        try:
            release_tree = check_out(options.release, options.keep or Path(scratch))
        except Absent as missing:
            print(f"Skipped: {missing}")
            return
        for part in parts:
            print(f"\n## {part}, beside {options.release}\n", flush=True)
            turns = options.repeats or TURNS[part]
            if options.quick:
                turns = 1
            table = new_table()
            add_rows(table, compare(part, release_tree, turns, size))
            report(part, table, turns, options.out)


if __name__ == "__main__":
    main()
