"""Batteries and pumped hydro."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from sim.assets.ageing import Ageing
from sim.assets.base import Asset, Step
from sim.assets.headroom import Headroom
from sim.basics.arrays import Array
from sim.basics.quantity import Lookup
from sim.parts import stocks
from sim.parts.blocks import either_or, parameter, soft_constraint
from sim.parts.component import TOLERANCE, Outcome, Setpoints, State, clip, outside
from sim.time.window import LongTermScenarios, Shape, Span, Window


class Storage(Ageing, Asset):
    """content[t] = kept · content[t−1] + hours · (charge · η_charge − discharge / η_discharge).

    The content is the level above `min_mwh`. It never charges and discharges at once.
    """

    kind: str = "storage"
    capacity_mwh: float = Field(ge=0, description="Most that it holds.")
    min_mwh: float = Field(0.0, ge=0, description="Least that it holds. The rest is its usable capacity.")
    charge_mw: float = Field(ge=0, description="Most that it draws, at the grid side.")
    discharge_mw: float = Field(ge=0, description="Most that it gives, at the grid side.")
    charge_efficiency: float = Field(1.0, gt=0, le=1, description="Share of what is drawn that is stored.")
    discharge_efficiency: float = Field(
        1.0, gt=0, le=1, description="Share of what is released that reaches the grid."
    )
    round_trip_efficiency: float | None = Field(
        None, gt=0, le=1, description="Instead of those two: their product, split evenly."
    )
    self_discharge_per_day: float = Field(
        0.0, ge=0, lt=1, description="Share of what is above min_mwh that a day loses."
    )
    initial_mwh: float = Field(0.0, ge=0, description="Level at the start; 0 means min_mwh.")
    final_mwh: float | None = Field(
        None, ge=0, description="Least level that plans leave at the period's end."
    )
    wear_cost: float = Field(0.0, ge=0, description="Cost per MWh discharged, at the grid side.")

    derates_itself: ClassVar[bool] = True

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for key in ("initial_mwh", "min_mwh", "final_mwh"):
            if (getattr(self, key) or 0) > self.capacity_mwh:
                raise ValueError(f"{key} ({getattr(self, key)}) exceeds capacity_mwh ({self.capacity_mwh})")
        if 0 < self.initial_mwh < self.min_mwh:
            raise ValueError(f"initial_mwh ({self.initial_mwh}) is below min_mwh ({self.min_mwh})")
        if self.round_trip_efficiency and self.charge_efficiency * self.discharge_efficiency != 1:
            raise ValueError(
                "give round_trip_efficiency, or charge_efficiency and discharge_efficiency, not both"
            )
        return self

    @cached_property
    def usable_mwh(self) -> float:
        return self.capacity_mwh - self.min_mwh

    @cached_property
    def efficiencies(self) -> tuple[float, float]:
        """Of charging and of discharging."""
        each = (self.round_trip_efficiency or 1.0) ** 0.5
        return self.charge_efficiency * each, self.discharge_efficiency * each

    def _kept(self, hours: float) -> float:
        """Capacity that fades with time takes its share of the content with it."""
        if not (self.self_discharge_per_day or self.fade_per_year):
            return 1.0
        return float((1 - self.self_discharge_per_day) ** (hours / 24) * self.unfaded(hours))

    def initial_state(self) -> State:
        return {"level_mwh": max(self.initial_mwh, self.min_mwh)} | self.initial_age()

    def state_fault(self, state: State) -> str | None:
        ages = dict.fromkeys(self.initial_age(), (0.0, np.inf))
        return outside(state, {"level_mwh": (self.min_mwh, self.capacity_mwh)} | ages)

    def inputs(self, lookup: Lookup, span: Span) -> dict[str, Array]:
        inputs = super().inputs(lookup, span) | self.age_inputs(span)
        if self.final_mwh:
            inputs["is_last"] = 1.0 * (np.arange(span.start, span.stop) == span.calendar.steps - 1)
        return inputs

    def power_range_mw(self, peaks: Mapping[str, float]) -> tuple[float, float]:
        return -self.charge_mw, self.discharge_mw

    @property
    def firm_storage(self) -> tuple[float, float]:
        return self.discharge_mw, self.usable_mwh * self.efficiencies[1]

    def firm_capacity(self) -> tuple[float, float]:
        return self.firm_storage

    def build(self, block: Any, shape: Shape) -> None:
        steps, hours, (into, out) = shape.steps, shape.step_hours, self.efficiencies
        block.initial = parameter()
        block.share = parameter(steps) if self.has_outages else [1.0] * len(steps)
        block.charge = pyo.Var(steps, bounds=lambda b, t: (0, self.charge_mw * b.share[t]))
        block.discharge = pyo.Var(steps, bounds=lambda b, t: (0, self.discharge_mw * b.share[t]))
        block.level = pyo.Var(steps, bounds=(0, self.usable_mwh))
        before = [self._kept(hours) * level for level in (block.initial, *block.level.values())]
        stored = [hours * into * block.charge[t] for t in steps]
        released = [hours / out * block.discharge[t] for t in steps]
        block.balance = pyo.Constraint(
            steps, rule=lambda b, t: b.level[t] == before[t] + stored[t] - released[t], doc="level limits"
        )
        # These two follow from the either/or rule, and stop its relaxation from burning energy in place.
        block.room = pyo.Constraint(steps, rule=lambda _, t: before[t] + stored[t] <= self.usable_mwh)
        block.content = pyo.Constraint(steps, rule=lambda _, t: released[t] <= before[t])
        either_or(block, block.charge, block.discharge).rows.extend([block.room, block.content])
        cycles_left = self.build_ageing(block, shape, released)
        if self.final_mwh:
            block.final, block.missed = (
                parameter(),
                pyo.Var(bounds=(0, None if shape.soft_constraints else 0)),
            )
            block.ends = pyo.Constraint(
                expr=block.level[steps[-1]] + block.missed >= block.final, doc="final_mwh"
            )
            soft_constraint(block, "final_level_missed", [0.0] * steps[-1] + [block.missed])

        block.power = pyo.Expression(steps, rule=lambda b, t: b.discharge[t] - b.charge[t])
        block.cost = pyo.Expression(expr=self.wear_cost * hours * sum(block.discharge.values()))
        block.end_value = pyo.Expression(expr=stocks.value_stock(block, block.level[steps[-1]]) + cycles_left)

    def parameters(self, state: State, window: Window) -> dict[str, ArrayLike]:
        content_mwh, (into, out) = state["level_mwh"] - self.min_mwh, self.efficiencies
        hours, worth = window.span.steps * window.step_hours, stocks.WORTHLESS
        values, cycle_cost = self.age_parameters(state, window, self._cycle_uses)
        if (future := window.terminal.future) and window.hours_left and self.usable_mwh:
            cycle_cost = round(cycle_cost, 1)
            worth = future.remembered(
                (id(self), cycle_cost), lambda: self._worth(future, window.hours_left, cycle_cost)
            )
        reach_mwh = content_mwh - hours * self.discharge_mw / out, content_mwh + hours * self.charge_mw * into
        values |= {"initial": content_mwh, **stocks.segments(worth, self.usable_mwh, *reach_mwh)}
        if self.has_outages:
            values["share"] = window.inputs["availability"]
        if self.final_mwh:
            values["final"] = window.inputs["is_last"][-1] * (self.final_mwh - self.min_mwh)
        return values

    def _uses(
        self, future: LongTermScenarios, hours: int, cycle_cost: float
    ) -> tuple[list[stocks.Use], list[stocks.Use]]:
        """A stored MWh saves a charge, or is sold."""
        into, out = self.efficiencies
        share = future.paths(self.availability or 0.0, hours).clip(0, 1) if self.has_outages else 1.0
        charges = future.outlets(-self.charge_mw * share, 0.0, hours)
        sales = future.outlets(0.0, self.discharge_mw * share, hours)
        return (
            [(mw * into, price / into) for mw, price in charges],
            # It cannot burn energy by doing both at once.
            [
                (mw / out, np.minimum((price - self.wear_cost) * out - cycle_cost, price / into))
                for mw, price in sales
            ],
        )

    def _worth(self, future: LongTermScenarios, hours_left: float, cycle_cost: float) -> stocks.ValueCurve:
        into, out = self.efficiencies
        rates_mw = (self.charge_mw * into, self.discharge_mw / out)
        turnover_hours = sum(self.usable_mwh / mw for mw in rates_mw if mw) or np.inf
        hours = stocks.hours_ahead(turnover_hours, hours_left)
        charges, sales = self._uses(future, hours, cycle_cost)
        end = None
        if hours >= hours_left:
            dearest = 2 * max(float(np.abs(worth).max()) for _, worth in charges) + 1
            end = [(max((self.final_mwh or 0.0) - self.min_mwh, 0.0), dearest), (self.usable_mwh, 0.0)]
        inflow_mw = sum(mw for mw, _ in charges)
        return stocks.stock_worth(
            [*charges, *sales], inflow_mw, self.usable_mwh, hours, turnover_hours, end, self._kept(1.0)
        )

    def _cycle_uses(self, future: LongTermScenarios, days: int) -> stocks.Use:
        """By path and day, what each further hour of cycling earns: the next dearest sale, less a charge."""
        into, out = self.efficiencies
        mwh = min(self.charge_mw * into, self.discharge_mw / out)
        price = future.outlets(0.0, self.discharge_mw, 24 * days)
        mean = sum(mw * worth for mw, worth in price) / (self.discharge_mw or 1.0)
        cost = sum(mw * worth for mw, worth in future.outlets(-self.charge_mw, 0.0, 24 * days)) / (
            self.charge_mw or 1.0
        )
        sales, charges = (np.sort(np.reshape(one, (-1, days, 24))) for one in np.broadcast_arrays(mean, cost))
        margins = (sales[:, :, :11:-1] - self.wear_cost) * out - charges[:, :, :12] / into
        # A day has about two swings, and the second is the lesser.
        most_mwh = min(self.cycles_per_day or 1.5, 1.5) * self.usable_mwh
        amounts = np.diff(np.minimum(mwh * np.arange(13), most_mwh))
        return np.tile(amounts, days), margins.reshape(len(margins), -1)

    def rule(self, state: State, window: Window) -> Setpoints:
        """Pairs the cheapest steps with the dearest for as long as the spread pays for the losses."""
        power_mw, (into, out) = np.zeros(window.span.steps), self.efficiencies
        if not (self.charge_mw and self.discharge_mw):
            return {"power_mw": power_mw}
        sale, purchase = window.price - self.wear_cost, window.buy_price
        cycle_mwh = self.usable_mwh * min(
            self.cycles_per_day or 1.0, (self.cycles_per_year or 365) / 365, 1.0
        )
        fill = int(np.ceil(cycle_mwh / (self.charge_mw * into * window.step_hours)))
        drain = int(np.ceil(cycle_mwh * out / self.discharge_mw / window.step_hours))
        cheap = np.argsort(purchase, kind="stable")[: min(fill, len(sale) // 2)]
        dear = np.argsort(sale, kind="stable")[::-1][: min(drain, len(sale) // 2)]
        if len(cheap):
            power_mw[cheap[purchase[cheap] < sale[dear].mean() * into * out]] = -self.charge_mw
            power_mw[dear[sale[dear] > max(purchase.min() / (into * out), 0)]] = self.discharge_mw
        return {"power_mw": power_mw}

    def step(self, state: State, step: Step) -> Outcome:
        hours, inputs, (into, out) = step.hours, step.inputs, self.efficiencies
        content_mwh = (state["level_mwh"] - self.min_mwh) * self._kept(hours)
        share = inputs.get("availability", 1.0)
        usable_mwh, allowed_mwh = (
            self.aged_limits(state, inputs) if self.ages else (self.usable_mwh, content_mwh)
        )
        low_mw = -min(self.charge_mw * share, max(usable_mwh - content_mwh, 0.0) / (into * hours))
        high_mw = min(self.discharge_mw * share, min(content_mwh, allowed_mwh) * out / hours)
        wanted_mw = step.setpoint.get("power_mw", 0.0)
        planned_mw = clip(wanted_mw, low_mw, high_mw)
        power_mw = clip(planned_mw + step.relief_mw, low_mw, high_mw)
        released_mwh = power_mw * hours * (1 / out if power_mw > 0 else into)
        level_mwh = self.min_mwh + clip(content_mwh - released_mwh, 0.0, self.usable_mwh)
        cash = {"wear": -self.wear_cost * max(power_mw, 0.0) * hours}
        after = {"level_mwh": level_mwh}
        outcome = Outcome(power_mw, after, cash, after, abs(planned_mw - wanted_mw) > 10 * TOLERANCE)
        if self.ages:
            outcome.state = after | self.aged(state, inputs, max(released_mwh, 0.0))
            outcome.columns = after | {
                "cycles": outcome.state["cycles"],
                "health": self.health(outcome.state["cycles"], inputs["unfaded"]),
            }
        if self.final_mwh and inputs["is_last"]:
            outcome.breaches = {"final_level_missed": max(self.final_mwh - level_mwh, 0.0)}
        return outcome

    def _room(
        self, power_mw: Any, share: Any, contents_mwh: list[Any], usable_mwh: list[Any]
    ) -> list[Headroom]:
        """The lists are for the step's start and end."""
        into, out = self.efficiencies
        up_mwh = [content * out for content in contents_mwh]
        down_mwh = [
            (usable - content) / into for usable, content in zip(usable_mwh, contents_mwh, strict=True)
        ]
        return [
            Headroom(
                self.discharge_mw * share - power_mw, self.charge_mw * share + power_mw, up_mwh, down_mwh
            )
        ]

    def reserve_room(self, state: State, step: Step, outcome: Outcome) -> list[Headroom]:
        ends, inputs = (state, outcome.state), step.inputs
        before, after = (one["level_mwh"] - self.min_mwh for one in ends)
        usable_mwh = [self.aged_limits(one, inputs)[0] if self.ages else self.usable_mwh for one in ends]
        contents_mwh = [before * self._kept(step.hours), after]
        return self._room(outcome.power_mw, inputs.get("availability", 1.0), contents_mwh, usable_mwh)

    def planned_reserve_room(self, block: Any, shape: Shape, t: int) -> list[Headroom]:
        before = self._kept(shape.step_hours) * (block.level[t - 1] if t else block.initial)
        return self._room(block.power[t], block.share[t], [before, block.level[t]], block.usable[t])
