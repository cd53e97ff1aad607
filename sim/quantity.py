"""A quantity that can vary in time: a number, a series' name, or a series times a factor."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from sim.arrays import Array
from sim.settings import Settings

Lookup = Callable[[str], Array]


class Scaled(Settings):
    """Lets many assets share one profile, and so one forecast."""

    series: str = Field(description="Name of the series.")
    scale: float = Field(1.0, description="Factor applied to it.")


def _check(value: Any) -> Any:
    # One plain message, where pydantic would give one for each member of the union.
    if isinstance(value, dict):
        return Scaled.model_validate(value)
    if isinstance(value, str | Scaled):
        return value
    if isinstance(value, bool) or not isinstance(value, int | float | np.number) or not np.isfinite(value):
        raise ValueError("must be a finite number, a series' name, or { series = NAME, scale = NUMBER }")
    return float(value)


def _not_negative(value: Any) -> Any:
    if isinstance(value := _check(value), float) and value < 0:
        raise ValueError("must not be negative")
    return value


Quantity = Annotated[float | str | Scaled, BeforeValidator(_check)]
Amount = Annotated[float | str | Scaled, BeforeValidator(_not_negative)]


def series_of(quantity: Quantity) -> str | None:
    if isinstance(quantity, Scaled):
        return quantity.series
    return quantity if isinstance(quantity, str) else None


def resolve(quantity: Quantity, lookup: Lookup, steps: int) -> Array:
    if isinstance(quantity, Scaled):
        return lookup(quantity.series) * quantity.scale
    return lookup(quantity) if isinstance(quantity, str) else np.full(steps, float(quantity))
