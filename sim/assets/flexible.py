"""Demand that can choose its time: within a window, into a buffer, or only below a value."""

from collections.abc import Mapping
from datetime import time
from functools import cached_property, lru_cache
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from sim.assets.base import Asset, Step
from sim.assets.headroom import Headroom
from sim.basics.arrays import Array
from sim.basics.quantity import POWER, PRICE, Amount, Lookup, Measure, Quantity
from sim.basics.settings import ClockTime
from sim.parts import stocks
from sim.parts.blocks import parameter, soft_constraint
from sim.parts.component import TOLERANCE, Outcome, Setpoints, Solved, State, clip, outside
from sim.time.calendar import Calendar
from sim.time.known import DAY_S, seconds_of
from sim.time.window import LongTermScenarios, Shape, Span, Window


class Flexible(Asset):
    """level[t] = kept · level[t−1] + hours · (efficiency · drawn − demand + unmet), within the buffer.

    Energy within a window is a buffer that is emptied at the window's end. With neither, there is no level.
    """

    kind: str = "flexible"
    max_mw: Amount = Field(
        description="Most that it draws. A series that is 0 at times says when it is connected."
    )
    value: Quantity = Field(
        0.0, description="Earned per MWh drawn. Alone, it makes it run only below this price."
    )
    energy_mwh: float | None = Field(None, gt=0, description="Energy that it must take in each day or week.")
    per: Literal["day", "week"] = Field("day", description="The period of energy_mwh. Weeks start on Monday.")
    window: tuple[ClockTime, ClockTime] = Field(
        (time(0), time(0)),
        description="The local times between which it takes that, such as 22:00 and 06:00.",
    )
    demand_mw: Amount | None = Field(None, description="Instead: what is drawn from a buffer, such as heat.")
    buffer_mwh: float = Field(0.0, ge=0, description="Most that the buffer holds.")
    initial_mwh: float = Field(0.0, ge=0, description="What it holds at the start.")
    efficiency: Amount = Field(
        1.0, description="MWh into the buffer for each MWh drawn, such as a heat pump's COP."
    )
    loss_per_day: float = Field(
        0.0, ge=0, lt=1, description="Share of the buffer's content that a day loses."
    )
    shed_cost: float = Field(
        0.0,
        ge=0,
        description="Cost per MWh of demand that is not met. At 0, plans leave it as a last resort.",
    )

    derates_itself: ClassVar[bool] = True
    generates: ClassVar[bool] = False

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if self.energy_mwh and (self.demand_mw is not None or self.buffer_mwh or self.initial_mwh):
            raise ValueError(
                "give energy_mwh for a window, or demand_mw and buffer_mwh for a buffer, not both"
            )
        if not self.energy_mwh and (self.per != "day" or self.window[0] != self.window[1]):
            raise ValueError("per and window go with energy_mwh")
        if self.demand_mw is None and self.buffer_mwh:
            raise ValueError("buffer_mwh needs demand_mw, which is drawn from it")
        if not (self._has_level or self.value):
            raise ValueError("give energy_mwh, demand_mw or value: without one it has no reason to run")
        if self.initial_mwh > self.buffer_mwh:
            raise ValueError(f"initial_mwh ({self.initial_mwh}) exceeds buffer_mwh ({self.buffer_mwh})")
        if self.efficiency == 0:
            raise ValueError("efficiency must be above 0")
        return self

    @cached_property
    def _has_level(self) -> bool:
        return bool(self.energy_mwh) or self.demand_mw is not None

    def quantities(self) -> dict[str, Quantity]:
        return {
            "max_mw": self.max_mw,
            "value": self.value,
            "efficiency": self.efficiency,
            "demand_mw": self.demand_mw or 0.0,
        }

    def measures(self) -> dict[str, Measure]:
        return {
            "max_mw": POWER,
            "value": PRICE,
            "efficiency": Measure("volume"),
            "demand_mw": Measure("volume", "MW"),
        }

    def input_ranges(self) -> dict[str, tuple[float, float]]:
        return dict.fromkeys(("max_mw", "efficiency", "demand_mw"), (0.0, np.inf))

    def inputs(self, lookup: Lookup, span: Span) -> dict[str, Array]:
        return self._completed(super().inputs(lookup, span), span.calendar, np.arange(span.start, span.stop))

    def _completed(self, inputs: dict[str, Array], calendar: Calendar, steps: Any) -> dict[str, Array]:
        """With `most_mw`, what it can draw, and `size_mwh`, the most that a step may leave in its buffer."""
        most_mw, demand_mw = (
            inputs["max_mw"].clip(0) * inputs.get("availability", 1.0),
            inputs["demand_mw"].clip(0),
        )
        size_mwh = np.full(len(steps), self.buffer_mwh)
        if self.energy_mwh:
            is_open, due, share = (one[steps] for one in _windows(calendar, self.window, self.per))
            most_mw, size_mwh = most_mw * is_open, self.energy_mwh * share * (1 - due)
            demand_mw = demand_mw + self.energy_mwh * share * due / calendar.step_hours
        efficiency = inputs["efficiency"].clip(1e-3)
        return inputs | {
            "most_mw": most_mw,
            "demand_mw": demand_mw,
            "size_mwh": size_mwh,
            "efficiency": efficiency,
        }

    def initial_state(self) -> State:
        return {"level_mwh": self.initial_mwh} if self._has_level else {}

    def state_fault(self, state: State) -> str | None:
        return outside(state, dict.fromkeys(state, (0.0, self.energy_mwh or self.buffer_mwh)))

    def setpoint_names(self) -> tuple[str, ...]:
        """Up to `unmet_mw` of a demand that has a `shed_cost` may go unmet by choice."""
        return ("power_mw", "unmet_mw")

    def power_range_mw(self, peaks: Mapping[str, float]) -> tuple[float, float]:
        return -peaks["max_mw"], 0.0

    def _kept(self, hours: float) -> float:
        return float((1 - self.loss_per_day) ** (hours / 24))

    def build(self, block: Any, shape: Shape) -> None:
        steps, hours = shape.steps, shape.step_hours
        block.most, block.unit_value = parameter(steps), parameter(steps)
        block.drawn = pyo.Var(steps, bounds=lambda b, t: (0, b.most[t]))
        block.power = pyo.Expression(steps, rule=lambda b, t: -b.drawn[t])
        block.cost = pyo.Expression(expr=-hours * sum(block.unit_value[t] * block.drawn[t] for t in steps))
        if not self._has_level:
            return
        block.initial, block.size, block.demand, block.gain = (
            parameter(),
            *(parameter(steps) for _ in range(3)),
        )
        may_fail = bool(self.shed_cost) or shape.soft_constraints
        block.unmet = pyo.Var(steps, bounds=lambda b, t: (0, b.demand[t] if may_fail else 0))
        block.level = pyo.Var(steps, bounds=lambda b, t: (0, b.size[t]))
        before = [self._kept(hours) * level for level in (block.initial, *block.level.values())]
        block.balance = pyo.Constraint(
            steps,
            rule=lambda b, t: (
                b.level[t] == before[t] + hours * (b.gain[t] * b.drawn[t] - b.demand[t] + b.unmet[t])
            ),
            doc="its demand",
        )
        if not self.shed_cost:  # delivery fails only when it must, and so as late as it can
            soft_constraint(
                block,
                "load_shed",
                [hours * mw for mw in block.unmet.values()],
                [2 - t / len(steps) for t in steps],
            )
        block.cost.expr += self.shed_cost * hours * sum(block.unmet.values())
        block.end_value = pyo.Expression(expr=stocks.value_stock(block, block.level[steps[-1]]))

    def parameters(self, state: State, window: Window) -> dict[str, ArrayLike]:
        inputs = window.inputs
        values: dict[str, ArrayLike] = {"most": inputs["most_mw"], "unit_value": inputs["value"]}
        if not self._has_level:
            return values
        worth, size_mwh = stocks.WORTHLESS, float(inputs["size_mwh"][-1])
        if (future := window.terminal.future) and window.hours_left and size_mwh:
            worth = future.remembered(id(self), lambda: self._worth(future, window, size_mwh))
        return (
            values
            | stocks.segments(worth, size_mwh)
            | {
                "initial": state["level_mwh"],
                "size": inputs["size_mwh"],
                "demand": inputs["demand_mw"],
                "gain": inputs["efficiency"],
            }
        )

    def _worth(self, future: LongTermScenarios, window: Window, size_mwh: float) -> stocks.ValueCurve:
        """A MWh in the buffer saves drawing one later, or at worst leaving one unmet."""
        calendar, stop, per_hour = window.span.calendar, window.span.stop, window.span.calendar.steps_per_hour
        turnover_hours = size_mwh / max(float(window.inputs["demand_mw"].mean()), size_mwh / 168)
        hours = stocks.hours_ahead(turnover_hours, window.hours_left)
        if self.energy_mwh:  # it is empty again when its window has ended
            hours = int(_windows(calendar, self.window, self.per)[1][stop:].argmax()) // per_hour + 1
        inputs = {key: future.paths(one, hours) for key, one in self.every_quantity().items()}
        steps = np.minimum(stop + np.arange(hours) * per_hour, calendar.steps - 1)
        inputs = self._completed(inputs, calendar, steps)
        gain = inputs["efficiency"]
        uses: list[stocks.Use] = [
            (mw * gain, (price - inputs["value"]) / gain)
            for mw, price in future.outlets(-inputs["most_mw"], 0.0, hours)
        ]
        failure = self.shed_cost or 3 * max(float(np.abs(worth).max()) for _, worth in uses) + 1
        demand_mw = 0.0 if self.energy_mwh else inputs["demand_mw"]
        end = (
            [(size_mwh, failure if self.energy_mwh else 0.0)]
            if self.energy_mwh or hours >= window.hours_left
            else None
        )
        uses += [] if self.energy_mwh else [(demand_mw, failure)]
        return stocks.stock_worth(
            uses, inputs["most_mw"] * gain, size_mwh, hours, turnover_hours, end, self._kept(1.0)
        )

    def setpoints(self, solved: Solved, window: Window) -> Setpoints:
        return {"power_mw": solved("power")} | ({"unmet_mw": solved("unmet")} if self._has_level else {})

    def rule(self, state: State, window: Window) -> Setpoints:
        """It takes the day's demand in the cheapest steps, or without one runs below its value."""
        inputs, price = window.inputs, window.buy_price
        if not self._has_level:
            return {"power_mw": -inputs["most_mw"] * (price < inputs["value"])}
        order = np.argsort(price / inputs["efficiency"], kind="stable")
        gains_mw = (inputs["most_mw"] * inputs["efficiency"])[order]
        wanted_mw = np.empty(len(order))
        wanted_mw[order] = (inputs["demand_mw"].sum() - gains_mw.cumsum() + gains_mw).clip(0, gains_mw)
        return {"power_mw": -wanted_mw / inputs["efficiency"]}

    def step(self, state: State, step: Step) -> Outcome:
        """Left alone, it fills its buffer as soon as it can.

        It always draws what this step's demand needs.
        """
        inputs, hours, gain = step.inputs, step.hours, step.inputs["efficiency"]
        low_mw, high_mw, lack_mw = 0.0, inputs["most_mw"], 0.0
        if self._has_level:
            lack_mw = inputs["demand_mw"] - state["level_mwh"] * self._kept(hours) / hours
            waived_mw = (
                clip(step.setpoint.get("unmet_mw", 0.0), 0.0, inputs["demand_mw"]) if self.shed_cost else 0.0
            )
            high_mw = clip((lack_mw + inputs["size_mwh"] / hours) / gain, 0.0, high_mw)
            low_mw = clip((lack_mw - waived_mw) / gain, 0.0, high_mw)
        wanted_mw = -step.setpoint.get("power_mw", -high_mw if self._has_level else 0.0)
        drawn_mw = clip(clip(wanted_mw, low_mw, high_mw) - step.relief_mw, low_mw, high_mw)
        cash = {"value": inputs["value"] * drawn_mw * hours}
        if not self._has_level:
            return Outcome(-drawn_mw, state, cash, {"demand_mw": drawn_mw}, wanted_mw < -TOLERANCE)
        # Demand that is waived leaves its share in the buffer.
        unmet_mw = clip(
            waived_mw, lack_mw - gain * drawn_mw, lack_mw - gain * drawn_mw + inputs["size_mwh"] / hours
        )
        unmet_mwh = max(unmet_mw, 0.0) * hours
        after = {"level_mwh": clip((gain * drawn_mw - lack_mw) * hours + unmet_mwh, 0.0, inputs["size_mwh"])}
        columns = {"demand_mw": drawn_mw, "level_mwh": after["level_mwh"], "unmet_mwh": unmet_mwh}
        cash |= {"shed": -self.shed_cost * unmet_mwh} if self.shed_cost else {}
        return Outcome(-drawn_mw, after, cash, columns, wanted_mw < -TOLERANCE, {"load_shed": unmet_mwh})

    def _room(
        self, drawn_mw: Any, most_mw: Any, level_mwh: Any, size_mwh: Any, per_gain: Any
    ) -> list[Headroom]:
        """What a call moves shows in the level at the step's end, so that alone counts."""
        if not self._has_level:
            return [Headroom(drawn_mw, most_mw - drawn_mw)]
        return [
            Headroom(
                drawn_mw,
                most_mw - drawn_mw,
                (1e9, level_mwh * per_gain),
                (1e9, (size_mwh - level_mwh) * per_gain),
            )
        ]

    def reserve_room(self, state: State, step: Step, outcome: Outcome) -> list[Headroom]:
        inputs, level_mwh = step.inputs, outcome.state.get("level_mwh")
        return self._room(
            -outcome.power_mw, inputs["most_mw"], level_mwh, inputs["size_mwh"], 1 / inputs["efficiency"]
        )

    def planned_reserve_room(self, block: Any, shape: Shape, t: int) -> list[Headroom]:
        buffer = (block.level[t], block.size[t], 1 / block.gain[t]) if self._has_level else (None,) * 3
        return self._room(block.drawn[t], block.most[t], *buffer)


