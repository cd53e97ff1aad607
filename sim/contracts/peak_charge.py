"""A charge on each month's highest metered import."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike

from sim.basics.arrays import Array
from sim.basics.quantity import Lookup
from sim.parts.blocks import parameter
from sim.parts.component import Component, Outcome, Setpoints, Solved, State, Values, outside
from sim.parts.stocks import SEGMENTS, value_stock
from sim.time.calendar import Calendar
from sim.time.window import LongTermScenarios, Shape, Span, Window


class PeakCharge(Component):
    """It is booked as the peak rises, so a month's cash is the price times its peak.

    A peak that later days will reach anyway costs nothing, which makes it a stock that is worth the charge.
    """

    price_per_mw: float
    # What the plant has for shaving a peak: backup generators, and stores.
    backup_mw: float
    storage_mw: float
    storage_mwh: float

    follows_weather: ClassVar[bool] = True

    def initial_state(self) -> State:
        return {"peak_mw": 0.0}

    def state_fault(self, state: State) -> str | None:
        return outside(state, {"peak_mw": (0.0, np.inf)})

    def inputs(self, lookup: Lookup, span: Span) -> dict[str, Array]:
        calendar, new_month = span.calendar, np.zeros(span.steps)
        for day, steps in enumerate(span.days, calendar.day_of(span.start)):
            new_month[steps.start] = (
                calendar.date(day).day == 1 and calendar.span(day)[0] == span.start + steps.start
            )
        return {"new_month": new_month}

    def setpoint_names(self) -> tuple[str, ...]:
        """Stores and flexible demand give way to keep the import under `limit_mw`, or the peak so far."""
        return ("limit_mw",)

    def build(self, block: Any, shape: Shape) -> None:
        days = range(len(shape.days))
        block.before, block.carries, block.peak = (
            parameter(),
            parameter(days),
            pyo.Var(days, bounds=(0, None)),
        )
        rises = [block.peak[d] - block.carries[d] * (block.peak[d - 1] if d else block.before) for d in days]
        block.rises = pyo.Constraint(days, rule=lambda _, d: rises[d] >= 0)
        block.power = pyo.Expression(shape.steps, initialize=0.0)
        block.cost = pyo.Expression(expr=self.price_per_mw * sum(rises))
        block.stock_unit = "MW"
        block.needless = pyo.Var(bounds=(0, None))
        block.end_value = pyo.Expression(expr=value_stock(block, block.peak[days[-1]] - block.needless))

    def link(self, block: Any, assets: Mapping[str, Any], net: list[Any], shape: Shape) -> None:
        day = [d for d, steps in enumerate(shape.days) for _ in steps]
        block.holds = pyo.Constraint(shape.steps, rule=lambda b, t: -net[t] <= b.peak[day[t]])

    def parameters(self, state: State, window: Window) -> dict[str, ArrayLike]:
        span, later_mw = window.span, np.zeros(SEGMENTS)
        if (future := window.terminal.future) and (hours := _hours_to_month_end(span.calendar, span.stop)):
            later_mw = future.remembered(id(self), lambda: self._later_peaks_mw(future, hours))
        return {
            "before": state["peak_mw"],
            "carries": 1 - window.inputs["new_month"][[day.start for day in span.days]],
            "width": np.diff(later_mw, prepend=0),
            "worth": self.price_per_mw * (1 - np.arange(SEGMENTS) / SEGMENTS) * (1 + 1e-6),
        }

    def _later_peaks_mw(self, future: LongTermScenarios, hours: int) -> Array:
        """Ascending, by path: the lowest import that the assets could keep to on every day left."""
        demand_mw = future.demand_mw(hours) - self.backup_mw
        days = np.pad(demand_mw, ((0, 0), (0, -hours % 24)), "edge").reshape(len(demand_mw), -1, 24)
        # Shaving a day's n highest hours down to a level takes their sum less n times that level.
        highest, counts = np.sort(days)[:, :, ::-1], np.arange(1, 25)
        levels = np.maximum(
            ((highest.cumsum(axis=2) - self.storage_mwh) / counts).max(axis=2),
            highest[:, :, 0] - self.storage_mw,
        )
        peaks_mw = np.sort(np.maximum(levels, days.mean(axis=2)).max(axis=1).clip(0))
        return np.asarray(peaks_mw[np.arange(SEGMENTS) * len(peaks_mw) // SEGMENTS])

    def setpoints(self, solved: Solved, window: Window) -> Setpoints:
        days, peak_mw = window.span.days, solved("peak")
        # Within a month, there is no point in guarding less than its highest planned peak.
        month = np.cumsum(window.inputs["new_month"][[day.start for day in days]])
        return {
            "limit_mw": np.repeat([peak_mw[month == one].max() for one in month], [len(day) for day in days])
        }

    def guarded_mw(self, state: State, setpoint: Values, inputs: Values) -> float | None:
        return max(setpoint["limit_mw"], state["peak_mw"] * (1 - inputs["new_month"])) if setpoint else None

    def step(self, state: State, inputs: Values, import_mw: float) -> Outcome:
        before_mw = state["peak_mw"] * (1 - inputs["new_month"])
        after = {"peak_mw": max(before_mw, import_mw)}
        return Outcome(0.0, after, {"peak": -self.price_per_mw * (after["peak_mw"] - before_mw)}, after)


def _hours_to_month_end(calendar: Calendar, stop: int) -> int:
    day = calendar.day_of(stop - 1)
    later = (other for other in range(day + 1, calendar.last_day + 1) if calendar.date(other).day == 1)
    return int(
        np.ceil((calendar.day_starts[next(later, calendar.last_day + 1)] - stop) * calendar.step_hours)
    )
