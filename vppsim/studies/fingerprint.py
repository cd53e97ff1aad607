"""Keys that are equal only where two runs, or two series' forecasts, must come out the same."""

import ast
import hashlib
import json
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from vppsim.folder.provenance import resolved_tables
from vppsim.jobs.assembly import forecast_settings
from vppsim.jobs.running import whole_period_solver
from vppsim.scenario import Scenario

_INERT = ("name", "description", "variants", "sizing")


@cache
def versions() -> dict[str, str]:
    """Of the libraries that decide a run's figures."""
    names = (
        "vppsim",
        "numpy",
        "scipy",
        "statsmodels",
        "scikit-learn",
        "pyomo",
        "swiglpk",
        "highspy",
        "holidays",
    )
    return {name: version(name) for name in names}


def digest(thing: Any) -> str:
    return hashlib.sha256(json.dumps(thing, default=repr).encode()).hexdigest()[:32]


def run_key(scenario: Scenario, is_optimum: bool) -> str:
    tables = {key: table for key, table in resolved_tables(scenario).items() if key not in _INERT}
    if is_optimum:
        # Only the values of the series that it uses matter, not the seed or any other series.
        used = sorted(set(scenario.settings.references.values()))
        solver = whole_period_solver(scenario).model_dump()
        tables |= {"seed": None, "series": [_data(scenario, name) for name in used], "solver": solver}
    hashes = scenario.inputs.hashes
    imported: dict[Path, str] = {}
    for file in hashes:
        if file.endswith(".py"):
            _hash_imports(scenario.files.path(file), scenario.files.path(file).parent, imported)
    return digest([versions(), is_optimum, tables, hashes, list(imported.values())])


def forecast_keys(scenario: Scenario) -> dict[str, str]:
    """By series, for those whose forecasts take work and can be shared. Distortion comes after them."""
    settings, inputs, keys = scenario.settings, scenario.inputs, {}
    ranges, methods = settings.plant.series_ranges(), forecast_settings(scenario)
    timing = [settings.time.model_dump(), settings.market.gate_closure, settings.controller.lookahead_hours]
    for name in settings.plant.day_ahead_series:
        method = methods[name]
        if method.is_fitted and inputs.series[name].known != "always":
            data = [_data(scenario, other) for other in (name, *method.inputs())]
            keys[name] = digest([method.model_dump(exclude={"error"}), ranges[name], timing, data])
    return keys


def _data(scenario: Scenario, name: str) -> list[str]:
    series = scenario.inputs.series[name]
    arrays = (array for array in (series.values, series.needs) if array is not None)
    return [name, repr(series.known), *(hashlib.sha256(array.tobytes()).hexdigest() for array in arrays)]


def _hash_imports(file: Path, folder: Path, found: dict[Path, str]) -> None:
    """Adds the modules and packages in `folder` that a user's file imports, and those that they import."""
    names: list[str] = []
    with suppress(OSError, SyntaxError, ValueError):  # the run will say what is wrong
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and node.module:
                names.append(node.module)
    for top in dict.fromkeys(name.partition(".")[0] for name in names):
        for module in (folder / f"{top}.py", *sorted((folder / top).rglob("*.py"))):
            if module not in found and module.is_file():
                found[module] = hashlib.sha256(module.read_bytes()).hexdigest()
                _hash_imports(module, folder, found)
