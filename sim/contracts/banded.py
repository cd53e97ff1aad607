"""A delivery obligation with a tolerance band and a balance that runs across days."""

from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from typing import Any, Literal

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike
from pydantic import Field

from sim.basics.arrays import Array
from sim.basics.quantity import POWER, PRICE, Lookup, Measure
from sim.contracts.base import Contract
from sim.parts.blocks import parameter
from sim.parts.component import TOLERANCE, Outcome, Setpoints, SolvedValues, State, Values, clip
from sim.time.calendar import Calendar
from sim.time.window import LongTermScenarios, Shape, Span, Window
from sim.valuation.contract_balance import ContractBalance, value_balance

# A plan leaves up to this share of later days' band unused, to make up for forecast errors yet to come.
# More would pay fewer penalties, and leave less of the band to trade with.
_MOST_BAND_KEPT_FREE = 0.5


class Banded(Contract):
    """A contract whose delivery may lie within power · (1 ± tolerance).

    The deviations add up to a balance, which costs a penalty when its period closes. Subclasses provide the
    contracted power as the input `power_mw`, directly or through `nominate`.
    """

    tolerance: float = Field(0.0, ge=0, le=1, description="Share by which a step's delivery may differ.")
    balance_period: Literal["day", "week", "month"] = Field(
        "day", description="When the net deviation is settled. Weeks start on Monday."
    )
    deviation_penalty: float = Field(0.0, ge=0, description="Cost per MWh of net deviation, of either sign.")
    firm: bool = Field(False, description="Whether plans must cover it from the plant's own output.")

    def measures(self) -> dict[str, Measure]:
        return {"power_mw": replace(POWER, agreed=True), "price": replace(PRICE, agreed=True)}

    def nominate(self, inputs: dict[str, Array], price: Array, span: Span) -> Array | None:
        """The power to deliver, for a contract that fixes it at the gate from forecasts."""
        return None

    def later_power_mw(self, window: Window, future: LongTermScenarios, steps: int) -> Array:
        """The contracted power in the steps after a window."""
        return np.full(steps, window.inputs["power_mw"].mean())

    @property
    def is_fixed_ahead(self) -> bool:
        """Whether the contracted power is certain when a plan is made, and so its band too."""
        return True

    def period_end(self, calendar: Calendar, day: int) -> int:
        """The step after the last of the balance period that holds `day`."""
        today = calendar.date(day)
        match self.balance_period:
            case "day":
                following = today + timedelta(1)
            case "week":
                following = today + timedelta(7 - today.weekday())
            case "month":
                following = date(today.year + today.month // 12, today.month % 12 + 1, 1)
        return int(calendar.day_starts[min(day + (following - today).days, calendar.last_day + 1)])

    def inputs(self, lookup: Lookup, span: Span) -> dict[str, Array]:
        """Adds `closes`, which is 1 in the last step of each balance period."""
        closes = np.zeros(span.steps)
        for day, steps in enumerate(span.days, span.calendar.day_of(span.start)):
            closes[steps[-1]] = self.period_end(span.calendar, day) == span.start + steps.stop
        return super().inputs(lookup, span) | {"closes": closes}

    def initial_state(self) -> State:
        """`balance_mwh`: what it has delivered beyond the contract in the current period."""
        return {"balance_mwh": 0.0}

    def daily_terms(self) -> dict[str, Any]:
        return {"balance_period": "day"}

    def setpoint_names(self) -> tuple[str, ...]:
        """The planned delivery, and the range within which delivery may absorb the plant's forecast error."""
        return ("delivery_mw", "low_mw", "high_mw")

    def _tolerance_mw(self, power_mw: Any) -> Any:
        return abs(power_mw) * self.tolerance

    def band_mw(self, power_mw: Any) -> tuple[Any, Any]:
        """The least and most delivery for a contracted power, which is a number or an array."""
        tolerance_mw = self._tolerance_mw(power_mw)
        return power_mw - tolerance_mw, power_mw + tolerance_mw

    def build(self, block: Any, shape: Shape) -> None:
        steps = shape.steps
        hours = shape.step_hours
        days = range(len(shape.days))
        block.low = parameter(steps)
        block.high = parameter(steps)
        block.unit_price = parameter(steps)
        block.delivery = pyo.Var(steps, bounds=lambda b, t: (b.low[t], b.high[t]))
        block.power = pyo.Expression(steps, rule=lambda b, t: -b.delivery[t])

        # Each day's balance is carried on, or settled as `over` or `under`; the bounds say which.
        block.owed = parameter(days)
        block.may_carry = parameter(days)
        block.may_settle = parameter(days)
        block.carried = pyo.Var(days, bounds=lambda b, d: (-b.may_carry[d], b.may_carry[d]))
        block.over = pyo.Var(days, bounds=lambda b, d: (0, b.may_settle[d]))
        block.under = pyo.Var(days, bounds=lambda b, d: (0, b.may_settle[d]))

        def balance(b: Any, d: int) -> Any:
            delivered_mwh = hours * sum(b.delivery[t] for t in shape.days[d])
            carried_in_mwh = b.carried[d - 1] if d else 0
            return delivered_mwh - b.owed[d] + carried_in_mwh == b.carried[d] + b.over[d] - b.under[d]

        block.balance = pyo.Constraint(days, rule=balance)
        block.end_value = pyo.Expression(expr=value_balance(block, block.carried[days[-1]]))
        penalties = self.deviation_penalty * (sum(block.over.values()) + sum(block.under.values()))
        revenue = hours * sum(block.unit_price[t] * block.delivery[t] for t in steps)
        block.cost = pyo.Expression(expr=penalties - revenue)

    def parameters(self, state: State, window: Window) -> dict[str, ArrayLike]:
        days = window.span.days
        power_mw = window.inputs["power_mw"]
        tolerance_mw = self._tolerance_mw(power_mw)
        tolerance_mw[window.terminal.decided_steps :] *= self._usable_share(window)
        owed_mwh = np.add.reduceat(power_mw, [day.start for day in days]) * window.step_hours
        owed_mwh[0] -= state["balance_mwh"]

        closes = window.inputs["closes"][[day[-1] for day in days]]
        largest_balance_mwh = abs(state["balance_mwh"]) + np.abs(power_mw).sum() * window.step_hours
        may_settle_mwh = closes * largest_balance_mwh
        may_settle_mwh[-1] = largest_balance_mwh  # what later days could not work off pays the penalty now
        return {
            "low": power_mw - tolerance_mw,
            "high": power_mw + tolerance_mw,
            "unit_price": window.inputs["price"],
            "owed": owed_mwh,
            "may_carry": (1 - closes) * largest_balance_mwh,
            "may_settle": may_settle_mwh,
        }

    def _usable_share(self, window: Window) -> float:
        """The share of later days' band that a plan may count on. It falls as forecast errors grow."""
        mean_tolerance_mw = self._tolerance_mw(window.inputs["power_mw"]).mean()
        error_in_bands: float = window.terminal.error_mw / (mean_tolerance_mw or np.inf)
        return 1 - _MOST_BAND_KEPT_FREE * min(error_in_bands, 1.0)

    def terminal_stock(self, state: State, window: Window) -> ContractBalance:
        span = window.span
        period_end = self.period_end(span.calendar, span.calendar.day_of(span.stop - 1))
        return ContractBalance(
            price=self.price,
            penalty=self.deviation_penalty,
            steps_left=period_end - span.stop if self.tolerance else 0,
            usable_share=self._usable_share(window),
            later_tolerance_mw=partial(self._later_tolerance_mw, window),
        )

    def _later_tolerance_mw(self, window: Window, future: LongTermScenarios, steps: int) -> Any:
        return self._tolerance_mw(self.later_power_mw(window, future, steps))

    def setpoints(self, solved: SolvedValues, window: Window) -> Setpoints:
        return {"delivery_mw": solved("delivery")}

    def rule(self, state: State, window: Window) -> Setpoints:
        """Works off the balance evenly over the first day."""
        power_mw = window.inputs["power_mw"]
        first_day_hours = len(window.span.days[0]) * window.step_hours
        wanted_mw = power_mw - state["balance_mwh"] / first_day_hours
        return {"delivery_mw": np.clip(wanted_mw, *self.band_mw(power_mw))}

    def planned_mw(self, setpoint: Values, inputs: Values) -> float:
        return clip(setpoint.get("delivery_mw", inputs["power_mw"]), *self.band_mw(inputs["power_mw"]))

    def step(
        self, state: State, setpoint: Values, inputs: Values, hours: float, surplus_mw: float
    ) -> Outcome:
        """Delivers as planned, plus as much of the plant's unplanned surplus as the band takes."""
        low_mw, high_mw = self.band_mw(inputs["power_mw"])
        planned_mw = self.planned_mw(setpoint, inputs)
        low_mw = clip(setpoint.get("low_mw", low_mw), low_mw, planned_mw)
        high_mw = clip(setpoint.get("high_mw", high_mw), planned_mw, high_mw)
        delivery_mw = clip(planned_mw + surplus_mw, low_mw, high_mw)
        deviation_mwh = (delivery_mw - inputs["power_mw"]) * hours
        balance_mwh = state["balance_mwh"] + deviation_mwh

        closes = inputs["closes"]
        after = {"balance_mwh": 0.0 if closes else balance_mwh}
        cash = {
            "revenue": inputs["price"] * delivery_mw * hours,
            "deviation": -self.deviation_penalty * abs(balance_mwh) if closes else 0.0,
        }
        columns = {
            "delivered_mwh": delivery_mw * hours,
            "deviation_mwh": deviation_mwh,
            "balance_mwh": balance_mwh,
        }
        # Where the contracted power is measured, its band was only a forecast, so missing it is no fault.
        is_outside_band = abs(planned_mw - setpoint.get("delivery_mw", planned_mw)) > 10 * TOLERANCE
        return Outcome(-delivery_mw, after, cash, columns, self.is_fixed_ahead and is_outside_band)
