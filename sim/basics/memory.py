"""How much memory this process may use, so that a model that cannot fit is refused before it is built."""

import sys
from contextlib import suppress
from pathlib import Path

import psutil

# Where Linux states a container's limit, in versions 2 and 1 of its control groups.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def usable_bytes() -> int:
    """The least of the machine's memory, its container's limit, and what a `ulimit -v` leaves."""
    limits = [int(psutil.virtual_memory().total)]
    if sys.platform == "linux":
        process = psutil.Process()
        address_space, _ = process.rlimit(psutil.RLIMIT_AS)
        if address_space != psutil.RLIM_INFINITY:
            limits.append(max(address_space - process.memory_info().vms, 0))
        for file in _CONTAINER_LIMITS:
            with suppress(OSError, ValueError):  # there is no such file, or it says "max"
                limits.append(int(Path(file).read_text(encoding="ascii")))
    return min(limits)
