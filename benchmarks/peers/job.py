"""What a peer is asked to do. It comes as plain files, so that no peer pays for importing vppsim."""

import json
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

Plant = dict[str, Any]  # the scenario's asset and contract tables by name, and the solver's `gap`


@dataclass(frozen=True)
class State:
    level_mwh: float
    on: int = 0
    locked_hours: int = 0  # how long the gas unit must still stay as it is


def fuel_segments(gas: dict[str, Any]) -> list[tuple[float, float]]:
    """The width in MW and the cost per MWh of each part of the cost curve."""
    lows = [0.0] + [up_to for up_to, _ in gas["cost_curve"]]
    return [(up_to - low, cost) for low, (up_to, cost) in zip(lows, gas["cost_curve"], strict=False)]


def serve(
    roll: Callable[[Plant, pd.DataFrame], pd.DataFrame],
    objective: Callable[[Plant, pd.DataFrame, State], float],
) -> None:
    """Does the job named on the command line, and prints its answer as JSON on the last line.

    A job with `windows` asks for the best profit of each. One with `hours` asks for a rolling dispatch.
    """
    path = Path(sys.argv[1])
    job = json.loads(path.read_text())
    data = pd.read_csv(path.with_name("series.csv"), index_col=0, parse_dates=True).asfreq("h")
    if "windows" in job:
        profits = [
            objective(window["plant"], data.iloc[window["start"] : window["stop"]], State(**window["state"]))
            for window in job["windows"]
        ]
        print(json.dumps(profits))
        return
    began = time.perf_counter()
    dispatch = roll(job["plant"], data.iloc[: job["hours"]])
    loop_s = time.perf_counter() - began
    dispatch.to_csv(path.with_suffix(".csv"))
    print(json.dumps({"loop_s": loop_s}))
