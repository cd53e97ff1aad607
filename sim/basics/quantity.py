"""A quantity that can vary in time: a number, a series' name, or a series times a factor."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from sim.basics.arrays import Array
from sim.basics.errors import InputError
from sim.basics.settings import Settings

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


@dataclass(frozen=True)
class Measure:
    """What a quantity is: a `price`, or something that goes into one, or else a `volume`.

    `money` in the unit stands for the scenario's currency. The series of an `agreed` quantity is known from
    the start, unless its own `known` or another use says otherwise. A `lasting` one is by default expected
    to stay at its latest value.
    """

    role: Literal["price", "volume"]
    unit: str = ""
    agreed: bool = False
    lasting: bool = False

    def __post_init__(self) -> None:
        if self.role not in ("price", "volume"):
            raise InputError(f"A Measure's role is 'price' or 'volume', not {self.role!r}.")


PRICE = Measure("price", "money/MWh")
POWER = Measure("volume", "MW")
FLOW = Measure("volume", "m³/s")
SHARE = Measure("volume", lasting=True)


def series_of(quantity: Quantity) -> str | None:
    if isinstance(quantity, Scaled):
        return quantity.series
    return quantity if isinstance(quantity, str) else None


def resolve(quantity: Quantity, lookup: Lookup, steps: int) -> Array:
    if isinstance(quantity, Scaled):
        return lookup(quantity.series) * quantity.scale
    return lookup(quantity) if isinstance(quantity, str) else np.zeros(steps) + quantity


def scale_of(quantity: Quantity) -> float:
    return quantity.scale if isinstance(quantity, Scaled) else 1.0
