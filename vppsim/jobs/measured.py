"""What an operator tells `bid` of the plant's state."""

import json
from collections.abc import Mapping
from math import isfinite
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.document import read_document, refuse_deep, too_deep
from sim.basics.errors import InputError, suggest
from sim.plant import Plant, States

StateLike = Mapping[str, Any] | str | Path


def dotted(tables: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Returns the values of nested tables under dotted keys, such as PART.KEY."""
    flat: dict[str, Any] = {}
    for key, value in tables.items():
        if isinstance(value, Mapping):
            flat |= dotted(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def read_state(source: StateLike) -> dict[str, Any]:
    """Returns the measured values by PART.KEY, from a mapping or from a TOML or JSON file."""
    tables = _read_file(Path(source).expanduser()) if isinstance(source, str | Path) else source
    if not isinstance(tables, Mapping):
        raise InputError("A state is a table of values by PART.KEY, such as battery.level_mwh.")
    refuse_deep(tables, "The state")
    return dotted(tables)


def _read_file(path: Path) -> Any:
    if path.suffix.lower() != ".json":
        return read_document(path)
    try:
        return json.loads(path.read_bytes())
    except RecursionError:
        raise too_deep(str(path)) from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from None


def checked_state(plant: Plant, given: Mapping[str, Any]) -> States:
    """Returns the measured values by part and key. Unknown keys and values of a wrong form are refused."""
    initial = plant.initial_states()
    places = {f"{name}.{key}": (name, key) for name, state in initial.items() for key in state}
    states: States = {name: {} for name in initial}
    for path, value in given.items():
        if path not in places:
            raise InputError(f"state: the plant has no '{path}'. {suggest(path, places)}")
        name, key = places[path]
        states[name][key] = _in_form_of(initial[name][key], value, path)
    return states


def _in_form_of(initial: Any, value: Any, path: str) -> Any:
    """A measured value in the type that the part's own initial value has."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(initial, list):
        if not isinstance(value, list | tuple) or not all(map(_is_number, value)):
            raise InputError(f"state: {path} must be a list of numbers, such as [2, 1.5], not {value!r}.")
        return [float(number) for number in value]
    if isinstance(initial, Real):
        if not _is_number(value):
            raise InputError(f"state: {path} must be a number, not {value!r}.")
        stays_whole = isinstance(initial, int) and value == int(value)
        return int(value) if stays_whole else float(value)
    return value


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and isfinite(value)


def with_measured(plant: Plant, states: States, measured: States) -> States:
    """Returns the states with the measured values put in, or raises an InputError if that is impossible."""
    merged = {name: state | measured[name] for name, state in states.items()}
    for name, part in plant.parts.items():
        fault = part.state_fault(merged[name])
        if fault:
            unmeasured = [f"{name}.{key}" for key in merged[name] if key not in measured[name]]
            alternative = f", or also give {', '.join(unmeasured)}" if unmeasured else ""
            raise InputError(f"The state is impossible: {name}.{fault}. Correct it{alternative}.")
    return merged
