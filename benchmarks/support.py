"""The modules of tests/support that benchmarks use too: `from support import ticking`."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))

import example_logs
import feeding
import helpers
import kills
import over_http
import ticking
import two_nodes

__all__ = ["example_logs", "feeding", "helpers", "kills", "over_http", "ticking", "two_nodes"]
