"""What a run was made from: the resolved scenario, and a fingerprint of it and its files."""

import hashlib
import json
from importlib.metadata import version
from pathlib import Path
from typing import Any

import tomli_w

from controllers.settings import BEST
from scenarios.files import OBJECT
from scenarios.series import GivenSeries
from sim.basics.errors import InputError
from vppsim.folder import INPUTS, SUMMARY
from vppsim.folder.disk import read_json, write_whole
from vppsim.scenario import Scenario, load_scenario


def resolved_tables(scenario: Scenario) -> dict[str, Any]:
    """The scenario with every default filled in, less the values of pandas series."""
    settings = scenario.settings
    data = {name: {"data"} for name, spec in settings.series.items() if isinstance(spec, GivenSeries)}
    return settings.model_dump(exclude={"series": data}, exclude_none=True)


def provenance(scenario: Scenario, controller: str) -> dict[str, Any]:
    """Equal for two runs only if they must give the same ledger."""
    # The order of assets and contracts matters, so keys are not sorted.
    tables = json.dumps(resolved_tables(scenario), default=repr)
    return {
        "vppsim": version("vppsim"),
        "controller": controller,
        "scenario": hashlib.sha256(tables.encode()).hexdigest(),
        "files": scenario.inputs.hashes,
    }


def refuse_other_version(folder: Path) -> None:
    """Two versions may decide differently, so a run that one began is never finished by another."""
    if (folder / SUMMARY).exists() or not (folder / INPUTS).exists():
        return
    if (began := read_json(folder / INPUTS).get("vppsim")) != (now := version("vppsim")):
        raise InputError(
            f"The run in {folder} is unfinished, and was begun by vppsim {began}; this is {now}. Nothing in "
            f"it was changed. Finish it with {began}, or run it again into another --out or with --overwrite."
        )


def is_stored_as(scenario: Scenario, path: Path) -> bool:
    """Whether the file that `write_scenario` once wrote has this scenario's settings."""

    def comparable(one: Scenario) -> Any:
        tables = _with_absolute_paths(resolved_tables(one), one)
        for name, spec in scenario.settings.series.items():
            series = tables["series"].get(name, {})
            # The data's own hashes are compared apart, wherever it lies.
            for key in ("file", "column") if isinstance(spec, GivenSeries) else ("file",):
                series.pop(key, None)
        return tables

    try:
        return bool(comparable(load_scenario(path)) == comparable(scenario))
    except InputError:
        return False


def write_scenario(scenario: Scenario, path: Path) -> None:
    """A file that runs again from where it lies. Pandas series are stored beside it."""
    tables = _with_absolute_paths(resolved_tables(scenario), scenario)
    # Written out, these would override what `--controller best` sets.
    for key in BEST.keys() - scenario.to_dict().get("controller", {}).keys():
        tables["controller"].pop(key, None)
    for number, (name, spec) in enumerate(scenario.settings.series.items()):
        if isinstance(spec, GivenSeries):
            file = f"series-{number}.csv"
            write_whole(
                path.with_name(file),
                spec.data.rename("value").to_csv(index_label="time", lineterminator="\n"),
            )
            tables["series"][name] |= {"file": file, "column": "value"}
    write_whole(path, tomli_w.dumps(tables))


def _with_absolute_paths(node: Any, scenario: Scenario, key: str = "") -> Any:
    if isinstance(node, dict):
        return {
            str(name): _with_absolute_paths(value, scenario, "options" if key == "options" else name)
            for name, value in node.items()
            if value is not None
        }
    if isinstance(node, list | tuple):
        return [_with_absolute_paths(value, scenario, key) for value in node]
    if isinstance(node, str) and node.startswith(OBJECT):
        return node
    if isinstance(node, str) and (key == "file" or (key in ("kind", "method") and ".py:" in node)):
        return scenario.files.path(node).as_posix()
    return node if isinstance(node, str | int | float) or hasattr(node, "isoformat") else repr(node)