@lru_cache(maxsize=16)
def _windows(calendar: Calendar, window: tuple[time, time], per: str) -> tuple[Array, Array, Array]:
    """By step: whether the window is open, whether its period ends, and the simulated share of that."""
    first_s, last_s = map(seconds_of, window)
    length_s, clock_s = (last_s - first_s - 1) % DAY_S + 1, 60 * calendar.clock_minutes
    is_open = (clock_s - first_s) % DAY_S < length_s
    is_open[: calendar.first_step] = False
    day = calendar.step_days - (clock_s < first_s) + calendar.date(0).weekday() + 7
    period = day // 7 if per == "week" else day
    steps = np.flatnonzero(is_open)
    due, shares = np.zeros(calendar.steps), np.zeros(period.max() + 1)
    due[steps[np.diff(period[steps], append=-1) != 0]] = 1.0
    shares[period[steps]] = 1.0
    for cut in period[steps[[0, -1]]] if steps.size else ():
        whole_s = length_s * (7 if per == "week" else 1)
        simulated_s = (period[steps] == cut).sum() * calendar.step_s
        shares[cut] = 1.0 if simulated_s >= whole_s - 3600 * (length_s > 12 * 3600) else simulated_s / whole_s
    is_pending = np.cumsum(due) - due < np.searchsorted(period[due > 0], period, "right")
    return is_open.astype(np.float64), due, shares[period] * is_pending
