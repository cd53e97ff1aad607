"""What an operator tells `bid`: the plant's state, and what its bids won."""

import json
from collections.abc import Mapping
from datetime import datetime
from math import isfinite
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from scenarios.document import read_document
from sim.basics.arrays import Columns
from sim.basics.errors import InputError, suggest
from sim.plant import Plant, States
from sim.time.calendar import Calendar
from vppsim.text import from_text

StateLike = Mapping[str, Any] | str | Path
AwardsLike: TypeAlias = pd.DataFrame | str | Path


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


def read_awards(source: AwardsLike, timezone: str) -> pd.DataFrame:
    """On UTC times. A time without an offset is local."""
    try:
        table = source if isinstance(source, pd.DataFrame) else pd.read_csv(source, skipinitialspace=True)
        if "time" in table:
            table = table.set_index("time")
        elif not isinstance(table.index, pd.DatetimeIndex):
            raise ValueError("it has no column 'time', or its columns are not divided by commas")
        stamps = [pd.Timestamp(one) if isinstance(one, pd.Timestamp) else _iso(one) for one in table.index]
        times = [(one if one.tz else one.tz_localize(timezone)).tz_convert("UTC") for one in stamps]
        table = table.astype(float).set_axis(pd.DatetimeIndex(times, tz="UTC"))
    except Exception as error:  # pandas' errors for a clock change have no common base
        cause = str(getattr(error, "strerror", None) or error).rstrip(".")
        raise InputError(
            f"Cannot read the awards: {cause}. They are a CSV file with times like 2025-06-10T13:00+02:00."
        ) from None
    return table.rename(columns=lambda name: from_text(str(name)))


def _iso(text: Any) -> pd.Timestamp:
    """No other form, since 06/10 may be either of two days."""
    return pd.Timestamp(datetime.fromisoformat(str(text)))


def awards_on(table: pd.DataFrame, plant: Plant, calendar: Calendar) -> dict[str, Columns]:
    """By market, on the whole grid. The columns are named as the ledger's are."""
    homes: dict[str, tuple[str, str]] = {}
    for name, market in plant.markets.items():
        if name in plant.duties:
            homes |= {f"{name}.{key}": (name, key) for key in ("awarded_mw", "paid_price")}
        else:
            homes[market.energy_columns(name)[0]] = name, "position_mwh"
    steps, offsets_s = np.divmod(table.index.as_unit("s").asi8 - calendar.origin_s, calendar.step_s)
    if (wrong := (offsets_s != 0) | table.index.duplicated()).any():
        raise InputError(
            f"The awards' row for {table.index[wrong.argmax()]:%Y-%m-%dT%H:%MZ} is there twice, or begins no "
            f"step. Give one row for each step of {calendar.step_minutes} minutes."
        )
    inside, awards = (steps >= 0) & (steps < calendar.steps), dict[str, Columns]()
    for column, values in table.items():
        if column not in homes:
            raise InputError(f"The awards have the unknown column '{column}'. {suggest(column, homes)}")
        name, key = homes[column]
        if np.isinf(values).any() or (key == "awarded_mw" and (values < 0).any()):
            raise InputError(f"The awards' {column} must be finite, and reserve cannot be negative.")
        awards.setdefault(name, {})[key] = whole = np.full(calendar.steps, np.nan)
        whole[steps[inside]] = values.to_numpy()[inside]
    for name, award in awards.items():
        if name in plant.duties and len(award) < 2:
            raise InputError(f"The awards need both {name}.awarded_mw and {name}.paid_price.")
    return awards
