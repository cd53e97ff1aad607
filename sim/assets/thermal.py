"""A fuel-burning unit that is committed on and off."""

from collections.abc import Mapping
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar, Self

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from sim.assets.base import Asset, Step
from sim.assets.fuel import QuadraticCost, Segment, segments
from sim.assets.headroom import Headroom
from sim.assets.unit_commitment import Limits, build_unit, on_worth, unit_parameters
from sim.basics.arrays import Array
from sim.basics.quantity import Measure, Quantity
from sim.parts.blocks import parameter
from sim.parts.component import TOLERANCE, Outcome, Setpoints, Solved, State, outside
from sim.time.window import LongTermScenarios, Shape, Window


class Thermal(Asset):
    """power = min_mw · on + Σ segments, with ramps and minimum up and down times.

    Where what is available falls under `min_mw` it trips, whatever its ramp and its shortest run.
    """

    kind: str = "thermal"
    min_mw: float = Field(0.0, ge=0, description="Least output while on.")
    max_mw: float = Field(gt=0, description="Most output.")
    cost_curve: list[tuple[float, float]] | None = Field(
        None, description="`[up to MW, cost per MWh]` pairs from 0 MW. Give this or quadratic_cost."
    )
    quadratic_cost: QuadraticCost | None = Field(None, description="A fuel cost of a·P² + b·P an hour.")
    fuel_price: Quantity | None = Field(
        None, description="Per MWh of fuel. It multiplies the cost curve, which is then a heat rate."
    )
    co2_price: Quantity = Field(0.0, description="Per tonne of CO2.")
    co2_t_per_mwh: float = Field(0.0, ge=0, description="Tonnes of CO2 from each MWh of fuel.")
    no_load_cost: float = Field(0.0, ge=0, description="Cost per hour on.")
    start_cost: float = Field(0.0, ge=0, description="Cost per start.")
    ramp_mw_per_h: float | None = Field(
        None,
        gt=0,
        description="Fastest change of output. A start or stop may move by min_mw if that is more.",
    )
    ramp_up_mw_per_h: float | None = Field(None, gt=0, description="Fastest rise, if not ramp_mw_per_h.")
    ramp_down_mw_per_h: float | None = Field(None, gt=0, description="Fastest fall, likewise.")
    min_up_hours: float = Field(0.0, ge=0, description="Shortest run.")
    min_down_hours: float = Field(0.0, ge=0, description="Shortest rest.")
    must_run: bool = Field(False, description="Whether it has to stay on throughout.")
    initial_mw: float | None = Field(
        None, ge=0, description="Output just before the start. Left out, it begins off and free to start."
    )

    derates_itself: ClassVar[bool] = True
    relief_order: ClassVar[int] = 2

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.min_mw > self.max_mw:
            raise ValueError(f"min_mw ({self.min_mw}) exceeds max_mw ({self.max_mw})")
        if self.initial_mw and not self.min_mw <= self.initial_mw <= self.max_mw:
            raise ValueError(f"initial_mw ({self.initial_mw}) must be 0, or lie between min_mw and max_mw")
        if (self.cost_curve is None) == (self.quadratic_cost is None):
            raise ValueError("give one of cost_curve, such as [[5.0, 70.0]], and quadratic_cost")
        if self.co2_price and not (self.co2_t_per_mwh and self.fuel_price is not None):
            raise ValueError(
                "co2_price needs co2_t_per_mwh, and fuel_price with the cost curve as a heat rate"
            )
        edges = [0.0] + [up_to for up_to, _ in self._curve]
        if any(low >= high for low, high in pairwise(edges)):
            raise ValueError("the MW points of cost_curve must be above 0 and rise")
        if edges[-1] < self.max_mw - TOLERANCE:
            raise ValueError(f"cost_curve ends at {edges[-1]} MW; extend it to max_mw ({self.max_mw})")
        return self

    @cached_property
    def _curve(self) -> list[tuple[float, float]]:
        if self.quadratic_cost:
            return self.quadratic_cost.curve(self.min_mw, self.max_mw)
        return self.cost_curve or []

    @cached_property
    def _segments(self) -> list[Segment]:
        return segments(self._curve, 0.0, self.max_mw)

    def fuel_per_h(self, power_mw: float) -> float:
        """By the cost curve: money, or MWh of fuel if that has a price."""
        return sum([part.cost_per_mwh * part.filled_mw(power_mw) for part in self._segments])

    def marginal_cost_terms(self, power_mw: Array) -> tuple[float | Array, float | Array]:
        if self.quadratic_cost:
            return self.quadratic_cost.a, self.quadratic_cost.b
        edges, costs = np.array([(part.high_mw, part.cost_per_mwh) for part in self._segments]).T
        return 0.0, costs.take(edges.searchsorted(power_mw - TOLERANCE), mode="clip")

    def _limits(self, hours: float) -> Limits:
        if hours not in self._limits_by_step:
            up, down = (
                ramp or self.ramp_mw_per_h or np.inf
                for ramp in (self.ramp_up_mw_per_h, self.ramp_down_mw_per_h)
            )
            self._limits_by_step[hours] = Limits(
                self.min_mw,
                self.max_mw,
                min(up * hours, self.max_mw),
                min(down * hours, self.max_mw),
                self.min_up_hours,
                self.min_down_hours,
                hours,
                self.has_outages,
            )
        return self._limits_by_step[hours]

    @cached_property
    def _limits_by_step(self) -> dict[float, Limits]:
        return {}

    def quantities(self) -> dict[str, Quantity]:
        return {} if self.fuel_price is None else {"fuel_price": self.fuel_price, "co2_price": self.co2_price}

    def measures(self) -> dict[str, Measure]:
        return {
            "fuel_price": Measure("price", "money/MWh", lasting=True),
            "co2_price": Measure("price", "money/t", lasting=True),
        }

    def _fuel_price(self, inputs: Mapping[str, Any]) -> Any:
        """What each unit of the cost curve costs."""
        return (
            1.0
            if self.fuel_price is None
            else inputs["fuel_price"] + inputs["co2_price"] * self.co2_t_per_mwh
        )

    def fault_in(self, inputs: Mapping[str, Array]) -> tuple[int, str] | None:
        if (negative := np.flatnonzero(np.atleast_1d(self._fuel_price(inputs)) < 0)).size:
            return int(negative[0]), "its fuel and CO2 together have a negative price"
        return None

    def initial_state(self) -> State:
        # `locked_hours` is how long it must still stay as it is.
        state = {"on": int(bool(self.initial_mw)), "power_mw": self.initial_mw or 0.0, "locked_hours": 0.0}
        return state | ({"available_mw": self.max_mw} if self.has_outages else {})

    def state_fault(self, state: State) -> str | None:
        if (on := state["on"]) not in (0, 1):
            return f"on is {on:g}, but must be 0 or 1"
        longest = self.min_up_hours if on else self.min_down_hours
        ranges = {"power_mw": (on * self.min_mw, on * self.max_mw), "locked_hours": (0.0, longest)}
        ranges |= {"available_mw": (0.0, self.max_mw)} if self.has_outages else {}
        return (fault := outside(state, ranges)) and f"{fault} while on is {on:g}"

    def setpoint_names(self) -> tuple[str, ...]:
        """If an export limit binds, it turns down by up to `yield_mw` before anything is curtailed."""
        return ("power_mw", "on", "yield_mw")

    def power_range_mw(self, peaks: Mapping[str, float]) -> tuple[float, float]:
        return 0.0, self.max_mw

    @property
    def firm_backup_mw(self) -> float:
        return self.max_mw

    def firm_capacity(self) -> tuple[float, float]:
        return self.firm_backup_mw, np.inf

    def binding_hours(self) -> float:
        return 0.0 if self.must_run else self.min_up_hours + self.min_down_hours

    def build(self, block: Any, shape: Shape) -> None:
        steps, parts = shape.steps, segments(self._curve, self.min_mw, self.max_mw)
        build_unit(block, self._limits(shape.step_hours), parts, steps)
        block.on_worth = parameter()
        block.price = [1.0] * len(steps) if self.fuel_price is None else parameter(steps)
        on_costs = [self.no_load_cost + self.fuel_per_h(self.min_mw) * block.price[t] for t in steps]
        block.cost = pyo.Expression(
            expr=shape.step_hours * sum(on_costs[t] * block.on[t] for t in steps)
            + shape.step_hours
            * sum(parts[k].cost_per_mwh * block.price[t] * fill for (t, k), fill in block.fill.items())
            + self.start_cost * sum(block.start.values())
        )
        block.end_value = pyo.Expression(expr=block.on_worth * block.on[steps[-1]])

    def parameters(self, state: State, window: Window) -> dict[str, ArrayLike]:
        limits, share = (
            self._limits(window.step_hours),
            window.inputs.get("availability", np.ones(window.span.steps)),
        )
        values = unit_parameters(limits, state, share, self.must_run) | {"on_worth": 0.0}
        if (future := window.terminal.future) and window.hours_left and not self.must_run:
            values["on_worth"] = future.remembered(
                id(self), lambda: self._on_worth(future, limits, window.hours_left)
            )
        return values | (
            {} if self.fuel_price is None else {"price": np.maximum(self._fuel_price(window.inputs), 0.0)}
        )

    def _on_worth(self, future: LongTermScenarios, limits: Limits, hours_left: float) -> float:
        """The plan looks as far as it takes to earn a start at a thin margin."""
        hours = int(
            np.ceil(
                min(max(3 * self.binding_hours() + self.start_cost / (5 * self.max_mw), 24), 744, hours_left)
            )
        )
        inputs = {key: future.paths(one, hours) for key, one in self.every_quantity().items()}
        margins = [
            sum(width * price for width, price in future.outlets(0.0, mw, hours))
            - self.fuel_per_h(mw) * self._fuel_price(inputs)
            for mw in (self.min_mw, self.max_mw)
        ]
        margin = (np.maximum(*margins) - self.no_load_cost) * inputs.get("availability", 1.0)
        return on_worth(margin, limits, self.start_cost)

    def setpoints(self, solved: Solved, window: Window) -> Setpoints:
        power_mw, on = solved("power"), solved("on").round()
        burns = self.marginal_cost_terms(power_mw)[1] > 0
        return {"power_mw": power_mw, "on": on, "yield_mw": burns * (power_mw - self.min_mw * on).clip(0)}

    def rule(self, state: State, window: Window) -> Setpoints:
        """Runs flat out when the price covers all costs, with a start spread over the shortest run."""
        fixed_cost_per_h = self.no_load_cost + self.start_cost / max(self.min_up_hours, 1.0)
        full_cost = (
            self.fuel_per_h(self.max_mw) * self._fuel_price(window.inputs) + fixed_cost_per_h
        ) / self.max_mw
        return {"power_mw": np.where(window.price > full_cost, self.max_mw, 0.0)}

    def step(self, state: State, step: Step) -> Outcome:
        limits, inputs = self._limits(step.hours), step.inputs
        most_mw = float(limits.available_mw(inputs["availability"])) if self.has_outages else self.max_mw
        wanted_mw = step.setpoint.get("power_mw", 0.0)
        wanted_on = step.setpoint.get("on", wanted_mw > TOLERANCE) > 0.5
        on, power_mw = limits.nearest(state, wanted_on or self.must_run, wanted_mw, most_mw)
        clipped = bool(step.setpoint) and abs(power_mw - wanted_mw) > 10 * TOLERANCE
        if step.relief_mw:
            relieved_mw = power_mw + step.relief_mw
            stays_on = step.relief_mw > 0 or (bool(on) and relieved_mw >= self.min_mw - TOLERANCE)
            on, power_mw = limits.nearest(state, stays_on or self.must_run, relieved_mw, most_mw)

        locked_hours = state["locked_hours"]
        if on != state["on"]:
            locked_hours = self.min_up_hours if on else self.min_down_hours
        fuel = self.fuel_per_h(power_mw) * step.hours if on else 0.0
        cash = {
            "fuel": -fuel * inputs.get("fuel_price", 1.0) - self.no_load_cost * step.hours * on,
            "start": -self.start_cost if on > state["on"] else 0.0,
        }
        after = {"on": on, "power_mw": power_mw, "locked_hours": max(locked_hours - step.hours, 0.0)}
        columns: dict[str, float] = {"on": on}
        if self.fuel_price is not None:
            cash["co2"] = -fuel * self.co2_t_per_mwh * inputs["co2_price"]
            columns |= {
                "fuel_mwh": fuel,
                "co2_t": fuel * self.co2_t_per_mwh,
                "fuel_price": self._fuel_price(inputs),
            }
        if self.has_outages:
            after["available_mw"] = most_mw
        return Outcome(power_mw, after, cash, columns, clipped)

    def reserve_room(self, state: State, step: Step, outcome: Outcome) -> list[Headroom]:
        most_mw = outcome.state.get("available_mw", self.max_mw)
        drop_mw = max(state.get("available_mw", most_mw) - most_mw, 0.0)
        return [
            self._limits(step.hours).room(
                state["on"], state["power_mw"], outcome.state["on"], outcome.power_mw, most_mw, drop_mw
            )
        ]

    def planned_reserve_room(self, block: Any, shape: Shape, t: int) -> list[Headroom]:
        before_mw = block.power[t - 1] if t else self.min_mw * block.was_on + block.was_above
        return [
            self._limits(shape.step_hours).room(
                block.before[t], before_mw, block.on[t], block.power[t], block.most[t], block.drop[t]
            )
        ]
