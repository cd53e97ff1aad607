"""Stretches of steps, as a plan sees them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import inf

from sim.basics.arrays import Array
from sim.basics.quantity import Quantity
from sim.time.calendar import Calendar


@dataclass(frozen=True)
class Span:
    """Steps `start` to `stop` of a calendar, the last left out."""

    calendar: Calendar
    start: int
    stop: int

    @property
    def steps(self) -> int:
        return self.stop - self.start

    @cached_property
    def days(self) -> tuple[range, ...]:
        """The span's own step numbers, from 0, split at each local midnight."""
        first, last = self.calendar.day_of(self.start), self.calendar.day_of(self.stop - 1)
        edges = [0, *(self.calendar.day_starts[first + 1 : last + 1] - self.start).tolist(), self.steps]
        return tuple(map(range, edges[:-1], edges[1:]))


@dataclass(frozen=True)
class Shape:
    """All that the structure of a Pyomo block may depend on. One model is built for each shape."""

    days: tuple[range, ...]
    step_hours: float
    spill: bool = True  # whether renewables may be curtailed at will
    import_limit: bool = False  # whether the grid connection has one
    export_limit: bool = False
    may_default: bool = False  # whether reserve may be offered that is not meant to be held throughout
    last_resorts: bool = False  # whether limits that delivery may have to break can be broken

    @property
    def steps(self) -> range:
        return range(self.days[-1].stop)


@dataclass(frozen=True)
class Beyond:
    """What to expect after the steps being decided, so that what is left can be valued."""

    prices: Array  # a sample of likely prices, ascending
    next_day: Array  # the likely price in each of the next 24 hours
    values: Callable[[Quantity, int], Array]  # the given number of further steps, as far as known
    priced: bool = True  # whether what is left has a price at all
    decided_steps: int = 0  # the window's leading steps that the plan will govern
    error_mw: float = 0.0  # the typical error of the plant's volume forecasts
    outlet_mw: float = inf  # what an export limit leaves, on average, beside the weather

    def usable_share(self, power_mw: float) -> float:
        """The share of an asset's power that can be sold."""
        return min(max(self.outlet_mw / power_mw, 0.05), 1.0) if power_mw else 1.0


@dataclass(frozen=True)
class Window:
    """One scenario of a span's data, as one asset or contract needs it."""

    span: Span
    inputs: Mapping[str, Array]
    price: Array  # earned by a planned MWh
    surplus_price: Array  # earned by an unplanned one
    beyond: Beyond
    buy_price: Array  # paid for one more planned MWh
    deficit_price: Array  # paid for an unplanned one
    spill: bool = True
    spare_mw: Array | float = 0.0  # that the solved plan keeps free for upward reserve

    @property
    def step_hours(self) -> float:
        return self.span.calendar.step_hours

    @property
    def hours_left(self) -> float:
        """Hours after the window in which what is left can still be used."""
        return self.beyond.priced * (self.span.calendar.steps - self.span.stop) * self.step_hours
