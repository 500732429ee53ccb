"""What this machine can hold."""

import os
import resource
from contextlib import suppress
from pathlib import Path

import psutil


def memory_bytes() -> int:
    """The machine's memory, or the container's limit if that is lower."""
    total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            total = min(total, int(Path(limit).read_text()))
    return total


def spare_bytes() -> int:
    """The memory that this process can still get, also under a limit such as `ulimit -v`."""
    used = psutil.Process().memory_info()
    spare = min(psutil.virtual_memory().available, memory_bytes() - used.rss)
    for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.rss)):
        soft_limit, _ = resource.getrlimit(kind)
        if soft_limit != resource.RLIM_INFINITY:
            spare = min(spare, soft_limit - taken)
    return max(spare, 0)
