"""What an operator tells `bid` of the plant's state."""

import json
from collections.abc import Mapping
from math import isfinite
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.document import read_document
from sim.basics.errors import InputError, suggest
from sim.plant import Plant, States

StateLike = Mapping[str, Any] | str | Path


def dotted(tables: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as PART.KEY."""
    flat: dict[str, Any] = {}
    for key, value in tables.items():
        flat |= dotted(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
    return flat


def read_state(source: StateLike) -> dict[str, Any]:
    """From a mapping, or a TOML or JSON file."""
    if isinstance(source, str | Path):
        if (path := Path(source).expanduser()).suffix.lower() != ".json":
            return dotted(read_document(path))
        try:
            source = json.loads(path.read_bytes())
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from None
    if not isinstance(source, Mapping):
        raise InputError("A state is a table of values by PART.KEY, such as battery.level_mwh.")
    return dotted(source)


def checked_state(plant: Plant, given: Mapping[str, Any]) -> States:
    """By part. Each value has the form that the part's own has."""
    initial = plant.initial_states()
    homes = {f"{name}.{key}": (name, key) for name, state in initial.items() for key in state}
    states: States = {name: {} for name in initial}
    for path, value in given.items():
        if path not in homes:
            raise InputError(f"state: the plant has no '{path}'. {suggest(path, homes)}")
        name, key = homes[path]
        value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        if isinstance(own := initial[name][key], list):
            if not isinstance(value, list | tuple) or not all(map(_is_number, value)):
                raise InputError(f"state: {path} must be a list of numbers, such as [2, 1.5], not {value!r}.")
            value = [float(one) for one in value]
        elif isinstance(own, Real):
            if not _is_number(value):
                raise InputError(f"state: {path} must be a number, not {value!r}.")
            value = int(value) if isinstance(own, int) and value == int(value) else float(value)
        states[name][key] = value
    return states


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and isfinite(value)


def with_measured(plant: Plant, states: States, measured: States) -> States:
    """Refuses a state that is impossible."""
    merged = {name: state | measured[name] for name, state in states.items()}
    for name, part in plant.parts.items():
        if fault := part.state_fault(merged[name]):
            rest = [f"{name}.{key}" for key in merged[name] if key not in measured[name]]
            also = f", or also give {', '.join(rest)}" if rest else ""
            raise InputError(f"The state is impossible: {name}.{fault}. Correct it{also}.")
    return merged
