"""SIGKILLs at random moments, many to a run, on two nodes. No update may be lost or doubled.

PLQL_KILLS sets how many: 500 by default.
"""

import os

from harness import benchmark
from support import kills, two_nodes

KILLS = int(os.environ.get("PLQL_KILLS", 500))

if __name__ == "__main__":
    two_nodes.enter_namespace()
    benchmark(__doc__, lambda repeat: kills.tallies(KILLS, seed=repeat), repeats=1)
