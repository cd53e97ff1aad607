"""How time and memory grow from the scenarios in $VPPSIM_DATA. Prints a Markdown table.

python benchmarks/scaling.py [CASE ...]
"""

import os
import sys
import tempfile
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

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
    keys = {"assets": assets}
    for name, contract in tables.get("contracts", {}).items():
        keys[f"contracts.{name}.power_mw"] = 10 * contract["power_mw"]
    for name, reserve in tables.get("reserves", {}).items():
        keys[f"reserves.{name}.assets"] = [
            f"{one}{copy}" for one in reserve.get("assets", tables["assets"]) for copy in range(10)
        ]
    return keys


class Case(NamedTuple):
    label: str
    base: str  # the case that it is compared with
    keys: dict
    more_keys: Callable[[dict, Path], dict] = lambda *_: {}
    scenario: str = "dk1-2024"


STOCHASTIC, JUNE = {"controller.kind": "stochastic"}, {"time.start": "2024-06-01", "time.end": "2024-06-07"}
CASES = {
    "year": Case("One year, `deterministic`", "year", {}),
    "years": Case("Ten years", "year", {}, ten_years),
    "assets": Case("Ten times the assets", "year", {}, ten_times_the_assets),
    "steps": Case("Quarter-hour steps", "year", {"time.step_minutes": 15}),
    "stochastic": Case("One year, `stochastic`, 10 scenarios", "stochastic", STOCHASTIC),
    "scenarios": Case("100 scenarios", "stochastic", STOCHASTIC | {"controller.scenarios": 100}),
}
for name in ("reserves", "intraday", "portfolio"):
    CASES[name] = Case(f"A week of `de-2024-{name}`", name, JUNE, scenario=f"de-2024-{name}")
    CASES[f"{name}-assets"] = CASES[name]._replace(
        label="Ten times the assets", more_keys=ten_times_the_assets
    )


def write_case(case: Case, folder: Path) -> Path:
    file = Path(os.environ["VPPSIM_DATA"]).resolve() / f"acceptance/{case.scenario}.toml"
    tables = tomllib.loads(file.read_text())
    for series in tables["series"].values():
        series["file"] = str(file.parent / series["file"])
    path = folder / "case.toml"
    path.write_text(tomli_w.dumps(with_values(tables, case.keys | case.more_keys(tables, folder))))
    return path


def main() -> None:
    asked = sys.argv[1:] or CASES
    wanted, usages = {*asked, *(CASES[name].base for name in asked)}, {}
    print("| Case | Wall, s | Times its base | Peak, MB | Times its base |\n|---|--:|--:|--:|--:|")
    for name, case in CASES.items():
        if name not in wanted:
            continue
        label, base = case.label, case.base
        with tempfile.TemporaryDirectory() as scratch:
            scenario = write_case(case, Path(scratch))
            usage = usages[name] = measure(
                [sys.executable, "-m", "vppsim", "run", scenario, "--out", Path(scratch, "out")]
            )
        time, memory = usage.wall_s / usages[base].wall_s, usage.peak_mb / usages[base].peak_mb
        print(
            f"| {label} | {usage.wall_s:.1f} | {time:.1f} | {usage.peak_mb:.0f} | {memory:.2f} |", flush=True
        )


if __name__ == "__main__":
    main()
