"""Batteries and pumped hydro."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from sim.assets.base import Asset, Step
from sim.assets.headroom import Headroom
from sim.basics.arrays import Array
from sim.parts.blocks import (
    SEGMENT_MIDDLES,
    SEGMENTS,
    either_or,
    marginal_worth,
    parameter,
    release_rates,
    value_stock,
)
from sim.parts.component import TOLERANCE, Outcome, Setpoints, State, clip
from sim.time.window import Shape, Window

_HIGH_QUANTILE = 0.9
_HAIRCUT = 0.1  # real prices vary more than expected ones, which makes empty room worth more
_LEVELS = np.linspace(0, 1, 49)  # shares of the capacity at which worth is tracked


class Storage(Asset):
    """level[t] = level[t−1] + hours · (charge · η_charge − discharge / η_discharge), never both at once."""

    kind: str = "storage"
    capacity_mwh: float = Field(ge=0, description="Most that it holds.")
    charge_mw: float = Field(ge=0, description="Most that it draws, at the grid side.")
    discharge_mw: float = Field(ge=0, description="Most that it gives, at the grid side.")
    charge_efficiency: float = Field(1.0, gt=0, le=1, description="Share of what is drawn that is stored.")
    discharge_efficiency: float = Field(
        1.0, gt=0, le=1, description="Share of what is released that reaches the grid."
    )
    initial_mwh: float = Field(0.0, ge=0, description="Level at the start.")
    wear_cost: float = Field(0.0, ge=0, description="Cost per MWh discharged, at the grid side.")

    @model_validator(mode="after")
    def _starts_within_capacity(self) -> Self:
        if self.initial_mwh > self.capacity_mwh:
            raise ValueError(f"initial_mwh ({self.initial_mwh}) exceeds capacity_mwh ({self.capacity_mwh})")
        return self

    def initial_state(self) -> State:
        return {"level_mwh": self.initial_mwh}

    def power_range_mw(self, peaks: Mapping[str, float]) -> tuple[float, float]:
        return -self.charge_mw, self.discharge_mw

    def build(self, block: Any, shape: Shape) -> None:
        steps, hours = shape.steps, shape.step_hours
        block.initial = parameter()
        block.charge = pyo.Var(steps, bounds=(0, self.charge_mw))
        block.discharge = pyo.Var(steps, bounds=(0, self.discharge_mw))
        block.level = pyo.Var(steps, bounds=(0, self.capacity_mwh))
        before = [block.initial, *block.level.values()]
        stored = [hours * self.charge_efficiency * block.charge[t] for t in steps]
        released = [hours / self.discharge_efficiency * block.discharge[t] for t in steps]
        block.balance = pyo.Constraint(
            steps, rule=lambda b, t: b.level[t] == before[t] + stored[t] - released[t], doc="level limits"
        )
        # These two follow from the either/or rule, and stop its relaxation from burning energy in place.
        block.room = pyo.Constraint(steps, rule=lambda _, t: before[t] + stored[t] <= self.capacity_mwh)
        block.content = pyo.Constraint(steps, rule=lambda _, t: released[t] <= before[t])
        either_or(block, block.charge, block.discharge).rows.extend([block.room, block.content])

        block.power = pyo.Expression(steps, rule=lambda b, t: b.discharge[t] - b.charge[t])
        block.cost = pyo.Expression(expr=self.wear_cost * hours * sum(block.discharge.values()))
        block.end_value = pyo.Expression(expr=value_stock(block, before[-1], self.capacity_mwh))

    def parameters(self, state: State, window: Window) -> dict[str, ArrayLike]:
        return {"initial": state["level_mwh"], "worth": self._worth_per_mwh(window)}

    def _worth_per_mwh(self, window: Window) -> Array:
        """What one more stored MWh is worth in each segment, worked back through the next day."""
        hours = min(int(window.hours_left), len(window.beyond.next_day))
        if not hours or not self.capacity_mwh:
            return np.zeros(SEGMENTS)
        in_mw = self.charge_mw * self.charge_efficiency
        out_mw = self.discharge_mw / self.discharge_efficiency * window.beyond.usable_share(self.discharge_mw)
        levels = self.capacity_mwh * _LEVELS
        worth = np.zeros(len(levels))
        if window.hours_left > hours:
            worth = np.interp(_LEVELS, SEGMENT_MIDDLES, self._lasting_worth(window, in_mw, out_mw))
        fuller, emptier = levels + in_mw, levels - out_mw
        for price in window.beyond.next_day[:hours][::-1].tolist():
            # It is worth at least a sale now and at most a charge now, as far as one hour's power reaches.
            sale = (price - self.wear_cost) * self.discharge_efficiency
            charge = price / self.charge_efficiency
            least = np.minimum(np.interp(emptier, levels, worth, left=np.inf), sale)
            most = np.maximum(np.interp(fuller, levels, worth, right=-np.inf), charge)
            worth = np.minimum(np.maximum(worth, least), most)
        return np.asarray(np.interp(SEGMENT_MIDDLES, _LEVELS, worth - _HAIRCUT * np.abs(worth)))

    def _lasting_worth(self, window: Window, in_mw: float, out_mw: float) -> Array:
        """Further ahead, a MWh is sold or saves charging, whichever is left to do at the best price."""
        prices = window.beyond.prices
        sales = (prices - self.wear_cost) * self.discharge_efficiency
        worth = np.concatenate([sales, prices / self.charge_efficiency])
        amounts = np.repeat([out_mw / len(prices), in_mw / len(prices)], len(prices))
        marginal = marginal_worth(worth, amounts, in_mw + release_rates(self.capacity_mwh, out_mw, window))
        # Saving a charge is worth nothing if no likely sale would have repaid it.
        return np.asarray(np.minimum(marginal, max(sales[int(_HIGH_QUANTILE * len(sales))], 0.0)))

    def rule(self, state: State, window: Window) -> Setpoints:
        """Pairs the cheapest steps with the dearest for as long as the spread pays for the losses."""
        power_mw = np.zeros(window.span.steps)
        if not (self.charge_mw and self.discharge_mw):
            return {"power_mw": power_mw}
        sale, purchase = window.price - self.wear_cost, window.buy_price
        fill = int(np.ceil(self.capacity_mwh / (self.charge_mw * self.charge_efficiency * window.step_hours)))
        drain = int(
            np.ceil(self.capacity_mwh * self.discharge_efficiency / self.discharge_mw / window.step_hours)
        )
        cheap = np.argsort(purchase, kind="stable")[: min(fill, len(sale) // 2)]
        dear = np.argsort(sale, kind="stable")[::-1][: min(drain, len(sale) // 2)]
        if len(cheap):
            round_trip = self.charge_efficiency * self.discharge_efficiency
            power_mw[cheap[purchase[cheap] < sale[dear].mean() * round_trip]] = -self.charge_mw
            power_mw[dear[sale[dear] > max(purchase.min() / round_trip, 0)]] = self.discharge_mw
        return {"power_mw": power_mw}

    def step(self, state: State, step: Step) -> Outcome:
        level_mwh, hours = state["level_mwh"], step.hours
        low_mw = -min(self.charge_mw, (self.capacity_mwh - level_mwh) / (self.charge_efficiency * hours))
        high_mw = min(self.discharge_mw, level_mwh * self.discharge_efficiency / hours)
        wanted_mw = step.setpoint.get("power_mw", 0.0)
        planned_mw = clip(wanted_mw, low_mw, high_mw)
        power_mw = clip(planned_mw + step.relief_mw, low_mw, high_mw)
        factor = 1 / self.discharge_efficiency if power_mw > 0 else self.charge_efficiency
        state = {"level_mwh": clip(level_mwh - power_mw * hours * factor, 0.0, self.capacity_mwh)}
        cash = {"wear": -self.wear_cost * max(power_mw, 0.0) * hours}
        return Outcome(power_mw, state, cash, state, abs(planned_mw - wanted_mw) > 10 * TOLERANCE)

    def _room(self, power_mw: Any, *levels_mwh: Any) -> list[Headroom]:
        up_mwh = [level * self.discharge_efficiency for level in levels_mwh]
        down_mwh = [(self.capacity_mwh - level) / self.charge_efficiency for level in levels_mwh]
        return [Headroom(self.discharge_mw - power_mw, self.charge_mw + power_mw, up_mwh, down_mwh)]

    def reserve_room(self, state: State, step: Step, outcome: Outcome) -> list[Headroom]:
        return self._room(outcome.power_mw, state["level_mwh"], outcome.state["level_mwh"])

    def planned_reserve_room(self, block: Any, shape: Shape, t: int) -> list[Headroom]:
        return self._room(block.power[t], block.level[t - 1] if t else block.initial, block.level[t])
