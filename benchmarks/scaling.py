"""How time and memory grow from the year dk1-2024 in $VPPSIM_DATA. Prints a Markdown table.

python benchmarks/scaling.py [CASE ...]
"""

import os
import sys
import tempfile
import tomllib
from pathlib import Path

import pandas as pd
import tomli_w
from measure import measure

from scenarios.document import with_values


def ten_years(tables: dict, folder: Path) -> dict:
    """The last 104 weeks of the data repeat, so weekdays and seasons stay in place."""
    data = pd.read_csv(tables["series"]["price"]["file"], index_col="time", parse_dates=True)
    longer = pd.concat([data, *[data.iloc[-104 * 168 :].interpolate().bfill()] * 5])
    longer.index = pd.date_range(data.index[0], periods=len(longer), freq="h", name="time")
    longer.to_csv(folder / "longer.csv", date_format="%Y-%m-%dT%H:%M:%SZ")
    return {f"series.{name}.file": "longer.csv" for name in tables["series"]} | {"time.end": "2033-12-31"}


def ten_times_the_assets(tables: dict, _folder: Path) -> dict:
    """Each copy differs a little, as real units do."""
    assets = {}
    for copy in range(10):
        for name, asset in tables["assets"].items():
            varied = {
                key: asset[key] * (1 + copy / 20) for key in ("capacity_mwh", "no_load_cost") if key in asset
            }
            assets[f"{name}{copy}"] = asset | varied
    return {"assets": assets, "contracts.offtake.power_mw": 40.0}


STOCHASTIC = {"controller.kind": "stochastic"}
# By name: its label, the case that it is compared with, and its keys.
CASES = {
    "year": ("One year, `deterministic`", "year", lambda *_: {}),
    "years": ("Ten years", "year", ten_years),
    "assets": ("Ten times the assets", "year", ten_times_the_assets),
    "steps": ("Quarter-hour steps", "year", lambda *_: {"time.step_minutes": 15}),
    "stochastic": ("One year, 10 scenarios", "stochastic", lambda *_: STOCHASTIC),
    "scenarios": ("100 scenarios", "stochastic", lambda *_: STOCHASTIC | {"controller.scenarios": 100}),
    "highs": (
        "100 scenarios, with HiGHS",
        "stochastic",
        lambda *_: STOCHASTIC | {"controller.scenarios": 100, "solver.name": "highs"},
    ),
}


def main() -> None:
    file = Path(os.environ["VPPSIM_DATA"]).resolve() / "acceptance/dk1-2024.toml"
    tables = tomllib.loads(file.read_text())
    for series in tables["series"].values():
        series["file"] = str(file.parent / series["file"])
    asked = sys.argv[1:] or CASES
    wanted, usages = {*asked, *(CASES[name][1] for name in asked)}, {}
    print("| Case | Wall, s | Times its base | Peak, MB | Times its base |\n|---|--:|--:|--:|--:|")
    for name, (label, base, keys) in CASES.items():
        if name not in wanted:
            continue
        with tempfile.TemporaryDirectory() as scratch:
            scenario = Path(scratch, "case.toml")
            scenario.write_text(tomli_w.dumps(with_values(tables, keys(tables, Path(scratch)))))
            usage = usages[name] = measure(
                [sys.executable, "-m", "vppsim", "run", scenario, "--out", Path(scratch, "out")]
            )
        time, memory = usage.wall_s / usages[base].wall_s, usage.peak_mb / usages[base].peak_mb
        print(
            f"| {label} | {usage.wall_s:.1f} | {time:.1f} | {usage.peak_mb:.0f} | {memory:.2f} |", flush=True
        )


if __name__ == "__main__":
    main()
