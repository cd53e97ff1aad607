"""A delivery obligation with a tolerance band and a balance that runs across days."""

from dataclasses import replace
from datetime import date, timedelta
from typing import Any, Literal

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike
from pydantic import Field

from sim.basics.arrays import Array
from sim.basics.quantity import POWER, PRICE, Lookup, Measure
from sim.contracts.base import Contract
from sim.parts import stocks
from sim.parts.blocks import parameter
from sim.parts.component import TOLERANCE, Outcome, Setpoints, Solved, State, Values, clip
from sim.time.calendar import Calendar
from sim.time.window import LongTermScenarios, Shape, Span, Window

# A plan leaves up to this share of later days' band unclaimed, to make up for errors yet to come.
RESERVE = 0.5


class Banded(Contract):
    """Delivery lies within power · (1 ± tolerance). A period's net deviation costs a penalty.

    Subclasses provide the input `power_mw`, directly or through `nominate`.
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
        closes, first_day = np.zeros(span.steps), span.calendar.day_of(span.start)
        for day, steps in enumerate(span.days, first_day):
            closes[steps[-1]] = self.period_end(span.calendar, day) == span.start + steps.stop
        return super().inputs(lookup, span) | {"closes": closes}

    def initial_state(self) -> State:
        return {"balance_mwh": 0.0}

    def setpoint_names(self) -> tuple[str, ...]:
        """Delivery starts at `delivery_mw`, and absorbs error between `low_mw` and `high_mw`."""
        return ("delivery_mw", "low_mw", "high_mw")

    def band_mw(self, power_mw: Any) -> tuple[Any, Any]:
        width_mw = abs(power_mw) * self.tolerance
        return power_mw - width_mw, power_mw + width_mw

    def build(self, block: Any, shape: Shape) -> None:
        steps, hours, days = shape.steps, shape.step_hours, range(len(shape.days))
        block.low, block.high, block.unit_price = parameter(steps), parameter(steps), parameter(steps)
        block.delivery = pyo.Var(steps, bounds=lambda b, t: (b.low[t], b.high[t]))
        block.power = pyo.Expression(steps, rule=lambda b, t: -b.delivery[t])

        # Each day's balance is carried on, or settled as `over` or `under`; the bounds say which.
        block.owed, block.may_carry, block.may_settle = parameter(days), parameter(days), parameter(days)
        block.carried = pyo.Var(days, bounds=lambda b, d: (-b.may_carry[d], b.may_carry[d]))
        block.over = pyo.Var(days, bounds=lambda b, d: (0, b.may_settle[d]))
        block.under = pyo.Var(days, bounds=lambda b, d: (0, b.may_settle[d]))

        def balance(b: Any, d: int) -> Any:
            net = (
                hours * sum(b.delivery[t] for t in shape.days[d]) - b.owed[d] + (b.carried[d - 1] if d else 0)
            )
            return net == b.carried[d] + b.over[d] - b.under[d]

        block.balance = pyo.Constraint(days, rule=balance)

        # What is carried out of the window must fit the band that is left, and is priced as a stock.
        block.room, block.idle_worth = parameter(), parameter()
        block.end_value = pyo.Expression(
            expr=stocks.value_stock(block, block.carried[days[-1]] + block.room) - block.idle_worth
        )
        block.cost = pyo.Expression(
            expr=self.deviation_penalty * (sum(block.over.values()) + sum(block.under.values()))
            - hours * sum(block.unit_price[t] * block.delivery[t] for t in steps)
        )

    def parameters(self, state: State, window: Window) -> dict[str, ArrayLike]:
        span, power_mw = window.span, window.inputs["power_mw"]
        width_mw = np.abs(power_mw) * self.tolerance
        usable = 1 - RESERVE * min(window.terminal.error_mw / (width_mw.mean() or np.inf), 1.0)
        width_mw[window.terminal.decided_steps :] *= usable
        owed_mwh = np.add.reduceat(power_mw, [day.start for day in span.days]) * window.step_hours
        owed_mwh[0] -= state["balance_mwh"]
        closes = window.inputs["closes"][[day[-1] for day in span.days]]
        most_mwh = abs(state["balance_mwh"]) + np.abs(power_mw).sum() * window.step_hours
        may_settle = closes * most_mwh
        may_settle[-1] = most_mwh

        steps_left = self.period_end(span.calendar, span.calendar.day_of(span.stop - 1)) - span.stop
        room_mwh, worth = 0.0, stocks.WORTHLESS
        if steps_left and self.tolerance and (future := window.terminal.future):
            room_mwh, worth = future.remembered(id(self), lambda: self._worth(window, future, steps_left))
        priced, room_mwh = stocks.segments(worth, 2 * room_mwh), room_mwh * usable
        priced["width"] *= usable
        return {
            "low": power_mw - width_mw,
            "high": power_mw + width_mw,
            "unit_price": window.inputs["price"],
            "owed": owed_mwh,
            "may_carry": (1 - closes) * most_mwh,
            "may_settle": may_settle,
            "room": room_mwh,
            "idle_worth": (priced["worth"] * priced["width"])[: stocks.SEGMENTS // 2].sum(),
            **priced,
        }

    def _worth(
        self, window: Window, future: LongTermScenarios, steps: int
    ) -> tuple[float, stocks.ValueCurve]:
        """The band that is left. A MWh delivered early frees one to sell later, or else pays the penalty."""
        per_hour, penalty = window.span.calendar.steps_per_hour, self.deviation_penalty
        hours = -(-steps // per_hour)
        width_mw = np.abs(self.later_power_mw(window, future, steps)) * self.tolerance
        width_mwh = np.add.reduceat(width_mw, np.arange(hours) * per_hour) * window.step_hours
        gain = (future.spot(hours) - future.paths(self.price, hours)).clip(-penalty, penalty)
        room_mwh = float(width_mwh.sum())
        return room_mwh, stocks.stock_worth(
            [(2 * width_mwh, gain)], 0.0, 2 * room_mwh, hours, np.inf, [(2 * room_mwh, -penalty)]
        )

    def setpoints(self, solved: Solved, window: Window) -> Setpoints:
        return {"delivery_mw": solved("delivery")}

    def rule(self, state: State, window: Window) -> Setpoints:
        """Works off the balance evenly over the first day."""
        power_mw, hours = window.inputs["power_mw"], len(window.span.days[0]) * window.step_hours
        return {"delivery_mw": np.clip(power_mw - state["balance_mwh"] / hours, *self.band_mw(power_mw))}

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
        return Outcome(
            -delivery_mw,
            {"balance_mwh": 0.0 if closes else balance_mwh},
            {
                "revenue": inputs["price"] * delivery_mw * hours,
                "deviation": -self.deviation_penalty * abs(balance_mwh) if closes else 0.0,
            },
            {
                "delivered_mwh": delivery_mw * hours,
                "deviation_mwh": deviation_mwh,
                "balance_mwh": balance_mwh,
            },
            # Where the contracted power is measured, its band was only a forecast.
            self.is_fixed_ahead
            and abs(planned_mw - setpoint.get("delivery_mw", planned_mw)) > 10 * TOLERANCE,
        )
