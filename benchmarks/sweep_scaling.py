"""Times a 16-run sweep on one core and on two, from the command's start to its report.

    python benchmarks/sweep_scaling.py [SCENARIO] [--set KEY=VALUE ...]

By default it sweeps a year of `demo` under the deterministic controller. Run it on an idle machine.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

GRID = ["--vary", "forecast.price.error.noise=0,5,10,20", "--vary", "forecast.wind.error.noise=0,0.5,1,2"]


def timed_sweep(arguments: list[str], jobs: int) -> tuple[float, pd.DataFrame]:
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "vppsim", "sweep", "--set", "controller.kind=deterministic", *GRID]
        began = time.perf_counter()
        subprocess.run(
            [*command, *arguments, "--jobs", str(jobs), "--out", out], check=True, stdout=subprocess.DEVNULL
        )
        return time.perf_counter() - began, pd.read_csv(Path(out, "results.csv")).drop(
            columns="solve_seconds"
        )


def main() -> None:
    arguments = sys.argv[1:]
    if not arguments or arguments[0].startswith("-"):
        arguments.insert(0, "demo")
    (one_s, one), (two_s, two) = (timed_sweep(arguments, jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    print(f"{len(one)} runs with identical results: {one_s:.1f} s on one core and {two_s:.1f} s on two.")
    print(f"Two cores are {one_s / two_s:.2f} times as fast.")


if __name__ == "__main__":
    main()
