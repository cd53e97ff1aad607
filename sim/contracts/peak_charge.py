"""A charge on each month's highest metered import."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike

from sim.basics.arrays import Array
from sim.basics.quantity import Lookup
from sim.parts.blocks import parameter
from sim.parts.component import Component, Outcome, Setpoints, SolvedValues, State, Values, range_fault
from sim.time.window import Shape, Span, Window
from sim.valuation.monthly_peak import MonthlyPeak, value_peak


class PeakCharge(Component):
    """A demand charge. It is booked as the peak rises, so a month's cash is the price times its peak."""

    price_per_mw: float
    # What the plant has for shaving a peak: backup generators, and stores.
    backup_mw: float
    storage_mw: float
    storage_mwh: float

    follows_weather: ClassVar[bool] = True

    def initial_state(self) -> State:
        """`peak_mw`: the month's highest import so far."""
        return {"peak_mw": 0.0}

    def state_fault(self, state: State) -> str | None:
        return range_fault(state, {"peak_mw": (0.0, np.inf)})

    def inputs(self, lookup: Lookup, span: Span) -> dict[str, Array]:
        """`new_month`, which is 1 in the first step of each month."""
        calendar = span.calendar
        new_month = np.zeros(span.steps)
        for day, steps in enumerate(span.days, calendar.day_of(span.start)):
            starts_at_midnight = calendar.day_starts[day] == span.start + steps.start
            new_month[steps.start] = starts_at_midnight and calendar.date(day).day == 1
        return {"new_month": new_month}

    def setpoint_names(self) -> tuple[str, ...]:
        """`limit_mw`: the import that stores and flexible demand give way for, unless the peak is higher."""
        return ("limit_mw",)

    def build(self, block: Any, shape: Shape) -> None:
        days = range(len(shape.days))
        block.before = parameter()
        block.carries = parameter(days)  # 0 on a month's first day, and otherwise 1
        block.peak = pyo.Var(days, bounds=(0, None))  # the month's, up to each day's end
        peak_before = [block.before, *block.peak.values()]
        rises = [block.peak[day] - block.carries[day] * peak_before[day] for day in days]
        block.rises = pyo.Constraint(days, rule=lambda _, d: rises[d] >= 0)
        block.power = pyo.Expression(shape.steps, initialize=0.0)
        block.cost = pyo.Expression(expr=self.price_per_mw * sum(rises))
        block.end_value = pyo.Expression(expr=value_peak(block, block.peak[days[-1]]))

    def link(self, block: Any, assets: Mapping[str, Any], net: list[Any], shape: Shape) -> None:
        day_of_step = [day for day, steps in enumerate(shape.days) for _ in steps]
        block.holds = pyo.Constraint(shape.steps, rule=lambda b, t: -net[t] <= b.peak[day_of_step[t]])

    def parameters(self, state: State, window: Window) -> dict[str, ArrayLike]:
        return {"before": state["peak_mw"], "carries": 1 - _opens_month(window)}

    def terminal_stock(self, state: State, window: Window) -> MonthlyPeak:
        return MonthlyPeak(self.price_per_mw, self.backup_mw, self.storage_mw, self.storage_mwh)

    def setpoints(self, solved: SolvedValues, window: Window) -> Setpoints:
        """Limits each day to the highest peak planned for its month, since a lower limit saves nothing."""
        peak_mw = solved("peak")
        month_of_day = np.cumsum(_opens_month(window))
        daily_limit_mw = [peak_mw[month_of_day == month].max() for month in month_of_day]
        return {"limit_mw": np.repeat(daily_limit_mw, [len(day) for day in window.span.days])}

    def guarded_mw(self, state: State, setpoint: Values, inputs: Values) -> float | None:
        """The import that delivery tries to stay under in a step, or None if no plan sets a limit."""
        if not setpoint:
            return None
        return max(setpoint["limit_mw"], self.peak_so_far_mw(state, inputs))

    def step(self, state: State, inputs: Values, import_mw: float) -> Outcome:
        """Books the charge for as much as a step's metered import raises the month's peak."""
        before_mw = self.peak_so_far_mw(state, inputs)
        peak_mw = max(before_mw, import_mw)
        after = {"peak_mw": peak_mw}
        return Outcome(0.0, after, {"peak": -self.price_per_mw * (peak_mw - before_mw)}, after)

    def peak_so_far_mw(self, state: State, inputs: Values) -> float:
        """The month's highest import before a step, which is 0 in the month's first."""
        return float(state["peak_mw"] * (1 - inputs["new_month"]))


def _opens_month(window: Window) -> Array:
    """For each day of a window, 1 if a month begins with it."""
    return window.inputs["new_month"][[day.start for day in window.span.days]]
