"""Second processes that talk in pickles.

Unlike multiprocessing's, they do not import the user's script, so it needs no `__main__` guard, and a
daemonic Dask worker may start them.
"""

import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from math import ceil
from pathlib import Path
from typing import IO

Python = subprocess.Popen[bytes]

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def local_cores() -> int:
    """Those that this process may use, within a container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores, ceil(quota / period))
    return cores


def can_start_python() -> bool:
    """Not from a frozen or embedding program, which would start a copy of itself."""
    return Path(sys.executable or "").name.lower().startswith("python")


def start_python(serve: Callable[[], None], quiet: bool = False) -> Python:
    """A fresh interpreter that calls `serve`."""
    path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {serve.__module__} import {serve.__name__} as serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL if quiet else None,
        env=os.environ | _ONE_THREAD | {"PYTHONPATH": path},
        # Ctrl-C is for the parent, which then ends its children. Windows has its own word for that.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def end(process: Python) -> None:
    process.kill()
    process.wait()
    for pipe in filter(None, (process.stdin, process.stdout)):
        with suppress(OSError):
            pipe.close()


def take_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """In such a process: the parent's requests, and the way back."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a user's code prints must not get among the answers
    sys.stdout = sys.stderr  # which also escapes what its encoding lacks
    return requests, answers
