"""Runs commands as fresh processes, and measures their wall time, CPU time and peak memory (Linux, macOS)."""

import compileall
import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median

Command = Sequence[str | Path]

PACKAGES = ("sim", "forecasts", "controllers", "scenarios", "vppsim")


@dataclass(frozen=True)
class Usage:
    wall_s: float
    cpu_s: float  # the process and all that it waited for
    peak_mb: float  # the largest of those processes
    output: str = ""


def measure(command: Command, cwd: Path | None = None) -> Usage:
    """A command that fails ends the benchmark, with its own message."""
    for package in PACKAGES:  # as pip does when it installs them, and did for the peers
        compileall.compile_dir(Path(__file__).resolve().parents[1] / package, quiet=1)
    # A child's peak memory starts from its parent's, so a bare interpreter stands between the two.
    words = [str(word) for word in command]
    done = subprocess.run(
        [sys.executable, "-S", Path(__file__).resolve(), *words], cwd=cwd, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"This failed: {' '.join(words)}\n{done.stderr[-4000:]}")
    output, _, figures = done.stdout.rstrip().rpartition("\n")
    return Usage(*json.loads(figures), output)


def medians(usages: Sequence[Usage]) -> Usage:
    return Usage(
        median(usage.wall_s for usage in usages),
        median(usage.cpu_s for usage in usages),
        median(usage.peak_mb for usage in usages),
    )


def _launch(command: list[str]) -> int:
    began = time.perf_counter()
    _, status, used = os.wait4(os.posix_spawnp(command[0], command, os.environ), 0)
    wall_s = time.perf_counter() - began
    peak_bytes = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"\n{json.dumps([wall_s, used.ru_utime + used.ru_stime, peak_bytes / 1e6])}")
    return os.waitstatus_to_exitcode(status)


if __name__ == "__main__":
    sys.exit(_launch(sys.argv[1:]))
