"""A program that was written for an earlier release still runs. Each release adds one."""

import subprocess
import sys

import pytest
from helpers import ROOT


@pytest.mark.slow
@pytest.mark.parametrize("release", [1, 2, 3])
def test_a_program_of_an_earlier_release_runs(release):
    program = ROOT / "tests" / "releases" / f"release_{release}.py"
    subprocess.run([sys.executable, program], check=True, timeout=600)
