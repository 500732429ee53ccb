"""The modules of tests/support that benchmarks use too: `from support import ticking`."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))

import example_logs
import kills
import ticking
import two_nodes

__all__ = ["example_logs", "kills", "ticking", "two_nodes"]
