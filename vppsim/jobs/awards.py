"""What an operator tells `bid` that its bids won."""

from datetime import datetime
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sim.basics.arrays import Columns
from sim.basics.errors import InputError, suggest
from sim.plant import Plant
from sim.time.calendar import Calendar
from vppsim.text import from_text

AwardsLike: TypeAlias = pd.DataFrame | str | Path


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
        if name in plant.obligations:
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
        if name in plant.obligations and len(award) < 2:
            raise InputError(f"The awards need both {name}.awarded_mw and {name}.paid_price.")
    return awards
