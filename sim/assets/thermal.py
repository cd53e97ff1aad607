"""A fuel-burning unit that is committed on and off."""

from collections.abc import Mapping
from functools import cached_property
from itertools import pairwise
from math import ceil
from typing import Any, ClassVar, Self

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from sim.assets.base import Asset, Step
from sim.assets.fuel import QuadraticCost, Segment, segments
from sim.assets.headroom import Headroom
from sim.basics.arrays import Array
from sim.parts.blocks import parameter
from sim.parts.component import TOLERANCE, Outcome, Setpoints, Solved, State, clip
from sim.time.window import Shape, Window

_MOST_RAMP_STEPS = 24  # that tighten a limit; more would only add entries


def _steps(hours: float, step_hours: float) -> int:
    return max(ceil(hours / step_hours - 1e-9), 0)


class Thermal(Asset):
    """power = min_mw · on + Σ segments, with ramps and minimum up and down times.

    Limits are written on the start and stop variables, which makes the relaxation tight: it is usually
    integral already.
    """

    kind: str = "thermal"
    min_mw: float = Field(0.0, ge=0, description="Least output while on.")
    max_mw: float = Field(gt=0, description="Most output.")
    cost_curve: list[tuple[float, float]] | None = Field(
        None, description="`[up to MW, cost per MWh]` pairs from 0 MW. Give this or quadratic_cost."
    )
    quadratic_cost: QuadraticCost | None = Field(None, description="A fuel cost of a·P² + b·P an hour.")
    no_load_cost: float = Field(0.0, ge=0, description="Cost per hour on.")
    start_cost: float = Field(0.0, ge=0, description="Cost per start.")
    ramp_mw_per_h: float | None = Field(
        None,
        gt=0,
        description="Fastest change of output. A start or stop may move by min_mw if that is more.",
    )
    min_up_hours: float = Field(0.0, ge=0, description="Shortest run.")
    min_down_hours: float = Field(0.0, ge=0, description="Shortest rest.")
    must_run: bool = Field(False, description="Whether it has to stay on throughout.")
    initial_mw: float | None = Field(
        None, ge=0, description="Output just before the start. Left out, it begins off and free to start."
    )

    relief_order: ClassVar[int] = 2

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.min_mw > self.max_mw:
            raise ValueError(f"min_mw ({self.min_mw}) exceeds max_mw ({self.max_mw})")
        if self.initial_mw and not self.min_mw <= self.initial_mw <= self.max_mw:
            raise ValueError(f"initial_mw ({self.initial_mw}) must be 0, or lie between min_mw and max_mw")
        if (self.cost_curve is None) == (self.quadratic_cost is None):
            raise ValueError("give one of cost_curve, such as [[5.0, 70.0]], and quadratic_cost")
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

    def fuel_cost_per_h(self, power_mw: float) -> float:
        return sum(part.cost_per_mwh * part.filled_mw(power_mw) for part in self._segments)

    def marginal_cost_terms(self, power_mw: Array) -> tuple[float | Array, float | Array]:
        if self.quadratic_cost:
            return self.quadratic_cost.a, self.quadratic_cost.b
        edges, costs = zip(*((part.high_mw, part.cost_per_mwh) for part in self._segments), strict=True)
        return 0.0, np.take(costs, np.searchsorted(edges, power_mw - TOLERANCE), mode="clip")

    def _ramp_mw(self, hours: float) -> float:
        return min(self.ramp_mw_per_h * hours, self.max_mw) if self.ramp_mw_per_h else self.max_mw

    def _switch_mw(self, hours: float) -> float:
        """The most that it gives in its first step on, and in its last."""
        return max(self._ramp_mw(hours), self.min_mw)

    def initial_state(self) -> State:
        # `locked_hours` is how long it must still stay as it is.
        return {"on": int(bool(self.initial_mw)), "power_mw": self.initial_mw or 0.0, "locked_hours": 0.0}

    def setpoint_names(self) -> tuple[str, ...]:
        """If an export limit binds, it turns down by up to `yield_mw` before anything is curtailed."""
        return ("power_mw", "on", "yield_mw")

    def power_range_mw(self, peaks: Mapping[str, float]) -> tuple[float, float]:
        return 0.0, self.max_mw

    def build(self, block: Any, shape: Shape) -> None:
        steps, hours = shape.steps, shape.step_hours
        parts = segments(self._curve, self.min_mw, self.max_mw)
        block.was_on, block.was_above, block.on_worth = parameter(), parameter(), parameter()
        block.must, block.may = parameter(steps), parameter(steps)
        block.on = pyo.Var(steps, domain=pyo.Binary, bounds=lambda b, t: (b.must[t], b.may[t]))
        block.start = pyo.Var(steps, bounds=(0, 1))
        block.fill = pyo.Var(steps, range(len(parts)), bounds=lambda _, t, k: (0, parts[k].width_mw))
        block.above = pyo.Expression(steps, rule=lambda b, t: sum(b.fill[t, k] for k in range(len(parts))))
        block.before = pyo.Expression(steps, rule=lambda b, t: b.on[t - 1] if t else b.was_on)
        block.stop = pyo.Expression(steps, rule=lambda b, t: b.start[t] - b.on[t] + b.before[t])
        self._commit(block, shape)
        self._limit_segments(block, shape, parts)
        self._limit_ramps(block, shape)

        block.power = pyo.Expression(steps, rule=lambda b, t: self.min_mw * b.on[t] + b.above[t])
        on_cost = self.no_load_cost + self.fuel_cost_per_h(self.min_mw)
        block.cost = pyo.Expression(
            expr=hours * on_cost * sum(block.on.values())
            + hours * sum(parts[k].cost_per_mwh * fill for (_, k), fill in block.fill.items())
            + self.start_cost * sum(block.start.values())
        )
        block.end_value = pyo.Expression(expr=block.on_worth * block.on[steps[-1]])

    def _commit(self, block: Any, shape: Shape) -> None:
        up = max(_steps(self.min_up_hours, shape.step_hours), 1)
        down = max(_steps(self.min_down_hours, shape.step_hours), 1)

        def stays_on(b: Any, t: int) -> Any:
            return sum(b.start[i] for i in range(max(t - up + 1, 0), t + 1)) <= b.on[t]

        def stays_off(b: Any, t: int) -> Any:
            # Σ stop ≤ 1 − on, with the stops written as starts.
            first = max(t - down + 1, 0)
            return sum(b.start[i] for i in range(first, t + 1)) <= 1 - b.before[first]

        block.switches = pyo.Constraint(shape.steps, rule=lambda b, t: b.stop[t] >= 0, doc="starts")
        block.stays_on = pyo.Constraint(shape.steps, rule=stays_on, doc="min_up_hours")
        block.stays_off = pyo.Constraint(shape.steps, rule=stays_off, doc="min_down_hours")

    def _limit_segments(self, block: Any, shape: Shape, parts: list[Segment]) -> None:
        # For some steps after a start and before a stop, the ramp keeps the top of the range out of reach.
        # Counting fewer such steps than the shortest run has, no step can be held back twice.
        ramp_mw, switch_mw = self._ramp_mw(shape.step_hours), self._switch_mw(shape.step_hours)
        up = max(_steps(self.min_up_hours, shape.step_hours), 1)
        reach_mw = [switch_mw + i * ramp_mw for i in range(min(up, _MOST_RAMP_STEPS))]
        reach_mw = [mw for mw in reach_mw if mw < self.max_mw]
        rising_mw = reach_mw[: (up + 1) // 2]
        falling_mw = reach_mw[: up - len(rising_mw)]

        def limit(b: Any, t: int, k: int) -> Any:
            events = [(b.start[t - i], mw) for i, mw in enumerate(rising_mw[: t + 1])]
            events += [(b.stop[t + i], mw) for i, mw in enumerate(falling_mw, 1) if t + i in shape.steps]
            part = parts[k]
            held_back = sum(
                (part.width_mw - part.filled_mw(mw)) * event for event, mw in events if mw < part.high_mw
            )
            return b.fill[t, k] <= part.width_mw * b.on[t] - held_back

        block.limit = pyo.Constraint(block.fill.index_set(), rule=limit, doc="output limits")
        if any(low.cost_per_mwh > high.cost_per_mwh for low, high in pairwise(parts)):
            # A cheaper segment above a dearer one would otherwise be filled first.
            block.full = pyo.Var(shape.steps, range(len(parts) - 1), domain=pyo.Binary)
            index = block.full.index_set()
            block.is_full = pyo.Constraint(
                index, rule=lambda b, t, k: b.fill[t, k] >= parts[k].width_mw * b.full[t, k]
            )
            block.is_next = pyo.Constraint(
                index, rule=lambda b, t, k: b.fill[t, k + 1] <= parts[k + 1].width_mw * b.full[t, k]
            )

    def _limit_ramps(self, block: Any, shape: Shape) -> None:
        ramp_mw = self._ramp_mw(shape.step_hours)
        if ramp_mw >= self.max_mw or self.min_mw == self.max_mw:
            return
        slack_mw = ramp_mw - (self._switch_mw(shape.step_hours) - self.min_mw)
        above = [block.was_above, *block.above.values()]
        block.ramp_up = pyo.Constraint(
            shape.steps,
            rule=lambda b, t: above[t + 1] - above[t] <= ramp_mw * b.on[t] - slack_mw * b.start[t],
            doc="ramp_mw_per_h",
        )
        block.ramp_down = pyo.Constraint(
            shape.steps,
            rule=lambda b, t: above[t] - above[t + 1] <= ramp_mw * b.before[t] - slack_mw * b.stop[t],
            doc="ramp_mw_per_h",
        )

    def parameters(self, state: State, window: Window) -> dict[str, ArrayLike]:
        locked = np.arange(window.span.steps) < _steps(state["locked_hours"], window.step_hours)
        return {
            "was_on": state["on"],
            "was_above": state["power_mw"] - self.min_mw * state["on"],
            "must": 1 if self.must_run else locked * state["on"],
            "may": 1 - locked * (1 - state["on"]),
            "on_worth": self._on_worth(window),
        }

    def _on_worth(self, window: Window) -> float:
        """Being on saves a start, as far as staying on is likely to pay."""
        prices = window.beyond.prices
        margins = [prices * mw - self.fuel_cost_per_h(mw) for mw in (self.min_mw, self.max_mw)]
        margin_per_h = float(np.maximum(*margins).mean()) - self.no_load_cost
        return clip(margin_per_h * window.hours_left, 0.0, self.start_cost)

    def setpoints(self, solved: Solved, window: Window) -> Setpoints:
        power_mw, on = solved("power"), solved("on").round()
        burns = self.marginal_cost_terms(power_mw)[1] > 0
        return {"power_mw": power_mw, "on": on, "yield_mw": burns * (power_mw - self.min_mw * on).clip(0)}

    def rule(self, state: State, window: Window) -> Setpoints:
        """Runs flat out when the price covers all costs, with a start spread over the shortest run."""
        start_cost_per_h = self.start_cost / max(self.min_up_hours, 1.0)
        full_cost = (self.fuel_cost_per_h(self.max_mw) + self.no_load_cost + start_cost_per_h) / self.max_mw
        return {"power_mw": np.where(window.price > full_cost, self.max_mw, 0.0)}

    def step(self, state: State, step: Step) -> Outcome:
        wanted_mw = step.setpoint.get("power_mw", 0.0)
        wanted_on = step.setpoint.get("on", wanted_mw > TOLERANCE) > 0.5
        on, power_mw = self._follow(state, wanted_on, wanted_mw, step.hours)
        clipped = bool(step.setpoint) and abs(power_mw - wanted_mw) > 10 * TOLERANCE
        if step.relief_mw:
            relieved_mw = power_mw + step.relief_mw
            stays_on = step.relief_mw > 0 or (bool(on) and relieved_mw >= self.min_mw - TOLERANCE)
            on, power_mw = self._follow(state, stays_on, relieved_mw, step.hours)

        locked_hours = state["locked_hours"]
        if on != state["on"]:
            locked_hours = self.min_up_hours if on else self.min_down_hours
        cash = {
            "fuel": -(self.fuel_cost_per_h(power_mw) + self.no_load_cost) * step.hours if on else 0.0,
            "start": -self.start_cost if on > state["on"] else 0.0,
        }
        after = {"on": on, "power_mw": power_mw, "locked_hours": max(locked_hours - step.hours, 0.0)}
        return Outcome(power_mw, after, cash, {"on": on}, clipped)

    def _room(self, hours: float, was_on: Any, before_mw: Any, on: Any, power_mw: Any) -> list[Headroom]:
        """Only while it is on, and as far as its ramp reaches within the step."""
        up_mw, down_mw = [self.max_mw * on - power_mw], [power_mw - self.min_mw * on]
        if (ramp_mw := self._ramp_mw(hours)) < self.max_mw:
            switch_mw = self._switch_mw(hours)
            up_mw.append(before_mw + ramp_mw * was_on + switch_mw * (1 - was_on) - power_mw)
            down_mw.append(power_mw - before_mw + ramp_mw + switch_mw * (1 - on))
        return [Headroom(up_mw, down_mw)]

    def reserve_room(self, state: State, step: Step, outcome: Outcome) -> list[Headroom]:
        return self._room(step.hours, state["on"], state["power_mw"], outcome.state["on"], outcome.power_mw)

    def planned_reserve_room(self, block: Any, shape: Shape, t: int) -> list[Headroom]:
        before_mw = block.power[t - 1] if t else self.min_mw * block.was_on + block.was_above
        return self._room(shape.step_hours, block.before[t], before_mw, block.on[t], block.power[t])

    def _follow(self, state: State, wanted_on: bool, wanted_mw: float, hours: float) -> tuple[int, float]:
        """The status and output nearest to those wanted that the unit can reach."""
        before_mw, locked = state["power_mw"], state["locked_hours"] > 1e-9
        ramp_mw, switch_mw = self._ramp_mw(hours), self._switch_mw(hours)
        wanted_on = wanted_on or self.must_run
        if not state["on"]:
            return (1, clip(wanted_mw, self.min_mw, switch_mw)) if wanted_on and not locked else (0, 0.0)
        if not wanted_on and not locked and before_mw <= switch_mw + TOLERANCE:
            return 0, 0.0
        low_mw, high_mw = max(self.min_mw, before_mw - ramp_mw), min(self.max_mw, before_mw + ramp_mw)
        return 1, clip(wanted_mw, low_mw, high_mw) if wanted_on else low_mw
